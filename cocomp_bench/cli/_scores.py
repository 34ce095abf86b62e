"""Policies' scores as a table in the terminal."""

from typing import Any

from cocomp_bench._formatting import COST_PARTS, energy_text, heading, regret_unit, unit_for
from cocomp_bench._terminal import caveats_of, marked_name, policy_table, print_table, shortfall_range


def print_scores(summaries: list[dict[str, Any]], title: str) -> None:
    parts = [part for part in COST_PARTS if f"mean_{part}_j" in summaries[0]]
    regret = regret_unit(summaries)
    spent_j = (sum(found[f"mean_{part}_j"] for part in parts) for found in summaries)
    energy = unit_for(spent_j, 1e3 * summaries[0]["oracle_cost_j"] * (len(parts) > 1))
    headings = (heading(part, energy, regret) for part in parts)
    ranged = ["shortfall"] if "least_shortfall_j" in summaries[0] else []
    table = policy_table("regret", "95% interval", *ranged, "median", "99th pct", *headings, "missed")
    for found in summaries:
        table.add_row(
            marked_name(found),
            regret(found["mean_regret_j"]),
            " to ".join(map(regret, found["regret_ci_j"])),
            *(shortfall_range(found, regret) for _ in ranged),
            regret(found["median_regret_j"]),
            regret(found["p99_regret_j"]),
            *(energy(found[f"mean_{part}_j"]) for part in parts),
            f"{found['miss_rate']:.1%}",
        )
    print(f"{title}; energies in {regret.name}")
    print_table(table)
    print(
        f"The oracle costs {energy_text(summaries[0]['oracle_cost_j'])}; "
        f"{summaries[0]['unavoidable_miss_rate']:.1%} of the deadlines are unavoidable misses."
    )
    if not all(found["causal"] for found in summaries):
        print("* Non-causal: it knows the future.")
    if any(found["fade_dominated"] for found in summaries):
        print("! A few deep fades dominate this mean, so trust the median more.")
    if blocks := summaries[0].get("blocks"):
        print(
            f"A log's episodes overlap, so intervals are over {blocks} blocks of its time.",
            *caveats_of(summaries),
            sep="\n",
        )
    if paired := [found for found in summaries if found.get("difference_ci_j")]:
        _print_differences(paired)


def _print_differences(summaries: list[dict[str, Any]]) -> None:
    unit = unit_for(abs(found["difference_j"]) for found in summaries)
    table = policy_table("difference", "95% interval", "so it is")
    for found in summaries:
        low_j, high_j = found["difference_ci_j"]
        verdict = "worse" if low_j > 0 else "better" if high_j < 0 else "not told apart"
        table.add_row(
            marked_name(found), unit(found["difference_j"]), f"{unit(low_j)} to {unit(high_j)}", verdict
        )
    print(f"\nPaired difference in cost from {summaries[0]['difference_from']}, in {unit.name}")
    print_table(table)
