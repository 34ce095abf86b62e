"""The benchmark's results as CSV columns, Markdown and LaTeX."""

import re
from typing import Any

from cocomp_bench._formatting import COST_PARTS, Unit, cost_unit, heading, regret_unit
from cocomp_bench._terminal import caveats_of, marked_name, shortfall_range

Results = dict[str, Any]
LEGEND = "± is a paired 95% interval. * knows the future. ! a few deep fades dominate the mean."
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "[": "{[}",  # after \\, these two would be read as its options
    "*": "{*}",
} | {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}


def _units(section: Results) -> tuple[Unit, Unit]:
    """Those of a scenario's costs and of its regrets, which may be far smaller or larger."""
    return cost_unit(section["policies"]), regret_unit(section["policies"])


def _ratio(row: Results) -> str:
    if row["ratio"] is None:
        return "n/a"
    half = (row["ratio_ci"][1] - row["ratio_ci"][0]) / 2
    style = "z.3f" if abs(row["ratio"]) < 1000 else ".3g"
    return format(row["ratio"], style) + (f" ± {half:{style}}" if half >= 5e-4 else "")


def _columns(section: Results) -> dict[str, list[str]]:
    """Each heading, with a cell for each policy."""
    (cost, regret), rows = _units(section), section["policies"]
    table = {
        "policy": [marked_name(row) for row in rows],
        f"cost ({cost.name})": [cost(row["mean_cost_j"]) for row in rows],
    }
    regrets = {
        f"regret ({regret.name})": [regret.spread(row["mean_regret_j"], row["regret_ci_j"]) for row in rows]
    }
    if "mean_delay_j" in rows[0]:
        for sign, part in zip("=++", COST_PARTS, strict=True):
            table[f"{sign} {part}"] = [cost(row[f"mean_{part}_j"]) for row in rows]
        table |= regrets
    else:
        table["= oracle"] = [cost.spread(row["oracle_cost_j"], row["oracle_ci_j"]) for row in rows]
        for name, part in (("+ price of causality", "causality"), ("+ shortfall", "shortfall")):
            table[heading(name, regret, cost)] = [
                "n/a" if row[f"{part}_j"] is None else regret.spread(row[f"{part}_j"], row[f"{part}_ci_j"])
                for row in rows
            ]
        table |= regrets | {"regret / causal optimum's": list(map(_ratio, rows))}
    if "least_shortfall_j" in rows[0]:
        table[heading("shortfall's range", regret, cost)] = [shortfall_range(row, regret) for row in rows]
    return table | {"missed": [f"{row['miss_rate']:.1%}" for row in rows]}


def headings(section: Results) -> list[str]:
    return list(_columns(section))


def lines_of(section: Results) -> list[list[str]]:
    """Each policy's cells, under :func:`headings`."""
    return list(map(list, zip(*_columns(section).values(), strict=True)))


def unconverged(section: Results) -> bool:
    return section["policies"][0].get("causality_converged") is False


def caption(section: Results) -> str:
    unavoidable = section["policies"][0]["unavoidable_miss_rate"]
    doubted = "; the price of causality has not converged" * unconverged(section)
    return f"{section['env']}: {unavoidable:.1%} of deadlines are unavoidable misses{doubted}"


def origin(results: Results) -> str:
    altered = "" if results["standard"] else ", altered"
    suite = f"Suite {results['suite']}, version {results['suite_version']}{altered}"
    return (
        f"{suite}; {results['episodes']:,} test episodes of seed {results['seed']}; cocomp "
        f"{results['versions'].get('cocomp')}; format version {results['format_version']}. "
        "The scenarios are in benchmark.json."
    )


def bracket(section: Results) -> list[str]:
    """The sentences that say where a shortfall's range ends."""
    if "best_known_policy" not in section:
        return []
    unit, bound = regret_unit(section["policies"]), section["bound"]
    text = (
        f"A shortfall's range starts at the distance to {section['best_known_policy']}, the best known "
        f"policy, whose regret is {unit(section['best_known_regret_j'])} {unit.name}."
    )
    if bound and bound["regret_bound_j"] > 0:
        least = unit.spread(bound["regret_bound_j"], bound["regret_bound_ci_j"])
        clock = ", however often it decides," if "decision_interval_s" in section["scenario"] else ""
        text += f" It ends at the bound: no causal policy{clock} has a regret below {least} {unit.name}."
    return [text]


def causality_parts(section: Results) -> list[str]:
    """A sentence that divides the price of causality, if the studies did."""
    if not (parts := section.get("causality_parts")):
        return []
    unit = regret_unit(section["policies"])
    future, clock = (unit.spread(parts[f"{name}_j"], parts[f"{name}_ci_j"]) for name in ("future", "clock"))
    return [
        f"Of the price of causality, at most {future} {unit.name} is for not knowing the future: that is the "
        f"regret of an agent that also decides every {1e3 * parts['decision_interval_s']:g} ms. The other "
        f"{clock} {unit.name} is for deciding less often."
    ]


def notes(section: Results) -> list[str]:
    blocks = section["policies"][0].get("blocks")
    overlap = (
        [f"A log's episodes overlap, so intervals are over {blocks} blocks of its time."] if blocks else []
    )
    return [
        *bracket(section),
        *causality_parts(section),
        *section["notes"],
        *overlap,
        *caveats_of(section["policies"]),
    ]


def flat(entry: Results) -> Results:
    """A summary as a row of a spreadsheet."""
    row: Results = {}
    for name, value in entry.items():
        if "_ci" in name:
            low, high = value or (None, None)
            row |= {name.replace("_ci", "_low"): low, name.replace("_ci", "_high"): high}
        else:
            row[name] = " ".join(value) if name in ("caveats", "wrappers") else value
    return row


def columns(results: Results, part: str) -> dict[str, list[Any]]:
    """A row for each entry of the scenarios' ``part``, with each interval as two columns."""
    rows = []
    for section in results["scenarios"]:
        for entry in section[part]:
            row = {"env": section["env"]} | flat(entry)
            rows.append(row | {name: results[name] for name in ("seed", "suite_version", "format_version")})
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def as_markdown(cell: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(cell.split()))


def markdown(results: Results) -> str:
    text, lines = as_markdown, []
    for section in results["scenarios"]:
        lines += [
            f"**{text(caption(section))}**",
            "",
            f"| {' | '.join(headings(section))} |",
            "|---|" + "--:|" * (len(headings(section)) - 1),
        ]
        lines += [f"| {' | '.join(map(text, cells))} |" for cells in lines_of(section)]
        lines += ["", *(f"{text(note)}\n" for note in notes(section))]
    return "\n".join([*lines, text(LEGEND), origin(results), ""])


def latex(results: Results) -> str:
    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in " ".join(cell.split()))

    def line(row: list[str]) -> str:
        return " & ".join(map(text, row)) + r" \\"

    width = max(len(headings(section)) for section in results["scenarios"])

    def across(cell: str) -> str:
        return rf"\multicolumn{{{width}}}{{l}}{{{cell}}} \\"

    lines = [
        f"% {origin(results)}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}",
    ]
    above = None
    for section in results["scenarios"]:
        if headings(section) != above:
            lines += [r"\midrule" if above else r"\toprule", line(above := headings(section))]
        lines += [r"\midrule", across(rf"\emph{{{text(caption(section))}}}")]
        lines += map(line, lines_of(section))
        lines += [f"% {text(note)}" for note in notes(section)]
    return "\n".join([*lines, r"\bottomrule", across(text(LEGEND)), r"\end{tabular}", ""])
