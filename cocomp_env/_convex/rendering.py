"""Plots of an episode of a user's model: each state and decision, and the cost, beside the oracle's."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env._convex.declaration import Declaration

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_ORACLE, _POLICY = "#d55e00", "#003f72"
_COLUMNS, _BARS = 100, " .:-=+*#"


class Panel(NamedTuple):
    """One quantity over time, summed over its columns. A decision lasts a slot, and a state is a point."""

    name: str
    policy: Floats
    oracle: Floats
    is_decision: bool = False


def panels(model: Declaration, best: Any, path: list[Any]) -> list[Panel]:
    """``best`` is the oracle's trajectory, and ``path`` an entry of a simulator's ``paths``."""
    states = np.array([model.initial_state, *(state for state, _, _ in path)])
    decisions = np.reshape([decision for _, decision, _ in path], (len(path), model.decision.size))
    found = []
    for layout, ours, theirs in (
        (model.state, states, best.states),
        (model.decision, decisions, best.decisions),
    ):
        for name, columns in layout.slices.items():
            label = name if layout.widths[name] == 1 else f"{name}\n(sum of {layout.widths[name]})"
            found.append(
                Panel(label, ours[:, columns].sum(axis=1), theirs[:, columns].sum(axis=1), ours is decisions)
            )
    costs = (
        np.array([0.0, *(cost for _, _, cost in path)]),
        np.cumsum([0.0, *best.costs.sum(axis=1)]),
    )
    return [*found, Panel("cost so far" + (f"\n({model.model.unit})" if model.model.unit else ""), *costs)]


def draw(figure: "Figure | SubFigure", shown: list[Panel], label: str, oracle_label: str) -> None:
    grid = figure.subplots(len(shown), sharex=True)
    for axes, panel in zip(grid, shown, strict=True):
        for values, colour, name in ((panel.oracle, _ORACLE, oracle_label), (panel.policy, _POLICY, label)):
            if not panel.is_decision:
                axes.plot(values, color=colour, label=name)
            elif len(values):
                axes.stairs(values, color=colour, baseline=None, linewidth=1.3)
        axes.set_ylabel(panel.name, size="small", parse_math=False)
    grid[-1].set(xlabel="slot", xlim=(0, len(shown[-1].oracle) - 1))
    grid[-1].legend(loc="best", fontsize="small", frameon=False)
    figure.align_ylabels(grid)


def text(shown: list[Panel], oracle_label: str) -> str:
    """A line of characters for each quantity, in which darker is more."""
    lines = []
    for panel in shown:
        both = np.append(panel.policy, panel.oracle)
        low, high, stride = both.min(), both.max(), -(-len(panel.oracle) // _COLUMNS)
        lines.append(f"{' '.join(panel.name.split())}: {low:.3g} to {high:.3g}")
        for name, values in (("agent", panel.policy), (oracle_label, panel.oracle)):
            levels = np.rint((values[::stride] - low) / (high - low or 1.0) * (len(_BARS) - 1)).astype(int)
            lines.append(f"  {name:<12}|{''.join(_BARS[level] for level in levels)}")
    return "\n".join(lines)
