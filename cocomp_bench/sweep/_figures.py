"""A sweep's figures: each metric against each key that the sweep varies, and some for each scenario."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_base.errors import InputError
from cocomp_base.progress import log, progress_bar
from cocomp_base.statistics import clip_interval, mean_interval
from cocomp_bench import _plot
from cocomp_bench._charts import latency_cdf, validation_curves
from cocomp_bench._formatting import Record, is_number
from cocomp_bench._metrics import NUMBER, Metric, chosen, metrics_of
from cocomp_bench._output import save_figure
from cocomp_bench._rows import grouped, tidy, with_oracle
from cocomp_bench.sweep._axes import arrange, table_name
from cocomp_bench.sweep._report import rows_to_show
from cocomp_bench.sweep._store import slug

FIGURES = "figures"
_AGAINST_KEYS = (
    "cost",
    "regret",
    "energy",
    "delay",
    "unfinished",
    "missed",
    "latency",
    "p95",
    "late",
    "fairness",
    "own",
)
_OF_TABLES = ("regret-in", "parts-in", "latency-cdf-in", "learning-curves-in")
Rows = Sequence[Record]
#: A figure's name, and a function that draws it.
Plan = tuple[str, Callable[[], Figure]]


def draw_figures(report: Record, folder: Path) -> int:
    """Write the figures into a sweep's folder as PNG and PDF, and return how many there are."""
    plans, drawn = list(figure_plans(report)), set[str]()
    # Figures of keys or tables that the sweep no longer has would pass for current ones.
    metrics = {*_AGAINST_KEYS, *(name.partition("-vs-")[0] for name, _ in plans)}
    for start in (*_OF_TABLES, *(f"{name}-vs" for name in metrics)):
        for stale in (folder / FIGURES).glob(f"{start}-*.p[nd][gf]"):
            stale.unlink()
    origin = {name: report[name] for name in ("seeds", "episodes", "split", "versions")}
    with progress_bar(f"Drawing {len(plans)} figures", len(plans)) as advance:
        for name, draw in plans:
            try:
                figure = draw()
            except InputError as error:
                log.warning("%s is not drawn: %s. Plot the CSV files.", name, error)
            else:
                drawn.add(name := name + str(len(drawn)) * (name in drawn))  # two tables may have one slug
                for kind in ("png", "pdf"):
                    save_figure(figure, folder / FIGURES / f"{name}.{kind}", origin)
            advance(1)
    return len(drawn)


def figure_plans(report: Record) -> Iterator[Plan]:
    everything = tidy(rows_to_show(report))
    styles = _plot.styles_for([*grouped(everything, "policy"), *map(table_name, report["trainings"])])
    for group in grouped(everything, "unit").values():
        rows = [{**row, "table": table_name(row["scenario"])} for row in with_oracle(group)]
        axes = arrange(report, rows)
        for (table, key), points in axes.items():
            name = slug(key.replace(".", "-")) + f"-{slug(table)}" * bool(table)
            for title, metric in chosen(metrics_of(points), _AGAINST_KEYS).items():
                # The oracle's regret is 0, which would rule out a logarithmic axis.
                shown = [row for row in points if title != "regret" or "is_oracle" not in row]
                if any(row.get(metric.key) is not None for row in shown):
                    yield f"{slug(title)}-vs-{name}", partial(_against_key, shown, key, metric, styles)
        for table, own in grouped(rows, "table").items():
            along = next((points for (name, _), points in axes.items() if name == table), own)
            for kind, plan in _table_plans(own, along, report.get("curves", ()), styles):
                yield f"{kind}-{slug(table)}", plan


