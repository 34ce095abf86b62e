"""The devices' results as tables."""

from cocomp_bench._formatting import Record, Unit, energy_unit
from cocomp_bench._score_table import caveats_of, outcome_columns
from cocomp_bench._table import Table

PLANNER = "forecast-mpc"
_LEGEND = "Intervals are 95%, over blocks of time. ? marks a log that is too short for them to be trusted."


def unit_of(results: Record) -> Unit:
    """A regret below a ten-thousandth of the oracle's cost is not worth predicting, and is shown as 0."""
    rows = [row for section in results["devices"] for row in section["policies"]]
    return Unit(energy_unit(rows).name, noise=1e-4 * min(row["oracle_cost_j"] for row in rows))


def _regret(row: Record, unit: Unit) -> str:
    return unit.spread(row["mean_regret_j"], row["regret_ci_j"]) + " ?" * row["too_short"]


def overview(results: Record) -> Table:
    """A row of mean regrets for each policy, with a column for each device."""
    sections, episodes, unit = results["devices"], results["episodes"], unit_of(results)
    names = list(dict.fromkeys(row["policy"] for section in sections for row in section["policies"]))
    columns, notes = {f"regret ({unit.name})": [*names, "(the oracle's cost)"]}, [_LEGEND]
    for section in sections:
        rows = section["policies"]
        regrets = {row["policy"]: _regret(row, unit) for row in rows}
        columns[section["device"]] = [
            *(regrets.get(name, "n/a") for name in names),
            unit(rows[0]["oracle_cost_j"]),
        ]
        notes += [f"{section['device']}: {note}" for note in (*section["notes"], *caveats_of(rows))]
    title = f"Mean regret on {episodes:,} test episodes of each log, seed {results['seed']}"
    return Table(columns, title, notes)


def policies(section: Record, unit: Unit) -> Table:
    rows = section["policies"]
    columns = {
        "policy": [row["policy"] for row in rows],
        f"regret ({unit.name})": [_regret(row, unit) for row in rows],
        f"above {PLANNER}, paired": [unit.spread(row["excess_j"], row["excess_ci_j"]) for row in rows],
        "median": [unit(row["median_regret_j"]) for row in rows],
        "99th percentile": [unit(row["p99_regret_j"]) for row in rows],
    }
    return Table(columns | outcome_columns(rows))


def forecasters(section: Record) -> Table:
    rows = section["forecasters"]
    longest = len(rows[0]["rmse"])
    columns = {"forecaster": [row["forecaster"] for row in rows]}
    for horizon in (*(horizon for horizon in (1, 2, 5, 10, 20) if horizon < longest), longest):
        columns[f"error {horizon} ahead"] = [f"{row['rmse'][horizon - 1]:.3f}" for row in rows]
    return Table(columns | {"within its 90% band": [f"{sum(row['coverage']) / longest:.0%}" for row in rows]})


def policy_rows(results: Record) -> list[Record]:
    shared = {name: results[name] for name in ("seed", "format_version")}
    return [
        {"device": each["device"], **row, **shared} for each in results["devices"] for row in each["policies"]
    ]


def forecast_rows(results: Record) -> list[Record]:
    shared = {name: results[name] for name in ("seed", "format_version")}
    return [
        {"device": each["device"], "forecaster": row["forecaster"], "samples_ahead": ahead}
        | {"rmse": rmse, "coverage": share, **shared}
        for each in results["devices"]
        for row in each["forecasters"]
        for ahead, (rmse, share) in enumerate(zip(row["rmse"], row["coverage"], strict=True), 1)
    ]
