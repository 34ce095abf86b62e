"""A sweep's figures: each metric against each key that the sweep varies, and some for each scenario."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cocomp_base.progress import log, progress_bar
from cocomp_base.statistics import clip_interval, mean_interval
from cocomp_bench import _plot
from cocomp_bench._charts import validation_curves
from cocomp_bench._formatting import Record, is_number, unit_for
from cocomp_bench._metrics import NUMBER, PERCENT, Metric, chosen, metrics_of
from cocomp_bench._output import save_figure
from cocomp_bench._rows import grouped, tidy, with_oracle
from cocomp_bench.sweep._axes import arrange, table_name
from cocomp_bench.sweep._report import rows_to_show
from cocomp_bench.sweep._store import slug

FIGURES = "figures"
_AGAINST_KEYS = ("cost", "regret", "energy", "delay", "unfinished", "missed", "tasks", "fairness", "own")
_MAX_PANELS = 24
Rows = Sequence[Record]
#: A figure's name, the rows of each of its panels, and what draws a panel.
Plan = tuple[str, Mapping[str, Rows], Callable[[Axes, Rows], None]]


def draw_figures(report: Record, folder: Path) -> int:
    """Write the figures into a sweep's folder as PNG and PDF, and return how many there are."""
    plans = list(_plans(report))
    # Figures of keys or scenarios that the sweep no longer has would pass for current ones.
    for start in {*(f"{name}-vs-" for name in _AGAINST_KEYS), *(_kind(name) for name, *_ in plans)}:
        for stale in (folder / FIGURES).glob(f"{start}*.p[nd][gf]"):
            stale.unlink()
    origin, drawn = {name: report[name] for name in ("seeds", "episodes", "split", "versions")}, set[str]()
    with progress_bar(f"Drawing {len(plans)} figures", len(plans)) as advance:
        for plan in plans:
            name, panels = plan[0] + str(len(drawn)) * (plan[0] in drawn), len(plan[1])  # slugs may coincide
            if panels > _MAX_PANELS:
                log.warning(
                    "%s would need %d panels, over the limit of %d. Plot the CSV files.",
                    name,
                    panels,
                    _MAX_PANELS,
                )
            else:
                figure = _figure(plan)
                for kind in ("png", "pdf"):
                    save_figure(figure, folder / FIGURES / f"{name}.{kind}", origin)
                drawn.add(name)
            advance(1)
    return len(drawn)


def _kind(name: str) -> str:
    return "".join(re.split("(-vs-|-in-)", name)[:2])


def _figure(plan: Plan) -> Figure:
    name, panels, draw = plan
    if name.startswith(("regret-in-", "parts-in-")):
        return _plot.figure_of(panels, draw, _plot.bars_height_in(panels.values()), most_columns=2)
    return _plot.figure_of(panels, draw, sharey="-vs-" in name)


def _plans(report: Record) -> Iterator[Plan]:
    everything = tidy(rows_to_show(report))
    styles = _plot.styles_for([*grouped(everything, "policy"), *map(table_name, report["trainings"])])
    for group in grouped(everything, "unit").values():
        rows = with_oracle(group)
        metrics, axes = metrics_of(rows), arrange(report, rows)
        for (table, key), points in axes.items():
            name, panels = (
                slug(key.replace(".", "-")) + f"-{slug(table)}" * bool(table),
                grouped(points, "panel"),
            )
            for title, metric in chosen(metrics, _AGAINST_KEYS).items():
                draw = partial(_against_key, key=key, metric=metric, everything=points, styles=styles)
                if any(row.get(metric.key) is not None for row in points):
                    yield f"{slug(title)}-vs-{name}", panels, draw
        for table, scenarios in grouped(
            [{**r, "table": table_name(r["scenario"])} for r in rows], "table"
        ).items():
            for kind, panels, draw in _scenario_plans(report, scenarios, metrics, styles, axes):
                yield f"{kind}-{slug(table)}", panels, draw


