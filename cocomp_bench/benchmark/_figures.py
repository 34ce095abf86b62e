"""The benchmark's figures."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_bench import _plot
from cocomp_bench._formatting import Record, Unit
from cocomp_bench._metrics import NUMBER, PERCENT, Metric, chosen
from cocomp_bench._rows import grouped, tidy
from cocomp_bench.benchmark._devices import PLANNER, forecast_rows
from cocomp_bench.benchmark._suite import OPTIMUM, Suite
from cocomp_bench.benchmark._tables import rows_of, unconverged
from cocomp_bench.benchmark._worst_episodes import Episode

Metrics = Mapping[str, Metric]
_PARTS = (
    *("price of causality", "price of not knowing the future", "price of deciding only at events"),
    *("shortfall", "loss of a non-causal design", "regret, undivided"),
)
_LOG_POINTS = 1000
_STUDY_TITLES = {
    "lookahead_s": "An exact look-ahead",
    "forecast_error": "The whole horizon in view",
    "decision_interval_s": "The longest interval adds no decision",
}


def _divided(row: Record, section: Record) -> Record:
    """A row with the parts of its regret, and with the interval of the last part around its cost."""
    parts = {"price of causality": row["causality"]}
    if not row["range"] or row["shortfall"] is None:
        parts = {"regret, undivided" if row["range"] else "loss of a non-causal design": row["mean_regret"]}
        parts["shortfall"] = 0.0
    elif split := section.get("causality_parts"):
        parts = {"price of not knowing the future": split["future_j"]}
        parts["price of deciding only at events"] = split["clock_j"]
    last = ("shortfall", "shortfall_ci") if row["shortfall_ci"] else ("mean_regret", "regret_ci")
    return {**row, **parts, "cost_ci": [row["mean_cost"] + end - row[last[0]] for end in row[last[1]]]}


def cost_splits(sections: Sequence[Record], metrics: Metrics) -> Figure:
    """Each policy's mean cost as a stacked bar, with the interval of its shortfall or else its regret."""
    parts, cost = chosen(metrics, ["parts"]), metrics["cost"]
    if len(parts) < 2:
        parts = {"oracle": metrics["= oracle"]} | {name: cost._replace(key=name) for name in _PARTS}
    panels = {}
    for each in sections:
        doubt = "; price of causality not converged" * unconverged(each)
        panels[each["env"] + doubt] = [_divided(row, each) for row in rows_of(each)]
    draw = partial(_plot.stacked_bars, metric=cost, parts=parts)
    return _plot.figure_of(panels, draw, **_plot.bar_layout(*panels.values()))


def shortfalls(sections: Sequence[Record], metrics: Metrics, styles: _plot.Styles) -> Figure:
    """Each causal policy's range, on an axis that turns logarithmic past the best policy's."""
    metric = metrics["shortfall"]

    def draw(axes: Axes, rows: list[Record]) -> None:
        ranges = np.array([row[metric.key] for row in rows]) / metric.unit.scale
        for place, (row, ends) in enumerate(zip(rows, ranges, strict=True)):
            axes.plot(ends, [place, place], linewidth=2, **styles[row["policy"]])
        knee = 10.0 ** round(np.log10(max(ranges[:, 1].min(), 1e-4 * ranges.max(), 1e-6)))
        axes.set_xscale("symlog", linthresh=knee)
        axes.xaxis.set_major_formatter("{x:g}")
        _plot.name_rows(axes, rows, metric._replace(title=f"Shortfall, linear up to {knee:g}"))
        axes.secondary_yaxis("right").set_yticks(range(len(rows)), metric.cells(rows), size=7)
        axes.set_xlim(-0.1 * knee, 2 * max(ranges.max(), knee))
        axes.grid(axis="x")

    panels = {each["env"]: [row for row in rows_of(each) if row["causal"]] for each in sections}
    return _plot.figure_of(panels, draw, **_plot.bar_layout(*panels.values()))