def _table_plans(rows: Rows, along: Rows, curves: Rows, styles: _plot.Styles) -> Iterator[Plan]:
    """The figures of one table of scenarios. ``along`` has its rows along the first key that it varies."""

    def by_scenario(points: Rows, draw: Callable[..., None], **layout: object) -> Callable[[], Figure]:
        panels = {label.partition(" (")[2][:-1]: each for label, each in grouped(points, "scenario").items()}
        return partial(_plot.figure_of, panels, draw, **layout)

    metrics = metrics_of(rows)
    regret, parts, scenarios = metrics["regret"], chosen(metrics, ["parts"]), grouped(rows, "scenario")
    bar_layout = _plot.bar_layout(*scenarios.values())
    if len(scenarios) == 1:
        draw = partial(_plot.bars, metric=regret, styles=styles)
        yield "regret-in", by_scenario([row for row in rows if "is_oracle" not in row], draw, **bar_layout)
    if len(parts) > 1 and (divided := [row for row in rows if all(p.key in row for p in parts.values())]):
        draw = partial(_plot.stacked_bars, metric=metrics["cost"], parts=parts)
        yield "parts-in", by_scenario(divided, draw, **bar_layout)
    if timed := [row for row in along if "mean_delay_s" in row]:
        yield "energy-vs-delay", partial(_energy_against_delay, timed, metrics, styles)
    if any(row.get("latency_quantiles_s") for row in rows):
        yield "latency-cdf-in", by_scenario(rows, partial(latency_cdf, styles=styles))
    points = [point for row in rows for point in _curve(row, curves)]
    if any("steps" in point for point in points):
        yield (
            "learning-curves-in",
            by_scenario(points, partial(validation_curves, metric=regret, styles=styles)),
        )


def _in_order(rows: Rows) -> Rows:
    return (
        sorted(rows, key=lambda row: row["value"]) if all(is_number(r.get("value")) for r in rows) else rows
    )


def _against_key(rows: Rows, key: str, metric: Metric, styles: _plot.Styles) -> Figure:
    """One metric against one key. Unless all of its values are numbers, they are evenly spaced."""
    values, texts = [row["value"] for row in rows], list(grouped(rows, "text"))
    x, numeric = _plot.key_metric(key, filter(is_number, values), "value"), all(map(is_number, values))
    if not numeric:
        bare = any(re.fullmatch(r"[\d.e+-]+", text) for text in texts)  # a number without a unit is in SI
        x = x._replace(title=_plot.key_metric(key, [1]).label if bare else x.title, unit=NUMBER)
        rows = [{**row, "value": texts.index(row["text"])} for row in rows]
    labels = [_plot.plain(re.sub(r"[\[\]'\"]", "", text), 14) for text in texts]
    crowded = len(texts) * max(len(line) for label in labels for line in label.split("\n")) > 40

    def draw(axes: Axes, panel: Rows) -> None:
        _plot.lines(axes, _in_order(panel), x, metric, styles)
        _plot.fit_scale(axes, "y", metric, rows)
        _plot.fit_scale(axes, "x", x, rows, ratio=50)
        if any(row.get(metric.key, 0) is None for row in panel):
            axes.plot([], linestyle="", label="undefined values omitted")
        if not numeric:
            axes.set_xticks(
                range(len(texts)), labels, rotation=35 * crowded, ha="right" if crowded else "center"
            )

    return _plot.figure_of(grouped(rows, "panel"), draw, sharey=True)


def _energy_against_delay(rows: Rows, metrics: Mapping[str, Metric], styles: _plot.Styles) -> Figure:
    def draw(axes: Axes, panel: Rows) -> None:
        _plot.lines(axes, _in_order(panel), metrics["delay"], metrics["energy"], styles)
        _plot.fit_scale(axes, "y", metrics["energy"], rows)

    return _plot.figure_of(grouped(rows, "panel"), draw, sharey=True)


def _curve(row: Record, curves: Rows) -> Iterator[Record]:
    """A policy's mean validation regret and its interval over seeds, as far as all of its seeds trained."""
    own = (each for each in curves if (each["scenario"], each["policy"]) == (row["scenario"], row["policy"]))
    points = tidy({**point, "unit": row["unit"]} for point in own)
    line = {key: row[key] for key in ("scenario", "policy", "causal", "caveats") if key in row}
    if points and points[0]["steps"] is None:
        yield line | {"mean_regret": float(np.mean([point["mean_regret"] for point in points]))}
    elif runs := [[(p["steps"], p["mean_regret"]) for p in run] for run in grouped(points, "seed").values()]:
        # Seeds may validate at other step counts, so each is interpolated at those of the first.
        start, end = max(run[0][0] for run in runs), min(run[-1][0] for run in runs)
        for steps in (steps for steps, _ in runs[0] if start <= steps <= end):
            regrets = np.array([np.interp(steps, *np.transpose(run)) for run in runs])
            ends = clip_interval(mean_interval(regrets), regrets.mean()) if len(runs) > 1 else None
            yield line | {"steps": steps, "mean_regret": regrets.mean(), "regret_ci": ends}
