"""A sweep's summary, for a terminal and for a paper."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from cocomp_base.files import write_atomic
from cocomp_bench._formatting import Record
from cocomp_bench._metrics import metrics_of
from cocomp_bench._rows import grouped, tidy, with_oracle
from cocomp_bench._score_table import PAPER, SCREEN, score_table
from cocomp_bench._table import Table, to_latex
from cocomp_bench.sweep._report import rows_to_show


def _tables(report: Record, columns: Sequence[str]) -> Iterator[tuple[Table, list[Record]]]:
    """A table for each scenario with its rows, all in one unit. It counts the seeds where some failed."""
    seeds = len(report["seeds"])
    for group in grouped(tidy(rows_to_show(report)), "unit").values():
        metrics = metrics_of(with_oracle(group))
        for scenario, rows in grouped(group, "scenario").items():
            table = score_table(rows, scenario, columns, metrics)
            if any(len(row["seeds"]) < seeds for row in rows):
                names = table.columns["policy"]
                counts = [*(f"{len(row['seeds'])} of {seeds}" for row in rows), ""][: len(names)]
                table = replace(table, columns={"policy": names, "seeds": counts, **table.columns})
            yield table, rows


def _basis(report: Record, rows: Sequence[Record]) -> str:
    counts = sorted({row["episodes"] for row in rows})
    episodes = f"{' or '.join(f'{count:,}' for count in counts)} {report['split']} episodes"
    if len(report["seeds"]) > 1:
        return f"Means and intervals are over {len(report['seeds'])} seeds, of {episodes} each."
    return f"With one seed, intervals are over {episodes} and omit the randomness of training."


def write_summary(report: Record, folder: Path, columns: Sequence[str] | None) -> None:
    found = _tables(report, columns or PAPER)
    tables = (replace(table, notes=[_basis(report, rows), *table.notes]) for table, rows in found)
    write_atomic(folder / "summary.tex", to_latex(tables))


def print_summary(report: Record, columns: Sequence[str] | None) -> None:
    for table, _ in _tables(report, columns or SCREEN):
        table.print(end="\n\n")
    if failed := report["failed"]:
        print(f"{len(failed)} cells failed and are left out; results.json lists them.")
    if report["cells"]:
        print(_basis(report, report["cells"]))
