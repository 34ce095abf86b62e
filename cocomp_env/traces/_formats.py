"""Detecting a log's format, and calling the reader for it."""

import re
from contextlib import suppress
from dataclasses import replace

from cocomp_base.errors import InputError
from cocomp_base.text import as_text
from cocomp_env.traces._column_names import match_cpu
from cocomp_env.traces._decompress import decompress
from cocomp_env.traces._find_table import find_table
from cocomp_env.traces._lines import HOLE, MAX_LINES
from cocomp_env.traces._options import MACHINE, Options, counted, listed, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._table_to_trace import table_to_trace
from cocomp_env.traces._tools import labelled_lines, scheduler, tool_table
from cocomp_env.traces._tools.snapshots import HEAD_CHARS
from cocomp_env.traces._trace import Trace

# Terminal escape sequences, which top writes unless it is run with -b.
_ESCAPES = re.compile(r"\x1b(?:\[[\d;?]*[A-Za-z]|\(B|[=>])|\x0f")


def trace_of(data: bytes, options: Options, max_bytes: int) -> Trace:
    content = decompress(data, max_bytes)
    if isinstance(content, dict):
        return _best_sheet(content, options)
    trace = _read_text(text := as_text(content, "it", HOLE), options)
    if holes := text.count(f"{HOLE}\n"):
        note = f"Left out {counted(holes, 'run')} of NUL bytes, which a power cut leaves."
        return replace(trace, notes=(*trace.notes, note))
    return trace


def _read_text(text: str, options: Options) -> Trace:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"it has more than the limit of {MAX_LINES:,} lines. Cut it to the part you need.")
    text = (_ESCAPES.sub("", text) if "\x1b" in text else text).replace("\N{NO-BREAK SPACE}", " ")
    notes: list[str] = []
    if trace := scheduler.read(text, options, notes):
        return trace
    if options.column_is_number:
        # A column number refers to the cells of the file's lines, whichever tool wrote them.
        with suppress(ValueError):
            return _read_plain_table(text, options)
    table = tool_table(text, notes)
    # A few of top's lines may lie among many more readings of another form.
    labelled = labelled_lines.find(text, options) if table and table.regular else {}
    if table is None or max(map(len, labelled.values()), default=0) > 2 * len(table.rows):
        return _read_plain_table(text, options)
    if table.regular and len(table.rows) == 1:
        # One snapshot may only be the preamble of another tool's log.
        with suppress(ValueError):
            if (trace := _read_plain_table(text, options)).kind == "idle" and len(trace.utilisation) > 1:
                return trace
    return table_to_trace(table, options, notes)


def _read_plain_table(text: str, options: Options) -> Trace:
    """Read a text as a table, unless the CPU's readings are labelled lines that do not make one."""
    notes: list[str] = []
    is_table = False
    try:
        table = find_table(text, options, notes)
        # If every line is a row, the first lines are enough to show whether all have the same label.
        head = text[: text.find("\n", HEAD_CHARS) + 1] if len(table.rows) >= text.count("\n") else ""
        lines = labelled_lines.line_numbers(head or text, options)
        is_table = not lines or (len(table.rows) >= len(lines) and _is_unlabelled(table, text))
        if is_table or lines == set((table.rows[: head.count("\n")] if head else table.rows).tolist()):
            return table_to_trace(table, options, notes)
    except ValueError:
        if is_table or not labelled_lines.find(text, options):
            raise
    notes = []
    return table_to_trace(labelled_lines.read(text, options, notes), replace(options, column=None), notes)


def _is_unlabelled(table: Table, text: str) -> bool:
    """Whether a table has a header that names the CPU, or else has no words in its rows."""
    first_row = text.split("\n", table.rows[0] + 1)[table.rows[0]]
    has_header = any(match_cpu(name) and name.split()[-1] not in first_row for name in table.names)
    return has_header or "text" not in table.contents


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
        raise InputError(f"in the sheet {quoted(title)}, {errors.get(title, 'there is nothing.')}")
    named = [title for title, trace in traces.items() if match_cpu(trace.column or "")]
    best = max(named or traces, key=lambda title: len(traces[title].utilisation))
    if others := [quoted(title) for title in traces if title != best]:
        note = f"Read the sheet {quoted(best)}. For {listed(others)}, give the sheet's name to {MACHINE}."
        return replace(traces[best], notes=(note, *traces[best].notes))
    return traces[best]
