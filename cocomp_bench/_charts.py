"""Learning curves and distributions, for ``cocomp train``, ``cocomp evaluate`` and sweeps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_bench import _plot
from cocomp_bench._formatting import Record, Unit, unit_for
from cocomp_bench._metrics import PERCENT, Metric, metrics_of
from cocomp_bench._rows import tidy, with_oracle
from cocomp_bench._score import Score

_STEPS = Metric("Training steps", "steps", Unit("millions", 1e6))


def validation_curves(axes: Axes, rows: Sequence[Record], metric: Metric, styles: _plot.Styles) -> None:
    """A metric against training steps. A row without steps is a policy to compare with."""
    metric = metric._replace(title=metric.title.replace("Mean regret", "Validation regret"))
    _plot.lines(axes, rows, _STEPS, metric, styles, band=True)
    _plot.fit_scale(axes, "y", metric, rows, ratio=8)


def learning_curve(curve: Sequence[Record], unit: str = "J") -> Figure:
    rows = tidy(({**point, "unit": unit} for point in curve), policy="agent")
    metrics, styles = metrics_of(rows), _plot.styles_for(["agent", "unavoidable misses"])
    with _plot.new_figure([""] * (1 + ("missed" in metrics))) as figure:
        validation_curves(figure.axes[0], rows, metrics["regret"], styles)
        if "missed" in metrics:
            unavoidable = {"policy": "unavoidable misses", "miss_rate": rows[0]["unavoidable_miss_rate"]}
            validation_curves(figure.axes[1], [*rows, unavoidable], metrics["missed"], styles)
    return figure


def latency_cdf(axes: Axes, rows: Sequence[Record], styles: _plot.Styles) -> None:
    """A curve ends below 100% by the share of tasks that are unfinished."""
    points = [
        {**row, "latency_s": latency_s, "share": rank / (len(row["latency_quantiles_s"]) - 1)}
        for row in rows
        for rank, latency_s in enumerate(row.get("latency_quantiles_s") or ())
        if latency_s is not None
    ]
    x = Metric("Task latency", "latency_s", unit_for((point["latency_s"] for point in points), "s", 1e-9))
    _plot.lines(axes, points, x, Metric("Tasks finished", "share", PERCENT), styles, band=True)
    axes.set(xlim=(0, None), ylim=(0, 100))


def regret_overview(
    scores: Sequence[Score], regret: Metric | None = None, styles: _plot.Styles | None = None
) -> Figure:
    """Each policy's mean regret, the share of episodes above each regret, and any latencies of tasks."""
    rows = tidy((score.summary() for score in scores), scenario="")
    regret = regret or metrics_of(rows)["regret"]
    styles = styles or _plot.styles_for(score.policy for score in scores)
    sizes = [row[regret.key] for row in rows if regret.value(row) > 0] or [regret.unit.scale]
    levels = np.geomspace(min(sizes) / 300, max(sizes) * 100, 200)
    tails = [
        {"policy": score.policy, "causal": score.causal, "level": level, "share": 1 - below / score.episodes}
        for score in scores
        for level, below in zip(levels, np.searchsorted(np.sort(score.regret), levels), strict=True)
    ]
    titles = ["Means and 95% intervals", "Distribution", *["Tasks"] * ("latency_quantiles_s" in rows[0])]
    with _plot.new_figure(titles, max(_plot.bar_layout(rows)["height_in"], 2.2)) as figure:
        _plot.bars(figure.axes[0], rows, regret, styles)
        x, y = Metric("Regret", "level", regret.unit), Metric("Episodes above it", "share", PERCENT)
        _plot.lines(figure.axes[1], tails, x, y, styles, band=True)
        figure.axes[1].set_xscale("log")
        for axes in figure.axes[2:]:
            latency_cdf(axes, with_oracle(rows), styles)
    return figure
