"""Mehrotra's interior-point method on the network's graph. An iteration is linear in the slots."""

import math

from cocomp_base.compiler import kernel
from oracle import _mehrotra as mehrotra
from oracle._mehrotra import CAPACITY, COST, CURVATURE, DIFFERENCE, FLOW, REDUCED_COST, WEIGHT
from oracle._network import elimination
from oracle._network.graph import FLOOR, POTENTIAL, POTENTIAL_STEP, SUPPLY, Graph, set_differences

# Manners of iterating, to be tried in turn. All but QUICK keep the flow exact on stiff arcs, and
# CAREFUL takes short steps. GRADUAL and SLOW are EXACT and CAREFUL under a price that rises gradually.
QUICK, EXACT, CAREFUL, GRADUAL, SLOW = range(5)
#: A stream's queues and potentials do not grow with its length, so a start is sized by this many slots.
START_SLOTS = 100


@kernel.inline
def _is_careful(strategy: int) -> bool:
    return (strategy == CAREFUL) | (strategy == SLOW)


@kernel.inline
def max_iterations(strategy: int) -> int:
    """The most iterations in one attempt."""
    return 400 if _is_careful(strategy) else 100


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
    usable, barrier = 0, 0.5 * potential * slot_bits
    for arc in range(arcs.shape[1]):
        usable += mehrotra.start_arc(arcs, arc, queue_bits if arc < count else slot_bits, barrier)
    for node in range(count):
        reached_helper = node % graph.width >= graph.users and arcs[CAPACITY, node] > 0.0
        share = 1.0 if node % graph.width < graph.users else 0.5 * reached_helper
        graph.nodes[POTENTIAL, node] = share * potential if share else graph.nodes[FLOOR, node]
    return usable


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
def linearise(graph: Graph) -> float:
    """Update reduced costs and weights to the present point, and return its complementarity."""
    arcs, count = graph.arcs, graph.node_count
    set_differences(graph, graph.nodes[POTENTIAL])
    for arc in range(2 * count):
        slope = arcs[CURVATURE, arc] * arcs[FLOW, arc]
        arcs[REDUCED_COST, arc] = arcs[COST, arc] - arcs[DIFFERENCE, arc] + slope * arcs[FLOW, arc]
        arcs[WEIGHT, arc] = 2.0 * slope
    for arc in range(max(2 * count, 0), arcs.shape[1]):
        cost = arcs[COST, arc] * _exp(arcs[CURVATURE, arc] * arcs[FLOW, arc])
        arcs[REDUCED_COST, arc] = cost - arcs[DIFFERENCE, arc]
        arcs[WEIGHT, arc] = arcs[CURVATURE, arc] * cost
    return mehrotra.set_weights(arcs)


@kernel.fma
def _advance(graph: Graph, length: float) -> None:
    length = mehrotra.advance(graph.arcs, length, 2 * graph.node_count)
    for node in range(graph.node_count):
        graph.nodes[POTENTIAL, node] += length * graph.nodes[POTENTIAL_STEP, node]


@kernel.always_inline
def iterate(graph: Graph, complementarity: float, usable: int, strategy: int) -> None:
    """Take one predictor-corrector step or, if careful, one short step along the central path."""
    elimination.factorise(graph)
    centring, predicted, margin = 0.3 if _is_careful(strategy) else 0.0, 0.0, 0.1
    for is_corrector in range(int(_is_careful(strategy)), 2):
        barrier = centring * complementarity / (2 * usable)
        mehrotra.set_right_hand_side(graph.arcs, barrier, math.sqrt(predicted))
        elimination.solve_newton_system(graph, strategy != QUICK)
        longest = mehrotra.set_steps(graph.arcs)
        if not is_corrector:
            predicted = min(longest, 1.0)
            left = max(mehrotra.complementarity_after(graph.arcs, predicted) / complementarity, 0.0)
            centring, margin = max(left**3, 1e-6), min(max(left, 1e-4), 0.005)
    _advance(graph, min((1.0 - margin) * longest, 1.0))
