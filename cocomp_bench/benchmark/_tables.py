"""The benchmark's results as tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from cocomp_base.statistics import clip_interval
from cocomp_bench._formatting import Record, Unit
from cocomp_bench._metrics import NUMBER, Metric, chosen, metrics_of
from cocomp_bench._rows import tidy
from cocomp_bench._score_table import score_notes, score_table, table_of
from cocomp_bench._table import Table


def rows_of(section: Record) -> list[Record]:
    """A shortfall's range runs from the distance to the best known policy, to the distance to the bound."""
    rows = [(row, [row["least_shortfall"], row["most_shortfall"]]) for row in tidy(section["policies"])]
    return [{**row, "range": None if None in ends else ends} for row, ends in rows]


def metrics_for(sections: Sequence[Record]) -> dict[str, Metric]:
    """The usual metrics and the benchmark's own, in one unit for all the scenarios."""
    metrics = metrics_of([row for section in sections for row in rows_of(section)])
    unit = metrics["cost"].unit
    return metrics | {
        "shortfall": Metric("Shortfall", "range", unit, separator=" to "),
        "= oracle": Metric("", "oracle_cost", unit),
        "+ price of causality": Metric("", "causality", unit, "causality_ci"),
        "+ shortfall": Metric("", "shortfall", unit, "shortfall_ci"),
        "regret / optimum's": Metric("", "ratio", replace(NUMBER, decimals=3), "ratio_ci"),
    }


def unconverged(section: Record) -> bool:
    return section["policies"][0]["causality_converged"] is False


def tables(section: Record, metrics: Mapping[str, Metric]) -> list[Table]:
    """One scenario's mean costs as sums of their parts; and its other metrics, with all notes."""
    rows, unit = rows_of(section), metrics["cost"].unit
    sums = {"cost": metrics["cost"]._replace(interval="")}
    if len(parts := chosen(metrics, ["parts"])) > 1:
        for sign, name in zip("=++", parts, strict=True):
            sums[f"{sign} {name.removesuffix(' cost')}"] = parts[name]._replace(interval="")
    else:
        divided = rows[0]["causality_converged"] is not None
        sums |= chosen(metrics, ["= oracle", *["+ price of causality", "+ shortfall"] * divided])
    sums |= chosen(metrics, ["regret", *["regret / optimum's"] * any(row["ratio"] for row in rows)])
    title = f"{section['env']}, in {unit.name} with 95% intervals"
    doubt = "; the price of causality has not converged" * unconverged(section)
    misses = f"; {rows[0]['unavoidable_miss_rate']:.1%} of deadlines are unavoidable misses"
    others = chosen(metrics, ["cost", "energy", "delay", "unfinished", "missed"])
    both = (
        table_of(rows, sums | {"shortfall's range": metrics["shortfall"]}, title + doubt),
        table_of(rows, others, title + misses, score_notes(rows) + notes(section, unit)),
    )
    return [replace(table, brief={}) for table in both]


def for_terminal(results: Record) -> Iterator[Table]:
    metrics = metrics_for(results["scenarios"])
    for section in results["scenarios"]:
        title = f"{section['env']}, {results['episodes']:,} test episodes"
        table = score_table(rows_of(section), title, metrics=metrics)
        yield replace(table, notes=[*table.notes, *notes(section, metrics["cost"].unit)])


def notes(section: Record, unit: Unit) -> list[str]:
    """Where a shortfall's range ends, the parts of the price of causality, and what was left out."""
    found = [
        f"A shortfall's range starts at the distance to {section['best_known_policy']}, the best known "
        f"policy, whose regret is {unit.text(section['best_known_regret_j'])}."
    ]
    if (bound := section["bound"]) and bound["regret_bound_j"] > 0:
        least_j = bound["regret_bound_j"]
        least = unit.spread(least_j, clip_interval(bound["regret_bound_ci_j"], least_j))
        clock = ", however often it decides," if "decision_interval_s" in section["scenario"] else ""
        found[0] += f" It ends at the bound: no causal policy{clock} has a regret below {least} {unit.name}."
    if parts := section["causality_parts"]:
        future, clock = (
            unit.spread(parts[f"{name}_j"], parts[f"{name}_ci_j"]) for name in ("future", "clock")
        )
        found.append(
            f"Of the price of causality, at most {future} {unit.name} is for not knowing the future: that is "
            f"the regret of an agent that also decides every {1e3 * parts['decision_interval_s']:g} ms. The "
            f"other {clock} {unit.name} is for deciding less often."
        )
    return found + section["notes"]


def origin(results: Record) -> str:
    altered = "" if results["standard"] else ", altered"
    return (
        f"Suite {results['suite']}, version {results['suite_version']}{altered}; "
        f"{results['episodes']:,} test episodes of seed {results['seed']}; "
        f"cocomp {results['versions'].get('cocomp')}; format version {results['format_version']}. "
        "The scenarios are in benchmark.json."
    )
