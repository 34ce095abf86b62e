"""Figures of the study's rows: a panel for each value of their first column, a curve for each method."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_bench import _plot
from cocomp_bench._formatting import Record, unit_for
from cocomp_bench._metrics import NUMBER, Metric
from cocomp_bench._rows import grouped
from cocomp_bench.paper._study import Row

_STYLES = dict(_plot.styles_for(["paper", "proportional", "follow", "lazy-first"]))
# Large, so that it shows behind the measured curves, which coincide with it.
_STYLES["closed form"] = {"color": "#e69f00", "marker": "+", "markersize": 11}
_BUFFER_TICKS_KB = (0, 25, 100, 250, 550)


def draw(rows: list[Row], title: str) -> Figure:
    panel, across, _, measure = list(rows[0])[:4]
    by, x = (_plot.key_metric(key, (row[key] for row in rows)) for key in (panel, across))
    y = Metric("Computing probability", measure, NUMBER, "ends")
    if measure != "probability":
        y = y._replace(title="Mean energy", unit=unit_for(row[measure] for row in rows))
    exact = [row for row in rows if "closed_form" in row and row["method"] == "optimal"]
    points = [row | {"policy": "closed form", measure: row["closed_form"]} for row in exact] + [
        row
        | {"policy": row["method"], "causal": row["method"] != "optimal", "ends": (row["low"], row["high"])}
        for row in rows
    ]

    def draw_panel(axes: Axes, group: list[Record]) -> None:
        _plot.lines(axes, group, x, y, _STYLES, band=True)
        if across == "buffer_bits":  # all the change is in the first third of the range
            axes.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
            axes.set(xticks=_BUFFER_TICKS_KB, xlim=(0, None), xlabel="Buffer (kb, square-root scale)")
        else:
            axes.set_ylim(0, 1.04 if measure == "probability" else None)

    panels = {f"{by.title} {by.value(g[0]):g} {by.unit.name}": g for g in grouped(points, panel).values()}
    figure = _plot.figure_of(panels, draw_panel, height_in=2.5, sharey=measure == "probability")
    figure.suptitle(title, size=8)
    return figure
