"""What ``cocomp evaluate`` prints."""

from collections.abc import Sequence

from cocomp_bench._formatting import Record, energy_unit
from cocomp_bench._score_table import difference_table, score_table, user_table

_MAX_USERS_SHOWN = 10


def print_scores(summaries: Sequence[Record], title: str) -> None:
    unit = energy_unit(summaries)
    score_table(summaries, title, unit).print()
    if paired := [row for row in summaries if row.get("difference_ci_j")]:
        print()
        difference_table(paired, unit).print()
    if (users := len(summaries[0].get("user_mean_energy_j", ()))) > _MAX_USERS_SHOWN:
        print(f"\nFor the results of each of the {users} users, add --json or --csv.")
    elif users > 1:
        print()
        user_table(summaries, unit).print()
