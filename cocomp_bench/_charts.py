"""The figures of ``cocomp train`` and ``cocomp evaluate``."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter

from cocomp_base.arrays import Floats
from cocomp_bench._formatting import Unit, unit_for
from cocomp_bench._score import Score

_COLOURS = (*(f"C{i}" for i in range(10)), "black", "navy", "gold", "darkgreen")


def plain(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not typeset it as mathematics."""
    return text.replace("$", r"\$")


def error_bar(mean: float, interval: Sequence[float], unit: Unit) -> Floats:
    """An interval as the ``xerr`` of one point."""
    return np.abs(np.subtract(interval, mean))[:, None] / unit.scale


def learning_curve(curve: Sequence[dict[str, float]]) -> Figure:
    column = {name: np.array([point[name] for point in curve]) for name in curve[0]}
    millions = column["steps"] / 1e6
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    regret, misses = figure.subplots(1, 2)
    unit = unit_for(column["mean_regret_j"])
    regret.plot(millions, column["mean_regret_j"] / unit.scale, marker=".")
    regret.set(xlabel="training steps (millions)", ylabel=f"mean validation regret ({unit.name})")
    if column["mean_regret_j"].min() > 0:
        regret.set_yscale("log")
        if column["mean_regret_j"].max() < 1000 * column["mean_regret_j"].min():
            regret.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        regret.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    misses.plot(millions, column["miss_rate"], marker=".", label="agent")
    misses.plot(millions, column["unavoidable_miss_rate"], "--", color="grey", label="unavoidable")
    misses.set(xlabel="training steps (millions)", ylabel="missed deadlines", ylim=(0, None))
    misses.yaxis.set_major_formatter(PercentFormatter(1.0))
    misses.legend()
    for axes in (regret, misses):
        axes.grid(alpha=0.3)
    return figure


def regret_overview(scores: Sequence[Score], unit: Unit | None = None) -> Figure:
    """Each policy's mean regret with its interval, and the share of episodes above each regret."""
    figure = Figure(figsize=(10, max(3.6, 0.3 * len(scores) + 1)), layout="constrained")
    means, tails = figure.subplots(1, 2)
    regrets_j = [score.mean_regret_j for score in scores]
    unit = unit or unit_for(regrets_j, scores[0].mean_oracle_cost_j)
    sizes_j = [regret_j for regret_j in regrets_j if regret_j > unit.noise] or [unit.scale]
    levels_j = np.geomspace(min(sizes_j) / 300, max(sizes_j) * 100, 200)
    for row, (score, mean_j) in enumerate(zip(scores, regrets_j, strict=True)):
        colour, ci_j = _COLOURS[row % len(_COLOURS)], score.regret_ci_j
        means.barh(row, mean_j / unit.scale, xerr=error_bar(mean_j, ci_j, unit), color=colour, capsize=3)
        means.annotate(
            unit(mean_j), (ci_j[1] / unit.scale, row), (5, 0), textcoords="offset points", va="center"
        )
        above = 1 - np.searchsorted(np.sort(score.regret_j), levels_j) / score.episodes
        tails.semilogx(levels_j / unit.scale, above, "-" if score.causal else "--", color=colour)
    means.set_yticks(range(len(scores)), [plain(score.policy) for score in scores])
    means.set(xlabel=f"mean regret ({unit.name}), with its 95% interval")
    means.margins(x=0.2)
    means.invert_yaxis()
    # The bars serve as the legend, since long names would cover the curves.
    tails.set(
        xlabel=f"regret ({unit.name}); colours as on the left",
        ylabel="episodes with more regret",
        ylim=(0, 1.02),
    )
    tails.yaxis.set_major_formatter(PercentFormatter(1.0))
    tails.grid(alpha=0.3)
    return figure
