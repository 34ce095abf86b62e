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


@kernel.fma
def dual_bound_j(graph: Graph, potential: Floats) -> float:
    count, bound_j = graph.node_count, 0.0
    set_differences(graph, potential)
    for node in range(count):
        bound_j += graph.nodes[SUPPLY, node] * potential[node]
    for arc in range(2 * count if is_shared(graph) else graph.arcs.shape[1]):
        bound_j += _least_j(graph.arcs, arc, arc >= 2 * count)
    for band in range(graph.bands.shape[1]):
        slot, helper = divmod(band, graph.width - graph.users)
        bound_j -= band_value_j(graph, slot, helper)
    return bound_j
