"""The benchmark's results as CSV columns, Markdown and LaTeX."""

import re
from typing import Any

from cocomp_bench._terminal import marked_name

Results = dict[str, Any]
HEADINGS = (
    "policy",
    "cost (mJ)",
    "= oracle",
    "+ price of causality",
    "+ shortfall",
    "regret (mJ)",
    "regret / causal optimum's",
    "missed",
)
LEGEND = "± is a paired 95% interval. * knows the future. ! a few deep fades dominate the mean."
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",  # after \\, these two would be read as its options
    "*": "{*}",
} | {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}


def _spread(value: float | None, interval: list[float], scale: float = 1e3, digits: int = 2) -> str:
    if value is None:
        return "n/a"
    half = scale * (interval[1] - interval[0]) / 2
    return f"{scale * value:z.{digits}f}" + (f" ± {half:.{digits}f}" if half >= 0.5 * 10**-digits else "")


def cells(row: dict[str, Any]) -> list[str]:
    """A policy's line of a table, under :data:`HEADINGS`."""
    return [
        marked_name(row),
        f"{1e3 * row['mean_cost_j']:.2f}",
        _spread(row["oracle_cost_j"], row["oracle_ci_j"]),
        _spread(row["causality_j"], row["causality_ci_j"]),
        _spread(row["shortfall_j"], row["shortfall_ci_j"]),
        _spread(row["mean_regret_j"], row["regret_ci_j"]),
        _spread(row["ratio"], row["ratio_ci"], 1.0, 3),
        f"{row['miss_rate']:.1%}",
    ]


def caption(section: Results) -> str:
    unavoidable = section["policies"][0]["unavoidable_miss_rate"]
    return f"{section['env']}: {unavoidable:.1%} of deadlines are unavoidable misses"


def origin(results: Results) -> str:
    suite = f"Suite version {results['suite_version']}" + ("" if results["standard"] else ", altered")
    return (
        f"{suite}; {results['episodes']:,} test episodes of seed {results['seed']}; cocomp "
        f"{results['versions'].get('cocomp')}; format version {results['format_version']}. "
        "The scenarios are in benchmark.json."
    )


def columns(results: Results, part: str) -> dict[str, list[Any]]:
    """A row for each entry of the scenarios' ``part``, with each interval as two columns."""
    rows = []
    for section in results["scenarios"]:
        for entry in section[part]:
            row = {"env": section["env"]}
            for name, value in entry.items():
                if "_ci" in name:
                    low, high = value or (None, None)
                    row |= {name.replace("_ci", "_low"): low, name.replace("_ci", "_high"): high}
                else:
                    row[name] = value
            rows.append(row | {name: results[name] for name in ("seed", "suite_version", "format_version")})
    return {name: [row[name] for row in rows] for name in rows[0]}


def markdown(results: Results) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(cell.split()))

    lines = []
    for section in results["scenarios"]:
        lines += [
            f"**{text(caption(section))}**",
            "",
            f"| {' | '.join(HEADINGS)} |",
            "|---|" + "--:|" * (len(HEADINGS) - 1),
        ]
        lines += [f"| {' | '.join(map(text, cells(row)))} |" for row in section["policies"]]
        lines += ["", *(f"{text(note)}\n" for note in section["notes"])]
    return "\n".join([*lines, text(LEGEND), origin(results), ""])


def latex(results: Results) -> str:
    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in " ".join(cell.split()))

    def line(row: list[str]) -> str:
        return " & ".join(map(text, row)) + r" \\"

    def across(cell: str) -> str:
        return rf"\multicolumn{{{len(HEADINGS)}}}{{l}}{{{cell}}} \\"

    lines = [
        f"% {origin(results)}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (len(HEADINGS) - 1)}}}",
    ]
    lines += [r"\toprule", line(list(HEADINGS))]
    for section in results["scenarios"]:
        lines += [r"\midrule", across(rf"\emph{{{text(caption(section))}}}")]
        lines += [line(cells(row)) for row in section["policies"]]
        lines += [f"% {text(note)}" for note in section["notes"]]
    return "\n".join([*lines, r"\bottomrule", across(text(LEGEND)), r"\end{tabular}", ""])
