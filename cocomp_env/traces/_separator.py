"""Finding what separates a log's cells."""

import re
from itertools import pairwise

from cocomp_env.traces._cells import content
from cocomp_env.traces._lines import WHITESPACE, Lines, cut
from cocomp_env.traces._names import meaning
from cocomp_env.traces._options import COLUMN, Options

# Ties go to the earlier one: a comma or a space is often part of a cell, and a tab hardly ever.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_PROBE_LINES = 400


def separators(lines: Lines, options: Options, notes: list[str]) -> list[str]:
    """Return the separators that cut out the most numbers and times, the likeliest first."""
    if _has_decimal_commas(lines, options, notes):
        return ["\t"]
    examples = lines.commonest(40)
    scores = {
        separator: sum(count * _readable(line, separator) for line, count in examples)
        for separator in _SEPARATORS
    }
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
    heads = (cut(line, separator) for line in lines.examples[:10] if line != row)
    return width > 1 and any(head and len(head[0]) == width and any(map(meaning, head[0])) for head in heads)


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
        notes.append(
            f"Read lines such as {rows[0][0]} as one value with a decimal comma, not as two columns."
        )
        return True
    raise ValueError(
        f"lines such as {rows[0][0]} may be one value with a decimal comma, or two columns. If they are two, "
        f"choose one with {COLUMN}. If they are one, put a header line such as cpu_percent above them."
    )
