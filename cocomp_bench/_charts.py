"""The figures of ``cocomp train`` and ``cocomp evaluate``."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_bench import _plot
from cocomp_bench._formatting import Record, Unit
from cocomp_bench._metrics import PERCENT, Metric, metrics_of
from cocomp_bench._rows import tidy
from cocomp_bench._score import Score

_STEPS = Metric("Training steps", "steps", Unit("millions", 1e6))


def validation_curves(axes: Axes, rows: Sequence[Record], metric: Metric, styles: _plot.Styles) -> None:
    """A metric against training steps. A row without steps is a policy to compare with."""
    metric = metric._replace(title=metric.title.replace("ean regret", "ean validation regret"))
    _plot.lines(axes, rows, _STEPS, metric, styles, band=True)
    _plot.fit_scale(axes, "y", list(map(metric.value, rows)), ratio=8)


def learning_curve(curve: Sequence[Record], unit: str = "J") -> Figure:
    rows = tidy(({**point, "unit": unit} for point in curve), policy="agent")
    metrics, styles = metrics_of(rows), _plot.styles_for(["agent", "unavoidable misses"])
    panels = {"Regret": (rows, metrics["regret"])}
    if "missed" in metrics:
        unavoidable = {"policy": "unavoidable misses", "miss_rate": rows[0]["unavoidable_miss_rate"]}
        panels["Deadlines"] = [*rows, unavoidable], metrics["missed"]
    return _plot.figure_of(panels, lambda axes, panel: validation_curves(axes, *panel, styles))


def regret_overview(
    scores: Sequence[Score], regret: Metric | None = None, styles: _plot.Styles | None = None
) -> Figure:
    """Each policy's mean regret with its interval, and the share of episodes above each regret."""
    rows = tidy(score.summary() for score in scores)
    regret, styles = (
        regret or metrics_of(rows)["regret"],
        styles or _plot.styles_for(s.policy for s in scores),
    )
    sizes = [row[regret.key] for row in rows if regret.value(row) > 0] or [regret.unit.scale]
    levels = np.geomspace(min(sizes) / 300, max(sizes) * 100, 200)
    tails = [
        {"policy": score.policy, "causal": score.causal, "level": level, "share": 1 - below / score.episodes}
        for score in scores
        for level, below in zip(levels, np.searchsorted(np.sort(score.regret_j), levels), strict=True)
    ]

    def draw_tails(axes: Axes) -> None:
        x, y = Metric("Regret", "level", regret.unit), Metric("Episodes with more regret", "share", PERCENT)
        _plot.lines(axes, tails, x, y, styles, band=True)
        axes.set_xscale("log")

    panels = {"Means and 95% intervals": partial(_plot.bars, rows=rows, metric=regret, styles=styles)}
    height_in = max(_plot.bars_height_in([rows]), 2.2)
    return _plot.figure_of({**panels, "Distribution": draw_tails}, lambda axes, draw: draw(axes), height_in)
