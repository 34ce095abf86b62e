"""The lower bound: the Lagrangian dual, which holds whatever the potentials are."""

import math

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import CAPACITY, COST, CURVATURE, DIFFERENCE
from oracle._network import physics
from oracle._network.graph import SUPPLY, Graph, is_shared, set_differences


@kernel.inline
def _least_j(arcs: Floats, arc: int, is_radio: bool) -> float:
    """The minimum over an arc's flow of its cost less its flow times its potential difference."""
    difference, cost, curvature = arcs[DIFFERENCE, arc], arcs[COST, arc], arcs[CURVATURE, arc]
    bits = arcs[CAPACITY, arc]
    if difference <= cost or bits == 0.0:
        return 0.0
    if curvature == 0.0:
        return (cost - difference) * bits
    if is_radio:
        nats = min(math.log(difference / cost), curvature * bits)
        return (cost * physics.expm1(nats) - difference * nats) / curvature
    bits = min(math.sqrt((difference - cost) / curvature), bits)
    return (cost + curvature * bits * bits / 3.0 - difference) * bits


@kernel.inner
def band_value_j(graph: Graph, slot: int, helper: int) -> float:
    """What a shared band is worth for one slot, at the potential differences that were last set.

    The Lagrangian gives the whole slot to the link that gains most from it.
    """
    helpers, value_j = graph.width - graph.users, 0.0
    for user in range(graph.users):
        radio = 2 * graph.node_count + (slot * graph.users + user) * helpers + helper
        value_j = max(value_j, -_least_j(graph.arcs, radio, True))
    return value_j


@kernel.inline
def _slot_bound_j(graph: Graph, potential: Floats, slot: int) -> float:
    """The Lagrangian's terms for the nodes of one slot, and for the arcs that leave them."""
    arcs, count, helpers, bound_j = graph.arcs, graph.node_count, graph.width - graph.users, 0.0
    for node in range(slot * graph.width, (slot + 1) * graph.width):
        bound_j += graph.nodes[SUPPLY, node] * potential[node]
        bound_j += _least_j(arcs, node, False) + _least_j(arcs, count + node, False)
    if is_shared(graph):
        for helper in range(helpers):
            bound_j -= band_value_j(graph, slot, helper)
    else:
        for link in range(slot * graph.users * helpers, (slot + 1) * graph.users * helpers):
            bound_j += _least_j(arcs, 2 * count + link, True)
    return bound_j


@kernel.fma
def dual_bound_j(graph: Graph, potential: Floats) -> float:
    """Add the slots by Kahan summation. A plain sum over a long episode errs by more than ``ROUNDING``."""
    set_differences(graph, potential)
    bound_j = error_j = 0.0
    for slot in range(graph.node_count // graph.width):
        term_j = _slot_bound_j(graph, potential, slot) - error_j
        total_j = bound_j + term_j
        bound_j, error_j = total_j, (total_j - bound_j) - term_j
    return bound_j