def studies(section: Record, suite: Suite, metrics: Metrics, styles: _plot.Styles) -> Figure:
    """Regret as each key varies, and energy against unfinished work as its price varies."""
    found, regret = grouped(tidy(section["studies"]), "study"), metrics["regret"]
    with _plot.new_figure([_STUDY_TITLES.get(key, "") for key in found] or [""]) as figure:
        for axes, (key, rows) in zip(figure.axes, found.items(), strict=False):
            if key == "unfinished_j_per_bit":
                _plot.lines(axes, rows, metrics[suite.failure_metric], metrics["energy"], styles)
                axes.set_title(
                    f"Prices from {1e9 * rows[-1]['value']:g} (left) to {1e9 * rows[0]['value']:g} nJ/bit"
                )
                unavoidable = 100 * rows[0]["unavoidable_miss_rate"]  # on the same episodes as the points
                if suite.failure_metric == "missed":
                    axes.axvline(unavoidable, ls=":", color="grey", label="unavoidable misses")
            else:
                x = _plot.key_metric(key, (row["value"] for row in rows), "value")
                _plot.lines(axes, rows, x, regret, styles, band=True)
                _plot.fit_scale(axes, "x", x, rows)
                label = f"{OPTIMUM}, scenario as given" + " (not converged)" * unconverged(section)
                if (price_j := section["study_causality_j"]) is not None:
                    axes.axhline(price_j / regret.unit.scale, ls=":", color="black", label=label)
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    return figure


@_plot.style()
def episodes(worst: Sequence[Episode], unit: Unit) -> Figure:
    figure = Figure(figsize=(_plot.PAGE_IN, 0.75 * worst[0].model.figure_height_in), layout="constrained")
    for panel, episode in zip(figure.subfigures(1, len(worst), squeeze=False)[0], worst, strict=True):
        episode.model.render_figure(panel, episode.instance, episode.path, "policy")
        title = f"regret {unit.text(episode.regret_j)}, {episode.unfinished_bits / 1e3:.4g} kb left"
        panel.axes[0].set_title(f"episode {episode.number}, gain {episode.channel_gain:.1e}\n{title}")
    return figure


def device(section: Record, log: Any, regret: Metric) -> Figure:
    """A log by split, its forecasters' errors, and the regrets that follow from them."""
    # Each point is the mean and range of a few samples, so that no spike is lost in a long log.
    busy, width, samples = log.trace.utilisation, 1 + len(log.trace.utilisation) // _LOG_POINTS, []
    for split in ("train", "validation", "test"):
        start, stop = log.bounds(split)
        name = f"{split}: {busy[start:stop].mean():.0%} busy"
        for at in range(start, stop, width):
            part = busy[at : min(at + width, stop)]
            samples.append({"policy": name, "at": at, "busy": part.mean(), "ends": (part.min(), part.max())})
    errors = [{**row, "policy": f"{PLANNER} ({row['forecaster']})"} for row in forecast_rows(section)]
    policies, too_short = tidy(section["policies"]), section["policies"][0]["too_short"]
    styles = _plot.styles_for(row["policy"] for row in (*policies, *samples))
    titles = (
        "The log",
        "Forecasts",
        "The log is too short for intervals" if too_short else "With 95% intervals",
    )
    with _plot.new_figure(titles, **_plot.bar_layout(policies)) as figure:
        x, y = Metric("Sample", "at", NUMBER), Metric("CPU busy", "busy", PERCENT, "ends")
        _plot.lines(figure.axes[0], samples, x, y, styles, band=True)
        x, y = (
            Metric("Samples ahead", "samples_ahead", NUMBER),
            Metric("RMS error in availability", "rmse", NUMBER),
        )
        _plot.lines(figure.axes[1], errors, x, y, styles, band=True)
        _plot.bars(figure.axes[2], policies, regret._replace(interval="") if too_short else regret, styles)
    return figure
