"""The devices' results as tables."""

from typing import Any

from cocomp_bench._formatting import Unit, unit_for
from cocomp_bench._terminal import caveats_of
from cocomp_bench.benchmark._tables import as_markdown, flat

Results = dict[str, Any]
PLANNER = "forecast-mpc"
LEGEND = "± is a 95% interval over blocks of time. ? marks a log that is too short for one to be trusted."


def unit_of(sections: list[Results]) -> Unit:
    """That of the oracle's cost: a regret that is a thousandth of it is no reason to predict better."""
    return unit_for(section["policies"][0]["oracle_cost_j"] for section in sections)


def figure(unit: Unit, value_j: float, interval_j: list[float] | None = None) -> str:
    value = value_j / unit.joules
    if abs(value) >= 1e5:
        return f"{value:.2e}"
    style = "z.3f" if abs(value) < 1 else ".2f"
    margin = "" if interval_j is None else f" ± {(interval_j[1] - value_j) / unit.joules:{style}}"
    return f"{value:{style}}{margin}"


def _regret(row: Results, unit: Unit) -> str:
    return figure(unit, row["mean_regret_j"], row["regret_ci_j"]) + (" ?" if row["too_short"] else "")


def overview(results: Results) -> list[list[str]]:
    """Headings, then a row of mean regrets for each policy, with a column for each device."""
    sections = results["devices"]
    unit = unit_of(sections)
    regrets = [{row["policy"]: _regret(row, unit) for row in section["policies"]} for section in sections]
    names = dict.fromkeys(name for column in regrets for name in column)
    return [
        [f"regret ({unit.name})", *(section["device"] for section in sections)],
        *([name, *(column.get(name, "n/a") for column in regrets)] for name in names),
        ["the oracle's cost", *(unit(section["policies"][0]["oracle_cost_j"]) for section in sections)],
    ]


def policies(section: Results) -> list[list[str]]:
    unit = unit_of([section])
    return [
        ["policy", f"regret ({unit.name})", f"above {PLANNER}, paired", "median", "99th pct", "missed"],
        *(
            [
                row["policy"],
                _regret(row, unit),
                figure(unit, row["excess_j"], row["excess_ci_j"]),
                figure(unit, row["median_regret_j"]),
                figure(unit, row["p99_regret_j"]),
                f"{row['miss_rate']:.1%}",
            ]
            for row in section["policies"]
        ),
    ]


def forecasters(section: Results) -> list[list[str]]:
    longest = len(section["forecasters"][0]["rmse"])
    horizons = [horizon for horizon in (1, 2, 5, 10, 20) if horizon < longest] + [longest]
    return [
        ["forecaster", *(f"error {horizon} ahead" for horizon in horizons), "within its 90% band"],
        *(
            [
                row["forecaster"],
                *(f"{row['rmse'][horizon - 1]:.3f}" for horizon in horizons),
                f"{sum(row['coverage']) / longest:.0%}",
            ]
            for row in section["forecasters"]
        ),
    ]


def notes(section: Results) -> list[str]:
    return [*section["notes"], *caveats_of(section["policies"])]


def origin(results: Results) -> str:
    return f"{results['episodes']:,} episodes of each log's test stretch, seed {results['seed']}."


def _columns(rows: list[Results], results: Results) -> dict[str, list[Any]]:
    rows = [row | {name: results[name] for name in ("seed", "format_version")} for row in rows]
    return {name: [row[name] for row in rows] for name in rows[0]}


def policy_columns(results: Results) -> dict[str, list[Any]]:
    rows = [{"device": each["device"]} | flat(row) for each in results["devices"] for row in each["policies"]]
    return _columns(rows, results)


def forecast_columns(results: Results) -> dict[str, list[Any]]:
    rows = [
        {
            "device": each["device"],
            "forecaster": row["forecaster"],
            "samples_ahead": i,
            "rmse": rmse,
            "coverage": share,
        }
        for each in results["devices"]
        for row in each["forecasters"]
        for i, (rmse, share) in enumerate(zip(row["rmse"], row["coverage"], strict=True), 1)
    ]
    return _columns(rows, results)


def markdown(results: Results) -> str:
    headings, *rows = ([as_markdown(cell) for cell in row] for row in overview(results))
    lines = [f"| {' | '.join(row)} |" for row in (headings, *rows)]
    lines.insert(1, "|---|" + "--:|" * (len(headings) - 1))
    remarks = [
        as_markdown(f"{each['device']}: {note}") for each in results["devices"] for note in notes(each)
    ]
    return "\n\n".join(["\n".join(lines), f"{LEGEND} {origin(results)}", *remarks]) + "\n"
