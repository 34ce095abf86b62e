"""Converting a table to a trace: one machine's samples, in order of time."""

from dataclasses import replace

import numpy as np

from cocomp_base.arrays import Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env.traces import _row_selection as selection
from cocomp_env.traces._cells import numbers
from cocomp_env.traces._column_names import kind_of
from cocomp_env.traces._column_selection import choose_columns, named_column
from cocomp_env.traces._monitoring_exports import with_named_columns
from cocomp_env.traces._options import KIND, Options, counted
from cocomp_env.traces._table import Table
from cocomp_env.traces._time_column import find_time_columns, read_times, row_counters
from cocomp_env.traces._timeline import timeline
from cocomp_env.traces._timestamps import Timestamps
from cocomp_env.traces._trace import Trace
from cocomp_env.traces._utilisation import Readings, counts_up, idle_percent, time_parts, utilisation


def table_to_trace(table: Table, options: Options, notes: list[str]) -> Trace:
    table = with_named_columns(table, options, notes)
    if options.machine is not None:
        table = selection.of_machine(table, str(options.machine), find_time_columns(table, options))
    asked = None if options.column is None else named_column(table, options.column)
    time_columns = [column for column in find_time_columns(table, options) if column != asked]
    if not time_columns:
        options.refuse(["time_column"], "asked for its times and its values in one column")
    core = selection.find_core_column(table, time_columns)
    core = None if core == asked else core
    if core is None and asked is not None:
        options.refuse(["core"], "read from a named column, and has no rows for single cores")
    keys = [*time_columns, *(column for column in (core, asked) if column is not None)]
    labels = selection.find_labels(table, keys)
    if not time_columns:
        # No choice of column would fix mixed machines, so they are reported first.
        selection.refuse_mixed(table, table.columns(labels), np.arange(len(table.rows)), None, notes)
    by_column = options if core is None else replace(options, core=None)
    columns = choose_columns(table, [*keys, *labels, *row_counters(table)], by_column, notes)
    counter = counts_up(table, columns[0], core) and kind_of(table.names[columns[0]]) == "idle"
    parts = time_parts(table, columns[0]) if len(columns) == 1 and (counter or table.in_cores) else []

    cells = table.columns(sorted({*keys, *labels, *columns, *parts, *([] if time_columns else [0])}))
    stamps = read_times(table, time_columns, cells, options, notes) if time_columns else None
    rows = _sample_rows(table, stamps, cells.get(0), notes)
    # Each pair is the reading and, for counters, the total time that it must be divided by.
    pairs = np.stack([_sum(cells, columns) / len(columns), _sum(cells, parts)], axis=1)
    if core is None:
        pairs = pairs[rows]
    else:
        rows, pairs = selection.one_row_a_sample(cells[core], rows, pairs, options.core, notes)
    if time_columns:
        times_s = stamps.times_s if stamps else None
        selection.refuse_mixed(table, {k: cells[k] for k in labels}, rows, times_s, notes)
    elif len(table.names) > 1 and not any(table.names):
        notes.append("No column is known to be the time, so the rows are read as one series with no gaps.")

    line = timeline(stamps, rows, pairs * (1, counter), table.regular, options, notes)
    rows, pairs = rows[line.order], pairs[line.order]
    # Times would show a lost row, but not a quick restart.
    marks = np.sort([*table.restarts, *(() if stamps else table.unparsed)])
    gaps = line.gaps | (np.diff(np.searchsorted(marks, table.rows[rows])) != 0)
    as_share = bool(parts)
    if counter and table.in_cores and stamps and not parts:
        pairs[:, 1], as_share = stamps.times_s[rows], True
    elif table.in_cores and not parts and not options.kind:
        notes.append(f"Trusted the label mode. If the query subtracted that share from 100%, set {KIND}.")
    if as_share and counter:
        if len(rows) < 2:
            raise InputError(
                "it has one snapshot of counters, and a sample is the difference of two. Log more."
            )
        notes.append("Read the differences of counters, so the first snapshot gives no sample.")
        # A difference across a gap is a mean over the gap, and no sample.
        rows, pairs, gaps = rows[1:], np.where(gaps[:, None], np.nan, np.diff(pairs, axis=0)), gaps[1:]
    if as_share:
        options.refuse(["scale"], "read as idle time over all time")
    values = idle_percent(*pairs.T) if as_share else pairs[:, 0]
    readings = Readings(table, columns[0], cells[columns[0]], rows, values, as_share, core is not None)
    busy, kind, scale = utilisation(readings, options, notes)

    kept = ~np.isnan(busy)
    starts = np.flatnonzero(np.append(True, gaps | ~kept[:-1])[kept])
    name = " to ".join(table.names[column] for column in sorted({columns[0], columns[-1]}))
    interval_s = None if line.interval_s is None else float(line.interval_s)
    return Trace(busy[kept], interval_s, starts, name or None, kind, scale, tuple(notes))


def _sample_rows(
    table: Table, stamps: Timestamps | None, first_cells: list[str] | None, notes: list[str]
) -> Indices:
    """Return the rows that are samples, as opposed to averages and totals."""
    if stamps:
        left_out, reason = np.isnan(stamps.times_s), "without a time"
    else:
        left_out, reason = selection.summary_rows(table, first_cells or [""] * len(table.rows)), "of summary"
    if left_out.any():
        first = table.location(left_out.argmax())
        notes.append(f"Left out {counted(int(left_out.sum()), 'row')} {reason}, from {first}.")
    return np.flatnonzero(~left_out)


def _sum(cells: dict[int, list[str]], columns: list[int]) -> Floats:
    total = np.zeros(len(next(iter(cells.values()))))
    for column in columns:
        values = numbers(cells[column])
        # -1 is what typeperf and several cloud traces write for no reading.
        total += np.where(values == -1, np.nan, np.clip(values, -1e100, 1e100))
    return total
