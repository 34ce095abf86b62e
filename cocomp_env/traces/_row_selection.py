"""Selecting the rows of one machine and one core."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cocomp_base.arrays import BoolArray, Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._cells import content
from cocomp_env.traces._column_selection import matching, named_column
from cocomp_env.traces._options import CORE, INTERVAL, MACHINE, TIME_COLUMN, listed, quoted
from cocomp_env.traces._table import Table

_TOTAL = re.compile(
    r"-1(\.0)?|all|alle|tous|todos|tutti|wszystkie|все|全部|所有|(cpu.?|_)?total|cpu", re.IGNORECASE
)
# Windows numbers a core within its group, as in "0,3".
_CORE = re.compile(r"[a-z]*[ _#-]?\d{1,4}(\.0|,\d+)?", re.IGNORECASE)
_ID = re.compile(r"\bp?id$")
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summary|average|avg|mean|median|min(imum)?|max(imum)?|std\w*|count|\D+:",
    re.IGNORECASE,
)


def of_machine(table: Table, machine: str, time_columns: list[int]) -> Table:
    """Keep the rows that name a machine, or else the columns. ``host=7`` says in which column to look."""
    columns = range(len(table.names))
    key, _, value = machine.rpartition("=")
    if key and (key.isdecimal() or matching(table.names, key)):
        labels, machine = [named_column(table, key, MACHINE)], value
    else:
        labels = [k for k in columns if k not in time_columns and _may_name_machines(table, k)]
    labels.sort(key=lambda k: not names.is_source(table.names[k]))
    held = {k: np.array(list(map(str.strip, cells)), object) for k, cells in table.columns(labels).items()}
    known = {k: list(dict.fromkeys(cells)) for k, cells in held.items()}
    # A name may go without its port or its domain.
    whole = re.compile(rf"(?<![\w.-]){re.escape(machine.strip())}(?![\w-]|\.\d)", re.IGNORECASE)
    for fits in (machine.strip().__eq__, whole.match):
        for k in labels:
            if len(found := list(filter(fits, known[k]))) == 1:
                return replace(table, rows=table.rows[held[k] == found[0]])
    numeric = table.holding("number", "blank", but=time_columns)
    if any(whole.search(table.names[k]) for k in numeric):
        others = {k for k in numeric if not whole.search(table.names[k])}
        return table.with_columns([k for k in columns if k not in others])
    examples = f"{table.label(labels[0])} has {listed(list(map(quoted, known[labels[0]])))}" if labels else ""
    raise InputError(
        f"it has no machine {quoted(machine)}, which {MACHINE} asks for{examples and ': '}{examples}. "
        "To look in a certain column, put its name or number first, as in 1=web7."
    )


def _may_name_machines(table: Table, column: int) -> bool:
    name = table.names[column]
    return table.contents[column] == "text" or names.is_source(name) or bool(_ID.search(names.words(name)))


def find_core_column(table: Table, time_columns: list[int]) -> int | None:
    """Return the column that tells which core a row is about. "CPU" may as well head the values."""
    numeric = table.holding("number", but=time_columns)
    for column, name in enumerate(table.names):
        if not (names.is_core_label(name) and set(numeric) - {column}):
            continue
        cells = [cell for cell in table.sample[column] if content(cell) != "blank"]
        if not cells or not all(_TOTAL.fullmatch(cell) or _CORE.fullmatch(cell) for cell in cells):
            continue
        times = table.sample[time_columns[-1]][:2] if time_columns else []
        labels = list(dict.fromkeys(cells[:50]))
        # Core labels repeat in a fixed order, with several rows for each time.
        cycles = len(labels) > 1 and cells[:50] == (labels * 50)[: len(cells[:50])] and len(set(times)) < 2
        numbered = labels == [str(k) for k in range(len(labels))] and (times or len(labels) < len(cells))
        named = names.words(name) not in ("cpu", "processor") or table.contents[column] == "text"
        has_total = any(map(_TOTAL.fullmatch, labels))
        if named or _TOTAL.fullmatch(cells[0]) or (cycles and (numbered or has_total)):
            return column
    return None


def find_labels(table: Table, taken: Collection[int]) -> list[int]:
    """Return the columns that might tell which machine, process or metric a row is about."""
    return [k for k in range(len(table.names)) if k not in taken and _is_label(table, k)][:4]


def _is_label(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.sample[column]
    if names.is_source(name) or (_ID.search(names.words(name)) and "us" not in table.siblings):
        return True
    # Text such as 512MB or 45.2'C is a measurement with its unit.
    measures = all(re.fullmatch(r"[-+]?\d[\d.,/]*\D{1,6}|", cell) for cell in cells)
    return table.contents[column] == "text" and len(set(cells)) > 1 and not measures


def summary_rows(table: Table, first_cells: list[str]) -> BoolArray:
    """Mark rows such as "Average:" and "Total", which have a word where the others begin with a number."""
    found = {c for c in set(first_cells) if table.contents[0] != "text" and _SUMMARY.fullmatch(c.strip())}
    return np.fromiter(map(found.__contains__, first_cells), bool, len(first_cells))


def refuse_mixed(
    table: Table, labels: Mapping[int, list[str]], rows: Indices, times_s: Floats | None, notes: list[str]
) -> None:
    """Refuse interleaved rows of several machines, which would read as one erratic CPU."""
    for column, cells in labels.items():
        if len(set(cells)) < 2:
            continue
        held = np.array([cell.strip().casefold() for cell in cells], object)
        kept = rows[held[rows] != ""]
        distinct = len(set(held[kept]))
        if distinct < 2:
            continue
        changes = held[kept[1:]] != held[kept[:-1]]
        name = table.names[column]
        # A number that never comes back counts the rows, whatever it is called.
        source = names.is_source(name) and (table.contents[column] == "text" or distinct < len(kept))
        if times_s is None:
            identifies = _ID.search(names.words(name)) and (distinct < len(kept) or "p" in name.lower())
            alternates = column == 0 and 2 * distinct <= len(kept) < 2 * changes.sum()
            # In lines such as "web1 CPU: 12% state: warm", only the first word can be a machine.
            unnamed = not name and (column == 0 or not any(table.names))
            mixed = source or unnamed or identifies or alternates
        else:
            steps_s = np.diff(times_s[kept])
            stalls = steps_s >= 0 if (steps_s < 0).mean() > 0.8 else steps_s <= 0
            clashes = int((changes & stalls).sum())
            mixed = 2 * clashes > max(stalls.sum(), 2) or (source and (clashes or changes.sum() > 2))
        examples = listed([quoted(cells[row]) for row in (kept[0], kept[changes.argmax() + 1])])
        # A word with a colon labels the value, as when "Usage:" alternates with "Memory:".
        if mixed or (cells[kept[0]].endswith(":") and 2 * distinct <= len(kept) and changes.mean() > 0.8):
            unique = times_s is None and distinct == len(kept)
            or_times = f" If they are times, set both {TIME_COLUMN} and {INTERVAL}." if unique else ""
            raise InputError(
                f"it is not the time series of one machine: {table.label(column)} has {distinct:,} different "
                f"values, such as {examples}. If they are machines, choose one with {MACHINE}.{or_times}"
            )
        if source or (2 * distinct <= len(kept) and changes.mean() > 0.8):
            notes.append(
                f"Read all rows as one machine's, although {table.label(column)} changes: {examples}. "
                f"If those are machines, choose one with {MACHINE}."
            )


def one_row_a_sample(
    labels: list[str], rows: Indices, values: Floats, core: int | None, notes: list[str]
) -> tuple[Indices, Floats]:
    """Return the rows and values of one core or of the total. Without a total, average the cores."""
    held = np.array(labels, object)[rows]
    cores = list(dict.fromkeys(held))
    totals = {label for label in cores if _TOTAL.fullmatch(label.strip())}
    chosen = totals
    if core is not None:
        chosen = {label for label in cores if re.fullmatch(rf"(0,|\D*)0*{core}(\.0)?\s*", label)} - totals
        if not chosen:
            known = listed(list(map(quoted, cores)), 16)
            raise InputError(f"it has no rows for core {core}, which {CORE} asks for. It has {known}.")
    elif 0 < len(totals) < len(cores):
        notes.append("Read the rows for all cores together, and left out those for single cores.")
    if chosen:
        rows = rows[np.fromiter(map(chosen.__contains__, held), bool, len(held))]
        return rows, values[rows]
    if len(cores) == 1:
        return rows, values[rows]
    starts = np.flatnonzero(held == cores[0])
    sizes = np.diff(starts, append=len(rows))
    if 2 * (sizes == len(cores)).sum() < len(sizes):
        raise InputError(
            f"it has rows for {len(cores)} cores but no total, and their rows do not alternate. "
            f"Sort the rows by time, or choose one with {CORE}."
        )
    notes.append(f"There is no total, so the rows of {len(cores)} cores were averaged.")
    means = np.add.reduceat(values[rows] / len(cores), starts)
    return rows[starts], np.where(sizes[:, None] == len(cores), means, np.nan)
