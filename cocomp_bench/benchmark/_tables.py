"""The benchmark's results as tables and sentences."""

from cocomp_base.statistics import clip_interval
from cocomp_bench._formatting import COST_PARTS, Record, Unit, energy_unit, part_text
from cocomp_bench._score_table import marked_name, outcome_columns, score_notes, shortfall_range
from cocomp_bench._table import Table


def unit_of(results: Record) -> Unit:
    return energy_unit([row for section in results["scenarios"] for row in section["policies"]])


def unconverged(section: Record) -> bool:
    return section["policies"][0]["causality_converged"] is False


def _ratio(row: Record) -> str:
    if (ratio := row["ratio"]) is None:
        return "n/a"
    half = max(abs(end - ratio) for end in row["ratio_ci"])
    style = "z.3f" if abs(ratio) < 1000 else ".3g"
    if half > ratio >= 0:
        return "{:{style}} ({:{style}} to {:{style}})".format(ratio, *row["ratio_ci"], style=style)
    return format(ratio, style) + (f" ± {half:{style}}" if half >= 5e-4 else "")


def tables(section: Record, unit: Unit) -> tuple[Table, Table]:
    """One scenario's mean costs as sums of their parts; and its other metrics, with all notes."""
    rows = section["policies"]

    def estimates(mean: str, interval: str = "") -> list[str]:
        return [unit.spread(row[mean], row.get(interval)) for row in rows]

    names = {"policy": list(map(marked_name, rows))}
    columns = names | {"cost": estimates("mean_cost_j")}
    if "mean_delay_j" in rows[0]:
        for sign, part in zip("=++", COST_PARTS, strict=True):
            columns[f"{sign} {part}"] = [part_text(row, part, unit) for row in rows]
    else:
        columns["= oracle"] = estimates("oracle_cost_j")
    if "mean_delay_j" not in rows[0] and rows[0]["causality_converged"] is not None:
        columns["+ price of causality"] = estimates("causality_j", "causality_ci_j")
        columns["+ shortfall"] = estimates("shortfall_j", "shortfall_ci_j")
    columns["regret"] = estimates("mean_regret_j", "regret_ci_j")
    if any(row["ratio"] for row in rows):
        columns["regret / optimum's"] = list(map(_ratio, rows))
    columns["shortfall's range"] = [shortfall_range(row, unit) for row in rows]
    title = f"{section['env']}, in {unit.name} with 95% intervals"
    doubt = "; the price of causality has not converged" * unconverged(section)
    misses = f"; {rows[0]['unavoidable_miss_rate']:.1%} of deadlines are unavoidable misses"
    metrics = names | {"cost": estimates("mean_cost_j", "cost_ci_j")}
    metrics |= {"energy": estimates("mean_energy_j", "energy_ci_j")} | outcome_columns(rows)
    return Table(columns, title + doubt), Table(
        metrics, title + misses, score_notes(rows) + notes(section, unit)
    )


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


def csv_rows(results: Record, part: str) -> list[Record]:
    """A row for each entry of every scenario's ``part``."""
    shared = {name: results[name] for name in ("seed", "suite_version", "format_version")}
    return [{"env": each["env"], **entry, **shared} for each in results["scenarios"] for entry in each[part]]
