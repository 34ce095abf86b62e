"""The terms that time division adds to the interior-point method.

On a shared band a radio arc's flow y is what the link would carry in a whole slot, at the energy E(y).
The link gets a share θ of the slot, so it sends θ y bits for θ E(y). The shares of one helper and slot
add up to 1, with the multiplier Λ. At a potential difference τ, the optimum has

    y  at the maximum of τ y − E(y), just as with a band for each link,
    θ  above 0 only where that maximum equals Λ.

Newton's method is applied in (y, θ), and not in bits and time, because y stays well defined as θ tends
to 0, which it does on most links. Each θ is a column of ``Graph.arcs``, with bounds like any flow's.

Let G and D be the weights of y and θ, and ȳ the band's mean of y weighted by D. Eliminating Λ leaves
a Laplacian with one more node for each band. A user is joined to that node by D y ȳ, and to the helper
by θ G + D y (y − ȳ), which may be negative.

The feasibility check has no energy to determine y. There y is fixed at its capacity, and each band has
an idle share, which makes that problem linear.
"""

import math

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import (
    CAPACITY,
    COST,
    CURVATURE,
    DIFFERENCE,
    FLOW,
    LOWER,
    REDUCED_COST,
    RHS,
    WEIGHT,
    start_arc,
)
from oracle._network.graph import (
    BAND_WEIGHT,
    HELPER_WEIGHT,
    LINK_BITS,
    MULTIPLIER,
    MULTIPLIER_STEP,
    Graph,
    radio_arcs,
    share_arcs,
)
from oracle._network.time_division import phi


@kernel.inline
def _links_of(graph: Graph, band: int) -> range:
    """The radios into one helper in one slot."""
    helpers = graph.width - graph.users
    first = band // helpers * helpers * graph.users + band % helpers
    return range(first, first + helpers * graph.users, helpers)


@kernel.inline
def _centre(values: Floats, graph: Graph, band: int) -> float:
    """Subtract from a band's values their mean, weighted by D, and return it. The idle share counts as 0.

    The heaviest value is subtracted first. That keeps its tiny distance from the mean exact.
    """
    weights, links = graph.arcs[WEIGHT, share_arcs(graph)], _links_of(graph, band)
    heaviest = 0.0
    total = most = weights[len(graph.senders) + band]
    for link in links:
        if weights[link] > most:
            heaviest, most = values[link], weights[link]
    moment = -total * heaviest
    for link in links:
        total, moment = total + weights[link], moment + weights[link] * (values[link] - heaviest)
    offset = moment / total if total > 0.0 else 0.0
    for link in links:
        values[link] = (values[link] - heaviest) - offset
    return heaviest + offset


@kernel.inner
def start(graph: Graph, slot_bits: float, barrier: float) -> int:
    """Share each band evenly, and return the number of shares that can be used."""
    arcs, first_radio, link_count, usable = graph.arcs, 2 * graph.node_count, len(graph.senders), 0
    for band in range(graph.bands.shape[1]):
        senders, linear = 0, arcs[CURVATURE, first_radio] == 0.0
        for link in _links_of(graph, band):
            senders += arcs[CAPACITY, first_radio + link] > 0.0
        graph.bands[MULTIPLIER, band] = barrier * senders
        idle = first_radio + 2 * link_count + band
        arcs[CAPACITY, idle] = 2.0 if linear and senders else 0.0
        usable += start_arc(arcs, idle, 0.5, barrier)
        for link in _links_of(graph, band):
            radio, share = first_radio + link, 1.0 / max(senders, 1)
            if start_arc(arcs, radio, slot_bits * senders, barrier) and linear:
                share *= arcs[FLOW, radio] / arcs[CAPACITY, radio]
                arcs[FLOW, radio] = arcs[CAPACITY, radio]
                arcs[LOWER, radio] = barrier / arcs[FLOW, radio]
            arcs[CAPACITY, radio + link_count] = 2.0 if arcs[CAPACITY, radio] > 0.0 else 0.0
            usable += start_arc(arcs, radio + link_count, share, barrier)
    return usable


