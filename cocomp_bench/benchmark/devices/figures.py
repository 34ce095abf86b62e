"""A device's figure: its log, its forecasters' errors, and the regrets that follow from them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cocomp_bench._charts import error_bar, plain
from cocomp_bench._formatting import Record, Unit
from cocomp_bench.benchmark.devices.tables import PLANNER

_SPLITS = {"train": "#0072b2", "validation": "#e69f00", "test": "#009e73"}
_FORECASTERS = ("#777777", "#e69f00", "#0072b2", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442")
_MAX_POINTS = 1000


def _log(axes: Axes, log: Any) -> None:
    """Each split's range and mean over short bins, so that no spike is lost in a long log."""
    width = 1 + len(log.trace.utilisation) // _MAX_POINTS
    for split, colour in _SPLITS.items():
        low, high = log.bounds(split)
        busy, edges = log.trace.utilisation[low:high], np.arange(0, high - low, width)
        least, most, total = (each.reduceat(busy, edges) for each in (np.minimum, np.maximum, np.add))
        axes.fill_between(low + edges, least, most, color=colour, alpha=0.3, linewidth=0)
        axes.plot(low + edges, total / np.diff(edges, append=high - low), color=colour, linewidth=0.6)
        axes.text((low + high) / 2, 1.04, f"{split}: {busy.mean():.0%} busy", ha="center", color=colour)
    axes.set(xlabel="sample", ylabel="CPU busy", ylim=(0, 1.01), xlim=(0, len(log.trace.utilisation)))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def _errors(axes: Axes, section: Record, colours: dict[str, str]) -> None:
    rows = section["forecasters"]
    horizons = 1 + np.arange(len(rows[0]["rmse"]))
    lines = [
        axes.plot(horizons, row["rmse"], ".-", markersize=3, color=colours[row["forecaster"]])[0]
        for row in rows
    ]
    axes.set(xlabel="samples ahead", ylabel="RMS error in availability", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(lines, [plain(row["forecaster"]) for row in rows], fontsize="small")
    axes.grid(alpha=0.3)


def _regrets(axes: Axes, section: Record, colours: dict[str, str], unit: Unit) -> None:
    rows = section["policies"]
    by_policy = {f"{PLANNER} ({name})": colour for name, colour in colours.items()} | {PLANNER: "#009e73"}
    for position, row in enumerate(rows):
        mean_j, colour = row["mean_regret_j"], by_policy.get(row["policy"], "#b8bec6")
        errors = None if row["too_short"] else error_bar(mean_j, row["regret_ci_j"], unit)
        axes.barh(position, mean_j / unit.scale, xerr=errors, color=colour, capsize=2)
        end = (mean_j if row["too_short"] else row["regret_ci_j"][1]) / unit.scale
        axes.annotate(unit(mean_j), (end, position), (4, 0), textcoords="offset points", va="center")
    axes.annotate("0", (0, len(rows)), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(rows) + 1), [*(plain(row["policy"]) for row in rows), "the oracle"])
    interval = "the log is too short for intervals" if rows[0]["too_short"] else "with its 95% interval"
    axes.set(xlabel=f"regret ({unit.name}); {interval}", ylim=(len(rows) + 0.6, -0.6))
    axes.set_xlim(0, 1.15 * axes.get_xlim()[1])


def device(section: Record, log: Any, unit: Unit) -> Figure:
    below = max(0.26 * len(section["policies"]) + 0.6, 3.0)
    figure = Figure(figsize=(10.5, 2.2 + below), layout="constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[2.2, below])[:, 0]
    colours = {
        row["forecaster"]: _FORECASTERS[i % len(_FORECASTERS)] for i, row in enumerate(section["forecasters"])
    }
    errors, regrets = lower.subplots(1, 2)
    _log(upper.subplots(), log)
    _errors(errors, section, colours)
    _regrets(regrets, section, colours, unit)
    return figure
