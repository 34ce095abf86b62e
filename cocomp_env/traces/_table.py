"""Rows under one header, from which columns are cut on demand."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from cocomp_base.arrays import Indices
from cocomp_base.errors import InputError
from cocomp_env.traces._cells import Content, commonest_content
from cocomp_env.traces._column_names import words
from cocomp_env.traces._options import quoted

_SAMPLE_ROWS = 60
_MAX_CELLS = 100_000_000


class Cells(Protocol):
    """Where a table's cells are kept: in the lines of a text, or in a tool's records."""

    def cut(self, columns: Sequence[int], rows: Indices) -> list[list[str]]: ...

    def location(self, row: int) -> str:
        """Say where in the file a row is."""


@dataclass(frozen=True)
class Table:
    """A table of at least one row.

    Attributes:
        names: One for each column, all empty if there is no header.
        rows: The rows' indices in ``cells``, in increasing order.
        title: The text above a table without a header, which may be a header that does not fit.
        regular: Whether a tool wrote the rows at a fixed interval, however coarse their timestamps.
        in_cores: Whether the values are CPU seconds, or CPU seconds per second, as in Prometheus.
        restarts: The line numbers at which the log was interrupted.
        unparsed: The numbers of the lines that look like rows but fit no header.
    """

    names: tuple[str, ...]
    cells: Cells = field(repr=False)
    rows: Indices
    title: str = ""
    regular: bool = False
    in_cores: bool = False
    restarts: Sequence[int] = ()
    unparsed: Sequence[int] = ()

    @cached_property
    def siblings(self) -> frozenset[str]:
        """All column names, normalised. They give each name its context."""
        return frozenset(map(words, self.names))

    @cached_property
    def sample(self) -> list[list[str]]:
        """Every column's cells in the first rows, and in others spread over the table."""
        spread = self.rows[_SAMPLE_ROWS :: len(self.rows) // _SAMPLE_ROWS + 1]
        rows = np.concatenate([self.rows[:_SAMPLE_ROWS], spread])
        return [[cell.strip() for cell in cells] for cells in self.cells.cut(range(len(self.names)), rows)]

    @cached_property
    def contents(self) -> list[Content]:
        """What most cells of each column hold."""
        return list(map(commonest_content, self.sample))

    def holding(self, *contents: Content, but: Collection[int] = ()) -> list[int]:
        """The columns that hold one of these kinds of cell, except those in ``but``."""
        return [k for k, held in enumerate(self.contents) if held in contents and k not in but]

    def columns(self, wanted: Sequence[int]) -> dict[int, list[str]]:
        """Cut out whole columns, in one pass over the rows."""
        return dict(zip(wanted, self.cells.cut(wanted, self.rows), strict=True)) if wanted else {}

    def with_columns(self, kept: Sequence[int]) -> "Table":
        names = [self.names[column] for column in kept]
        rows = zip(*self.cells.cut(kept, self.rows), strict=True)
        return from_records(dict(zip(names, row, strict=True)) for row in rows)

    def label(self, column: int) -> str:
        """Name a column for a message."""
        name = self.names[column]
        return f"column {column + 1}" + (f" {quoted(name)}" if name else "")

    def location(self, index: int | np.intp) -> str:
        """Name a row for a message."""
        return self.cells.location(int(self.rows[index]))


@dataclass(frozen=True)
class _Records:
    names: tuple[str, ...]
    records: Sequence[Mapping[str, str]]

    def cut(self, columns: Sequence[int], rows: Indices) -> list[list[str]]:
        records = [self.records[row] for row in rows.tolist()]
        return [[record.get(self.names[column], "") for record in records] for column in columns]

    def location(self, row: int) -> str:
        return f"record {row + 1}"


def from_records(records: Iterable[Mapping[str, str]]) -> Table:
    """Make a table with a column for every key. A record that lacks one has a blank there."""
    records = list(records)
    names = tuple({name: None for record in records for name in record})
    if not names:
        raise InputError("it has no samples. Record for longer, or export another range of time.")
    if len(names) > 10_000 or len(names) * len(records) > _MAX_CELLS:
        raise InputError(
            f"its records have {len(names):,} different fields. Keep the time and the CPU's use."
        )
    return Table(names, _Records(names, records), np.arange(len(records)))
