"""Finding the table with the CPU's use in a text of unknown layout."""

import re
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from cocomp_base.errors import InputError
from cocomp_env.traces._cells import content
from cocomp_env.traces._column_names import match_cpu
from cocomp_env.traces._column_selection import choose_table
from cocomp_env.traces._layout import Layout, find_layout
from cocomp_env.traces._lines import WHITESPACE, Lines, cut
from cocomp_env.traces._options import COLUMN, Options, counted, listed, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._tools.snapshots import TIME

# Ties go to the earlier one: a comma or a space is often part of a cell, and a tab hardly ever.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_PROBE_LINES = 400
_PROBE_CHARS = 20_000
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_BRACKETS = reduce(lambda inner, _: rf"[\[{{(](?:[^][{{}}()\n]++|{inner})*+[]}})]", range(4), "(?!)")
_PYTHON_VALUE = re.compile(rf"(?<=,) ?(\w{{0,20}}(?=.[^]}})\n]{{0,200}}, ){_BRACKETS})(?=,|$)", re.MULTILINE)
_BROKEN_CELL = re.compile(r'(?:^|(?<=[,;\t]))"[^"\n]*(?:\n[^"\n]*){1,4}"(?=[,;\t]|$)|"[^"\n]*"', re.MULTILINE)
_PUNCTUATED_TIME = re.compile(rf"^[\[(<]?((?:\w{{3}} )?(?:{TIME}))[])>:]+(?=[ \t])", re.I | re.MULTILINE)
_MILLISECONDS = re.compile(r"^(\[?[\d-]{10}[ T]\d\d:\d\d:\d\d),(?=\d{3}\]?(?:,\s*[\w.]| +\S))", re.MULTILINE)


def find_table(text: str, options: Options, notes: list[str]) -> Table:
    """Return the CPU's table, guessing its separator and header from the text."""
    if not text.strip():
        raise InputError("it is empty. It should have one sample a line.")
    table, layout = _best_table(_tidied(text), options, notes)
    head = text[:_PROBE_CHARS].split("\n")[: table.rows[:20][-1] + 1][table.rows[0] :]
    if not any(table.names) and len(head) > 1 and all(_MILLISECONDS.match(line) for line in head if line):
        # Python's logging writes 09:30:00,123, which a comma-separated table cuts in two.
        table, layout = _best_table(_MILLISECONDS.sub(r"\1.", _tidied(text)), options, notes)
    if not any(table.names) and not table.title:
        # A title with a number in it has been taken for a row.
        above = [line for line in layout.lines.text[: table.rows[0]][-3:] if line.strip()]
        table = replace(table, title="".join(above[-1:]))
    if options.column is None:
        _refuse_if_most_is_left_out(table, layout)
    _report_unparsed(table, layout, notes)
    restarts = layout.restarts.tolist()
    if len(table.names) == 1:
        restarts += _blank_lines(table, layout, notes)
    return replace(table, restarts=restarts, unparsed=layout.unparsed(table).tolist())


def _blank_lines(table: Table, layout: Layout, notes: list[str]) -> list[int]:
    """In a single column an empty line is how a blank cell is saved, unless the file is double-spaced."""
    steps = np.diff(table.rows)
    after_gaps = table.rows[:-1][steps > steps.min(initial=len(layout.lines.text))] + 1
    blank = [line for line in after_gaps.tolist() if not layout.lines.text[line].strip()]
    if blank:
        notes.append(f"Empty lines leave {counted(len(blank), 'gap')}, from line {blank[0] + 1}.")
    return blank


def _tidied(text: str) -> str:
    """Rewrite the habits of particular loggers, which would otherwise break the table."""
    if (time := _PUNCTUATED_TIME.search(text, 0, _PROBE_CHARS)) and content(time[0]) != "stamp":
        text = _PUNCTUATED_TIME.sub(r"\1", text)
    if re.search(r"(?m)^02, ?\d\d-\d\d-\d{4} .*usage", text[:_PROBE_CHARS]):
        # MSI Afterburner begins each line with its type: 02 is the header, and 80 is a sample.
        text = re.sub(r"(?m)^(?:0[013],.*|80, ?)", "", re.sub(r"(?m)^02,[^,]*,", "time,", text))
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
    candidates = [declared[1]] if declared and declared[1] in ",;\t|" else _separators(lines, options, notes)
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
        raise InputError("it has no rows of numbers. It should have one sample a line.")
    return found[0]


def _refuse_if_most_is_left_out(table: Table, layout: Layout) -> None:
    """A logger may change its header. sar and mpstat, which have %idle, print many tables about CPUs."""
    cpu_tables = [other for other in layout.tables if any(map(match_cpu, other.names))]
    if sum(len(other.rows) for other in cpu_tables) > 2 * len(table.rows) and "% idle" not in table.siblings:
        named = {quoted(name): None for other in cpu_tables for name in other.names if match_cpu(name)}
        raise InputError(
            f"its CPU rows lie under different headers, with {listed(list(named))}. "
            f"Choose one with {COLUMN}, or give them all the same header."
        )


