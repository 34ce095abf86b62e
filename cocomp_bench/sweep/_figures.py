"""A sweep's figures: each metric against each key that the sweep varies."""

import math
import re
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
from cocomp_bench.sweep._axes import Panels, Point, arrange, is_number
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
_MARKERS = "os^Dv<>PX"
# One column of a two-column paper. Journals ask for TrueType fonts in place of Matplotlib's Type 3.
_PANEL_INCHES = 3.5, 2.4
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "pdf.fonttype": 42,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}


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


def draw(report: Record, name: str, key: str, panels: Panels) -> Figure:
    """One metric against one key, with a line and 95% intervals for each policy and for the oracle."""
    metric, rows = _METRICS[name], rows_to_show(report)
    policies = list(dict.fromkeys(policy for lines in panels.values() for policy in lines))
    # A policy looks the same in every figure, and markers tell the lines apart in black and white.
    everyone = dict.fromkeys([*(row["policy"] for row in rows), *policies])
    styles = {policy: f"C{i % 10}{_MARKERS[i % len(_MARKERS)]}" for i, policy in enumerate(everyone)}
    figure, legend_columns = _empty_figure(len(panels), policies)
    (unit, scale), curves = _unit(metric, rows), dict[str, Any]()
    for axes, (title, lines) in zip(figure.axes, panels.items(), strict=True):
        points = list({point.text: point for line in lines.values() for point in line}.values())
        x_of = _set_x_axis(axes, key, points)
        for policy, line in lines.items():
            label, dashes = (policy, "-") if line[0].row["causal"] else (f"{policy} (non-causal)", "--")
            curves[plain(label)] = _plot(axes, line, x_of, metric.mean, scale, styles[policy] + dashes)
        if metric.oracle_mean in rows[0]:  # earlier versions recorded less of the oracle
            curves["oracle"] = _plot(axes, points, x_of, metric.oracle_mean, scale, "k--")
        axes.set(title=plain(title), ylabel=f"{metric.title} ({unit})")
        axes.grid(alpha=0.3, linewidth=0.5)
    _set_y_axis(figure)
    figure.legend(curves.values(), curves, loc="outside upper center", ncols=legend_columns, frameon=False)
    return figure


def _empty_figure(panels: int, policies: list[str]) -> tuple[Figure, int]:
    """A figure whose panels share their y-axis, and how many columns fit in the legend above them."""
    columns = min(panels, 2 if panels == 4 else 3)
    rows = math.ceil(panels / columns)
    legend_columns = max(55 * columns // (max(map(len, policies)) + 10), 1)
    legend_inches = 0.16 * math.ceil((len(policies) + 1) / legend_columns)
    size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + legend_inches
    figure = Figure(figsize=size, layout="constrained")
    for number in range(1, panels + 1):
        figure.add_subplot(rows, columns, number, sharey=figure.axes[0] if figure.axes else None)
    return figure, legend_columns


def _plot(
    axes: Axes, line: list[Point], x_of: dict[str, float], mean: str, scale: float, style: str
) -> object:
    line = sorted(line, key=lambda point: x_of[point.text])
    y = np.array([point.row[mean] for point in line])
    ends = np.array([point.row.get(INTERVAL_OF[mean]) or [point.row[mean]] * 2 for point in line])
    x = [x_of[point.text] for point in line]
    return axes.errorbar(x, y / scale, np.abs(ends.T - y) / scale, fmt=style, capsize=2, elinewidth=0.7)


def _unit(metric: _Metric, rows: list[Record]) -> tuple[str, float]:
    """The name of a metric's unit, and its size in SI."""
    if not metric.mean.endswith(("_j", "_s")):
        return "%", 0.01
    in_joules = metric.mean.endswith("_j")
    unit = energy_unit(rows) if in_joules else unit_for((row[metric.mean] for row in rows), symbol="s")
    return unit.name, unit.scale


def _set_x_axis(axes: Axes, key: str, points: list[Point]) -> dict[str, float]:
    """Label the axis, and return each value's position. Unless all are numbers, they are evenly spaced."""
    suffix = next((suffix for suffix in _KEY_UNITS if key.endswith(suffix)), "")
    name, unit = key.removesuffix(suffix).replace("_", " ").capitalize(), _KEY_UNITS.get(suffix)
    if not all(is_number(point.value) for point in points):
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


def _set_y_axis(figure: Figure) -> None:
    """Use a logarithmic axis where the worst policy would flatten the others, unless some mean is 0."""
    x, y = np.vstack([curve[0].get_xydata() for axes in figure.axes for curve in axes.containers]).T
    far_apart = any(y[x == value].max() > 30 * y[x == value].min() for value in set(x))
    if far_apart and y.min() > 1e-7 * y.max():
        figure.axes[0].set(yscale="log", ylim=(y.min() / 2, y.max() * 2))
    else:
        figure.axes[0].set_ylim(bottom=0)
