"""Policies' scores as a table in the terminal."""

from typing import Any

from cocomp_bench._terminal import energy_format, marked_name, policy_table


def print_scores(summaries: list[dict[str, Any]], title: str) -> None:
    from rich.console import Console

    oracle_j = summaries[0]["oracle_cost_j"]
    unit, energy = energy_format(oracle_j)
    table = policy_table("regret", "95% interval", "median", "99th pct", "energy", "missed")
    for found in summaries:
        table.add_row(
            marked_name(found),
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
