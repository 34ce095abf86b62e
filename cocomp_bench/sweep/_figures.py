"""A sweep's figures: each metric against each key that the sweep varies."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cocomp_base.progress import log, progress_bar
from cocomp_bench._charts import plain
from cocomp_bench._formatting import energy_unit, unit_for
from cocomp_bench._output import save_figure
from cocomp_bench.sweep._cell import Record
from cocomp_bench.sweep._report import INTERVAL_OF, rows_to_show
from cocomp_bench.sweep._store import slug

FIGURES = "figures"


class _Metric(NamedTuple):
    title: str
    mean: str
    oracle_mean: str = ""


_METRICS = {
    "cost": _Metric("Mean cost", "mean_cost_j", "oracle_cost_j"),
    "regret": _Metric("Mean regret", "mean_regret_j"),
    "energy": _Metric("Mean energy", "mean_energy_j", "oracle_mean_energy_j"),
    "delay": _Metric("Mean delay", "mean_delay_s", "oracle_mean_delay_s"),
    "unfinished": _Metric("Unfinished bits", "unfinished_share", "oracle_unfinished_share"),
    "missed": _Metric("Missed deadlines", "miss_rate", "unavoidable_miss_rate"),
}
_KEY_UNITS = {
    "_j_per_bit_s": "J/bit/s",
    "_j_per_bit": "J/bit",
    "_bits": "b",
    "_hz": "Hz",
    "_s": "s",
    "_w": "W",
    "_m": "m",
}
_MAX_PANELS = 24
# One column of a two-column paper. Journals ask for TrueType fonts in place of Matplotlib's Type 3.
_PANEL_INCHES = 3.5, 2.4
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "pdf.fonttype": 42,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}


class Point(NamedTuple):
    """A row of the summary at one value of the varied key. ``text`` is that value as the user wrote it."""

    text: str
    value: object
    row: Record


#: For each panel's title, the points of each policy's line.
Panels = dict[str, dict[str, list[Point]]]


def draw_figures(report: Record, folder: Path) -> int:
    """Write the figures into a sweep's folder as PNG and PDF, and return how many there are."""
    for pattern in (f"{name}-vs-*.{kind}" for name in _METRICS for kind in ("png", "pdf")):
        for stale in (folder / FIGURES).glob(pattern):
            stale.unlink()
    figures: dict[tuple[str, str], tuple[str, Panels]] = {}
    for (table, key), panels in arrange(report).items():
        if len(panels) > _MAX_PANELS:
            log.warning(
                "The figures against %s would need %d panels, over the limit of %d. Plot summary.csv.",
                *(key, len(panels), _MAX_PANELS),
            )
            continue
        name = f"{slug(key)}-{slug(table)}" if table else slug(key)
        name += str(len(figures)) if ("cost", name) in figures else ""  # two tables may have one slug
        figures |= {
            (metric, name): (key, panels)
            for metric in _METRICS
            if _METRICS[metric].mean in report["cells"][0]
        }
    if not figures:
        return 0
    origin = {name: report[name] for name in ("seeds", "episodes", "split", "versions")}
    with progress_bar(f"Drawing {len(figures)} figures", len(figures)) as advance, mpl.rc_context(_STYLE):
        for (metric, name), (key, panels) in figures.items():
            figure = draw(report, metric, key, panels)
            for kind in ("png", "pdf"):
                save_figure(figure, folder / FIGURES / f"{metric}-vs-{name}.{kind}", origin, dpi=300)
            advance(1)
    return len(figures)


def arrange(report: Record) -> dict[tuple[str, str], Panels]:
    """The panels for each table and varied key. There is a panel for each combination of the other keys."""
    found: dict[tuple[str, str], Panels] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    by_scenario = defaultdict(list)
    for row in rows_to_show(report):
        by_scenario[row["scenario"]].append(row)
    for label, table, key, text, others in _scenario_axes(report["scenarios"]):
        for row in by_scenario[label]:
            found[table, key][others][row["policy"]].append(
                Point(text, report["scenarios"][label].get(key), row)
            )
    for label, table, key, text, others in _list_axes(report["trainings"]):
        for scenario, rows in by_scenario.items():
            if any(row["policy"] == label for row in rows):
                title = ", ".join(filter(None, [scenario if len(by_scenario) > 1 else "", others]))
                # Policies that are not variants of a training are drawn as level lines, for comparison.
                for row in rows:
                    if row["policy"] == label or row["policy"] not in report["trainings"]:
                        line = found[table, key][title][table if row["policy"] == label else row["policy"]]
                        line.append(Point(text, report["trainings"][label].get(key), row))
    return {
        axis: panels
        for axis, panels in found.items()
        if any(len(line) > 1 for lines in panels.values() for line in lines.values())
    }


def _list_axes(variants: Record) -> Iterator[tuple[str, str, str, str, str]]:
    """For each key in each label: the label, its table, the key, its value, and the label's other keys.

    Labels read ``table (key=value, key=value)``. Every version's reports have them.
    """
    for label in variants:
        if match := re.fullmatch(r"(.*?) \((\w+=.*)\)", label):
            pairs = re.split(r", (?=\w+=)", match[2])
            for pair in pairs:
                key, _, text = pair.partition("=")
                yield label, match[1], key, text, ", ".join(other for other in pairs if other != pair)


