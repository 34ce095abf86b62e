"""The elimination of ``by_slot.py`` with 32 digits, as a last resort for shared bands.

A shared band gives some weights a negative sign, so the star-mesh transform no longer avoids
cancellation. That matters only if the load is within about 1e-9 of what the network can finish.

A number here is the unevaluated sum of two floats (Dekker's double-double arithmetic), stored as the
two parts of a complex number. ``extended`` is laid out as ``by_slot``'s factor, with two more columns.
"""

from cocomp_base.compiler import kernel
from oracle._mehrotra import DIFFERENCE, WEIGHT
from oracle._network.graph import EFFECTIVE_RATE, EXCESS, MULTIPLIER_STEP, SOLUTION, Graph, links_of

_INVERSE_PIVOT, _VALUE = -2, -1
_SPLITTER = 2.0**27 + 1.0


@kernel.inner
def _add(a: complex, b: complex) -> complex:
    total = a.real + b.real
    part = total - a.real
    error = (a.real - (total - part)) + (b.real - part) + a.imag + b.imag
    high = total + error
    return complex(high, error - (high - total))


@kernel.inner
def _multiply(a: complex, b: complex) -> complex:
    a_high = _SPLITTER * a.real - (_SPLITTER * a.real - a.real)
    b_high = _SPLITTER * b.real - (_SPLITTER * b.real - b.real)
    a_low, b_low, product = a.real - a_high, b.real - b_high, a.real * b.real
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return _add(complex(product), complex(error + a.real * b.imag + a.imag * b.real))


@kernel.inner
def _invert(a: complex) -> complex:
    """1 / a, or 0 unless a is positive."""
    guess = complex(1.0 / a.real if a.real > 0.0 else 0.0)
    return _add(guess, _multiply(guess, _add(1 + 0j, -_multiply(a, guess))))


@kernel.inner
def _share_terms(graph: Graph, link: int) -> tuple[complex, complex, complex]:
    """A link's D, ỹ and D ỹ, in the notation of ``shared_band.py``."""
    weight = complex(graph.arcs[WEIGHT, 2 * graph.node_count + len(graph.senders) + link])
    rate = complex(graph.links[EFFECTIVE_RATE, link])
    return weight, rate, _multiply(weight, rate)


@kernel.on_demand
@kernel
def factorise(graph: Graph) -> None:
    factor, weight, count, width = graph.extended, graph.arcs[WEIGHT], graph.node_count, graph.width
    for node in range(len(factor)):
        for column in range(factor.shape[1]):
            factor[node, column] = 0j
    for node in range(count):
        factor[node, 0], factor[node, width] = weight[count + node], weight[node]
    for band in range(graph.bands.shape[1]):
        total = moment = 0j
        for link in links_of(graph, band):
            share_weight, _, scale = _share_terms(graph, link)
            total, moment = _add(total, share_weight), _add(moment, scale)
        inverse = _invert(total)
        for link in links_of(graph, band):
            (_, rate, scale), user = _share_terms(graph, link), graph.senders[link]
            to_helper = _multiply(scale, _add(rate, -_multiply(moment, inverse)))
            factor[user, graph.receivers[link] - user] = _add(to_helper, complex(weight[2 * count + link]))
            for other in links_of(graph, band):
                if other > link:
                    between = _multiply(_multiply(scale, inverse), _share_terms(graph, other)[2])
                    reach = graph.senders[other] - user
                    factor[user, reach] = _add(factor[user, reach], between)
    for node in range(count):
        row, total = factor[node], 0j
        for reach in range(width + 1):
            total = _add(total, row[reach])
        row[_INVERSE_PIVOT] = _invert(total)
        for near in range(1, width + 1):
            later, share = factor[node + near], _multiply(row[near], row[_INVERSE_PIVOT])
            row[near], later[0] = share, _add(later[0], _multiply(share, row[0]))
            for beyond in range(1, width + 1 - near):
                later[beyond] = _add(later[beyond], _multiply(share, row[near + beyond]))


@kernel.inner
def _difference(graph: Graph, link: int) -> complex:
    return _add(graph.extended[graph.senders[link], _VALUE], -graph.extended[graph.receivers[link], _VALUE])


@kernel.on_demand
@kernel
def solve(graph: Graph) -> None:
    """Set the nodes' SOLUTION row, every arc's step of its difference, and the rest of each ΔΛ."""
    factor, difference, count, width = graph.extended, graph.arcs[DIFFERENCE], graph.node_count, graph.width
    value = factor[:, _VALUE]
    for node in range(count):
        value[node] = graph.nodes[EXCESS, node]
    for node in range(count):
        for reach in range(1, min(width + 1, count - node)):
            value[node + reach] = _add(value[node + reach], _multiply(factor[node, reach], value[node]))
    for node in range(count - 1, -1, -1):
        total = _multiply(value[node], factor[node, _INVERSE_PIVOT])
        for reach in range(1, width + 1):
            total = _add(total, _multiply(factor[node, reach], value[node + reach]))
        value[node], difference[node] = total, _add(total, -value[node + width]).real
        graph.nodes[SOLUTION, node] = difference[count + node] = total.real
    for band in range(graph.bands.shape[1]):
        total = moment = 0j
        for link in links_of(graph, band):
            share_weight, _, scale = _share_terms(graph, link)
            total, moment = (
                _add(total, share_weight),
                _add(moment, _multiply(scale, _difference(graph, link))),
            )
        step = _multiply(moment, _invert(total))
        graph.bands[MULTIPLIER_STEP, band] += step.real
        for link in links_of(graph, band):
            radio, gain = 2 * count + link, _multiply(_share_terms(graph, link)[1], _difference(graph, link))
            difference[radio] = _difference(graph, link).real
            difference[radio + len(graph.senders)] = _add(gain, -step).real
