"""Gaussian elimination of the Newton system with the users first.

Users are coupled only through the *ports*: each slot's helpers and, if they are shared, their bands.
``coupling[slot, port, user]`` is the weight between a user and a port. One user's nodes form a chain,
whose matrix is tridiagonal. Eliminating all chains leaves a Laplacian that joins every pair of ports.

``dense.py`` solves that in a time linear in the users and cubic in the slots. ``semiseparable.py`` takes
a time quadratic in the users and linear in the slots. Both rest on one property of the inverse Z of a
user's matrix: Z[k, l] = onward[k] Z[k + 1, l] for k < l.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import WEIGHT
from oracle._network import dense, semiseparable
from oracle._network.graph import BAND_WEIGHT, EXCESS, INVERSE_PIVOT, ONWARD, SOLUTION, Graph, is_shared
from oracle._network.semiseparable import DECAY, INCOMING, OUTGOING
from oracle._network.vectors import NEGLIGIBLE, add, dot, fill, flushed


@kernel.inline
def _users(graph: Graph, slot: int) -> slice:
    """The users' nodes in one slot."""
    return slice(slot * graph.width, slot * graph.width + graph.users)


@kernel.vectorised
def _solve_chains(graph: Graph) -> None:
    """Replace the users' part of SOLUTION by its product with the inverse of their tridiagonal matrices."""
    values, onward, inverse_pivot = graph.nodes[SOLUTION], graph.nodes[ONWARD], graph.nodes[INVERSE_PIVOT]
    for k in range(1, len(graph.coupling)):
        now, before, share = (
            values[_users(graph, k)],
            values[_users(graph, k - 1)],
            onward[_users(graph, k - 1)],
        )
        for user in range(len(now)):
            now[user] += share[user] * before[user]
    for k in range(len(graph.coupling) - 1, -1, -1):
        now, after = values[_users(graph, k)], values[_users(graph, k + 1)]
        share, inverse = onward[_users(graph, k)], inverse_pivot[_users(graph, k)]
        for user in range(len(now)):
            now[user] = now[user] * inverse[user] + share[user] * after[user]


@kernel.fma
def _factorise_chains(graph: Graph, link_weights: Floats) -> None:
    """Also leave in SOLUTION the share of each user node's weight that ends in the sink and not in a port."""
    nodes, coupling, weight, width = graph.nodes, graph.coupling, graph.arcs[WEIGHT], graph.width
    slots, helpers, carried = len(coupling), width - graph.users, graph.scratch[0]
    for k in range(slots):
        for user in range(graph.users):
            node, link = k * width + user, (k * graph.users + user) * helpers
            to_sink = weight[graph.node_count + node]
            outward = to_sink + (carried[user] if k else 0.0)
            for helper in range(helpers):
                coupling[k, helper, user] = link_weights[link + helper]
                if is_shared(graph):
                    coupling[k, helpers + helper, user] = graph.links[BAND_WEIGHT, link + helper]
            for port in range(coupling.shape[1]):
                outward += coupling[k, port, user]
            total = outward + weight[node]
            nodes[INVERSE_PIVOT, node] = inverse = 1.0 / total if total > 0.0 else 0.0
            nodes[ONWARD, node] = weight[node] * inverse
            carried[user] = outward * nodes[ONWARD, node]
            nodes[SOLUTION, node] = to_sink + (weight[node] if k + 1 == slots else 0.0)
    _solve_chains(graph)


@kernel.on_demand
@kernel.vectorised
def _factorise_dense(graph: Graph) -> None:
    """Set the weights between the ports, going backwards in time, and eliminate the ports.

    In slot k, ``work[i, user]`` holds Z[k, l] × coupling for a port i of slot l ≥ k.
    """
    factor, work, coupling, weight = graph.factor, graph.work, graph.coupling, graph.arcs[WEIGHT]
    (slots, ports, users), size, diagonal = coupling.shape, len(work), graph.scratch[0]
    fill(factor, 0.0)
    for k in range(slots - 1, -1, -1):
        onward, inverse = graph.nodes[ONWARD, _users(graph, k)], graph.nodes[INVERSE_PIVOT, _users(graph, k)]
        first, stop = k * ports, (k + 1) * ports
        for i in range(stop, size):
            for user in range(users):
                work[i, user] = work[i, user] * onward[user] if abs(work[i, user]) > NEGLIGIBLE else 0.0
        for user in range(users):
            diagonal[user] = inverse[user] + (onward[user] ** 2 * diagonal[user] if k + 1 < slots else 0.0)
        for port in range(ports):
            for user in range(users):
                work[first + port, user] = diagonal[user] * coupling[k, port, user]
            factor[size, first + port] = dot(coupling[k, port], graph.nodes[SOLUTION, _users(graph, k)])
        for port in range(0, ports, 4):
            dense.add_products(factor, first + port, stop, work, coupling[k][port:], users)
        for helper in range(graph.width - users):
            node = k * graph.width + users + helper
            factor[size, first + helper] += weight[graph.node_count + node]
            factor[min(stop + helper, size), first + helper] += weight[node]
    dense.factorise(factor, graph.scratch)