def _scenario_axes(scenarios: Record) -> Iterator[tuple[str, str, str, str, str]]:
    """The axes of the lists, and one across the tables that have no lists."""
    listed = list(_list_axes(scenarios))
    yield from listed
    in_lists = {label for label, *_ in listed}
    single = {label: keys for label, keys in scenarios.items() if label not in in_lists}
    differing = {
        key
        for keys in single.values()
        for key, value in keys.items()
        if any(other.get(key) != value for other in single.values())
    }
    # If these tables differ in one number, that is the axis. Otherwise their names are.
    key = differing.pop() if len(differing) == 1 else "scenario"
    numeric = all(_is_number(keys.get(key)) for keys in single.values())
    yield from ((label, "", key if numeric else "scenario", label, "") for label in single)


def draw(report: Record, name: str, key: str, panels: Panels) -> Figure:
    """One metric against one key, with a line and 95% intervals for each policy and for the oracle."""
    metric, rows = _METRICS[name], rows_to_show(report)
    columns = min(len(panels), 2 if len(panels) in (2, 4) else 3)
    shape = math.ceil(len(panels) / columns), columns
    policies = list(dict.fromkeys(policy for lines in panels.values() for policy in lines))
    # A policy looks the same in every figure, and markers tell the lines apart in black and white.
    everyone = dict.fromkeys([*(row["policy"] for row in rows), *policies])
    styles = {
        policy: (f"C{i}", marker) for (i, policy), marker in zip(enumerate(everyone), cycle("os^Dv<>PX"))
    }
    legend_columns = max(min(55 * columns // (max(map(len, policies)) + 10), 4 * columns), 1)
    legend_inches = 0.16 * math.ceil((len(policies) + 1) / legend_columns)
    size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * shape[0] + legend_inches
    figure, curve_of = Figure(figsize=size, layout="constrained"), dict[str, Any]()
    unit, scale = _unit(metric, rows)
    for number, (title, lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(*shape, number)
        points = {point.text: point for line in lines.values() for point in line}
        x_of, heights = _set_x_axis(axes, key, list(points.values())), []
        curves = [(policy, line, metric.mean, styles[policy]) for policy, line in lines.items()]
        if metric.oracle_mean in rows[0]:  # earlier versions recorded less of the oracle
            curves.append(("oracle", list(points.values()), metric.oracle_mean, ("black", "")))
        for policy, line, mean, (colour, marker) in curves:
            x, y, low, high = np.array(sorted((x_of[p.text], *_estimate(p.row, mean)) for p in line)).T
            causal = mean == metric.mean and line[0].row["causal"]
            label = plain(policy if causal or mean != metric.mean else f"{policy} (non-causal)")
            errors = np.maximum([y - low, high - y], 0) / scale
            curve_of[label] = axes.errorbar(
                x,
                y / scale,
                errors,
                color=colour,
                marker=marker,
                ls="-" if causal else "--",
                capsize=2,
                elinewidth=0.7,
            )
            heights += list(y / scale)
        _set_y_axis(axes, heights)
        axes.set(title=plain(title), ylabel=f"{metric.title} ({unit})")
        axes.grid(alpha=0.3, linewidth=0.5)
    figure.legend(
        curve_of.values(), curve_of, loc="outside upper center", ncols=legend_columns, frameon=False
    )
    return figure


def _estimate(row: Record, mean: str) -> tuple[float, float, float]:
    low, high = row.get(INTERVAL_OF[mean]) or (row[mean], row[mean])
    return row[mean], low, high


def _unit(metric: _Metric, rows: list[Record]) -> tuple[str, float]:
    """The name of a metric's unit, and its size in SI."""
    if not metric.mean.endswith(("_j", "_s")):
        return "%", 0.01
    in_joules = metric.mean.endswith("_j")
    unit = energy_unit(rows) if in_joules else unit_for((row[metric.mean] for row in rows), symbol="s")
    return unit.name, unit.scale


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _set_x_axis(axes: Axes, key: str, points: list[Point]) -> dict[str, float]:
    """Label the axis, and return each value's position. Unless all are numbers, they are evenly spaced."""
    suffix = next((suffix for suffix in _KEY_UNITS if key.endswith(suffix)), "")
    name, unit = key.removesuffix(suffix).replace("_", " ").capitalize(), _KEY_UNITS.get(suffix)
    if not all(_is_number(point.value) for point in points):
        texts = [plain(point.text) for point in points]
        crowded = max(map(len, texts)) * len(texts) > 45
        axes.set_xticks(range(len(texts)), texts, rotation=30 * crowded, ha="right" if crowded else "center")
        has_units = any(re.fullmatch(r"\d.*[a-zA-Z]", text) for text in texts)
        axes.set_xlabel(f"{name} ({unit})" if unit and not has_units else name)
        return {point.text: position for position, point in enumerate(points)}
    values = np.array([point.value for point in points], float)
    if unit and values.max() > 0:
        prefixes = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
        prefix = next((prefix for prefix, size in prefixes.items() if values.max() >= size), "p")
        values, name = values / prefixes[prefix], f"{name} ({prefix}{unit})"
    if values.max() >= 50 * values.min() > 0:
        axes.set_xscale("log")
    elif (values == values.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axes.set_xlabel(name)
    return {point.text: value for point, value in zip(points, values.tolist(), strict=True)}


def _set_y_axis(axes: Axes, heights: list[float]) -> None:
    """Use a logarithmic axis where a linear one would flatten the best policies, unless some value is 0."""
    if max(heights) > 30 * min(heights) and min(heights) > 1e-7 * max(heights):
        axes.set(yscale="log", ylim=(min(heights) / 2, max(heights) * 2))
    else:
        axes.set_ylim(bottom=0)
