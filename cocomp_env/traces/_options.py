"""The options for reading a log, and helpers for the messages that name them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env.traces._trace import Kind, Scale

COLUMN = "--column (or the key trace_column)"
KIND = "--kind (or the key trace_kind)"
SCALE = "--scale (or the key trace_scale)"
INTERVAL = "--interval (or the key trace_interval_s)"
TIME_COLUMN = "--time-column (or the key trace_time_column)"
MACHINE = "--machine (or the key trace_machine)"
CORE = "--core (or the key trace_core)"


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_trace``, checked. None leaves the choice to the file."""

    column: str | int | None
    kind: Kind | None
    scale: Scale | None
    interval_s: float | None
    time_column: str | int | None
    machine: str | int | None
    core: int | None

    def __post_init__(self) -> None:
        for option, column in ((COLUMN, self.column), (TIME_COLUMN, self.time_column)):
            if not _is_name_or_number(column, least=1):
                raise InputError(f"{option} must be a column's name, or its number from 1, not {column!r}.")
        if not _is_name_or_number(self.machine, least=0):
            raise InputError(f"{MACHINE} must be a machine's name as the log has it, not {self.machine!r}.")
        if self.kind not in (None, "idle", "busy"):
            raise InputError(f"{KIND} must be idle or busy, not {self.kind!r}.")
        if self.scale not in (None, "percent", "fraction"):
            raise InputError(f"{SCALE} must be percent or fraction, not {self.scale!r}.")
        checks.number(INTERVAL, self.interval_s, positive=True, optional=True)

    @property
    def column_is_number(self) -> bool:
        return str(self.column).strip().isdecimal()

    def refuse(self, keywords: Iterable[str], what: str) -> None:
        """Raise if one of these options was given, since it does not apply to this kind of log."""
        for keyword in keywords:
            if getattr(self, keyword) is not None:
                flag = keyword.replace("_", "-")
                raise InputError(f"it is {what}, so leave out --{flag} (or the key trace_{keyword}).")


def core_number(core: object) -> int | None:
    """None for all cores together."""
    if core is None or str(core).lower() == "all":
        return None
    if not re.fullmatch(r"\d{1,6}", str(core)):
        raise InputError(f"{CORE} must be a core's number from 0, or all, not {core!r}.")
    return int(str(core))


def _is_name_or_number(value: object, least: int) -> bool:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value) >= least
    return value is None or (isinstance(value, str) and bool(value.strip()))


def quoted(text: str) -> str:
    """Quote a piece of the file for a message: shortened, and without control characters."""
    text = "".join(char if char.isprintable() else " " for char in text.strip()[:81])
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"


def listed(items: list[str], most: int = 8) -> str:
    """Join the first few items for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
