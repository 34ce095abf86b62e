"""Mehrotra's predictor-corrector interior-point method on the network's graph."""

import math

from cocomp_base.compiler import kernel
from oracle import _mehrotra as mehrotra
from oracle._mehrotra import CAPACITY, COST, CURVATURE, DIFFERENCE, FLOW, REDUCED_COST, WEIGHT
from oracle._network import clipped_steps, newton_system, physics, shared_band
from oracle._network.graph import (
    FLOOR,
    POTENTIAL,
    POTENTIAL_STEP,
    SUPPLY,
    Graph,
    is_shared,
    set_differences,
)

# The strategies, which are tried in turn until one proves its answer.
(
    CLIPPED,  # long predictor-corrector steps, as in ``clipped_steps.py``
    QUICK,  # ordinary predictor-corrector steps
    ACCURATE,  # the same, with the Newton system solved accurately, as in all that follow
    SHORT_STEPS,  # short steps along the central path
    RISING_PRICE,  # predictor-corrector steps, under a price that rises by small factors
    RISING_PRICE_SHORT_STEPS,
) = range(6)
#: Queues and potentials do not grow with an episode's length, so this many slots set the starting point.
START_SLOTS = 100
_LINKS_AT_FULL_WEIGHT = 3.0


@kernel.inline
def _takes_short_steps(strategy: int) -> bool:
    return (strategy == SHORT_STEPS) | (strategy == RISING_PRICE_SHORT_STEPS)


@kernel.inline
def max_iterations(strategy: int) -> int:
    return 400 if _takes_short_steps(strategy) else 60 if strategy == CLIPPED else 100


@kernel.inline
def _barrier_weight(graph: Graph, strategy: int) -> float:
    """The weight of each link's barrier, where that of a queue or a CPU is 1.

    A barrier keeps part of a shared band for every link, though few links send at the optimum. At full
    weight, the iterations would therefore grow with the users. Ordinary steps keep the full weight,
    because the regret reward depends on the potentials that they find.
    """
    return min(_LINKS_AT_FULL_WEIGHT / graph.users, 1.0) if strategy == CLIPPED and is_shared(graph) else 1.0


@kernel.inner
def start(graph: Graph, potential: float, total_bits: float, strategy: int) -> int:
    """Set the starting point, and return the number of arcs that can carry any flow."""
    arcs, count = graph.arcs, graph.node_count
    slot_bits = total_bits * graph.width / (count * graph.users)
    supply, window = graph.nodes[SUPPLY], START_SLOTS * graph.width
    recent_bits = burst_bits = 0.0
    for node in range(count):
        recent_bits += supply[node] - (supply[node - window] if node >= window else 0.0)
        burst_bits = max(burst_bits, recent_bits)
    queue_bits = 0.1 * (burst_bits if count > window else total_bits) / graph.users
    usable, barrier = 0, 0.5 * potential * slot_bits
    for arc in range(2 * count + len(graph.senders)):
        usable += mehrotra.start_arc(arcs, arc, queue_bits if arc < count else slot_bits, barrier)
    for node in range(count):
        reached_helper = node % graph.width >= graph.users and arcs[CAPACITY, node] > 0.0
        share = 1.0 if node % graph.width < graph.users else 0.5 * reached_helper
        graph.nodes[POTENTIAL, node] = share * potential if share else graph.nodes[FLOOR, node]
    if is_shared(graph):
        usable += shared_band.start(graph, slot_bits, _barrier_weight(graph, strategy) * barrier)
    return usable


