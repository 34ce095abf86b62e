"""The bits that no schedule can finish, bounded from below by the dual and from above by a schedule."""

import math

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._constants import ROUNDING, ZERO_TOLERANCE
from oracle._mehrotra import CAPACITY, COST, CURVATURE, FLOW
from oracle._network import interior_point
from oracle._network.dual_bound import dual_bound_j
from oracle._network.graph import EXCESS, POTENTIAL, SUPPLY, Graph, build, is_shared, price_queues
from oracle._network.interior_point import ACCURATE, QUICK, SHORT_STEPS
from oracle._network.primal_bound import project
from oracle._network.records import Row, Schedule

_CLOSE = 0.25 * ROUNDING
# Each slot may round a queue by this share of its bits, which adds up over a long episode.
_SLOT_ROUNDING = 2.0**-53
# Strategies, each with its damping times all the bits. Without curvature the weights grow without
# limit, and so do their rounding errors. Too much damping stalls, so several amounts are tried.
_ATTEMPTS = (
    (QUICK, 1e-8),
    (ACCURATE, 1e-8),
    (SHORT_STEPS, 0.0),
    (SHORT_STEPS, 1e-6),
    (ACCURATE, 1e-10),
    (ACCURATE, 0.0),
    (ACCURATE, 1e-4),
)


@kernel.inner
def _late_overload_bits(graph: Graph) -> float:
    """The commonest cut: from some slot on, one user gets more bits than it and its helpers can take."""
    users, width, count, capacity = graph.users, graph.width, graph.node_count, graph.arcs[CAPACITY]
    helpers, worst_bits = width - users, 0.0
    carried_bits, free_bits = graph.arcs[FLOW], graph.nodes[EXCESS]
    for user in range(users):
        excess_bits = 0.0
        for helper in range(helpers):
            carried_bits[helper] = free_bits[helper] = 0.0
        for k in range(count // width - 1, -1, -1):
            excess_bits += graph.nodes[SUPPLY, k * width + user] - capacity[count + k * width + user]
            left_bits = excess_bits
            for helper in range(helpers):
                carried_bits[helper] += capacity[2 * count + (k * users + user) * helpers + helper]
                free_bits[helper] += capacity[count + k * width + users + helper]
                left_bits -= min(carried_bits[helper], free_bits[helper])
            worst_bits = max(worst_bits, left_bits)
    return worst_bits


@kernel.on_demand
@kernel
def _minimum_cut_bits(
    graph: Graph,
    network: Row,
    total_bits: float,
    enough_bits: float,
    bounds_bits: tuple[float, float],
    trial: Schedule,
) -> float:
    """:func:`least_left_bits` from two bounds, by the same flow with no cost but a price of 1.

    Rounding its potentials to 0 and 1 gives a minimum cut. On shared bands the best potentials may be
    fractions, so the unrounded ones are tried too.
    """
    arcs, nodes, count = graph.arcs, graph.nodes, graph.node_count
    (least_bits, most_bits), close_bits = bounds_bits, _CLOSE * total_bits
    for arc in range(arcs.shape[1]):
        arcs[COST, arc], arcs[CURVATURE, arc] = 1.0 if count - graph.width <= arc < count else 0.0, 0.0
    for strategy, damping in _ATTEMPTS:
        usable = interior_point.start(graph, 0.5, total_bits, strategy)
        for _ in range(interior_point.max_iterations(strategy)):
            complementarity = interior_point.linearise(graph, damping / total_bits)
            for node in range(count + graph.width):
                nodes[EXCESS, node] = nodes[POTENTIAL, node] > 0.5
            least_bits = max(least_bits, dual_bound_j(graph, nodes[EXCESS]))
            if is_shared(graph):
                least_bits = max(least_bits, dual_bound_j(graph, nodes[POTENTIAL]))
            if least_bits <= enough_bits and complementarity < 1e-2 * total_bits:
                # Where there is capacity to spare, a slightly larger flow finishes every bit.
                for scale in (1.0, 1.0 + math.sqrt(complementarity / total_bits)):
                    most_bits = min(most_bits, project(graph, network, arcs[FLOW], scale, False, trial))
            drift_bits = _SLOT_ROUNDING * len(network.duration_s) * least_bits
            if least_bits > enough_bits or most_bits - least_bits <= close_bits + drift_bits:
                return least_bits
            if not complementarity > 1e-40 * total_bits:
                break
            interior_point.iterate(graph, complementarity, usable, strategy)
    return math.nan


@kernel.inner
def least_left_bits(
    graph: Graph, network: Row, no_charge: Floats, total_bits: float, enough_bits: float, trial: Schedule
) -> float:
    """The bits that every schedule leaves, or a lower bound above ``enough_bits``; NaN if unproven."""
    price_queues(graph, network, no_charge, math.inf)
    build(graph, network, ZERO_TOLERANCE * total_bits)
    least_bits = _late_overload_bits(graph)
    if least_bits > enough_bits:
        return least_bits
    most_bits = project(graph, network, graph.arcs[CAPACITY], 1.0, False, trial)
    if most_bits - least_bits <= _CLOSE * total_bits:
        return least_bits
    return _minimum_cut_bits(graph, network, total_bits, enough_bits, (least_bits, most_bits), trial)
