"""What a caller may say about a log, and how messages spell it."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from cocomp_env.traces._trace import Kind, Scale

COLUMN = "--column (or the key trace_column)"
KIND = "--kind (or the key trace_kind)"
SCALE = "--scale (or the key trace_scale)"
INTERVAL = "--interval (or the key trace_interval_s)"


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_trace``, checked. None leaves the choice to the file."""

    column: str | int | None
    kind: Kind | None
    scale: Scale | None
    interval_s: float | None

    def __post_init__(self) -> None:
        column, interval_s = self.column, self.interval_s
        is_name = isinstance(column, str) and column.strip()
        is_number = isinstance(column, Integral) and not isinstance(column, bool) and int(column) >= 1
        if not (column is None or is_name or is_number):
            raise ValueError(f"{COLUMN} must be a column's name, or its number from 1, not {column!r}.")
        if self.kind not in (None, "idle", "busy"):
            raise ValueError(f"{KIND} must be idle or busy, not {self.kind!r}.")
        if self.scale not in (None, "percent", "fraction"):
            raise ValueError(f"{SCALE} must be percent or fraction, not {self.scale!r}.")
        if interval_s is not None and (
            isinstance(interval_s, bool) or not isinstance(interval_s, Real) or not 0 < interval_s < math.inf
        ):
            raise ValueError(f"{INTERVAL} must be a positive number of seconds, not {interval_s!r}.")


def quoted(text: str) -> str:
    """Quote a piece of the file for a message: short, and with nothing that a terminal would obey."""
    text = "".join(char if char.isprintable() else " " for char in text.strip()[:81])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(items: list[str], most: int = 8) -> str:
    """Join the first few items for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
