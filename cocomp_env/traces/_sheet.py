"""From a log's text to the one table that is to be read."""

import re
from dataclasses import replace
from functools import reduce

import numpy as np

from cocomp_env.traces._choice import choose_table
from cocomp_env.traces._layout import Layout, find_layout
from cocomp_env.traces._lines import Lines
from cocomp_env.traces._options import Options, counted, quoted
from cocomp_env.traces._separator import separators
from cocomp_env.traces._table import Table

_PROBE_CHARS = 20_000
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_BRACKETS = reduce(lambda inner, _: rf"[\[{{(](?:[^][{{}}()\n]++|{inner})*+[]}})]", range(4), "(?!)")
_PYTHON_VALUE = re.compile(rf"(?<=,) ?(\w{{0,20}}(?=.[^]}})\n]{{0,200}}, ){_BRACKETS})(?=,|$)", re.MULTILINE)
_BROKEN_CELL = re.compile(r'(?:^|(?<=[,;\t]))"[^"\n]*(?:\n[^"\n]*){1,4}"(?=[,;\t]|$)|"[^"\n]*"', re.MULTILINE)
_MILLISECONDS = re.compile(r"^(\[?[\d-]{10}[ T]\d\d:\d\d:\d\d),(?=\d{3}\]?(?:,\s*[\w.]| +\S))", re.MULTILINE)


def find_table(text: str, options: Options, notes: list[str]) -> Table:
    """Return the CPU's table, by guessing from the text's own layout."""
    if not text.strip():
        raise ValueError("it is empty. It should have one sample a line.")
    table, layout = _best_table(_tidied(text), options, notes)
    head = text[:_PROBE_CHARS].split("\n")[: table.rows[:20][-1] + 1][table.rows[0] :]
    if not any(table.names) and len(head) > 1 and all(_MILLISECONDS.match(line) for line in head if line):
        # Python's logging writes 09:30:00,123, which a comma-separated table cuts in two.
        table, layout = _best_table(_MILLISECONDS.sub(r"\1.", _tidied(text)), options, notes)
    if not any(table.names) and not table.title:
        # A title with a number in it has been taken for a row.
        above = [line for line in layout.lines.text[: table.rows[0]][-3:] if line.strip()]
        table = replace(table, title="".join(above[-1:]))
    _account_for_strays(table, layout, notes)
    restarts = layout.restarts.tolist()
    if len(table.names) == 1:
        restarts += _blank_lines(table, layout, notes)
    return replace(table, restarts=restarts, strays=layout.strays(table).tolist())


def _blank_lines(table: Table, layout: Layout, notes: list[str]) -> list[int]:
    """In a single column an empty line is how a blank cell is saved, unless the file is double-spaced."""
    steps = np.diff(table.rows)
    after_gaps = table.rows[:-1][steps > steps.min(initial=len(layout.lines.text))] + 1
    blank = [line for line in after_gaps.tolist() if not layout.lines.text[line].strip()]
    if blank:
        notes.append(f"Empty lines leave {counted(len(blank), 'gap')}, from line {blank[0] + 1}.")
    return blank


def _tidied(text: str) -> str:
    if '"' not in text[:_PROBE_CHARS] and _PYTHON_VALUE.search(text, 0, _PROBE_CHARS):
        # A logger that joins its values with commas does not quote a list, a tuple or a dictionary.
        text = _PYTHON_VALUE.sub(r'"\1"', text)
    if "avg-cpu:" in text[:_PROBE_CHARS].lower():
        # iostat -t writes the time on a line of its own, above the header.
        text = re.sub(r"(?mi)^(\d.{5,40}:.{2,20})(\n+)avg-cpu:(.*\n+)", r"\2time\3\1 ", text)
    if any(line.count('"') % 2 for line in text[:_PROBE_CHARS].split("\n")[:-1]):
        # A spreadsheet keeps line breaks inside quoted cells.
        text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    return text


def _best_table(text: str, options: Options, notes: list[str]) -> tuple[Table, Layout]:
    declared = _DECLARED.match(text)
    lines = Lines(text[declared.end() :] if declared else text)
    candidates = [declared[1]] if declared and declared[1] in ",;\t|" else separators(lines, options, notes)
    found = []
    for separator in candidates:
        layout = find_layout(lines, separator)
        if not layout.tables:
            continue
        table = choose_table(layout.tables, options)
        found.append((table, layout))
        # Only a header can settle a tie between separators.
        if any(table.names) or len(table.names) == 1 or not table.title:
            return found[-1]
    if not found:
        raise ValueError("it has no rows of numbers. It should have one sample a line.")
    return found[0]


def _account_for_strays(table: Table, layout: Layout, notes: list[str]) -> None:
    """Report the lines among a table's rows that fit no header, and refuse if they are many."""
    lost = layout.strays(table)
    if len(table.rows) > len(lost):
        lost = lost[lost > table.rows[0]]
    others = sum(
        len(other.rows) for other in layout.tables if any(other.names) and other.rows[-1] > table.rows[0]
    )
    if any(table.names) and others > len(table.rows):
        notes.append(f"Left out {counted(others - len(table.rows), 'row')} under other headers.")
    if not lost.size:
        return
    first = f"line {lost[0] + 1}, {quoted(layout.lines.text[lost[0]])}"
    # The reports of sar and iostat have lines of many forms besides the CPU's.
    if len(lost) > max(5, len(table.rows) / 4) and "% idle" not in table.siblings:
        commas = layout.separator == "," and re.search(r"\d,\d", layout.lines.text[lost[0]])
        hint = (
            "If they have unquoted decimal commas, save it with semicolons. Otherwise keep"
            if commas
            else "Keep"
        )
        raise ValueError(
            f"{len(lost):,} lines are not rows of its table of {counted(len(table.names), 'column')}, "
            f"from {first}. {hint} only the CPU's lines, for example with grep."
        )
    notes.append(f"Left out {counted(len(lost), 'line')} not in the table's form, from {first}.")
