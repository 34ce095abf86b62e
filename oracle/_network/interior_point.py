"""Mehrotra's interior-point method on the network's graph. An iteration is linear in the slots."""

import math

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._network import elimination
from oracle._network.graph import (
    BEND,
    CAPACITY,
    CONDUCTANCE,
    COST,
    FLOOR,
    FLOW,
    FLOW_STEP,
    GAIN,
    LOWER,
    LOWER_STEP,
    PER_FLOW,
    PER_SLACK,
    POTENTIAL,
    POTENTIAL_STEP,
    PUSH,
    SLACK,
    SUPPLY,
    TENSION,
    UPPER,
    UPPER_STEP,
    Graph,
    set_tensions,
)

# Manners of iterating, to be tried in turn. All but QUICK keep the flow exact on stiff arcs, and
# CAREFUL takes short steps. GRADUAL and SLOW are EXACT and CAREFUL under a price that rises gradually.
QUICK, EXACT, CAREFUL, GRADUAL, SLOW = range(5)
#: A stream's queues and potentials do not grow with its length, so a start is sized by this many slots.
START_SLOTS = 100


@kernel.inline
def _is_careful(manner: int) -> bool:
    return (manner == CAREFUL) | (manner == SLOW)


@kernel.inline
def patience(manner: int) -> int:
    """The most iterations in one attempt."""
    return 400 if _is_careful(manner) else 100


@kernel
def start(graph: Graph, potential: float, total_bits: float) -> int:
    """Put every flow mid-way, and return the number of arcs that can carry any."""
    arcs, count = graph.arcs, graph.node_count
    slot_bits = total_bits * graph.width / (count * graph.users)
    supply, reach = graph.nodes[SUPPLY], START_SLOTS * graph.width
    recent_bits = burst_bits = 0.0
    for node in range(count):
        recent_bits += supply[node] - (supply[node - reach] if node >= reach else 0.0)
        burst_bits = max(burst_bits, recent_bits)
    queue_bits = 0.1 * (burst_bits if count > reach else total_bits) / graph.users
    alive, barrier = 0, 0.5 * potential * slot_bits
    for arc in range(arcs.shape[1]):
        # A dead arc gets harmless numbers and no conductance, which keeps branches out of the loops.
        usable = arcs[CAPACITY, arc] > 0.0
        alive += usable
        typical_bits = queue_bits if arc < count else slot_bits
        arcs[FLOW, arc] = flow = min(0.5 * arcs[CAPACITY, arc], typical_bits)
        arcs[SLACK, arc] = slack = arcs[CAPACITY, arc] - flow if usable else 1.0
        arcs[LOWER, arc] = barrier / flow if usable else 0.0
        arcs[UPPER, arc] = barrier / slack if usable else 0.0
    for node in range(count):
        reached_helper = node % graph.width >= graph.users and arcs[CAPACITY, node] > 0.0
        share = 1.0 if node % graph.width < graph.users else 0.5 * reached_helper
        graph.nodes[POTENTIAL, node] = share * potential if share else graph.nodes[FLOOR, node]
    return alive


@kernel.inline
def _exp(x: float) -> float:
    """exp(x) to 1e-13 up to x = 30, in operations that vectorise. No certificate rests on it."""
    x *= 1 / 128
    y = 1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x / 39916800)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * y))))))
    for _ in range(7):
        y *= y
    return y


@kernel.fma
def _set_gains(graph: Graph) -> None:
    """Set each arc's gain, and leave its cost's curvature in the row of conductances."""
    arcs, count = graph.arcs, graph.node_count
    for arc in range(2 * count):
        slope = arcs[BEND, arc] * arcs[FLOW, arc]
        arcs[GAIN, arc] = arcs[TENSION, arc] - arcs[COST, arc] - slope * arcs[FLOW, arc]
        arcs[CONDUCTANCE, arc] = 2.0 * slope
    for arc in range(max(2 * count, 0), arcs.shape[1]):
        cost = arcs[COST, arc] * _exp(arcs[BEND, arc] * arcs[FLOW, arc])
        arcs[GAIN, arc] = arcs[TENSION, arc] - cost
        arcs[CONDUCTANCE, arc] = arcs[BEND, arc] * cost


@kernel.vectorised
def linearise(graph: Graph) -> float:
    """Update gains and conductances to the present point; return its complementarity."""
    set_tensions(graph, graph.nodes[POTENTIAL])
    _set_gains(graph)
    arcs, complementarity = graph.arcs, 0.0
    for arc in range(arcs.shape[1]):
        flow, slack, lower, upper = arcs[FLOW, arc], arcs[SLACK, arc], arcs[LOWER, arc], arcs[UPPER, arc]
        per_both = 1.0 / (flow * slack) if flow > 0.0 else 0.0
        arcs[PER_FLOW, arc], arcs[PER_SLACK, arc] = slack * per_both, flow * per_both
        stiffness = arcs[CONDUCTANCE, arc] + (lower * slack + upper * flow) * per_both
        arcs[CONDUCTANCE, arc] = 1.0 / stiffness if flow > 0.0 else 0.0
        complementarity += flow * lower + slack * upper
    return complementarity


