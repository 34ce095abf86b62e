"""Steps that a few arcs cannot shorten for all the others.

An interior-point step normally ends where the first of all flows and multipliers would reach its bound.
The more arcs there are, the sooner that is, so the iterations would grow with the network. Here the step
is longer, and the few values that would cross their bounds are clipped. That breaks conservation at some
nodes, which the next Newton step repairs. Convergence is not assured, so ordinary steps are the fallback.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import CURVATURE, FLOW, FLOW_STEP, LOWER, LOWER_STEP, RHS, SLACK, UPPER, UPPER_STEP

# An arc's overshoot is how far a whole step would take it past a bound, over its distance from that bound.
# These constants gave the fewest iterations on sampled networks of many sizes.
_OVERSHOOTING_SHARE, _MOST_OVERSHOOT = 0.1, 8.0


@kernel.vectorised
def step_length(arcs: Floats, longest: float, usable: int) -> float:
    """A length of at least ``longest`` and at most 1, after ``mehrotra.set_steps``.

    It follows the overshoots' mean fourth power, which unlike their maximum does not grow with their number.
    """
    total = 0.0
    for arc in range(arcs.shape[1]):
        total += min(max(arcs[RHS, arc] - 1.0, 0.0), _MOST_OVERSHOOT) ** 4
    return min(max(1.0 / (1.0 + (total / max(_OVERSHOOTING_SHARE * usable, 1.0)) ** 0.25), longest), 1.0)


@kernel.inline
def _clip(arcs: Floats, arc: int, primal: float, dual: float) -> tuple[float, float, float]:
    """The steps of a flow and its multipliers, at most these multiples of their distances from a bound."""
    step = min(max(arcs[FLOW_STEP, arc], -primal * arcs[FLOW, arc]), primal * arcs[SLACK, arc])
    lower_step = max(arcs[LOWER_STEP, arc], -dual * arcs[LOWER, arc])
    return step, lower_step, max(arcs[UPPER_STEP, arc], -dual * arcs[UPPER, arc])


@kernel.vectorised
def predict(arcs: Floats, length: float) -> float:
    """Clip the predictor's steps at the bounds, and return the complementarity that they would leave."""
    total = 0.0
    for arc in range(arcs.shape[1]):
        step, lower_step, upper_step = _clip(arcs, arc, 1.0 / length, 1.0 / length)
        arcs[FLOW_STEP, arc], arcs[LOWER_STEP, arc], arcs[UPPER_STEP, arc] = step, lower_step, upper_step
        total += (arcs[FLOW, arc] + length * step) * (arcs[LOWER, arc] + length * lower_step)
        total += (arcs[SLACK, arc] - length * step) * (arcs[UPPER, arc] + length * upper_step)
    return total


@kernel.fma
def advance(arcs: Floats, length: float, left: float, first_exponential: int) -> None:
    """Step by ``length``. ``left`` is the share of the complementarity that the predictor would leave.

    From ``first_exponential`` on, steps are also limited as in ``mehrotra.advance``.
    """
    for arc in range(max(first_exponential, 0), arcs.shape[1]):
        arcs[FLOW_STEP, arc] = min(arcs[FLOW_STEP, arc], 2.0 / (length * arcs[CURVATURE, arc]))
    margin = max(left, 1e-4)
    primal, dual = (1.0 - min(margin, 0.05)) / length, (1.0 - min(margin, 0.3)) / length
    for arc in range(arcs.shape[1]):
        step, lower_step, upper_step = _clip(arcs, arc, primal, dual)
        arcs[FLOW_STEP, arc] = step
        arcs[FLOW, arc] += length * step
        arcs[SLACK, arc] -= length * step
        arcs[LOWER, arc] += length * lower_step
        arcs[UPPER, arc] += length * upper_step
