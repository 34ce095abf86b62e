"""A sweep's learning curves, with the policies that need no training beside them."""

from collections import defaultdict

from cocomp_bench.sweep._cell import Cell, Outcome, Record
from cocomp_bench.sweep._validate import regret_of


def level_cells(cells: list[Cell], outcomes: dict[str, Outcome]) -> list[Cell]:
    """For each scenario with learning curves, its policies that need no training, on the same episodes."""
    episodes, levels = defaultdict[str, list[int]](list), dict[tuple[str, str], Cell]()
    for cell in cells:
        episodes[cell.scenario_label] += [point["episodes"] for point in outcomes[cell.key].curve[:1]]
    for cell in cells:
        if (counts := episodes[cell.scenario_label]) and not cell.agent_key and outcomes[cell.key].score:
            levels.setdefault((cell.scenario_label, cell.policy_label), cell.on_validation(min(counts)))
    return list(levels.values())


def curve_rows(cells: list[Cell], levels: list[Cell], outcomes: dict[str, Outcome]) -> list[Record]:
    """The points of the learning curves, and a row without seed or steps for each of the ``levels``."""
    points = [(cell, {"seed": cell.seed, **point}) for cell in cells for point in outcomes[cell.key].curve]
    for cell in levels:
        if score := outcomes[cell.key].score:
            level = {"seed": None, "steps": None, "episodes": cell.episodes, "mean_regret": regret_of(score)}
            points.append((cell, level))
    return [
        {"scenario": cell.scenario_label, "policy": cell.policy_label, **point}
        | {"unit": score.get("unit", "J"), "causal": score["causal"]}
        for cell, point in points
        if (score := outcomes[cell.key].score)
    ]
