"""Exports of monitoring services, which give a metric's name in a cell or a label instead of a header."""

import re
from collections import defaultdict
from dataclasses import replace

from cocomp_env.traces import _column_names as names
from cocomp_env.traces._cells import numbers
from cocomp_env.traces._column_selection import matching
from cocomp_env.traces._options import Options
from cocomp_env.traces._table import Table, from_records
from cocomp_env.traces._time_column import find_time_columns

_METRIC = re.compile(r"measurement|field|series|(metric|counter)( ?name)?")
_VALUE = re.compile(r"values?|average|avg|mean|value double value|(metric|counter|cooked) value")
_LABELLED = re.compile(r"([\w.:]*) ?\{((?: ?\w+(?:=|: ).*)?)\}")
_LABEL = re.compile(r'(\w+)(?:=|: )"?((?<=")[^"]*|[^",]*)')
_ALIBABA = ("machine_id", "time_stamp", "cpu_util_percent", "mem_util_percent")


def with_named_columns(table: Table, options: Options, notes: list[str]) -> Table:
    """Return the table with its CPU metric as a column of that name. Other tables come back unchanged."""
    if not any(table.names) and len(table.names) == 9 and re.fullmatch(r"m_\d+", table.sample[0][0]):
        return replace(table, names=_ALIBABA + ("",) * 5)
    if options.column is None:
        table = _from_process_counters(_from_labelled_columns(table, options), notes)
    elif options.column_is_number:
        return table
    return _from_metric_rows(table, options)


def _from_labelled_columns(table: Table, options: Options) -> Table:
    """Grafana heads each series with its labels, as in ``{cpu="0", mode="idle"}``. Give each value a row."""
    series = {k: found for k, name in enumerate(table.names) if (found := _LABELLED.fullmatch(name))}
    others = [name for k, name in enumerate(table.names) if k not in series]
    time_columns = find_time_columns(table, options) if series else []
    if len(time_columns) != 1 or any(map(names.match_cpu, others)):
        return table
    cells = table.columns([*time_columns, *series])
    labels = {k: {"metric": found[1]} | dict(_LABEL.findall(found[2])) for k, found in series.items()}
    for label in labels.values():
        label["metric"] = label.pop("__name__", label["metric"])
    return from_records(
        {table.names[time_columns[0]] or "time": time} | labels[k] | {"value": cells[k][row]}
        for row, time in enumerate(cells[time_columns[0]])
        for k in series
    )


def _from_process_counters(table: Table, notes: list[str]) -> Table:
    """Windows counts idle time as a process, so the total of all processes is 100% for each core."""
    if any(map(names.match_cpu, table.names)):
        return table
    for idle, name in enumerate(table.names):
        total_name = name.replace("(Idle)\\", "(_Total)\\")
        if total_name != name and total_name in table.names and names.match_cpu(name.rpartition("\\")[2]):
            times, idles, totals = table.cells.cut([0, idle, table.names.index(total_name)], table.rows)
            notes.append("Took the process Idle's share of all processes' time for the CPU's idle time.")
            return from_records(
                {"time": time, "%idle": str(100 * part / whole) if whole > 0 else ""}
                for time, part, whole in zip(times, numbers(idles), numbers(totals), strict=True)
            )
    return table


def _from_metric_rows(table: Table, options: Options) -> Table:
    folded = [names.words(name) for name in table.names]
    columns = range(len(folded))
    modes = [k for k in columns if folded[k] == "mode" and all(map(names.is_part, table.sample[k]))]
    naming = modes or [k for k in table.holding("text", "blank") if _METRIC.fullmatch(folded[k])]
    asked = matching(table.names, options.column) if isinstance(options.column, str) else []
    values = asked or [k for k in table.holding("number", "blank") if _VALUE.fullmatch(folded[k])]
    if not naming or not values:
        return table
    time_columns = find_time_columns(table, options)
    named = [k for k in columns if names.is_core_label(folded[k]) or names.is_source(folded[k])]
    labels = sorted({*named, *table.holding("text")} - {*naming, *time_columns, values[0]})
    cells = table.columns([*time_columns, *labels, *naming, values[0]])
    naming.sort(key=lambda k: folded[k] != "measurement")
    prefix, suffix = ["cpu"] * bool(modes), [table.names[values[0]]] * bool(asked)
    metrics = [
        " ".join([*prefix, *map(str.strip, parts), *suffix]).strip() or "value"
        for parts in zip(*(cells[k] for k in naming), strict=True)
    ]
    kept = set(metrics) if modes else _wanted(list(dict.fromkeys(metrics)), options)
    # A label called cpu is a core's number, and must not pass for its use.
    keys = {k: "core" if folded[k] == "cpu" else table.names[k] for k in [*time_columns, *labels]}
    # Series come one after another, but the cores of one time must be together.
    by_time: dict[tuple[str, ...], dict[tuple[str, ...], dict[str, str]]] = defaultdict(dict)
    for row, metric in enumerate(metrics):
        if metric in kept:
            record = {name: cells[k][row] for k, name in keys.items()}
            records = by_time[tuple(cells[k][row] for k in time_columns) or (str(row),)]
            key = tuple(record.values())
            # A value that is given twice gets a second row, which the timeline then checks.
            key += (str(row),) if metric in records.get(key, ()) else ()
            records.setdefault(key, record)[metric] = cells[values[0]][row]
    wide = from_records(record for records in by_time.values() for record in records.values())
    return replace(wide, in_cores=bool(modes))


def _wanted(metrics: list[str], options: Options) -> set[str]:
    """The metrics that were asked for, or those that best match the CPU's use, or else all."""
    if isinstance(options.column, str) and (asked := matching(metrics, options.column)):
        metrics = [metrics[k] for k in asked]
    ranks = {metric: score.rank if (score := names.match_cpu(metric)) else () for metric in metrics}
    best = max(ranks.values())
    return {metric for metric, rank in ranks.items() if rank == best or (options.core is not None and rank)}