def _scenario_plans(
    report: Record,
    rows: Rows,
    metrics: Mapping[str, Metric],
    styles: _plot.Styles,
    axes: Mapping[tuple[str, str], Rows],
) -> Iterator[Plan]:
    """The figures of one table of scenarios, most of them with a panel for each scenario."""

    def by_scenario(points: Rows) -> dict[str, Rows]:
        return {label.partition(" (")[2][:-1]: each for label, each in grouped(points, "scenario").items()}

    if len(grouped(rows, "scenario")) == 1:
        policies = [row for row in rows if "is_oracle" not in row]
        yield "regret-in", {"": policies}, partial(_plot.bars, metric=metrics["regret"], styles=styles)
    if {"energy", "delay"} <= metrics.keys():
        along = next((points for (table, _), points in axes.items() if table == rows[0]["table"]), rows)
        draw = partial(_energy_and_delay, metrics=metrics, styles=styles)
        yield "energy-vs-delay", grouped(along, "panel"), draw
    parts = chosen(metrics, ["parts"])
    if len(parts) > 1 and (divided := [row for row in rows if all(p.key in row for p in parts.values())]):
        yield (
            "parts-in",
            by_scenario(divided),
            partial(_plot.bars, metric=metrics["cost"], styles={}, parts=parts),
        )
    if latencies := [row for row in rows if row.get("latency_quantiles_s")]:
        yield "latency-cdf-in", by_scenario(latencies), partial(_latency_cdf, styles=styles)
    points = [row for row in report.get("curves", ()) if row["scenario"] in grouped(rows, "scenario")]
    if any(point["steps"] is not None for point in points):
        panels = by_scenario(tidy({**point, "unit": rows[0]["unit"]} for point in points))
        curves = {title: list(_over_seeds(each)) for title, each in panels.items()}
        yield (
            "learning-curves-in",
            curves,
            partial(validation_curves, metric=metrics["regret"], styles=styles),
        )


def _against_key(
    axes: Axes, rows: Rows, key: str, metric: Metric, everything: Rows, styles: _plot.Styles
) -> None:
    """One metric against one key. Unless all of its values are numbers, they are evenly spaced."""

    def shown(points: Rows) -> Rows:
        has_value = (row for row in points if row.get(metric.key) is not None)
        return [row for row in has_value if metric.key != "mean_regret" or "is_oracle" not in row]

    values = [row["value"] for row in rows]
    x = _plot.key_metric(key, filter(is_number, values), "value")
    if all(map(is_number, values)):
        _plot.lines(axes, sorted(shown(rows), key=x.value), x, metric, styles)
        _plot.fit_scale(axes, "x", list(map(x.value, rows)), ratio=50)
    else:
        texts = list(grouped(rows, "text"))
        # A number that was written without a unit is in SI.
        bare = any(re.fullmatch(r"[\d.e+-]+", text) for text in texts)
        x = x._replace(title=_plot.key_metric(key, [1]).label if bare else x.title, unit=NUMBER)
        _plot.lines(
            axes, [{**row, "value": texts.index(row["text"])} for row in shown(rows)], x, metric, styles
        )
        labels = [_plot.plain(re.sub(r"[\[\]'\"]", "", text), 14) for text in texts]
        crowded = len(texts) * max(len(line) for label in labels for line in label.split("\n")) > 40
        axes.set_xticks(range(len(texts)), labels, rotation=35 * crowded, ha="right" if crowded else "center")
    _plot.fit_scale(axes, "y", list(map(metric.value, shown(everything))))


def _energy_and_delay(axes: Axes, rows: Rows, metrics: Mapping[str, Metric], styles: _plot.Styles) -> None:
    """A line joins a policy's points as the table's first list varies."""
    rows = [row for row in rows if metrics["delay"].key in row]
    if all(is_number(row.get("value")) for row in rows):
        rows.sort(key=lambda row: row["value"])
    _plot.lines(axes, rows, metrics["delay"], metrics["energy"], styles)
    _plot.fit_scale(axes, "y", list(map(metrics["energy"].value, rows)))


def _latency_cdf(axes: Axes, rows: Rows, styles: _plot.Styles) -> None:
    """A curve ends below 100% by the share of tasks that are unfinished."""
    points = [
        {**row, "latency_s": latency_s, "share": rank / (len(row["latency_quantiles_s"]) - 1)}
        for row in rows
        for rank, latency_s in enumerate(row["latency_quantiles_s"])
        if latency_s is not None
    ]
    x = Metric("Task latency", "latency_s", unit_for([max((p["latency_s"] for p in points), default=0)], "s"))
    _plot.lines(axes, points, x, Metric("Tasks finished", "share", PERCENT), styles, band=True)
    axes.set(xlim=(0, None), ylim=(0, 100))


def _over_seeds(points: Rows) -> Iterator[Record]:
    """Each policy's mean validation regret and its interval, as far as all of its seeds trained."""
    for rows in grouped(points, "policy").values():
        runs = [[(row["steps"], row["mean_regret"]) for row in run] for run in grouped(rows, "seed").values()]
        line = {key: rows[0][key] for key in ("policy", "causal", "caveats") if key in rows[0]}
        if rows[0]["steps"] is None:
            yield line | {"mean_regret": float(np.mean([row["mean_regret"] for row in rows]))}
            continue
        # Seeds may validate at other step counts, so each is interpolated at those of the first.
        start, end = max(run[0][0] for run in runs), min(run[-1][0] for run in runs)
        for steps in (steps for steps, _ in runs[0] if start <= steps <= end):
            regrets = np.array([np.interp(steps, *np.transpose(run)) for run in runs])
            ends = clip_interval(mean_interval(regrets), regrets.mean()) if len(runs) > 1 else None
            yield line | {"steps": steps, "mean_regret": regrets.mean(), "regret_ci": ends}
