"""Cutting a log into lines and cells, and telling rows from headers.

Lines that differ only in their digits have the same *template*. A long log has few templates, so only
the first line of each is examined, and the others are looked up.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import Literal

import numpy as np

from cocomp_base.arrays import Indices
from cocomp_base.errors import InputError
from cocomp_env.traces._cells import content
from cocomp_env.traces._column_names import match_cpu, words
from cocomp_env.traces._timestamps import STAMP, YEAR_LAST, factorise

MAX_LINES = 5_000_000
_MAX_TEMPLATES = 100_000
_MAX_LINE_CHARS = 1_000_000
WHITESPACE = " "
#: The line that stands for a run of NUL bytes.
HOLE = "NUL bytes"

_RESTART = re.compile(rf"linux[- ]restart|csv output|^{HOLE}$", re.IGNORECASE)
_IDENTIFIER = re.compile(rb"(?=[a-zA-Z+/-]{0,20}0)[a-zA-Z0+/-]{12,}")
_WORD_END = re.compile(r"(?:\s|$)")


@dataclass(frozen=True)
class Line:
    """How a line is structured.

    Attributes:
        role: What it is. Text may turn out to be a header. A damaged line cannot be cut into cells.
        filled: The number of cells up to the last that is not empty.
        width: The number of cells.
        names: The cells of a text line.
        phrases: Its cells, if only runs of two or more spaces are separators.
        stamp: In a whitespace table, the range of words that make up the time.
        labelled: Whether a row begins with text.
        comment: Whether the line begins with ``#``.
    """

    role: Literal["row", "text", "empty", "restart", "damaged"]
    filled: int = 0
    width: int = 0
    names: tuple[str, ...] = ()
    phrases: tuple[str, ...] = ()
    stamp: tuple[int, int] | None = None
    labelled: bool = False
    comment: bool = False


class Lines:
    """A file's lines, grouped by template.

    Attributes:
        text: Every line.
        template: The index of each line's template.
        examples: The first line of each template.
    """

    def __init__(self, text: str) -> None:
        self.text = text.split("\n")
        if max(map(len, self.text)) > _MAX_LINE_CHARS:
            raise InputError(
                f"it has a line of more than {_MAX_LINE_CHARS:,} characters. Save it with one sample a line."
            )
        self.template, firsts = _templates(text)
        if len(firsts) > _MAX_TEMPLATES:
            raise InputError(
                f"its lines take more than {_MAX_TEMPLATES:,} different forms. "
                "Keep only the columns with the time and the CPU's use."
            )
        self.examples = [self.text[first] for first in firsts]

    def commonest(self, most: int) -> list[tuple[str, int]]:
        """Return examples of the most frequent templates, with their numbers of lines."""
        counts = np.bincount(self.template)
        return [(self.examples[k], int(counts[k])) for k in np.argsort(-counts, kind="stable")[:most]]


def _templates(text: str) -> tuple[Indices, Indices]:
    data = np.frombuffer(text.encode().translate(bytes.maketrans(b"123456789", b"0" * 9)), np.uint8)
    keep = np.ones(len(data), bool)
    keep[1:] = (data[1:] != data[:-1]) | ((data[1:] != ord("0")) & (data[1:] != ord(" ")))
    squeezed = data[keep].tobytes()
    templates = squeezed.split(b"\n")
    if len(set(templates[:4000])) > 3000:
        # Hashes and other identifiers would give each line a different template.
        templates = _IDENTIFIER.sub(b"x0", squeezed).split(b"\n")
    _, index = factorise(templates)
    # Templates are numbered as they first appear.
    return index, np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1))


@dataclass(frozen=True)
class Part:
    """Rows that are split into cells in the same way.

    Attributes:
        rows: Their indices among the file's lines.
        width: How many cells each has.
        stamp: As in ``Line``.
        positions: The cell that holds each of the table's columns, or None if the orders agree.
    """

    rows: Indices
    width: int
    stamp: tuple[int, int] | None
    positions: tuple[int, ...] | None = None


@dataclass(frozen=True)
class TextCells:
    """The cells of a table whose rows are lines of a text."""

    lines: Lines
    separator: str
    parts: tuple[Part, ...]

    def rows(self) -> Indices:
        return np.sort(np.concatenate([part.rows for part in self.parts]))

    def location(self, row: int) -> str:
        return f"line {row + 1}"

    def cut(self, columns: Sequence[int], rows: Indices) -> list[list[str]]:
        cells = np.full((len(columns), len(rows)), "", object)
        whole = len(rows) == sum(len(part.rows) for part in self.parts)
        for part in self.parts:
            chosen = part.rows if whole else np.intersect1d(part.rows, rows, assume_unique=True)
            positions = [part.positions[column] if part.positions else column for column in columns]
            present = [k for k, position in enumerate(positions) if position < part.width]
            if not present:
                continue
            lines = list(map(self.lines.text.__getitem__, chosen.tolist()))
            found = _cut_columns(lines, self.separator, part.stamp, [positions[k] for k in present])
            if len(chosen) == len(rows) and len(present) == len(columns):
                return found
            at = np.searchsorted(rows, chosen)
            for k, column in zip(present, found, strict=True):
                cells[k, at] = column
        return list(cells.tolist())


def _cut_columns(
    lines: list[str], separator: str, stamp: tuple[int, int] | None, positions: list[int]
) -> list[list[str]]:
    """Cut some columns out of lines that :func:`examine` found to be alike."""
    start, stop = stamp or (0, 1)
    extra = stop - start - 1
    spans = [range(start, stop) if k == start else [k + extra * (k > start)] for k in positions]
    picks = [k for span in spans for k in span]
    rows: Iterable[list[str]] = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    if separator == WHITESPACE:
        rows = map(str.split, _spaced("\n".join(lines)).split("\n") if lines else [])
    try:
        # One flat list, because a million small ones would keep the garbage collector busy.
        flat = list(chain.from_iterable(map(itemgetter(*picks, 0), rows)))
    except csv.Error:
        raise InputError("it has a cell that is far too long for a number. Remove that line.") from None
    pieces = (flat[offset :: len(picks) + 1] for offset in range(len(picks)))
    return [
        list(map(" ".join, zip(*islice(pieces, len(span)), strict=True))) if len(span) > 1 else next(pieces)
        for span in spans
    ]


def _spaced(line: str) -> str:
    """Put spaces for dstat's bars, and in the ``cpu=12%, mem=40%`` of hand-made loggers."""
    return line.replace("|", " ").replace(", ", " ").replace("=", ": ").replace('"', "")


