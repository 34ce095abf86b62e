"""Converting a column to busy fractions: it may be idle or busy time, in percent, fractions or counters."""

import re
from dataclasses import dataclass

import numpy as np

from cocomp_base.arrays import Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._cells import content, numbers
from cocomp_env.traces._options import COLUMN, KIND, SCALE, Options, counted, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._trace import Kind, Scale

# Rounding and a hypervisor's accounting put real readings a little outside their range.
_SLACK = 0.1
# Windows' "utility" counts turbo speed as more than 100%.
_TURBO = 3.0
# A log that stays this low is as likely to be a quiet machine's percentages as fractions.
_QUIET = 0.25


@dataclass(frozen=True)
class Readings:
    """One column's numbers in the selected rows, with NaN for those that are missing."""

    table: Table
    column: int
    cells: list[str]
    rows: Indices
    values: Floats
    in_percent: bool
    per_core: bool

    def where(self, sample: int) -> str:
        row = self.rows[sample]
        return f"{quoted(self.cells[row])} on {self.table.location(row)}"


def utilisation(readings: Readings, options: Options, notes: list[str]) -> tuple[Floats, Kind, Scale]:
    """Return the busy fractions, with NaN for missing ones, and how the column was understood."""
    table, values = readings.table, readings.values
    label = table.label(readings.column)
    # Without a header, a title such as "Idle time" is all there is to go by.
    name = table.names[readings.column] or ("" if options.column else table.title)
    _check_missing(readings, label, notes)
    kind = _kind(names.kind_of(name, table.siblings), name, label, options, notes)
    marked = readings.in_percent or any("%" in cell or "％" in cell for cell in table.sample[readings.column])
    marked |= any(cells[0].lower() == "percent" for cells in table.sample)  # CloudWatch's column of units.
    stated = "percent" if marked else names.scale_of(name, table.siblings)
    in_seconds = (table.in_cores and not readings.per_core) or re.search(r"\bmode=.idle", name)
    if in_seconds and not (stated or options.scale) and np.nanmax(values) > 1 + _SLACK:
        raise InputError(
            f"{label} holds {readings.where(int(np.nanargmax(values)))}, which may be seconds summed over "
            f"several cores. If so, export avg() instead of sum(). If not, set {SCALE} to percent."
        )
    scale = _scale(values[~np.isnan(values)], stated, label, options, notes)

    full = 100.0 if scale == "percent" else 1.0
    highest = _TURBO if "utility" in names.words(name) else 1 + _SLACK
    if (invalid := np.flatnonzero((values < -_SLACK * full / 20) | (values > highest * full))).size:
        summed = "" if names.is_other(name) else " A sum over cores must first be divided by their number."
        raise InputError(
            f"{label} holds {readings.where(invalid[0])}, which is not a {scale} of the whole CPU, from 0 to "
            f"{full:g}. Choose another column with {COLUMN} or another scale with {SCALE}, "
            f"or correct the value.{summed}"
        )
    if outside := int(((values < 0) | (values > full)).sum()):
        notes.append(f"Clipped {counted(outside, 'value')} to the range from 0 to {full:g}.")
    values = np.clip(values, 0, full)
    return (full - values if kind == "idle" else values) / full, kind, scale


def _check_missing(readings: Readings, label: str, notes: list[str]) -> None:
    missing = np.flatnonzero(np.isnan(readings.values))
    if not missing.size:
        return
    probed = missing[:: len(missing) // 200 + 1]
    unread = [k for k in probed if content(readings.cells[readings.rows[k]]) in ("text", "stamp")]
    missing_share = len(missing) / len(readings.rows)
    if missing_share == 1 or missing_share * len(unread) / len(probed) > 0.5:
        raise InputError(
            f"{label} does not hold numbers: it has {readings.where((unread or missing.tolist())[0])}. "
            f"Choose another column with {COLUMN}."
        )
    first = readings.where(missing[0])
    notes.append(f"Left out {counted(len(missing), 'sample')} with no value, from {first}.")


def _kind(stated: Kind | None, name: str, label: str, options: Options, notes: list[str]) -> Kind:
    if options.kind:
        if stated and stated != options.kind:
            notes.append(f"Read {label} as {options.kind} time, as asked, although it is named as {stated}.")
        return options.kind
    if not stated and names.is_free(name):
        raise InputError(f"{label} may hold the CPU's idle or its busy time. Say which with {KIND}.")
    if not stated and not names.match_cpu(name):
        notes.append(f"Took {label} to be busy time. If it is idle time, set {KIND} to idle.")
    return stated or "busy"


def _scale(values: Floats, stated: Scale | None, label: str, options: Options, notes: list[str]) -> Scale:
    top = float(values.max())
    if options.scale:
        if stated and stated != options.scale:
            notes.append(f"Read {label} as {options.scale}, as asked, although it is marked as {stated}.")
        return options.scale
    if stated:
        if stated == "percent" and 0 < top <= 1:
            notes.append(f"No value in {label} is above 1%. If they are fractions, set {SCALE} to fraction.")
        return stated
    if top > 1 + _SLACK:
        return "percent"
    if top > 1 or (0 < top <= _QUIET) or (top == 1 and np.isin(values, (0, 1)).all()):
        raise InputError(
            f"the values in {label} go no higher than {top:g}, so they may be fractions or a quiet machine's "
            f"percentages. Set {SCALE} to percent or fraction."
        )
    if top > 0:
        notes.append(f"Took {label} to hold fractions, as none is above 1. If not, set {SCALE} to percent.")
    return "fraction"


def counts_up(table: Table, column: int, core: int | None = None) -> bool:
    """Whether a column is a counter since boot: too large for a percentage, and rising."""
    if names.scale_of(table.names[column], table.siblings):
        return False
    parts = time_parts(table, column)
    values = np.sum([numbers(table.sample[k]) for k in parts or [column]], axis=0)
    if core is not None:
        values = values[np.array(table.sample[core]) == table.sample[core][0]]
    steps = np.diff(values := values[~np.isnan(values)])
    # Soon after boot the counts are small. Prometheus names them, and the sum of all parts always rises.
    named = table.in_cores and any(cells[0].endswith("_total") for cells in table.sample)
    rising = bool(parts) and 4 * (steps > 0).sum() > 3 * len(steps)
    large = numbers(table.sample[column]) > 300
    rarely_falls = 4 * (steps < 0).sum() <= len(values)  # only at a reboot
    return bool(rarely_falls and (named or large.any() or (rising and values.max() > 110)))


def time_parts(table: Table, column: int) -> list[int]:
    """Return the columns that add up to all of the CPU's time, if this one is the idle part of them."""
    name = names.words(table.names[column])
    parts = {}
    for k, other in enumerate(map(names.words, table.names)):
        part = next((word for word in other.split() if names.is_part(word)), None)
        # The kernel counts a guest's time as the user's too.
        if part and other == name.replace("idle", part) and part != "guest":
            parts[part] = k
    if "privileged" in parts:  # Windows' name for system time, which includes its interrupts.
        parts = {part: parts[part] for part in parts.keys() - {"dpc", "interrupt"}}
    kernel = parts.keys() & {"system", "sys", "privileged"}
    complete = "idle" in parts and parts.keys() & {"user", "usr"} and kernel
    return sorted(parts.values()) if complete else []


def idle_percent(idle: Floats, whole: Floats) -> Floats:
    """Idle time as a percentage of all time; NaN where no time passed or a counter was reset."""
    with np.errstate(all="ignore"):
        return np.where((whole > 0) & (idle >= 0), 100 * idle / whole, np.nan)
