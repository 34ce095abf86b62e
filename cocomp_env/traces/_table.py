"""Rows under one header, from which columns are cut on demand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cocomp_env.traces._cells import Content, usual_content
from cocomp_env.traces._lines import Lines, cut_columns
from cocomp_env.traces._names import words
from cocomp_env.traces._options import quoted

_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Part:
    """Rows that are cut alike.

    Attributes:
        rows: Their indices among the file's lines.
        width: How many cells each has.
        stamp: As in ``Line``.
        places: Where each of the table's columns is, or None for the same place. Past the end is blank.
    """

    rows: NDArray[np.intp]
    width: int
    stamp: tuple[int, int] | None
    places: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Table:
    """A table of at least one row.

    Attributes:
        names: One for each column, all empty if there is no header.
        title: The text above a table without a header, which may be a header that does not fit.
    """

    lines: Lines = field(repr=False)
    separator: str
    names: tuple[str, ...]
    parts: tuple[Part, ...]
    title: str = ""

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        """Each row's index among the file's lines, in order."""
        return np.sort(np.concatenate([part.rows for part in self.parts]))

    @cached_property
    def siblings(self) -> frozenset[str]:
        return frozenset(map(words, self.names))

    @cached_property
    def sample(self) -> list[list[str]]:
        """Every column's cells in the first rows, and in others spread over the table."""
        spread = self.rows[_SAMPLE_ROWS :: len(self.rows) // _SAMPLE_ROWS + 1]
        rows = np.concatenate([self.rows[:_SAMPLE_ROWS], spread])
        return [[cell.strip() for cell in cells] for cells in self._cut(range(len(self.names)), rows)]

    def holds(self, column: int) -> Content:
        if column not in self._contents:
            self._contents[column] = usual_content(self.sample[column])
        return self._contents[column]

    @cached_property
    def _contents(self) -> dict[int, Content]:
        return {}

    def columns(self, wanted: Sequence[int]) -> dict[int, list[str]]:
        """Cut out whole columns, in one pass over the rows."""
        return dict(zip(wanted, self._cut(wanted, self.rows), strict=True)) if wanted else {}

    def label(self, column: int) -> str:
        """Name a column for a message."""
        name = self.names[column]
        return f"column {column + 1}" + (f" {quoted(name)}" if name else "")

    def _cut(self, wanted: Sequence[int], rows: NDArray[np.intp]) -> list[list[str]]:
        cells = np.full((len(wanted), len(rows)), "", object)
        for part in self.parts:
            chosen = part.rows if rows is self.rows else np.intersect1d(part.rows, rows, assume_unique=True)
            places = [part.places[column] if part.places else column for column in wanted]
            present = [k for k, place in enumerate(places) if place < part.width]
            if not present:
                continue
            lines = list(map(self.lines.text.__getitem__, chosen.tolist()))
            columns = cut_columns(lines, self.separator, part.stamp, [places[k] for k in present])
            if len(chosen) == len(rows) and len(present) == len(wanted):
                return columns
            at = np.searchsorted(rows, chosen)
            for k, column in zip(present, columns, strict=True):
                cells[k, at] = column
        return list(cells.tolist())