def cut(line: str, separator: str) -> tuple[list[str], tuple[int, int] | None] | None:
    """Return one line's cells and the words of its time, or None if a quote is left open."""
    if separator == WHITESPACE:
        cells = _spaced(line).split()
        if stamp := _stamp_words(cells):
            cells[slice(*stamp)] = [" ".join(cells[slice(*stamp)])]
        return cells, stamp
    try:
        cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return None
    return None if cells and cells[-1].endswith("\n") else (cells, None)


def _stamp_words(tokens: list[str]) -> tuple[int, int] | None:
    for start, token in enumerate(tokens[:200]):
        if token.isdecimal() and not any(
            word[0].isalpha() or ":" in word for word in tokens[start + 1 :][:1]
        ):
            continue
        ahead = " ".join(tokens[start : start + 8])[:80]
        if not re.search(r"\d", ahead[:24]):
            continue
        match = YEAR_LAST.match(ahead) or STAMP.match(ahead)
        # A long whole number before a clock is a value more often than a date without dashes.
        if match and _WORD_END.match(ahead, match.end()) and not (token.isdecimal() and len(token) > 2):
            return start, start + len(match[0].split())
    return None


def examine(line: str, separator: str) -> Line:
    """Classify a line."""
    if _RESTART.search(line):
        return Line("restart")
    bare = line.lstrip()
    comment = bare.startswith("#") and content(bare.partition(separator)[0]) != "blank"
    if (found := cut(bare.lstrip("#") if comment else line, separator)) is None:
        return Line("text" if comment else "damaged")
    cells, stamp = [cell.strip() for cell in found[0]], found[1]
    filled = max((k + 1 for k, cell in enumerate(cells) if cell), default=0)
    if not filled and bare != '""':
        return Line("empty")
    if not comment and not _is_text(cells, separator):
        return Line("row", filled, len(cells), stamp=stamp, labelled=content(cells[0]) == "text")
    # sar and mpstat put the time in their headers too.
    names = ["time" if content(cell) == "stamp" else cell for cell in cells]
    if separator == WHITESPACE and names[0].lower() == "avg-cpu:":
        names = names[1:]
        filled -= 1
    phrases = re.split(r"\s{2,}|\t", bare.strip("# ")) if separator == WHITESPACE and not stamp else []
    return Line("text", filled, len(names), tuple(names), tuple(phrases), comment=comment)


def _is_text(cells: list[str], separator: str) -> bool:
    # vmstat heads its times with the zone, which may be a number such as +03.
    if any(content(cell) == "number" and not re.fullmatch(r"[-+]0\d+|\+1\d", cell) for cell in cells):
        return False
    held = [content(cell) for cell in cells]
    if "text" not in held:
        return False
    if "stamp" not in held or separator == WHITESPACE:
        return True
    siblings = set(map(words, cells))
    return held.count("text") > 2 and "blank" not in held and any(match_cpu(cell, siblings) for cell in cells)
