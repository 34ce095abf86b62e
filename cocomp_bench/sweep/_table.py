"""A sweep's summary, for a terminal."""

from itertools import groupby
from typing import Any

from rich.table import Table

from cocomp_bench._formatting import COST_PARTS, Unit, cost_unit, heading, regret_unit
from cocomp_bench._terminal import caveats_of, marked_name, policy_table, print_table


def print_summary(report: dict[str, Any]) -> None:
    summary = report["summary"]
    for scenario, group in groupby(summary, lambda row: row["scenario"]):
        rows = list(group)
        regret = regret_unit(rows)
        print(f"{scenario}; energies in {regret.name}")
        print_table(_table(rows, regret, len(report["seeds"])))
        if "blocks" in rows[0]:
            print(
                f"Intervals are over seeds and {rows[0]['blocks']} blocks of the log's time.",
                *caveats_of(rows),
                sep="\n",
            )
        print()
    if summary:
        print(f"Means over seeds, of {report['episodes']:,} {report['split']} episodes each.")
    if not all(row["causal"] for row in summary):
        print("* Non-causal: it knows the future.")
    if any(row["fade_dominated"] for row in summary):
        print("! A few deep fades dominate this mean; cells.csv has the medians.")


def _table(rows: list[dict[str, Any]], regret: Unit, seeds: int) -> Table:
    cost = cost_unit(rows)
    # A stream nearly always misses, so a network's cost is told by its parts.
    parts = COST_PARTS if "mean_delay_j" in rows[0] else ()
    costs = [heading(name, cost, regret) for name in ("oracle", *parts)]
    rates = {"missed": "miss_rate"} | ({} if parts else {"unavoidable": "unavoidable_miss_rate"})
    table = policy_table("seeds", "regret", "95% interval", *costs, *rates)
    for row in rows:
        done = len(row["seeds"])
        table.add_row(
            marked_name(row),
            str(done) if done == seeds else f"{done} of {seeds}",
            regret(row["mean_regret_j"]),
            " to ".join(map(regret, row["regret_ci_j"] or ())) or "-",
            cost(row["oracle_cost_j"]),
            *(cost(row[f"mean_{part}_j"]) for part in parts),
            *(f"{row[key]:.1%}" for key in rates.values()),
        )
    return table
