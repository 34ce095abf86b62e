"""Detecting a log's format, and calling the reader for it."""

import re
from contextlib import suppress
from dataclasses import replace

from cocomp_base.text import as_text
from cocomp_env.traces._column_names import match_cpu
from cocomp_env.traces._decompress import decompress
from cocomp_env.traces._find_table import find_table
from cocomp_env.traces._lines import check_length
from cocomp_env.traces._options import MACHINE, Options, listed, quoted
from cocomp_env.traces._table_to_trace import table_to_trace
from cocomp_env.traces._tools import scheduler, tool_table
from cocomp_env.traces._trace import Trace

# Terminal escape sequences, which top writes unless it is run with -b.
_ESCAPES = re.compile(r"\x1b(?:\[[\d;?]*[A-Za-z]|\(B|[=>])|\x0f")


def trace_of(data: bytes, options: Options, max_bytes: int) -> Trace:
    content = decompress(data, max_bytes)
    if isinstance(content, dict):
        return _best_sheet(content, options)
    return _read_text(as_text(content, "it"), options)


def _read_text(text: str, options: Options) -> Trace:
    check_length(text)
    text = _ESCAPES.sub("", text) if "\x1b" in text else text
    notes: list[str] = []
    if trace := scheduler.read(text, options, notes):
        return trace
    if options.column_is_number:
        # A column number refers to the cells of the file's lines, whichever tool wrote them.
        with suppress(ValueError):
            return _read_plain_table(text, options)
    table = tool_table(text.replace("\N{NO-BREAK SPACE}", " "), notes)
    if table is None:
        return _read_plain_table(text, options)
    if table.regular and len(table.rows) == 1:
        # One snapshot may only be the preamble of another tool's log.
        with suppress(ValueError):
            if (trace := _read_plain_table(text, options)).kind == "idle" and len(trace.utilisation) > 1:
                return trace
    return table_to_trace(table, options, notes)


def _read_plain_table(text: str, options: Options) -> Trace:
    notes: list[str] = []
    return table_to_trace(find_table(text, options, notes), options, notes)


def _best_sheet(sheets: dict[str, str], options: Options) -> Trace:
    """Read the sheet that was asked for, or the longest of those that are CPU logs."""
    if options.machine is not None and str(options.machine) in sheets:
        return _read_text(sheets[str(options.machine)], replace(options, machine=None))
    traces, errors = {}, {}
    for title, text in sheets.items():
        try:
            traces[title] = _read_text(text, options)
        except ValueError as error:
            errors[title] = error
    if not traces:
        title = max(sheets, key=lambda title: len(sheets[title]), default="")
        raise ValueError(f"in the sheet {quoted(title)}, {errors.get(title, 'there is nothing.')}")
    named = [title for title, trace in traces.items() if match_cpu(trace.column or "")]
    best = max(named or traces, key=lambda title: len(traces[title].utilisation))
    if others := [quoted(title) for title in traces if title != best]:
        note = f"Read the sheet {quoted(best)}. For {listed(others)}, give the sheet's name to {MACHINE}."
        return replace(traces[best], notes=(note, *traces[best].notes))
    return traces[best]
