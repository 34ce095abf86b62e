"""Gaussian elimination of the Newton system in order of time: linear in the slots, cubic in the nodes of one.

The system is a weighted Laplacian. ``factor[node, reach]`` is the weight to the node ``reach`` places
later, and ``factor[node, 0]`` is that to the sink. Factorising leaves each as a share of the node's total.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import DIFFERENCE, WEIGHT
from oracle._network.graph import BAND_WEIGHT, EXCESS, INVERSE_PIVOT, SOLUTION, Graph, is_shared
from oracle._network.vectors import fill


@kernel.on_demand
@kernel.fma
def _eliminate_bands(graph: Graph) -> None:
    """Replace each shared band's node by weights between the users that it joins."""
    users, helpers, to_band = graph.users, graph.width - graph.users, graph.links[BAND_WEIGHT]
    for band in range(graph.bands.shape[1]):
        slot, helper = divmod(band, helpers)
        weights, total = to_band[slot * users * helpers + helper :: helpers], 0.0
        for user in range(users):
            total += weights[user]
        for user in range(users - 1 if total > 0.0 else 0):
            row, share = graph.factor[slot * graph.width + user], weights[user] / total
            for reach in range(1, users - user):
                row[reach] += share * weights[user + reach]


@kernel.inline
def _star_to_mesh(factor: Floats, inverse_pivot: Floats, count: int, width: int) -> None:
    for node in range(count):
        total = factor[node, 0]
        for reach in range(width, 0, -1):
            total += factor[node, reach]
        inverse_pivot[node] = inverse = 1.0 / total if total > 0.0 else 0.0
        sink = factor[node, 0]
        for near in range(1, width + 1):
            share = factor[node, near] * inverse
            factor[node, near] = share
            factor[node + near, 0] += share * sink
            for beyond in range(1, width + 1 - near):
                factor[node + near, beyond] += share * factor[node, near + beyond]
        factor[node, 0] = sink * inverse if total > 0.0 else 1.0


@kernel.on_demand
@kernel.fma
def factorise(graph: Graph, link_weights: Floats) -> None:
    """Factorise by the star-mesh transform, which computes each pivot as a sum of weights.

    Cholesky's method would subtract instead, and lose the small weights beside the huge ones.
    """
    factor, count, width = graph.factor, graph.node_count, graph.width
    weight, inverse_pivot = graph.arcs[WEIGHT], graph.nodes[INVERSE_PIVOT]
    cpus = weight[count:]
    fill(factor, 0.0)
    for node in range(count):
        factor[node, 0], factor[node, width] = cpus[node], weight[node]
    for link in range(len(link_weights)):
        factor[graph.senders[link], graph.receivers[link] - graph.senders[link]] = link_weights[link]
    if is_shared(graph):
        _eliminate_bands(graph)
    # A constant width lets the compiler unroll the short loops of the registered scenarios' sizes.
    if width == 2:
        _star_to_mesh(factor, inverse_pivot, count, 2)
    elif width == 4:
        _star_to_mesh(factor, inverse_pivot, count, 4)
    elif width == 6:
        _star_to_mesh(factor, inverse_pivot, count, 6)
    elif width == 12:
        _star_to_mesh(factor, inverse_pivot, count, 12)
    else:
        _star_to_mesh(factor, inverse_pivot, count, width)


@kernel.inline
def _substitute(graph: Graph, width: int) -> None:
    factor, count, nodes = graph.factor, graph.node_count, graph.nodes
    excess, solution, inverse_pivot = nodes[EXCESS], nodes[SOLUTION], nodes[INVERSE_PIVOT]
    for node in range(count):
        bits = excess[node]
        for reach in range(1, width + 1):
            excess[node + reach] += factor[node, reach] * bits
    for node in range(count - 1, -1, -1):
        total = excess[node] * inverse_pivot[node]
        for reach in range(width, 0, -1):
            total += factor[node, reach] * solution[node + reach]
        solution[node] = total


@kernel.on_demand
@kernel.fma
def solve(graph: Graph) -> None:
    """Set the nodes' SOLUTION row for the right-hand side in their EXCESS row."""
    if graph.width == 2:
        _substitute(graph, 2)
    elif graph.width == 4:
        _substitute(graph, 4)
    elif graph.width == 6:
        _substitute(graph, 6)
    elif graph.width == 12:
        _substitute(graph, 12)
    else:
        _substitute(graph, graph.width)


@kernel.on_demand
@kernel.fma
def set_exact_differences(graph: Graph) -> None:
    """After :func:`solve`, find the solution's differences along the arcs without cancellation.

    Each node's value is a weighted mean of later ones. Taking the differences from those weights keeps
    the flow exact on arcs of huge weight. ``work[node, reach]`` is the difference to a later node.
    """
    factor, work, nodes, count, width = graph.factor, graph.work, graph.nodes, graph.node_count, graph.width
    difference = graph.arcs[DIFFERENCE]
    for node in range(count - 1, -1, -1):
        direct = nodes[EXCESS, node] * nodes[INVERSE_PIVOT, node]
        for reach in range(1, width + 1):
            work[node, reach] = direct - factor[node, 0] * nodes[SOLUTION, node + reach]
        for near in range(1, width):
            for far in range(near + 1, width + 1):
                between = work[node + near, far - near]
                work[node, far] += factor[node, near] * between
                work[node, near] -= factor[node, far] * between
        difference[node] = work[node, width]
    for link, sender in enumerate(graph.senders):
        difference[2 * count + link] = work[sender, graph.receivers[link] - sender]
