"""Policies' scores as a table in the terminal."""

from typing import Any


def print_scores(summaries: list[dict[str, Any]], title: str) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    oracle_j = summaries[0]["oracle_cost_j"]
    unit, joules = next(
        (pair for pair in (("J", 1.0), ("mJ", 1e-3), ("µJ", 1e-6)) if oracle_j >= pair[1]), ("nJ", 1e-9)
    )

    def energy(value_j: float) -> str:
        return f"{value_j / joules:z.2f}" if value_j < 1e6 * joules else f"{value_j / joules:.2e}"

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    table.add_column("policy", overflow="fold")
    for heading in ("regret", "95% interval", "median", "99th pct", "energy", "missed"):
        table.add_column(heading, justify="right", no_wrap=True)
    for found in summaries:
        table.add_row(
            found["policy"] + ("" if found["causal"] else " *") + (" !" if found["fade_dominated"] else ""),
            energy(found["mean_regret_j"]),
            " to ".join(map(energy, found["regret_ci_j"])),
            *(energy(found[name]) for name in ("median_regret_j", "p99_regret_j", "mean_energy_j")),
            f"{found['miss_rate']:.1%}",
        )
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"{title}; energies in {unit}", table, sep="\n")
    console.print(
        f"The oracle costs {energy(oracle_j)} {unit}; {summaries[0]['unavoidable_miss_rate']:.1%} of the "
        "deadlines are unavoidable misses."
    )
    if not all(found["causal"] for found in summaries):
        console.print("* Non-causal: it knows the future.")
    if any(found["fade_dominated"] for found in summaries):
        console.print("! A few deep fades dominate this mean, so trust the median more.")
