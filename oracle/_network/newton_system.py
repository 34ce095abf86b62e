"""The Newton system: the steps of the potentials under which the stepped flows conserve bits.

It is a weighted Laplacian on the graph's nodes. ``by_slot`` and ``users_first`` eliminate the same system
in two orders, ``double_double`` with more digits, and ``size.py`` chooses among them. A general
sparse Cholesky factorisation (CHOLMOD, QDLDL) takes two to five times as long as the quicker order.
"""

from cocomp_base.compiler import kernel
from oracle._mehrotra import DIFFERENCE, FLOW, RHS, WEIGHT
from oracle._network import by_slot, double_double, shared_band, users_first
from oracle._network.graph import (
    EXCESS,
    HELPER_WEIGHT,
    LINK_BITS,
    POTENTIAL_STEP,
    SOLUTION,
    SUPPLY,
    Graph,
    is_shared,
    radio_arcs,
    set_differences,
)


@kernel.inline
def factorise(graph: Graph) -> None:
    link_weights = graph.links[HELPER_WEIGHT] if is_shared(graph) else graph.arcs[WEIGHT, radio_arcs(graph)]
    if len(graph.coupling):
        users_first.factorise(graph, link_weights)
    elif len(graph.extended):
        double_double.factorise(graph)
    else:
        by_slot.factorise(graph, link_weights)


@kernel.fma
def _set_excess(graph: Graph) -> None:
    """Set the bits that each node would gain after the step, if the potentials stayed as they are."""
    count, width, excess = graph.node_count, graph.width, graph.nodes[EXCESS]
    flow, rhs, supply = graph.arcs[FLOW], graph.arcs[RHS], graph.nodes[SUPPLY]
    cpu_flow, cpu_rhs, later = flow[count:], rhs[count:], excess[width:]
    for node in range(count):
        excess[node] = supply[node] - (flow[node] + rhs[node]) - (cpu_flow[node] + cpu_rhs[node])
    for node in range(count - width):
        later[node] += flow[node] + rhs[node]
    for node in range(count - width, count):
        later[node] = 0.0
    radio_flow, radio_rhs = graph.arcs[FLOW, radio_arcs(graph)], graph.arcs[RHS, radio_arcs(graph)]
    for link in range(len(radio_flow)):
        bits = graph.links[LINK_BITS, link] if is_shared(graph) else radio_flow[link] + radio_rhs[link]
        excess[graph.senders[link]] -= bits
        excess[graph.receivers[link]] += bits


@kernel.inline
def _solve_in_floats(graph: Graph, accurate: bool) -> None:
    if len(graph.coupling):
        users_first.solve(graph)
    else:
        by_slot.solve(graph)
    set_differences(graph, graph.nodes[SOLUTION])
    if accurate and len(graph.coupling) == 0:
        by_slot.set_exact_differences(graph)
    if is_shared(graph):
        shared_band.set_share_differences(graph)


@kernel.inline
def solve(graph: Graph, accurate: bool) -> None:
    """Set the steps of the potentials, of the bands' multipliers, and of each arc's potential difference.

    An arc's weight multiplies the rounding error of its difference, which matters only in hard cases.
    There an ``accurate`` solution takes exact differences, or refines the solution, or both.
    """
    arcs, nodes = graph.arcs, graph.nodes
    refinements = int(accurate and (is_shared(graph) or len(graph.coupling) > 0))
    if is_shared(graph):
        shared_band.set_right_hand_side(graph)
    for refinement in range(refinements + 1):
        for arc in range(arcs.shape[1] if refinement else 0):
            arcs[RHS, arc] += arcs[WEIGHT, arc] * arcs[DIFFERENCE, arc]
        if is_shared(graph):
            shared_band.set_link_bits(graph)
        _set_excess(graph)
        if len(graph.extended):
            double_double.solve(graph)
        else:
            _solve_in_floats(graph, accurate)
        step, solution = nodes[POTENTIAL_STEP], nodes[SOLUTION]
        for node in range(graph.node_count):
            step[node] = solution[node] + (step[node] if refinement else 0.0)
    if is_shared(graph):
        shared_band.finish_steps(graph)
