"""A sweep's summary, for a terminal."""

from itertools import groupby
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

_UNITS = (("J", 1.0), ("mJ", 1e-3), ("µJ", 1e-6))


def print_summary(report: dict[str, Any]) -> None:
    console, summary = Console(markup=False, highlight=False, emoji=False), report["summary"]
    for scenario, group in groupby(summary, lambda row: row["scenario"]):
        rows = list(group)
        unit, joules = next((pair for pair in _UNITS if rows[0]["oracle_cost_j"] >= pair[1]), ("nJ", 1e-9))
        console.print(f"{scenario}; energies in {unit}", style="bold")
        console.print(_table(rows, joules, len(report["seeds"])), "", sep="\n")
    if summary:
        console.print(f"Means over seeds, of {report['episodes']:,} {report['split']} episodes each.")
    if not all(row["causal"] for row in summary):
        console.print("* Non-causal: it knows the future.")
    if any(row["fade_dominated"] for row in summary):
        console.print("! A few deep fades dominate this mean; cells.csv has the medians.")


def _table(rows: list[dict[str, Any]], joules: float, seeds: int) -> Table:
    def energy(value_j: float) -> str:
        return f"{value_j / joules:z.2f}" if abs(value_j) < 1e6 * joules else f"{value_j / joules:.2e}"

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    table.add_column("policy", overflow="fold")
    for heading in ("seeds", "regret", "95% interval", "oracle", "missed", "unavoidable"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        done = len(row["seeds"])
        table.add_row(
            row["policy"] + ("" if row["causal"] else " *") + (" !" if row["fade_dominated"] else ""),
            str(done) if done == seeds else f"{done} of {seeds}",
            energy(row["mean_regret_j"]),
            " to ".join(map(energy, row["regret_ci_j"] or ())) or "-",
            energy(row["oracle_cost_j"]),
            f"{row['miss_rate']:.1%}",
            f"{row['unavoidable_miss_rate']:.1%}",
        )
    return table
