"""The quantities that tidy rows may hold. Each can be a column of a table or an axis of a figure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_bench._formatting import Percent, Record, Unit, unit_for
from cocomp_bench._rows import oracle_is_exact, tidy

PERCENT, NUMBER = Percent("%", 0.01, noise=1e-9), Unit("", 1.0)
# Anything smaller is rounding: as a share of the oracle's cost, of a general solver's result, and in seconds.
_RESOLUTION, _SOLVER_RESOLUTION, _RESOLUTION_S = 1e-9, 1e-6, 1e-9
# By name: the axis's title, the keys of the value and of its interval, the kind of unit, and the groups.
_METRICS = {
    "regret": ("Mean regret", "mean_regret", "regret_ci", "cost"),
    "median": ("Median regret", "median_regret", "", "cost"),
    "p99": ("99th percentile of regret", "p99_regret", "", "cost"),
    "cost": ("Mean cost", "mean_cost", "cost_ci", "cost"),
    "energy": ("Mean energy", "mean_energy", "energy_ci", "cost", "parts"),
    "delay cost": ("Charge for delay", "mean_delay", "", "part", "parts"),
    "unfinished cost": ("Charge for unfinished bits", "mean_unfinished", "", "part", "parts"),
    "delay": ("Mean delay", "mean_delay_s", "delay_ci_s", "time"),
    "unfinished": ("Unfinished bits", "unfinished_share", "unfinished_share_ci", "share"),
    "missed": ("Missed deadlines", "miss_rate", "miss_rate_ci", "share"),
    "latency": ("Median task latency", "median_latency_s", "median_latency_ci_s", "time", "tasks"),
    "p95": ("95th percentile of latency", "p95_latency_s", "p95_latency_ci_s", "time", "tasks"),
    "late": ("Late tasks", "late_share", "late_share_ci", "share", "tasks"),
    "fairness": ("Jain's fairness index", "jain_index", "jain_index_ci", "number", "tasks"),
    "utilisation": ("Helpers' utilisation", "helper_utilisation", "", "share"),
}


class Metric(NamedTuple):
    """A quantity in the rows' ``key``, with its 95% interval in ``interval``."""

    title: str
    key: str
    unit: Unit
    interval: str = ""
    groups: Sequence[str] = ()
    #: What stands between the items of a value that is a list.
    separator: str = ", "

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit.name})" if self.unit.name else self.title

    def value(self, row: Record) -> float:
        """A row's value in the unit."""
        return 0.0 if abs(row[self.key]) <= self.unit.noise else row[self.key] / self.unit.scale

    def arrays(self, rows: Sequence[Record]) -> tuple[Floats, Floats]:
        """The rows' values in the unit, and their intervals' two ends. Without one, both are the value."""
        given = (row.get(self.interval) or [None] for row in rows)
        ends = [[row[self.key]] * 2 if None in pair else pair for row, pair in zip(rows, given, strict=True)]
        return np.array(list(map(self.value, rows))), np.transpose(ends) / self.unit.scale

    def cells(self, rows: Iterable[Record], intervals: bool = True) -> list[str]:
        def cell(row: Record) -> str:
            if isinstance(value := row[self.key], list):
                return self.separator.join(map(self.unit, value))
            if value is None and self.key.endswith("latency_s"):
                return "never"
            return self.unit.spread(
                value, row.get(self.interval) if intervals and self.unit != PERCENT else None
            )

        return [cell(row) if self.key in row else "" for row in rows]


def _values(rows: Iterable[Record], *keys: str) -> list[float]:
    return [row[key] for row in rows for key in keys if row.get(key) is not None]


def cost_unit(summaries: Iterable[Record]) -> Unit:
    """The one unit for all the costs that a command shows. A model's own unit is kept as it is."""
    rows = tidy(summaries)
    resolution = _SOLVER_RESOLUTION if "mean_energy" not in rows[0] else _RESOLUTION
    noise = resolution * min(map(abs, _values(rows, "oracle_cost")), default=0.0)
    if rows[0]["unit"] != "J":
        return Unit(rows[0]["unit"], 1.0, noise)
    return unit_for(_values(rows, "mean_regret", "oracle_cost"), noise=noise)


def metrics_of(rows: Sequence[Record]) -> dict[str, Metric]:
    """The metrics that these rows hold, by name, each in a unit that suits all the rows."""
    cost, keys = cost_unit(rows), dict.fromkeys(key for row in rows for key in row)
    # A part of the oracle's cost is known only to within the solver's promised gap.
    part = replace(cost, noise=_SOLVER_RESOLUTION * min(map(abs, _values(rows, "oracle_cost")), default=0.0))
    units, metrics = {"cost": cost, "part": part, "share": PERCENT, "number": NUMBER}, {}
    for name, (title, key, interval, kind, *groups) in _METRICS.items():
        if key in keys:
            unit = units.get(kind) or unit_for(_values(rows, key), "s", _RESOLUTION_S)
            metrics[name] = Metric(title, key, unit, interval, groups)
    if not oracle_is_exact(rows):
        metrics["regret"] = metrics["regret"]._replace(title="Mean regret, at most")
    for key in keys:
        kind, _, name = key.partition("_")
        if kind in ("part", "metric") and key.removesuffix("_ci") not in keys.keys() - {key}:
            size = max(map(abs, _values(rows, key)), default=0.0)
            unit = part if kind == "part" else replace(NUMBER, noise=_SOLVER_RESOLUTION * size)
            title = f"Mean {name.replace('_', ' ')}" + " cost" * (kind == "part")
            metrics[key if name in metrics else name] = Metric(
                title, key, unit, f"{key}_ci", [f"{kind}s", "own"]
            )
    return metrics


def chosen(metrics: Mapping[str, Metric], names: Iterable[str], strict: bool = False) -> dict[str, Metric]:
    """The metrics with these names or in these groups. Unless ``strict``, other names are passed over."""
    found: dict[str, Metric] = {}
    for wanted in map(str.strip, names.split(",")) if isinstance(names, str) else names:
        fitting = {name: metric for name, metric in metrics.items() if wanted in (name, *metric.groups)}
        if strict and not fitting:
            known = dict.fromkeys([*metrics, *(group for each in metrics.values() for group in each.groups)])
            raise InputError(f"these results have no column {wanted!r}; choose among {', '.join(known)}")
        found |= fitting
    return found
