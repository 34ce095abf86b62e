"""Finding the tables in a log, among its titles, repeated headers and footers."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from cocomp_base.arrays import Indices
from cocomp_base.errors import InputError
from cocomp_env.traces._column_names import is_time, match_cpu, words
from cocomp_env.traces._lines import WHITESPACE, Line, Lines, Part, TextCells, examine
from cocomp_env.traces._table import Table

_UNIT = re.compile(
    r"[\[(]?(|%|percent|fraction|-|units?|m?s|sec|[kmg]i?b(/s)?|[mg]hz|°?c|w|v|utc|hh:mm:ss)[\])]?"
)
_MAX_TABLES = 200
_MAX_TEXT_LINES = 8
# A logger of this many columns, such as HWiNFO, may add more on the right as it runs.
_WIDE_COLUMNS = 20


@dataclass(frozen=True)
class Layout:
    """A file's tables, in order, and the indices of the lines that interrupt them."""

    lines: Lines
    separator: str
    tables: list[Table]
    restarts: Indices
    damaged: Indices

    def unparsed(self, table: Table) -> Indices:
        """The lines outside ``table`` that look like rows but fit no header."""
        headless = [other.rows for other in self.tables if not any(other.names)]
        if not any(any(other.names) and other.names == table.names for other in self.tables):
            # The table has no header, so a message among its rows may have been taken for one.
            headless.append(np.flatnonzero(np.isin(self.lines.template, self.lines.template[table.rows])))
        lines = np.concatenate([self.damaged, *headless])
        return np.unique(lines[~np.isin(lines, table.rows, kind="table")])


@dataclass(eq=False)
class _TableBuilder:
    """A table whose rows are still being collected."""

    names: tuple[str, ...]
    narrowest: int
    title: str = ""
    rows: int = 0
    # Pairs such as "Host,web1" above the real header make a table too, which a real table replaces.
    settled: bool = False
    runs: dict[Line, list[Indices]] = field(default_factory=lambda: defaultdict(list))

    def takes(self, row: Line) -> bool:
        grows = len(self.names) > _WIDE_COLUMNS or self.names[-1].endswith("[...]")
        return row.width >= self.narrowest and (grows or row.filled <= len(self.names))


def find_layout(lines: Lines, separator: str) -> Layout:
    """Sort the rows of a file under their headers."""
    distinct: dict[Line, int] = {}
    examined = (examine(line, separator) for line in lines.examples)
    codes = np.array([distinct.setdefault(line, len(distinct)) for line in examined])
    kinds, code = list(distinct), codes[lines.template]
    index = np.flatnonzero(np.array([kind.role != "empty" for kind in kinds])[code])
    starts = np.flatnonzero(np.diff(code[index], prepend=-1)).tolist()

    parser = _Parser(separator)
    for start, stop, k in zip(starts, [*starts[1:], len(index)], code[index[starts]].tolist(), strict=False):
        parser.add(k, kinds[k], index[start:stop])
    tables = [_table(builder, lines, separator) for builder in parser.builders.values()]
    restarts = np.flatnonzero(np.array([kind.role == "restart" for kind in kinds])[code])
    return Layout(lines, separator, tables, restarts, np.array(sorted(parser.damaged), np.intp))


def _table(builder: _TableBuilder, lines: Lines, separator: str) -> Table:
    parts = tuple(Part(np.concatenate(runs), row.width, row.stamp) for row, runs in builder.runs.items())
    cells = TextCells(lines, separator, parts)
    return Table(builder.names, cells, cells.rows(), builder.title)