@kernel.fma
def set_reduced_costs(graph: Graph, damping: float) -> None:
    """Set each share's reduced cost to Λ − (τ y − E(y)), while the radios' WEIGHT row holds E″(y)."""
    arcs, radios, shares = graph.arcs, radio_arcs(graph), share_arcs(graph)
    flow, cost, curvature = arcs[FLOW, radios], arcs[COST, radios], arcs[CURVATURE, radios]
    reduced, second = arcs[REDUCED_COST, radios], arcs[WEIGHT, radios]
    share_reduced, share_second = arcs[REDUCED_COST, shares], arcs[WEIGHT, shares]
    for link in range(graph.links.shape[1]):
        share_reduced[link], share_second[link] = reduced[link] * flow[link], damping * flow[link] ** 2
        if cost[link] > 0.0:
            nats, growth = curvature[link] * flow[link], second[link] / (curvature[link] * cost[link])
            share_reduced[link] -= cost[link] * phi(nats, growth) / curvature[link]
        else:
            second[link] = math.inf  # fixes y
    for band in range(graph.bands.shape[1]):
        multiplier, idle = graph.bands[MULTIPLIER, band], len(flow) + band
        share_reduced[idle], share_second[idle] = multiplier, 0.0
        for link in _links_of(graph, band):
            share_reduced[link] += multiplier


@kernel.fma
def set_link_weights(graph: Graph) -> None:
    """Set the weights that join each user to the helpers and to their bands."""
    arcs, radios, shares = graph.arcs, radio_arcs(graph), share_arcs(graph)
    flow, weight = arcs[FLOW, radios], arcs[WEIGHT, radios]
    share, share_weight = arcs[FLOW, shares], arcs[WEIGHT, shares]
    to_helper, to_band = graph.links[HELPER_WEIGHT], graph.links[BAND_WEIGHT]
    for link in range(len(to_helper)):
        to_helper[link] = flow[link]
    for band in range(graph.bands.shape[1]):
        mean = _centre(to_helper, graph, band)
        for link in _links_of(graph, band):
            to_band[link] = share_weight[link] * flow[link] * mean
    for link in range(len(to_helper)):
        to_helper[link] = share[link] * weight[link] + share_weight[link] * flow[link] * to_helper[link]


@kernel.fma
def set_link_bits(graph: Graph) -> None:
    """Set the bits that each link would send after the Newton step, if the potentials stayed as they are.

    First each Λ takes the step under which its band's shares add up to 1.
    """
    arcs, radios, shares = graph.arcs, radio_arcs(graph), share_arcs(graph)
    flow, rhs, bits = arcs[FLOW, radios], arcs[RHS, radios], graph.links[LINK_BITS]
    share, share_rhs, share_weight = arcs[FLOW, shares], arcs[RHS, shares], arcs[WEIGHT, shares]
    for band in range(graph.bands.shape[1]):
        idle = len(flow) + band
        excess, total = (share[idle] + share_rhs[idle]) - 1.0, share_weight[idle]
        for link in _links_of(graph, band):
            excess, total = excess + (share[link] + share_rhs[link]), total + share_weight[link]
        step = excess / total if total > 0.0 else 0.0
        graph.bands[MULTIPLIER_STEP, band] += step
        share_rhs[idle] -= share_weight[idle] * step
        for link in _links_of(graph, band):
            share_rhs[link] -= share_weight[link] * step
    for link in range(len(bits)):
        bits[link] = share[link] * (flow[link] + rhs[link]) + flow[link] * share_rhs[link]


@kernel.fma
def set_share_differences(graph: Graph) -> None:
    """From the steps of the radios' potential differences, find those of each Λ and each τ y − Λ."""
    flow, difference = graph.arcs[FLOW, radio_arcs(graph)], graph.arcs[DIFFERENCE, radio_arcs(graph)]
    share_difference = graph.arcs[DIFFERENCE, share_arcs(graph)]
    for link in range(graph.links.shape[1]):
        share_difference[link] = flow[link] * difference[link]
    for band in range(graph.bands.shape[1]):
        step = _centre(share_difference, graph, band)
        graph.bands[MULTIPLIER_STEP, band] += step
        share_difference[len(flow) + band] = -step
