"""Finding the columns that hold the time, and reading them as seconds."""

import re
from collections.abc import Mapping

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._cells import numbers
from cocomp_env.traces._column_selection import named_column
from cocomp_env.traces._options import INTERVAL, TIME_COLUMN, Options, quoted
from cocomp_env.traces._table import Table
from cocomp_env.traces._timeline import usual_step
from cocomp_env.traces._timestamps import Timestamps, read_stamps

# Unix times from 1998 to 2103. The ranges for seconds, milliseconds and so on do not overlap.
_UNIX_S = (9e8, 4.2e9)
_UNIX_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_SPREADSHEET_DAYS = (30_000, 75_000)
_HAS_CLOCK = re.compile(r"[:時时시]|\d[ T_-]\d\d[-._]\d\d[-._]\d|\d[T_-]\d{6}")


def find_time_columns(table: Table, options: Options) -> list[int]:
    """Return the column with the time, or those with the date and the time, or none."""
    stamps = [k for k in table.holding("stamp") if not _is_cpu_time(table, k)]
    clocks = [k for k in stamps if any(map(_HAS_CLOCK.search, table.sample[k]))]
    dates = [k for k in stamps if k not in clocks]
    if options.time_column is not None:
        k = named_column(table, options.time_column, TIME_COLUMN)
        return [*dates[:1], k] if k in clocks and _lacks_dates(table, k) else [k]
    choices = [[*dates[:1], k] if _lacks_dates(table, k) else [k] for k in clocks]
    choices += [[k] for k in table.holding("number") if _counts_time(table, k)]
    choices += [[k] for k in dates]
    if not choices:
        # It has to be reported if a column that is named as the time cannot be read.
        return [k for k in table.holding("text") if names.is_time(table.names[k])][:1]
    # A second clock may be coarser, or be the constant time at which the log began.
    return max(choices, key=lambda choice: len(set(table.sample[choice[-1]])))


def _is_cpu_time(table: Table, column: int) -> bool:
    """Whether it is top's TIME+, the time that a process has run, which is the eleventh of its columns."""
    name = table.names[column]
    unnamed = not name and column > 9 and re.fullmatch(r"\d+:\d\d\.\d\d", table.sample[column][0])
    return name == "TIME+" or bool(unnamed)


def _lacks_dates(table: Table, column: int) -> bool:
    return read_stamps(table.sample[column]).period_s == 86_400


def _counts_time(table: Table, column: int) -> bool:
    if table.names[column]:
        return names.is_time(table.names[column])
    values = _finite(table.sample[column])
    # Further right, so large a number is as likely to count bytes.
    placed = len(table.names) == 2 or (len(table.names) > 2 and column == 0)
    return placed and len(values) > 0 and _unix_unit_s(values) is not None


def row_counters(table: Table) -> list[int]:
    """Return the columns that only count up, such as a row number. They are never the CPU's."""

    def counts(column: int) -> bool:
        values = _finite(table.sample[column])
        named = names.is_row_number(table.names[column]) and (column == 0 or table.names[column])
        return bool(named) and len(values) > 2 and bool((values[1:] > values[:-1]).all())

    numeric = table.holding("number")
    return [column for column in numeric if len(numeric) > 1 and counts(column)]


def read_times(
    table: Table, time_columns: list[int], cells: Mapping[int, list[str]], options: Options, notes: list[str]
) -> Timestamps | None:
    """Return each row's time. None if it cannot be read, but the caller gave the interval."""
    column, label = time_columns[-1], table.label(time_columns[-1])
    compact = all(re.fullmatch(r"20\d{12}|", cell) for cell in table.sample[column])  # 20240131093000
    if len(time_columns) == 2:
        pairs = zip(cells[time_columns[0]], cells[column], strict=True)
        stamps = read_stamps([f"{date} {time}" if time else "" for date, time in pairs])
    elif table.contents[column] != "number" or compact:
        stamps = read_stamps(cells[column])
    else:
        stamps = Timestamps(_seconds(table, column, _counts(cells[column]), options, notes))
    unread = np.flatnonzero(np.isnan(stamps.times_s))
    if 2 * len(unread) > len(table.rows):
        if options.interval_s is None:
            raise InputError(
                f"the times in {label} cannot be read, such as {quoted(cells[column][unread[0]])} on "
                f"{table.location(unread[0])}. Write them as 2024-01-31 09:30:00, name another column with "
                f"{TIME_COLUMN}, or set {INTERVAL}."
            )
        notes.append(f"The times in {label} cannot be read, so no gaps can be seen.")
        return None
    if stamps.reading:
        notes.append(f"Read {table.label(time_columns[0])} as {stamps.reading}, which fits the rows best.")
    return stamps


def _counts(cells: list[str]) -> Floats:
    """Read times that are numbers. 1,200 is above a thousand if only that puts them in order."""
    values = numbers(cells)
    if (values[1:] < values[:-1]).any():
        grouped = numbers(re.sub(r"(?<=\d)[.,](?=\d{3}\b)", "", "\n".join(cells)).split("\n"))
        if (grouped[1:] > grouped[:-1]).all():
            return grouped
    return values


def _seconds(table: Table, column: int, values: Floats, options: Options, notes: list[str]) -> Floats:
    """Find the unit of a time that is a plain number."""
    name, label = table.names[column], table.label(column)
    values[np.abs(values) > 1e20] = np.nan
    known = values[~np.isnan(values)]
    if len(known) < 2 or not (step := usual_step(np.abs(np.diff(known)))):
        return values
    stated_s = names.time_unit_s(name) or names.time_unit_s(table.sample[column][0])
    unix_s = _unix_unit_s(known)
    # Bitbrains' "Timestamp [ms]" holds seconds. An uptime in milliseconds may be as large, though.
    if unix_s and step * unix_s <= 1e7 and (not stated_s or re.search("stamp|epoch|unix", names.words(name))):
        if stated_s and stated_s != unix_s:
            notes.append(f"Despite its name, {label} holds Unix times in units of {unix_s:g} s.")
        return (values - known[0]) * unix_s
    if stated_s:
        return (values - known[0]) * stated_s
    # As seconds, such steps would be too short for any logger; as days they are minutes.
    day_like = step < 0.005 or (step < 0.045 and round(step * 86_400) % 300 == 0) or "dat" in name.lower()
    if day_like and _SPREADSHEET_DAYS[0] < np.median(known) < _SPREADSHEET_DAYS[1]:
        notes.append(f"Read {label} as a spreadsheet's dates, which count days.")
        return np.round((values - known[0]) * 86_400, 3)
    if options.interval_s is not None:
        return (values - known[0]) * (options.interval_s / step)
    # Steps of 300 are five minutes, but steps of 500 or 1000 are as likely to be milliseconds.
    if step >= 100 and not (step <= 3600 and abs(step - 60 * round(step / 60)) <= 2):
        raise InputError(
            f"{label} advances by {step:g} a sample, but does not say in what unit. "
            f"Give the seconds between samples with {INTERVAL}."
        )
    notes.append(f"Took {label} to count seconds. If it does not, set {INTERVAL}.")
    return values - known[0]


def _unix_unit_s(values: Floats) -> float | None:
    middle = float(np.sort(values)[len(values) // 2])
    return next((unit_s for unit_s in _UNIX_UNITS_S if _UNIX_S[0] < middle * unit_s < _UNIX_S[1]), None)


def _finite(cells: list[str]) -> Floats:
    values = numbers(cells)
    return values[~np.isnan(values)]
