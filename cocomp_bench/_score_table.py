"""The tables of policies' scores, which evaluations, benchmarks and sweeps share."""

from collections.abc import Mapping, Sequence

from cocomp_bench._formatting import Record, Unit, prefixed, unit_for
from cocomp_bench._metrics import Metric, chosen, cost_unit, metrics_of
from cocomp_bench._rows import caveats_of, grouped, marked_name, oracle_is_exact, tidy, with_oracle
from cocomp_bench._table import Table

#: The default columns, and the fewer that suit a column of a paper.
SCREEN = (
    "regret",
    "shortfall",
    "median",
    "cost",
    "energy",
    "own",
    "delay",
    "unfinished",
    "missed",
    "tasks",
    "utilisation",
)
PAPER = ("regret", "cost", "energy", "own", "delay")


def table_of(
    rows: Sequence[Record], metrics: Mapping[str, Metric], title: str = "", notes: Sequence[str] = ()
) -> Table:
    """A column for each metric. The first keeps its intervals however narrow the table must be."""
    named = {
        f"{name} ({metric.unit.name})" if metric.key.endswith("_s") else name: metric
        for name, metric in metrics.items()
    }
    columns = {"policy": list(map(marked_name, rows))} | {name: named[name].cells(rows) for name in named}
    if any(row.get("wrappers") for row in rows):
        columns["wrappers"] = [", ".join(row.get("wrappers", ())) or "none" for row in rows]
    return Table(columns, title, notes, {name: named[name].cells(rows, False) for name in list(named)[1:]})


def score_notes(rows: Sequence[Record]) -> list[str]:
    """What the marks mean, what limits the comparison, and all caveats."""
    blocks = rows[0].get("blocks")
    notes = {
        "* Non-causal: it uses knowledge of the future.": not all(row["causal"] for row in rows),
        **{f"Shown in advance: {shown}.": shown for shown in grouped(rows, "shown")},
        "! A few deep fades dominate this mean, so trust the median more.": True
        in grouped(rows, "fade_dominated"),
        "No schedule is known to reach the lower bound, so regrets are upper limits.": not oracle_is_exact(
            rows
        ),
        "Wrappers apply only to the policies listed with them. The other policies and the oracle run without "
        "them. To change the problem for all, write a cocomp.Model.": any(
            row.get("wrappers") for row in rows
        ),
        f"Episodes overlap in the recording, so intervals are over {blocks} blocks of its time.": blocks,
    }
    return [note for note, applies in notes.items() if applies] + caveats_of(rows)


def score_table(
    summaries: Sequence[Record],
    title: str,
    columns: Sequence[str] = SCREEN,
    metrics: Mapping[str, Metric] | None = None,
) -> Table:
    """A row for each summary of one scenario, and one for the oracle.

    A command that shows several tables gives them the same ``metrics``, and so the same units.
    """
    rows, first = with_oracle(tidy(summaries, scenario=title)), summaries[0]
    metrics = metrics or metrics_of(rows)
    shown = chosen(metrics, columns, strict=columns not in (SCREEN, PAPER))
    shown = {name: metric for name, metric in shown.items() if any(metric.key in row for row in rows)}
    notes = ["Intervals are 95%."]
    if "missed" in shown and "unavoidable_miss_rate" in first:
        notes[0] += f" {first['unavoidable_miss_rate']:.1%} of the deadlines are unavoidable misses."
    if latencies := [shown[name].key for name in ("latency", "p95") if name in shown]:
        notes.append("Of the tasks' latency, the table gives the median and, as p95, the 95th percentile.")
        if any(row.get(key, 0) is None for row in rows for key in latencies):
            notes.append(
                "It is never if too many tasks are unfinished at the end. Longer episodes leave fewer."
            )
    if "late" in shown and (deadline_s := first.get("late_deadline_s")):
        unit = prefixed(deadline_s, "s")
        notes.append(f"A late task takes over {deadline_s / unit.scale:g} {unit.name}.")
    unit = metrics["cost"].unit
    title += f"; {'energies' if 'mean_energy' in rows[0] else 'costs'} in {unit.name}" * bool(unit.name)
    return table_of(rows, shown, title, notes + score_notes(rows))


def difference_table(summaries: Sequence[Record]) -> Table:
    """Each policy's paired difference from the first."""
    rows, unit = tidy(summaries[1:]), cost_unit(summaries)
    intervals = [row["difference_ci"] for row in rows]
    columns = {
        "policy": list(map(marked_name, rows)),
        "difference": [unit(row["difference"]) for row in rows],
        "95% interval": list(map(unit.range, intervals)),
        "verdict": [
            "worse" if low > unit.noise else "better" if high < -unit.noise else "no clear difference"
            for low, high in intervals
        ],
    }
    return Table(columns, f"Paired difference in cost from {rows[0]['difference_from']}, in {unit.name}")


def user_table(rows: Sequence[Record], unit: Unit) -> Table:
    """A row for each policy and user of a network."""
    users = [(row, user) for row in rows for user in range(len(row["user_mean_energy"]))]
    time = unit_for((delay_s for row in rows for delay_s in row["user_mean_delay_s"]), "s", 1e-9)
    means = {
        f"energy ({unit.name})": ("user_mean_energy", unit),
        "offloaded (kb)": ("user_mean_offloaded_bits", Unit("kb", 1e3, noise=0.5)),
        f"waiting ({time.name})": ("user_mean_delay_s", time),
    }
    columns = {"policy": [marked_name(row) for row, _ in users], "user": [str(user) for _, user in users]}
    columns |= {name: [write(row[key][user]) for row, user in users] for name, (key, write) in means.items()}
    return Table(columns, "Means by user")
