"""The steps of Mehrotra's interior-point method that both models' flow problems have in common.

Each arc has a flow between 0 and its capacity, and a convex cost. These kernels work arc by arc. A
model adds the graph: the costs' derivatives, and the solution of the Newton system.
"""

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel

# Rows of the ``arcs`` array, which has a column for each arc. Loops along a row are vectorised.
(
    CAPACITY,
    COST,  # the marginal cost at zero flow
    CURVATURE,  # how fast that cost grows with the flow
    FLOW,
    SLACK,  # capacity less flow
    LOWER,  # the multiplier of flow ≥ 0
    UPPER,  # the multiplier of slack ≥ 0
    DIFFERENCE,  # the potential at the arc's tail less that at its head, or the step of that difference
    REDUCED_COST,  # marginal cost less potential difference
    WEIGHT,  # the inverse of the diagonal Hessian, barrier included
    RHS,  # the Newton step of the flow if the potentials stayed as they are
    INVERSE_FLOW,
    INVERSE_SLACK,
    LOWER_STEP,
    UPPER_STEP,
) = range(15)
# A flow's step replaces the difference that it is found from, so that more of a large problem stays in cache.
FLOW_STEP = DIFFERENCE
ROWS = UPPER_STEP + 1
#: Room under this share of a buffer's level is lost in the level's rounding, so no step could use it.
LEVEL_ROUNDING = 1e-14


@kernel.inline
def zero_below(tolerance_bits: float, bits: float) -> float:
    return bits if bits > tolerance_bits else 0.0


@kernel.inline
def start_arc(arcs: Floats, arc: int, typical_flow: float, barrier: float) -> bool:
    """Put an arc on the central path, and return whether it can carry any flow."""
    # An arc without capacity gets harmless numbers and no weight, which keeps branches out of the loops.
    usable = arcs[CAPACITY, arc] > 0.0
    arcs[FLOW, arc] = flow = min(0.5 * arcs[CAPACITY, arc], typical_flow)
    arcs[SLACK, arc] = slack = arcs[CAPACITY, arc] - flow if usable else 1.0
    arcs[LOWER, arc] = barrier / flow if usable else 0.0
    arcs[UPPER, arc] = barrier / slack if usable else 0.0
    return usable


@kernel.vectorised
def set_weights(arcs: Floats) -> float:
    """Turn the costs' second derivatives, given in the row WEIGHT, into weights.

    Returns the complementarity: the sum of each bound's slack times its multiplier.
    """
    complementarity = 0.0
    for arc in range(arcs.shape[1]):
        flow, slack, lower, upper = arcs[FLOW, arc], arcs[SLACK, arc], arcs[LOWER, arc], arcs[UPPER, arc]
        inverse_both = 1.0 / (flow * slack) if flow > 0.0 else 0.0
        arcs[INVERSE_FLOW, arc], arcs[INVERSE_SLACK, arc] = slack * inverse_both, flow * inverse_both
        hessian = arcs[WEIGHT, arc] + (lower * slack + upper * flow) * inverse_both
        arcs[WEIGHT, arc] = 1.0 / hessian if flow > 0.0 else 0.0
        complementarity += flow * lower + slack * upper
    return complementarity


@kernel.fma
def set_right_hand_side(arcs: Floats, first: int, stop: int, barrier: float, correction: float) -> None:
    """Aim a range of arcs at the central point of ``barrier``.

    ``correction`` weighs the predictor's second-order term.
    """
    for arc in range(max(first, 0), stop):
        step = correction * arcs[FLOW_STEP, arc]
        lower = (barrier - (step * arcs[LOWER_STEP, arc] if correction else 0.0)) * arcs[INVERSE_FLOW, arc]
        upper = (barrier + (step * arcs[UPPER_STEP, arc] if correction else 0.0)) * arcs[INVERSE_SLACK, arc]
        arcs[LOWER_STEP, arc], arcs[UPPER_STEP, arc] = lower, upper
        arcs[RHS, arc] = arcs[WEIGHT, arc] * (lower - arcs[REDUCED_COST, arc] - upper)


@kernel.inline
def _largest(values: Floats) -> float:
    """The maximum of non-negative floats. They sort as integers do, whose maximum is vectorised."""
    patterns, most = values.view(np.int64), 0
    for i in range(len(patterns)):
        most = max(most, patterns[i])
    return np.int64(most).view(np.float64)


@kernel.fma
def set_steps(arcs: Floats) -> float:
    """Find all steps from those of the potential differences; return the longest feasible step length."""
    for arc in range(arcs.shape[1]):
        step = arcs[RHS, arc] + arcs[WEIGHT, arc] * arcs[DIFFERENCE, arc]
        lower, upper = arcs[LOWER, arc], arcs[UPPER, arc]
        flow_change, slack_change = step * arcs[INVERSE_FLOW, arc], -step * arcs[INVERSE_SLACK, arc]
        lower_step = arcs[LOWER_STEP, arc] - lower * (1.0 + flow_change)
        upper_step = arcs[UPPER_STEP, arc] - upper * (1.0 + slack_change)
        arcs[FLOW_STEP, arc], arcs[LOWER_STEP, arc], arcs[UPPER_STEP, arc] = step, lower_step, upper_step
        dual_change = min(lower_step * upper, upper_step * lower) / (lower * upper if lower > 0.0 else 1.0)
        arcs[RHS, arc] = max(1e-3, -min(flow_change, slack_change, dual_change))
    return 1.0 / _largest(arcs[RHS])


@kernel.vectorised
def complementarity_after(arcs: Floats, length: float) -> float:
    total = 0.0
    for arc in range(arcs.shape[1]):
        step = length * arcs[FLOW_STEP, arc]
        total += (arcs[FLOW, arc] + step) * (arcs[LOWER, arc] + length * arcs[LOWER_STEP, arc])
        total += (arcs[SLACK, arc] - step) * (arcs[UPPER, arc] + length * arcs[UPPER_STEP, arc])
    return total


@kernel.fma
def advance(arcs: Floats, length: float, first_radio: int) -> float:
    """Step by ``length``, or less if a radio arc asks for that, and return the length taken.

    From ``first_radio`` on, marginal costs are exponential. Newton's tangent to exp(x) holds only
    while x grows by about 2.
    """
    for arc in range(max(first_radio, 0), arcs.shape[1]):
        arcs[RHS, arc] = max(1e-3, arcs[CURVATURE, arc] * arcs[FLOW_STEP, arc])
    length = min(length, 2.0 / _largest(arcs[RHS][first_radio:]))
    for arc in range(arcs.shape[1]):
        arcs[FLOW, arc] += length * arcs[FLOW_STEP, arc]
        arcs[SLACK, arc] -= length * arcs[FLOW_STEP, arc]
        arcs[LOWER, arc] += length * arcs[LOWER_STEP, arc]
        arcs[UPPER, arc] += length * arcs[UPPER_STEP, arc]
    return length