class _Parser:
    """Reads runs of similar lines in order, and assigns each run of rows to a table."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.builders: dict[tuple[str, ...], _TableBuilder] = {}
        self.damaged: list[int] = []
        self._current: _TableBuilder | None = None
        self._texts: list[tuple[int, Line, int]] = []
        self._headers: dict[tuple[int, ...], tuple[tuple[str, ...], int] | None] = {}

    def add(self, code: int, line: Line, index: Indices) -> None:
        if line.role == "damaged":
            self.damaged += index.tolist()
        elif line.role == "text" and line.names:
            self._texts = [*self._texts[-_MAX_TEXT_LINES:], (code, line, int(index[0]))]
        elif line.role == "row":
            builder = self._builder_for(code, line)
            builder.runs[line].append(index)
            builder.rows += len(index)
            builder.settled |= not line.labelled or builder.rows > 10

    def _builder_for(self, code: int, row: Line) -> _TableBuilder:
        current, texts = self._current, self._texts
        key = (code, *(text[0] for text in texts))
        if key not in self._headers:
            self._headers[key] = _header([text[1] for text in texts], row, self.separator)
        header = self._headers[key]
        continues = current is not None and current.takes(row)
        if header and not (
            current and continues and current.settled and _is_remark(header[0], current.names)
        ):
            self._texts = []
            self._current = self._builder(*header)
            return self._current
        # The header of another of sar's tables ends this one, even if it cannot be matched to its rows.
        if current and continues and not any(t.names[0] == "time" and t.filled > 4 for _, t, _ in texts):
            self._texts = []
            if header:
                self.damaged.append(texts[-1][2])
            return current
        title = " ".join(texts[-1][1].names) if texts else ""
        headless = self._builder(("",) * row.width, row.width, title)
        if current is None or not current.settled:
            self._current = headless
        return headless

    def _builder(self, names: tuple[str, ...], narrowest: int, title: str = "") -> _TableBuilder:
        if names not in self.builders:
            if len(self.builders) == _MAX_TABLES:
                raise InputError(f"it holds more than {_MAX_TABLES} different tables. Keep only the CPU's.")
            self.builders[names] = _TableBuilder(names, narrowest, title)
        return self.builders[names]


@lru_cache(maxsize=1024)
def _names_cpu(names: tuple[str, ...]) -> bool:
    siblings = set(map(words, names))
    return any(match_cpu(name, siblings) for name in names)


@lru_cache(maxsize=1024)
def _is_remark(names: tuple[str, ...], current: tuple[str, ...]) -> bool:
    """Whether text amid a table's rows, such as an error message, only happens to fit them."""
    shared = {words(name) for name in names} & {words(name) for name in current} - {"time", ""}
    filled = sum(map(bool, names))
    return not (shared or _names_cpu(names) or (filled > 3 and any(map(is_time, names))))


def _header(texts: Sequence[Line], row: Line, separator: str) -> tuple[tuple[str, ...], int] | None:
    """Return the names that the text above a row gives its cells, and the fewest cells a row may have."""
    texts = list(texts)
    if len(texts) > 1 and _are_units(texts[-1], texts[-2]):
        units = texts.pop().names + ("",) * texts[-1].width
        names = tuple(f"{name} {unit}".strip() for name, unit in zip(texts[-1].names, units, strict=False))
        texts[-1] = replace(texts[-1], names=names, phrases=())
    if separator == WHITESPACE:
        texts = [_regrouped(text, row) if text.width > row.width else text for text in texts]
    fitting = [k for k, text in enumerate(texts) if _fits(text, row, separator)]
    if not fitting:
        return None
    # Titles may be padded to the table's width, so the fullest line is the header.
    k = max(fitting, key=lambda k: (sum(map(bool, texts[k].names[: row.width])), not texts[k].comment, k))
    names = _with_groups(texts[k].names, texts[k - 1].names) if k else texts[k].names
    return names, min(texts[k].filled, row.width)


def _fits(text: Line, row: Line, separator: str) -> bool:
    if text.filled <= row.width and (row.filled <= text.width or text.names[-1].endswith("[...]")):
        return True
    # Writers may leave out a row's last cells when they are empty.
    return separator != WHITESPACE and 1 < row.width < text.filled and _names_cpu(text.names[: row.width])


def _are_units(text: Line, above: Line) -> bool:
    known = sum(bool(_UNIT.fullmatch(name.casefold())) for name in text.names if name)
    has_time = any(is_time(name) and not _UNIT.fullmatch(name) for name in text.names)
    mostly_units = 2 * known >= sum(map(bool, text.names))
    return text.filled <= above.width and mostly_units and not (has_time or _names_cpu(text.names))


def _regrouped(text: Line, row: Line) -> Line:
    """Join the words of a whitespace header that belong to one cell: "Date Time", or "CPU (%)"."""
    if len(text.phrases) == row.width > 1:
        return replace(text, names=text.phrases, filled=row.width, width=row.width)
    names: list[str] = []
    spare = text.width - row.width
    for name in text.names:
        both_times = names and is_time(name) and is_time(names[-1])
        if spare > 0 and names and (both_times or re.fullmatch(r"%|[\[(].*[\])]", name)):
            names[-1] += f" {name}"
            spare -= 1
        else:
            names.append(name)
    return replace(text, names=tuple(names), filled=len(names), width=len(names))


def _with_groups(names: tuple[str, ...], groups: tuple[str, ...]) -> tuple[str, ...]:
    """Tell repeated names apart by the row above, as dstat's "idl" under "cpu0 usage"."""
    counts, group = Counter(names), ""
    if sum(map(bool, groups)) < 2 or len(groups) > len(names) + 1:
        return names
    joined = []
    for k, name in enumerate(names):
        group = (groups[k] if k < len(groups) else "") or group
        joined.append(f"{group}:{name}" if name and group and counts[name] > 1 else name)
    return tuple(joined)
