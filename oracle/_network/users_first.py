"""Gaussian elimination of the Newton system with the users first: linear in the users, cubic in the slots.

Users are coupled only through the *ports*: each slot's helpers and, if they are shared, their bands.
One user's nodes form a chain, whose matrix is tridiagonal. Eliminating all chains leaves a dense
Laplacian on the ports. As in ``by_slot.py``, every pivot is computed as a sum of weights.

``coupling[slot, port, user]`` is the weight between a user and a port. ``factor[i, j]`` is the weight
between port i and an earlier port j. The sink is its last row, and its diagonal holds the inverse pivots.
"""

from typing import TypeAlias

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import WEIGHT
from oracle._network.graph import BAND_WEIGHT, EXCESS, INVERSE_PIVOT, ONWARD, SOLUTION, Graph, is_shared

# Shares below this count as zero, because arithmetic on subnormal floats is slow.
_NEGLIGIBLE = 1e-100
Four: TypeAlias = tuple[float, float, float, float]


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
def _add_four(sums: Four, scale: float, row: Four) -> Four:
    return (
        sums[0] + scale * row[0],
        sums[1] + scale * row[1],
        sums[2] + scale * row[2],
        sums[3] + scale * row[3],
    )


@kernel.vectorised
def _add_products(factor: Floats, first: int, stop: int, left: Floats, right: Floats, depth: int) -> None:
    """Add ``left[first:, :depth] @ right[:, :depth].T`` to up to four columns of ``factor[first:]``.

    This is most of the work. Sixteen sums at a time stay in registers, and need only eight loads a term.
    """
    last, last_right = len(left) - 1, len(right) - 1
    r0, r1, r2, r3 = right[0], right[min(1, last_right)], right[min(2, last_right)], right[min(3, last_right)]
    for i in range(first, len(left), 4):
        l0, l1, l2, l3 = left[i], left[min(i + 1, last)], left[min(i + 2, last)], left[min(i + 3, last)]
        s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0)
        for x in range(depth):
            column = r0[x], r1[x], r2[x], r3[x]
            s0, s1 = _add_four(s0, l0[x], column), _add_four(s1, l1[x], column)
            s2, s3 = _add_four(s2, l2[x], column), _add_four(s3, l3[x], column)
        for row, sums in ((i, s0), (i + 1, s1), (i + 2, s2), (i + 3, s3)):
            for offset in range(4):
                if row <= last and first + offset < stop:
                    factor[row, first + offset] += sums[offset]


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


@kernel.vectorised
def _set_schur_complement(graph: Graph) -> None:
    """Set the weights between the ports, going backwards in time.

    With Z the inverse of a user's matrix, Z[k, l] = onward[k] Z[k + 1, l] for k < l. So ``work[i, user]``,
    which holds Z[k, l] × coupling for a port i of slot l ≥ k, needs only scaling from slot to slot.
    """
    factor, work, coupling, weight = graph.factor, graph.work, graph.coupling, graph.arcs[WEIGHT]
    (slots, ports, users), size, diagonal = coupling.shape, len(work), graph.scratch[0]
    cells = factor.flat
    for cell in range(factor.size):
        cells[cell] = 0.0
    for k in range(slots - 1, -1, -1):
        onward, inverse = graph.nodes[ONWARD, _users(graph, k)], graph.nodes[INVERSE_PIVOT, _users(graph, k)]
        first, stop = k * ports, (k + 1) * ports
        for i in range(stop, size):
            for user in range(users):
                work[i, user] = work[i, user] * onward[user] if abs(work[i, user]) > _NEGLIGIBLE else 0.0
        for user in range(users):
            diagonal[user] = inverse[user] + (onward[user] ** 2 * diagonal[user] if k + 1 < slots else 0.0)
        for port in range(ports):
            for user in range(users):
                work[first + port, user] = diagonal[user] * coupling[k, port, user]
            factor[size, first + port] = _dot(coupling[k, port], graph.nodes[SOLUTION, _users(graph, k)])
        for port in range(0, ports, 4):
            _add_products(factor, first + port, stop, work, coupling[k][port:], users)
        for helper in range(graph.width - users):
            node = k * graph.width + users + helper
            factor[size, first + helper] += weight[graph.node_count + node]
            factor[min(stop + helper, size), first + helper] += weight[node]


@kernel.vectorised
def _factorise_ports(factor: Floats, scratch: Floats) -> None:
    """Eliminate the ports in blocks of four, each of which first gathers what earlier ports passed on."""
    size, shares, inverse_pivot = factor.shape[1], scratch[:4], scratch[4]
    for first in range(0, size, 4):
        stop = min(first + 4, size)
        for i in range(first, stop):
            for j in range(first):
                share = factor[i, j] * inverse_pivot[j]
                shares[i - first, j] = share if abs(share) > _NEGLIGIBLE else 0.0
        _add_products(factor, first, stop, factor, shares, first)
        for j in range(first, stop):
            total = 0.0
            for row in range(j + 1, size + 1):
                total += factor[row, j]
            factor[j, j] = inverse_pivot[j] = 1.0 / total if total > 0.0 else 0.0
            for i in range(j + 1, stop):
                share = factor[i, j] * inverse_pivot[j]
                for row in range(i + 1, size + 1):
                    factor[row, i] += share * factor[row, j]


@kernel.on_demand
@kernel
def factorise(graph: Graph, link_weights: Floats) -> None:
    _factorise_chains(graph, link_weights)
    _set_schur_complement(graph)
    _factorise_ports(graph.factor, graph.scratch)


@kernel.on_demand
@kernel.vectorised
def solve(graph: Graph) -> None:
    """Set the nodes' SOLUTION row for the right-hand side in their EXCESS row."""
    factor, coupling, width = graph.factor, graph.coupling, graph.width
    excess, solution = graph.nodes[EXCESS], graph.nodes[SOLUTION]
    (slots, ports, users), values, gathered = coupling.shape, graph.scratch[0], graph.scratch[1]
    for node in range(graph.node_count):
        solution[node] = excess[node]
    _solve_chains(graph)
    for k in range(slots):
        for port in range(ports):
            i, direct = k * ports + port, excess[k * width + users + port] if users + port < width else 0.0
            from_users = _dot(coupling[k, port], solution[_users(graph, k)])
            values[i], gathered[i] = (direct + from_users + _dot(values[:i], factor[i])) * factor[i, i], 0.0
    for i in range(slots * ports - 1, -1, -1):
        values[i] += gathered[i] * factor[i, i]
        _add(gathered[:i], values[i], factor[i])
    for node in range(graph.node_count):
        solution[node] = excess[node]
    for k in range(slots):
        for port in range(ports):
            _add(solution[_users(graph, k)], values[k * ports + port], coupling[k, port])
            if users + port < width:
                solution[k * width + users + port] = values[k * ports + port]
    _solve_chains(graph)