@kernel.fma
def linearise(graph: Graph, damping: float) -> float:
    """Update reduced costs and weights to the present point, and return its complementarity.

    ``damping`` is added to each second derivative. It limits the weights and leaves the optimum as it is.
    """
    arcs, count = graph.arcs, graph.node_count
    set_differences(graph, graph.nodes[POTENTIAL])
    for arc in range(2 * count):
        slope = arcs[CURVATURE, arc] * arcs[FLOW, arc]
        arcs[REDUCED_COST, arc] = arcs[COST, arc] - arcs[DIFFERENCE, arc] + slope * arcs[FLOW, arc]
        arcs[WEIGHT, arc] = 2.0 * slope + damping
    # The max() tells the compiler that no index is negative, so that it can vectorise.
    radios = range(max(2 * count, 0), arcs.shape[1])
    if is_shared(graph):
        for arc in radios:
            arcs[WEIGHT, arc] = damping
    else:
        for arc in radios:
            cost = arcs[COST, arc] * physics.fast_exp(arcs[CURVATURE, arc] * arcs[FLOW, arc])
            arcs[REDUCED_COST, arc] = cost - arcs[DIFFERENCE, arc]
            arcs[WEIGHT, arc] = arcs[CURVATURE, arc] * cost + damping
    complementarity = mehrotra.set_weights(arcs)
    if is_shared(graph):
        shared_band.linearise(graph)
    return complementarity


@kernel.fma
def _advance_multipliers(graph: Graph, length: float, rate_length: float) -> None:
    for node in range(graph.node_count):
        graph.nodes[POTENTIAL, node] += length * graph.nodes[POTENTIAL_STEP, node]
    if is_shared(graph):
        shared_band.advance(graph, length, rate_length)


@kernel.inner
def _newton_step(graph: Graph, barrier: float, correction: float, strategy: int) -> float:
    """Set all steps toward the central point of ``barrier``, and return their longest feasible length."""
    arcs, first_radio, link_barrier = (
        graph.arcs,
        2 * graph.node_count,
        _barrier_weight(graph, strategy) * barrier,
    )
    mehrotra.set_right_hand_side(arcs, 0, first_radio, barrier, correction)
    mehrotra.set_right_hand_side(arcs, first_radio, arcs.shape[1], link_barrier, correction)
    newton_system.solve(graph, strategy > QUICK)
    return mehrotra.set_steps(arcs)


@kernel.on_demand
@kernel
def iterate_clipped(graph: Graph, complementarity: float, usable: int, enough: float) -> None:
    """Take one clipped predictor-corrector step, toward a complementarity no lower than ``enough``."""
    arcs, weight = graph.arcs, _barrier_weight(graph, CLIPPED)
    all_weights = weight * usable + (1.0 - weight) * 2 * graph.node_count
    newton_system.factorise(graph)
    length = clipped_steps.step_length(arcs, _newton_step(graph, 0.0, 0.0, CLIPPED), usable)
    left = min(max(clipped_steps.predict(arcs, length) / complementarity, 1e-6), 1.0)
    # If the barrier fell faster than the errors of clipping, it would pin the flows that must repair them.
    barrier = max(max(left**3, min(left, 0.05)) * complementarity, enough) / (2 * all_weights)
    length = clipped_steps.step_length(arcs, _newton_step(graph, barrier, 1.0, CLIPPED), usable)
    clipped_steps.advance(arcs, length, left, arcs.shape[1] if is_shared(graph) else 2 * graph.node_count)
    _advance_multipliers(graph, length, 1.0)


@kernel.on_demand
@kernel
def iterate(graph: Graph, complementarity: float, usable: int, strategy: int) -> None:
    """Take one ordinary predictor-corrector step or, if the strategy says so, one short step."""
    newton_system.factorise(graph)
    centring, predicted, margin = 0.3 if _takes_short_steps(strategy) else 0.0, 0.0, 0.1
    for is_corrector in range(int(_takes_short_steps(strategy)), 2):
        barrier = centring * complementarity / (2 * usable)
        longest = _newton_step(graph, barrier, math.sqrt(predicted), strategy)
        if not is_corrector:
            predicted = min(longest, 1.0)
            left = max(mehrotra.complementarity_after(graph.arcs, predicted) / complementarity, 0.0)
            centring, margin = max(left**3, 1e-6), min(max(left, 1e-4), 0.005)
    length = mehrotra.advance(graph.arcs, min((1.0 - margin) * longest, 1.0), 2 * graph.node_count)
    _advance_multipliers(graph, length, length)