@kernel.inline
def _largest(values: Floats) -> float:
    """Of floats that are not negative. They sort as integers do, whose maximum vectorises."""
    patterns, most = values.view(np.int64), 0
    for i in range(len(patterns)):
        most = max(most, patterns[i])
    return np.int64(most).view(np.float64)


@kernel.fma
def _aim(arcs: Floats, barrier: float, correction: float) -> None:
    """Push each arc toward the central point of ``barrier``.

    ``correction`` weighs the second-order term from the step before.
    """
    for arc in range(arcs.shape[1]):
        step = correction * arcs[FLOW_STEP, arc]
        lower = (barrier - (step * arcs[LOWER_STEP, arc] if correction else 0.0)) * arcs[PER_FLOW, arc]
        upper = (barrier + (step * arcs[UPPER_STEP, arc] if correction else 0.0)) * arcs[PER_SLACK, arc]
        arcs[LOWER_STEP, arc], arcs[UPPER_STEP, arc] = lower, upper
        arcs[PUSH, arc] = arcs[CONDUCTANCE, arc] * (arcs[GAIN, arc] + lower - upper)


@kernel.fma
def _set_steps(arcs: Floats) -> float:
    """Turn balanced tensions into steps, and return the longest step that stays inside."""
    for arc in range(arcs.shape[1]):
        step = arcs[PUSH, arc] + arcs[CONDUCTANCE, arc] * arcs[TENSION, arc]
        lower, upper = arcs[LOWER, arc], arcs[UPPER, arc]
        flow_change, slack_change = step * arcs[PER_FLOW, arc], -step * arcs[PER_SLACK, arc]
        lower_step = arcs[LOWER_STEP, arc] - lower * (1.0 + flow_change)
        upper_step = arcs[UPPER_STEP, arc] - upper * (1.0 + slack_change)
        arcs[FLOW_STEP, arc], arcs[LOWER_STEP, arc], arcs[UPPER_STEP, arc] = step, lower_step, upper_step
        dual_change = min(lower_step * upper, upper_step * lower) / (lower * upper if lower > 0.0 else 1.0)
        arcs[PUSH, arc] = max(1e-3, -min(flow_change, slack_change, dual_change))
    return 1.0 / _largest(arcs[PUSH])


@kernel.vectorised
def _complementarity_after(arcs: Floats, length: float) -> float:
    total = 0.0
    for arc in range(arcs.shape[1]):
        step = length * arcs[FLOW_STEP, arc]
        total += (arcs[FLOW, arc] + step) * (arcs[LOWER, arc] + length * arcs[LOWER_STEP, arc])
        total += (arcs[SLACK, arc] - step) * (arcs[UPPER, arc] + length * arcs[UPPER_STEP, arc])
    return total


@kernel.fma
def _advance(graph: Graph, length: float) -> None:
    arcs, nodes = graph.arcs, graph.nodes
    # Newton's tangent to an exponential holds for only a few e-folds.
    first = max(2 * graph.node_count, 0)
    for arc in range(first, arcs.shape[1]):
        arcs[PUSH, arc] = max(1e-3, arcs[BEND, arc] * arcs[FLOW_STEP, arc])
    length = min(length, 2.0 / _largest(arcs[PUSH][first:]))
    for arc in range(arcs.shape[1]):
        arcs[FLOW, arc] += length * arcs[FLOW_STEP, arc]
        arcs[SLACK, arc] -= length * arcs[FLOW_STEP, arc]
        arcs[LOWER, arc] += length * arcs[LOWER_STEP, arc]
        arcs[UPPER, arc] += length * arcs[UPPER_STEP, arc]
    for node in range(graph.node_count):
        nodes[POTENTIAL, node] += length * nodes[POTENTIAL_STEP, node]


@kernel.always_inline
def iterate(graph: Graph, complementarity: float, alive: int, manner: int) -> None:
    """One predictor-corrector step or, if careful, one short step along the central path."""
    elimination.factorise(graph)
    centring, reach, margin = 0.3 if _is_careful(manner) else 0.0, 0.0, 0.1
    for corrects in range(int(_is_careful(manner)), 2):
        _aim(graph.arcs, centring * complementarity / (2 * alive), math.sqrt(reach))
        elimination.balance(graph, manner != QUICK)
        longest = _set_steps(graph.arcs)
        if not corrects:
            reach = min(longest, 1.0)
            left = max(_complementarity_after(graph.arcs, reach) / complementarity, 0.0)
            centring, margin = max(left**3, 1e-6), min(max(left, 1e-4), 0.005)
    _advance(graph, min((1.0 - margin) * longest, 1.0))
