"""Figures of the study's rows: a panel for each value of their first column, a curve for each method."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_bench._formatting import unit_for
from cocomp_bench.paper._study import Row

# A column's label, its unit, and the factor from SI.
_AXES = {
    "load_bits": ("load", "Mb", 1e-6),
    "mean_idle_s": ("mean idle spell", "ms", 1e3),
    "buffer_bits": ("buffer", "Mb", 1e-6),
    "mean_gap_s": ("mean gap", "ms", 1e3),
    "mean_arrival_bits": ("mean arrival", "Mb", 1e-6),
}
_BUFFER_TICKS_MB = (0, 0.025, 0.1, 0.25, 0.55)
# Open circles around the optimum's dots keep both visible where they coincide.
_RING = {"marker": "o", "markersize": 6.5, "markerfacecolor": "none"}
_STYLES: dict[str, dict[str, Any]] = {
    "follow": {"color": "#009e73", "marker": "^", "markersize": 4.5},
    "lazy-first": {"color": "#009e73", "marker": "s", "markersize": 4},
    "paper": {"color": "#0072b2", **_RING},
    "proportional": {"color": "#0072b2", **_RING},
    "optimal": {"color": "#d55e00", "marker": ".", "linestyle": "--"},
}


def _draw_panel(axes: Axes, rows: list[Row], across: str, measure: str, scale: float) -> None:
    for method in dict.fromkeys(row["method"] for row in rows):
        curve = [row for row in rows if row["method"] == method]
        x = np.array([row[across] for row in curve]) * _AXES[across][2]
        centre, low, high = (
            np.array([row[key] for row in curve]) * scale for key in (measure, "low", "high")
        )
        axes.fill_between(x, low, high, color=_STYLES[method]["color"], alpha=0.18, linewidth=0)
        axes.plot(x, centre, label=method, linewidth=1.2, **_STYLES[method])
    if "closed_form" in rows[0]:
        axes.plot(
            x, [row["closed_form"] for row in curve], "k+", markersize=11, label="closed form", zorder=1
        )
    axes.set_xlabel("{} ({})".format(*_AXES[across]))
    axes.grid(alpha=0.25)


def draw(rows: list[Row], title: str) -> Figure:
    panel, across, _, measure = list(rows[0])[:4]
    is_probability = measure == "probability"
    figure = Figure(figsize=(9.0, 3.3), layout="constrained")
    values = list(dict.fromkeys(row[panel] for row in rows))
    panels = figure.subplots(1, len(values), sharey=is_probability, squeeze=False)[0]
    energy = unit_for(row[measure] for row in rows)
    scale = 1 if is_probability else 1 / energy.scale
    for axes, value in zip(panels, values, strict=True):
        _draw_panel(axes, [row for row in rows if row[panel] == value], across, measure, scale)
        label, unit, factor = _AXES[panel]
        axes.set_title(f"{label} {value * factor:g} {unit}", fontsize="medium")
        if across == "buffer_bits":
            # All the change is in the first third of the range.
            axes.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
            axes.set_xticks(_BUFFER_TICKS_MB, [f"{tick:g}" for tick in _BUFFER_TICKS_MB])
            axes.set(xlim=(0, None), xlabel="buffer (Mb, square-root scale)")
        else:
            axes.set_ylim(0, 1.04 if is_probability else None)
    panels[0].set_ylabel("computing probability" if is_probability else f"mean energy ({energy.name})")
    panels[0].legend(fontsize="small")
    figure.suptitle(title, fontsize="medium")
    return figure
