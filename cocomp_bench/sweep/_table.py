"""A sweep's summary, for a terminal."""

from dataclasses import replace
from itertools import groupby

from cocomp_bench._formatting import energy_unit
from cocomp_bench._score_table import score_table
from cocomp_bench.sweep._cell import Record
from cocomp_bench.sweep._report import rows_to_show


def print_summary(report: Record) -> None:
    """Print a table for each scenario, all in one unit."""
    summary, seeds = rows_to_show(report), len(report["seeds"])
    for scenario, group in groupby(summary, lambda row: row["scenario"]):
        rows = list(group)
        table = score_table(rows, scenario, energy_unit(summary))
        names = table.columns["policy"]
        counts = [f"{len(row['seeds'])} of {seeds}".removeprefix(f"{seeds} of ") for row in rows]
        counts += [""] * (len(names) - len(rows))  # the oracle's row
        replace(table, columns={"policy": names, "seeds": counts, **table.columns}).print()
        print()
    if failed := report["failed"]:
        print(f"{len(failed)} cells failed and are left out; results.json lists them.")
    episodes = f"{report['episodes']:,} {report['split']} episodes"
    if summary and seeds > 1:
        print(f"Means and intervals are over seeds, of {episodes} each.")
    elif summary:
        print(f"With one seed, intervals are over its {episodes}, and leave out the randomness of training.")