@kernel.on_demand
@kernel.vectorised
def _factorise_semiseparable(graph: Graph) -> None:
    """Set the generators of the weights between the ports, and eliminate the ports.

    Each user has a column. Each helper's queue has two, which take turns at joining a slot to the next.
    """
    generators, coupling, weight = graph.generators, graph.coupling, graph.arcs[WEIGHT]
    (slots, ports, users), helpers = coupling.shape, graph.width - graph.users
    diagonal, to_sink = graph.scratch[0], graph.scratch[1]
    for k in range(slots - 1, -1, -1):
        onward, inverse = graph.nodes[ONWARD, _users(graph, k)], graph.nodes[INVERSE_PIVOT, _users(graph, k)]
        first, last = k * ports, (k + 1) * ports - 1
        for user in range(users):
            diagonal[user] = inverse[user] + (onward[user] ** 2 * diagonal[user] if k + 1 < slots else 0.0)
        for port in range(ports):
            i = first + port
            for user in range(users):
                generators[INCOMING, i, user] = diagonal[user] * coupling[k, port, user]
                generators[OUTGOING, i, user] = coupling[k, port, user]
            for column in range(users, generators.shape[2]):
                generators[INCOMING, i, column] = generators[OUTGOING, i, column] = 0.0
            fill(generators[DECAY, i], 1.0)
            to_sink[i] = dot(coupling[k, port], graph.nodes[SOLUTION, _users(graph, k)])
        for user in range(users):
            generators[DECAY, last, user] = flushed(onward[user])
        for helper in range(helpers):
            i, node = first + helper, k * graph.width + users + helper
            entering, leaving = users + 2 * helper + k % 2, users + 2 * helper + (k + 1) % 2
            generators[INCOMING, i, entering], generators[DECAY, last, entering] = 1.0, 0.0
            generators[OUTGOING, i, leaving] = weight[node]
            to_sink[i] += weight[graph.node_count + node] + (weight[node] if k + 1 == slots else 0.0)
    semiseparable.factorise(generators, to_sink, graph.scratch[4], graph.factor, graph.work)


@kernel.on_demand
@kernel
def factorise(graph: Graph, link_weights: Floats) -> None:
    _factorise_chains(graph, link_weights)
    if len(graph.generators):
        _factorise_semiseparable(graph)
    else:
        _factorise_dense(graph)


@kernel.on_demand
@kernel.vectorised
def solve(graph: Graph) -> None:
    """Set the nodes' SOLUTION row for the right-hand side in their EXCESS row."""
    coupling, width, values = graph.coupling, graph.width, graph.scratch[0]
    (slots, ports, users), excess, solution = coupling.shape, graph.nodes[EXCESS], graph.nodes[SOLUTION]
    for node in range(graph.node_count):
        solution[node] = excess[node]
    _solve_chains(graph)
    for k in range(slots):
        for port in range(ports):
            direct = excess[k * width + users + port] if users + port < width else 0.0
            values[k * ports + port] = direct + dot(coupling[k, port], solution[_users(graph, k)])
    if len(graph.generators):
        semiseparable.solve(graph.generators, graph.scratch[4], values, graph.work[0])
    else:
        dense.solve(graph.factor, values, graph.scratch[1])
    for node in range(graph.node_count):
        solution[node] = excess[node]
    for k in range(slots):
        for port in range(ports):
            add(solution[_users(graph, k)], values[k * ports + port], coupling[k, port])
            if users + port < width:
                solution[k * width + users + port] = values[k * ports + port]
    _solve_chains(graph)
