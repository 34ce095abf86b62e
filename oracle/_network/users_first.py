"""Gaussian elimination of the Newton system with the users first: linear in the users, cubic in the slots.

Users are coupled only through the *ports*: each slot's helpers and, if they are shared, their bands.
One user's nodes form a chain, whose matrix is tridiagonal. Eliminating all chains leaves a dense
Laplacian on the ports. As in ``by_slot.py``, every pivot is computed as a sum of weights.

``coupling[slot, port, user]`` is the weight between a user and a port. ``factor[i, j]`` is the weight
from port i to a later port j, with the sink in the last column, and ``factor[i, i]`` the inverse pivot.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import WEIGHT
from oracle._network.graph import BAND_WEIGHT, EXCESS, INVERSE_PIVOT, ONWARD, SOLUTION, Graph, is_shared

# Shares below this count as zero, because arithmetic on subnormal floats is slow.
_NEGLIGIBLE = 1e-100


@kernel.inline
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel.inline
def _add(target: Floats, scale: float, row: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * row[i]


@kernel.inline
def _add_rows(target: Floats, scales: Floats, rows: Floats, first: int) -> None:
    """``target += scales @ rows[:, first:]``. Four rows at a time save loads and stores of the target."""
    whole = len(scales) // 4 * 4
    for j in range(0, whole, 4):
        a, b, c, d = rows[j][first:], rows[j + 1][first:], rows[j + 2][first:], rows[j + 3][first:]
        by_a, by_b, by_c, by_d = scales[j], scales[j + 1], scales[j + 2], scales[j + 3]
        for i in range(len(target)):
            target[i] += by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
    for j in range(whole, len(scales)):
        _add(target, scales[j], rows[j][first:])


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
        now, after, share = values[_users(graph, k)], values[_users(graph, k + 1)], onward[_users(graph, k)]
        inverse = inverse_pivot[_users(graph, k)]
        for user in range(len(now)):
            now[user] = now[user] * inverse[user] + share[user] * after[user]


@kernel.fma
def _factorise_chains(graph: Graph, link_weights: Floats) -> None:
    """Also leave in SOLUTION the share of each user node's weight that ends in the sink and not in a port."""
    nodes, coupling, weight, width = graph.nodes, graph.coupling, graph.arcs[WEIGHT], graph.width
    slots, helpers, carried = len(coupling), width - graph.users, graph.work[-1]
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


@kernel.vectorised
def _set_schur_complement(graph: Graph) -> None:
    """Set the weights between the ports, going backwards in time.

    With Z the inverse of a user's matrix, Z[k, l] = onward[k] Z[k + 1, l] for k < l. So ``work[user]``,
    which holds Z[k, l] × coupling[l, port] for all later ports, needs only scaling from slot to slot.
    """
    factor, work, coupling, weight = graph.factor, graph.work, graph.coupling, graph.arcs[WEIGHT]
    (slots, ports, users), size, diagonal = coupling.shape, len(factor), graph.work[-1]
    for k in range(slots - 1, -1, -1):
        for user in range(users):
            node, later = k * graph.width + user, work[user][(k + 1) * ports : size]
            onward = graph.nodes[ONWARD, node]
            for i in range(len(later)):
                later[i] = later[i] * onward if abs(later[i]) > _NEGLIGIBLE else 0.0
            through_later = onward * onward * diagonal[user] if k + 1 < slots else 0.0
            diagonal[user] = graph.nodes[INVERSE_PIVOT, node] + through_later
            for port in range(ports):
                work[user, k * ports + port] = diagonal[user] * coupling[k, port, user]
        for port in range(ports):
            i = k * ports + port
            row = factor[i][i + 1 : size]
            for j in range(len(row)):
                row[j] = 0.0
            _add_rows(row, coupling[k, port], work, i + 1)
            factor[i, size] = _dot(coupling[k, port], graph.nodes[SOLUTION][_users(graph, k)])
            if users + port < graph.width:
                node = k * graph.width + users + port
                factor[i, size] += weight[graph.node_count + node]
                factor[i, min(i + ports, size)] += weight[node]


@kernel.vectorised
def _factorise_ports(factor: Floats, shares: Floats) -> None:
    for i in range(len(factor)):
        for j in range(i):
            share = factor[j, i] * factor[j, j]
            shares[j] = share if abs(share) > _NEGLIGIBLE else 0.0
        row, total = factor[i][i + 1 :], 0.0
        _add_rows(row, shares[:i], factor, i + 1)
        for j in range(len(row)):
            total += row[j]
        factor[i, i] = 1.0 / total if total > 0.0 else 0.0


@kernel.always_inline
def factorise(graph: Graph, link_weights: Floats) -> None:
    _factorise_chains(graph, link_weights)
    _set_schur_complement(graph)
    _factorise_ports(graph.factor, graph.work[-1])


@kernel.vectorised
def solve(graph: Graph) -> None:
    """Set the nodes' SOLUTION row for the right-hand side in their EXCESS row."""
    factor, coupling, width = graph.factor, graph.coupling, graph.width
    excess, solution = graph.nodes[EXCESS], graph.nodes[SOLUTION]
    (slots, ports, users), values = coupling.shape, graph.work[-1][: len(factor)]
    for node in range(graph.node_count):
        solution[node] = excess[node]
    _solve_chains(graph)
    for k in range(slots):
        for port in range(ports):
            direct = excess[k * width + users + port] if users + port < width else 0.0
            values[k * ports + port] = direct + _dot(coupling[k, port], solution[_users(graph, k)])
    for i in range(len(factor)):
        _add(values[i + 1 :], values[i] * factor[i, i], factor[i][i + 1 :])
    for i in range(len(factor) - 1, -1, -1):
        values[i] = (values[i] + _dot(values[i + 1 :], factor[i][i + 1 :])) * factor[i, i]
    for node in range(graph.node_count):
        solution[node] = excess[node]
    for k in range(slots):
        for port in range(ports):
            _add(solution[_users(graph, k)], values[k * ports + port], coupling[k, port])
            if users + port < width:
                solution[k * width + users + port] = values[k * ports + port]
    _solve_chains(graph)
