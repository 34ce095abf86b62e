"""From a log's text to the one table that is to be read."""

import re
from dataclasses import replace

from cocomp_env.traces._choice import choose_table
from cocomp_env.traces._layout import Layout, find_layout
from cocomp_env.traces._lines import Lines
from cocomp_env.traces._options import Options, counted, quoted
from cocomp_env.traces._separator import separators
from cocomp_env.traces._table import Table

_PROBE_CHARS = 20_000
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_BROKEN_CELL = re.compile(r'(?:^|(?<=[,;\t]))"[^"\n]*(?:\n[^"\n]*){1,4}"(?=[,;\t]|$)|"[^"\n]*"', re.MULTILINE)
_MILLISECONDS = re.compile(r"^(\[?[\d-]{10}[ T]\d\d:\d\d:\d\d),(?=\d{3}\]?(?:,\s*[\w.]| +\S))", re.MULTILINE)


def find_table(text: str, options: Options, notes: list[str]) -> tuple[Table, Layout]:
    """Return the CPU's table, and the layout of the file around it."""
    if not text.strip():
        raise ValueError("it is empty. It should have one sample a line.")
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-zA-Z]', text[:200]):
        raise ValueError("it is JSON, XML or HTML, not a table. Export it as CSV, with one sample a line.")
    table, layout = _best_table(_tidied(text), options, notes)
    head = text[:_PROBE_CHARS].split("\n")[: table.rows[:20][-1] + 1][table.rows[0] :]
    if not any(table.names) and len(head) > 1 and all(_MILLISECONDS.match(line) for line in head if line):
        # Python's logging writes 09:30:00,123, which a comma-separated table cuts in two.
        table, layout = _best_table(_MILLISECONDS.sub(r"\1.", _tidied(text)), options, notes)
    if not any(table.names) and not table.title:
        # A title with a number in it has been taken for a row.
        above = [line for line in table.lines.text[: table.rows[0]][-3:] if line.strip()]
        table = replace(table, title="".join(above[-1:]))
    _account_for_strays(table, layout, notes)
    return table, layout


def _tidied(text: str) -> str:
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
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
    first = f"line {lost[0] + 1}, {quoted(table.lines.text[lost[0]])}"
    # The reports of sar and iostat have lines of many forms besides the CPU's.
    if len(lost) > max(5, len(table.rows) / 4) and "% idle" not in table.siblings:
        raise ValueError(
            f"{len(lost):,} lines are not rows of its table of {counted(len(table.names), 'column')}, "
            f"from {first}. Unquoted decimal commas have this effect. "
            "Save it with semicolons, or remove those lines."
        )
    notes.append(f"Left out {counted(len(lost), 'line')} not in the table's form, from {first}.")
