"""The table of policies' scores, which evaluations, benchmarks and sweeps share."""

from collections.abc import Iterable, Sequence

from cocomp_bench._formatting import Record, Unit, energy_unit, part_text, percent, unit_for
from cocomp_bench._table import Table


def marked_name(row: Record) -> str:
    """A policy's name, with * if it knows the future and ! if deep fades dominate its mean."""
    return row["policy"] + ("" if row["causal"] else " *") + (" !" if row.get("fade_dominated") else "")


def caveats_of(rows: Iterable[Record]) -> list[str]:
    """The caveats of some summaries, each once."""
    return list(dict.fromkeys(text for row in rows for text in row.get("caveats", ())))


def shortfall_range(row: Record, unit: Unit) -> str:
    """The range from a policy's distance to the best known policy, to its distance to the bound."""
    ends_j = row.get("least_shortfall_j"), row.get("most_shortfall_j")
    return unit.range(None if None in ends_j else ends_j)  # type: ignore[arg-type]


def _oracle_row(row: Record) -> Record:
    """The oracle's entries of a summary, under the names that a policy's have."""
    oracle = {name.removeprefix("oracle_"): row[name] for name in row if name.startswith("oracle_")}
    cost = {"mean_cost_j": row["oracle_cost_j"], "cost_ci_j": row.get("oracle_ci_j")}
    return oracle | cost | {"policy": "oracle", "causal": False, "mean_regret_j": 0.0, "median_regret_j": 0.0}


def outcome_columns(rows: Sequence[Record]) -> dict[str, list[str]]:
    """The columns for delay, unfinished work and wrappers, as far as the summaries have them."""
    columns = {}
    if "mean_delay_s" in rows[0]:
        unit = unit_for((row.get("mean_delay_s", 0.0) for row in rows), symbol="s")
        delays = [unit.spread(row.get("mean_delay_s"), row.get("delay_ci_s")) for row in rows]
        columns[f"delay ({unit.name})"] = delays
        columns["unfinished"] = [percent(row.get("unfinished_share")) for row in rows]
    columns["missed"] = [f"{row['miss_rate']:.1%}" if "miss_rate" in row else "n/a" for row in rows]
    if any(row.get("wrappers") for row in rows):
        columns["wrappers"] = [", ".join(row.get("wrappers", ())) or "none" for row in rows]
    return columns


def score_notes(rows: Sequence[Record]) -> list[str]:
    """What the marks mean, and all caveats."""
    notes = []
    if not all(row["causal"] for row in rows):
        notes.append("* Non-causal: it uses knowledge of the future.")
    if any(row.get("fade_dominated") for row in rows):
        notes.append("! A few deep fades dominate this mean, so trust the median more.")
    if blocks := rows[0].get("blocks"):
        notes.append(f"A log's episodes overlap, so intervals are over {blocks} blocks of its time.")
    return notes + caveats_of(rows)


def score_table(summaries: Sequence[Record], title: str, unit: Unit | None = None) -> Table:
    """A row for each summary of one scenario, and one for the oracle.

    A command that shows several tables gives them all one ``unit``. Columns that the summaries lack, as
    those of an older release may, are left out.
    """
    first, unit = summaries[0], unit or energy_unit(summaries)
    has_oracle = any(row["policy"] == "optimal" and not row["causal"] for row in summaries)
    rows = [*summaries] if has_oracle else [*summaries, _oracle_row(first)]

    def estimates(mean: str, interval: str = "") -> list[str]:
        return [unit.spread(row[mean], row.get(interval)) if mean in row else "" for row in rows]

    columns = {
        "policy": list(map(marked_name, rows)),
        "regret": estimates("mean_regret_j"),
        "95% interval": [unit.range(row["regret_ci_j"]) if "regret_ci_j" in row else "" for row in rows],
    }
    if "least_shortfall_j" in first:
        columns["shortfall"] = [shortfall_range(row, unit) for row in rows]
    if "median_regret_j" in first:
        columns["median"] = estimates("median_regret_j")
    columns |= {
        "cost": estimates("mean_cost_j", "cost_ci_j"),
        "energy": estimates("mean_energy_j", "energy_ci_j"),
    }
    for part in ("delay", "unfinished") if "mean_delay_j" in first else ():
        columns[f"{part} cost"] = [part_text(row, part, unit) for row in rows]
    columns |= outcome_columns(rows)
    notes = [
        f"{first['unavoidable_miss_rate']:.1%} of the deadlines are unavoidable misses.",
        *score_notes(rows),
    ]
    return Table(columns, f"{title}; energies in {unit.name}", notes)


def difference_table(summaries: Sequence[Record], unit: Unit) -> Table:
    """Each policy's paired difference from the first, from the summaries after the first."""
    intervals = [row["difference_ci_j"] for row in summaries]
    verdicts = (
        "worse" if low > unit.noise else "better" if high < -unit.noise else "no clear difference"
        for low, high in intervals
    )
    columns = {
        "policy": list(map(marked_name, summaries)),
        "difference": [unit(row["difference_j"]) for row in summaries],
        "95% interval": list(map(unit.range, intervals)),
        "verdict": list(verdicts),
    }
    return Table(columns, f"Paired difference in cost from {summaries[0]['difference_from']}, in {unit.name}")


def user_table(summaries: Sequence[Record], unit: Unit) -> Table:
    """A row for each policy and user of a network."""
    names = "user_mean_energy_j", "user_mean_offloaded_bits", "user_mean_delay_s"
    policies, users, energies_j, sent_bits, delays_s = zip(
        *(
            (marked_name(row), str(user), *means)
            for row in summaries
            for user, means in enumerate(zip(*(row[name] for name in names), strict=True))
        ),
        strict=True,
    )
    time = unit_for(delays_s, symbol="s")
    columns = {
        "policy": policies,
        "user": users,
        f"energy ({unit.name})": list(map(unit, energies_j)),
        "offloaded (kb)": list(map(Unit("kb", noise=0.5), sent_bits)),
        f"waiting ({time.name})": list(map(time, delays_s)),
    }
    return Table(columns, "Means by user")