def _report_unparsed(table: Table, layout: Layout, notes: list[str]) -> None:
    """Report the lines among a table's rows that fit no header, and refuse if they are many."""
    lost = layout.unparsed(table)
    if len(table.rows) > len(lost):
        lost = lost[lost > table.rows[0]]
    others = sum(len(t.rows) for t in layout.tables if any(t.names) and t.rows[-1] > table.rows[0])
    if any(table.names) and others > len(table.rows):
        notes.append(f"Left out {counted(others - len(table.rows), 'row')} under other headers.")
    if not lost.size:
        return
    first = f"line {lost[0] + 1}, {quoted(layout.lines.text[lost[0]])}"
    # The reports of sar and iostat have lines of many forms besides the CPU's.
    most = np.count_nonzero(lost > table.rows[0]) > len(table.rows)
    if (most or len(lost) > max(5, len(table.rows) / 4)) and "% idle" not in table.siblings:
        commas = layout.separator == "," and re.search(r"\d,\d", layout.lines.text[lost[0]])
        hint = " If they have unquoted decimal commas, save it with semicolons." if commas else ""
        raise InputError(
            f"{len(lost):,} lines are not rows of its table of {counted(len(table.names), 'column')}, "
            f"from {first}. Keep only the CPU's lines, for example with grep.{hint}"
        )
    notes.append(f"Left out {counted(len(lost), 'line')} not in the table's form, from {first}.")


def _separators(lines: Lines, options: Options, notes: list[str]) -> list[str]:
    """Return the separators that cut out the most numbers and times, the likeliest first."""
    if _has_decimal_commas(lines, options, notes):
        return ["\t"]
    examples = lines.commonest(40)
    scores = {mark: sum(count * _readable(line, mark) for line, count in examples) for mark in _SEPARATORS}
    best = max(scores.values())
    if not best and len(lines.examples) > _PROBE_LINES:
        return []
    headed = [mark for mark in _SEPARATORS[:-1] if scores[mark] and _has_header(lines, examples[0][0], mark)]
    if headed and all(scores[mark] < best for mark in headed):
        return headed
    return [separator for separator, score in scores.items() if score == best]


def _has_header(lines: Lines, row: str, separator: str) -> bool:
    """Whether a line near the top names a CPU, and has as many cells as a typical row."""
    width = _width(row, separator)
    heads = (found[0] for line in lines.examples[:10] if line != row and (found := cut(line, separator)))
    return width > 1 and any(len(head) == width and any(map(match_cpu, head)) for head in heads)


def _width(line: str, separator: str) -> int:
    cells, _ = cut(line, separator) or ([], None)
    return len(cells)


def _readable(line: str, separator: str) -> int:
    cells, _ = cut(line, separator) or ([], None)
    # Spaces count only if nothing else separates the cells, or "web 1,busy" would be cut at the space.
    if separator == WHITESPACE and re.search(r'[;"]|[^\d\s%],[^\d\s]', line):
        return 0
    return sum(content(cell) in ("number", "stamp") for cell in cells[:200])


def _has_decimal_commas(lines: Lines, options: Options, notes: list[str]) -> bool:
    """Tell one value a line, written 12,5, from two columns of whole numbers."""
    head = [line.strip() for line in lines.text[:_PROBE_LINES] if line.strip()]
    rows = [match for line in head if (match := re.fullmatch(r"(\d{1,3})(?:,(\d+))?(?: ?%)?", line))]
    pairs = [(int(row[1]), row[2]) for row in rows if row[2]]
    if not pairs or any(re.fullmatch(r"[-\d.,:/ ]+", line) for line in set(head) - {row[0] for row in rows}):
        return False
    above = head[: head.index(rows[0][0])]
    if above and not above[-1].startswith("#"):
        return _width(above[-1], ",") == 1
    wholes = [whole for whole, _ in pairs]
    counting = len(wholes) > 2 and all(0 < b - a == wholes[1] - wholes[0] for a, b in pairwise(wholes))
    if counting or options.column is not None:
        return False
    if len(pairs) < len(rows) or any(len(part) > 3 or re.match(r"0\d", part) for _, part in pairs):
        return True
    if all(len(part) == 1 for _, part in pairs):
        notes.append(f"Read lines such as {rows[0][0]} as one value with a decimal comma.")
        return True
    raise InputError(
        f"lines such as {rows[0][0]} may be one value with a decimal comma, or two columns. If they are two, "
        f"choose one with {COLUMN}. If they are one, put a header line such as cpu_percent above them."
    )
