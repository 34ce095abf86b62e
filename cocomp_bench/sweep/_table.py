"""A sweep's summary, for a terminal."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

from rich.console import Console
from rich.table import Table

from cocomp_bench._terminal import energy_format, marked_name, policy_table


def print_summary(report: dict[str, Any]) -> None:
    console, summary = Console(markup=False, highlight=False, emoji=False), report["summary"]
    for scenario, group in groupby(summary, lambda row: row["scenario"]):
        rows = list(group)
        unit, energy = energy_format(rows[0]["oracle_cost_j"])
        console.print(f"{scenario}; energies in {unit}", style="bold")
        console.print(_table(rows, energy, len(report["seeds"])), "", sep="\n")
    if summary:
        console.print(f"Means over seeds, of {report['episodes']:,} {report['split']} episodes each.")
    if not all(row["causal"] for row in summary):
        console.print("* Non-causal: it knows the future.")
    if any(row["fade_dominated"] for row in summary):
        console.print("! A few deep fades dominate this mean; cells.csv has the medians.")


def _table(rows: list[dict[str, Any]], energy: Callable[[float], str], seeds: int) -> Table:
    table = policy_table("seeds", "regret", "95% interval", "oracle", "missed", "unavoidable")
    for row in rows:
        done = len(row["seeds"])
        table.add_row(
            marked_name(row),
            str(done) if done == seeds else f"{done} of {seeds}",
            energy(row["mean_regret_j"]),
            " to ".join(map(energy, row["regret_ci_j"] or ())) or "-",
            energy(row["oracle_cost_j"]),
            f"{row['miss_rate']:.1%}",
            f"{row['unavoidable_miss_rate']:.1%}",
        )
    return table
