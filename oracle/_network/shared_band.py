"""The terms that time division adds to the interior-point method.

A link that could carry c bits in a whole slot gets a share θ of that slot and sends f bits. It leaves
u = c θ − f ≥ 0 bits of its share unused. Both f and u are columns of ``Graph.arcs``. The shares of one
helper and slot add up to 1, with the multiplier Λ. If E is the energy of sending for a whole slot, the
link spends θ E(y), where y = f / θ is its rate in bits per slot.

On most links f and θ both tend to 0, and their ratio would jump from step to step. So y is a separate
variable, and the equation f = θ y is linearised with the others (as in Chan, Golub and Mulet's
primal-dual method for total variation).

Each link has a 2 × 2 Hessian. Factorising it gives two weights G and D, and an effective rate ỹ:

    Δθ = … + D (ỹ Δτ − ΔΛ),    Δf = … + G Δτ + ỹ Δθ,

where τ is the link's potential difference. Let ȳ be the band's mean of ỹ, weighted by D. Eliminating Λ
then leaves a Laplacian with one more node for each band. A user is joined to that node by D ỹ ȳ, and to
the helper by G + D ỹ (ỹ − ȳ), which may be negative.

From :func:`linearise` to :func:`finish_steps`, the columns of u hold the weight and the step of θ.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import (
    CAPACITY,
    COST,
    CURVATURE,
    DIFFERENCE,
    FLOW,
    FLOW_STEP,
    LOWER_STEP,
    REDUCED_COST,
    RHS,
    UPPER_STEP,
    WEIGHT,
    start_arc,
)
from oracle._network import physics
from oracle._network.graph import (
    BAND_WEIGHT,
    EFFECTIVE_RATE,
    HELPER_WEIGHT,
    LINK_BITS,
    MULTIPLIER,
    MULTIPLIER_STEP,
    RATE,
    SHARE,
    SPARE_RATE,
    Graph,
    links_of,
    radio_arcs,
    unused_arcs,
)
from oracle._network.time_division import phi


@kernel.inline
def _centre(values: Floats, weights: Floats, links: range) -> float:
    """Subtract their weighted mean from some values, and return it.

    The heaviest value is subtracted first. That keeps its tiny distance from the mean exact.
    """
    heaviest = most = total = moment = 0.0
    for link in links:
        if weights[link] > most:
            heaviest, most = values[link], weights[link]
    for link in links:
        total, moment = total + weights[link], moment + weights[link] * (values[link] - heaviest)
    offset = moment / total if total > 0.0 else 0.0
    for link in links:
        values[link] = (values[link] - heaviest) - offset
    return heaviest + offset


@kernel.on_demand
@kernel
def start(graph: Graph, slot_bits: float, barrier: float) -> int:
    """Share each band evenly, and return the number of links that can be used."""
    arcs, first_radio, usable = graph.arcs, 2 * graph.node_count, 0
    for band in range(graph.bands.shape[1]):
        senders = 0
        for link in links_of(graph, band):
            senders += arcs[CAPACITY, first_radio + link] > 0.0
        graph.bands[MULTIPLIER, band] = barrier * senders
        for link in links_of(graph, band):
            radio, unused = first_radio + link, first_radio + len(graph.senders) + link
            capacity = arcs[CAPACITY, radio]
            share_bits = capacity / max(senders, 1)
            # The upper bounds of f and u follow from the others, so they are doubled.
            arcs[CAPACITY, radio] = arcs[CAPACITY, unused] = 2.0 * capacity
            start_arc(arcs, radio, min(0.5 * share_bits, slot_bits), barrier)
            usable += start_arc(arcs, unused, share_bits - arcs[FLOW, radio], barrier)
            arcs[CAPACITY, radio], graph.links[RATE, link] = capacity, senders * arcs[FLOW, radio]
    return usable


@kernel.on_demand
@kernel.fma
def linearise(graph: Graph) -> None:
    """Turn the barrier's weights of f and u into G and D, and set the reduced costs and link weights."""
    arcs, links, radios, unused = graph.arcs, graph.links, radio_arcs(graph), unused_arcs(graph)
    capacity, cost, curvature = arcs[CAPACITY, radios], arcs[COST, radios], arcs[CURVATURE, radios]
    bits, unused_bits, difference = arcs[FLOW, radios], arcs[FLOW, unused], arcs[DIFFERENCE, radios]
    weight, reduced = arcs[WEIGHT, radios], arcs[REDUCED_COST, radios]
    share_weight, share_reduced = arcs[WEIGHT, unused], arcs[REDUCED_COST, unused]
    for link in range(len(unused_bits)):
        most, rate, live = capacity[link], links[RATE, link], capacity[link] > 0.0
        share = (bits[link] + unused_bits[link]) / most
        nats = curvature[link] * rate
        growth = physics.fast_exp(nats)
        saving_j = cost[link] * phi(nats, growth) / curvature[link] if cost[link] > 0.0 else 0.0
        gain_j_per_bit = difference[link] - cost[link] * growth
        of_rate, of_bits = curvature[link] * cost[link] * growth / share, 1.0 / weight[link]
        of_unused = 1.0 / share_weight[link]
        inverse = 1.0 / (of_rate + of_bits + of_unused)
        effective = (of_rate * rate + of_unused * most) * inverse
        spare = (of_rate * (most - rate) + of_bits * most) * inverse
        minors = (
            of_rate * (of_bits * rate**2 + of_unused * (most - rate) ** 2) + of_bits * of_unused * most**2
        )
        pull = of_rate * (bits[link] - share * rate)
        weight[link], share_weight[link] = inverse if live else 0.0, 1.0 / (minors * inverse) if live else 0.0
        reduced[link] = pull - gain_j_per_bit if live else 0.0
        share_reduced[link] = (
            pull * (effective - rate) - saving_j - effective * gain_j_per_bit if live else 0.0
        )
        links[SHARE, link], links[SPARE_RATE, link] = share if live else 0.0, spare if live else 0.0
        links[EFFECTIVE_RATE, link] = links[HELPER_WEIGHT, link] = effective if live else 0.0
    for band in range(graph.bands.shape[1]):
        mean = _centre(links[HELPER_WEIGHT], share_weight, links_of(graph, band))
        for link in links_of(graph, band):
            share_reduced[link] += graph.bands[MULTIPLIER, band]
            scale = share_weight[link] * links[EFFECTIVE_RATE, link]
            links[BAND_WEIGHT, link] = scale * mean
            links[HELPER_WEIGHT, link] = weight[link] + scale * links[HELPER_WEIGHT, link]


@kernel.on_demand
@kernel.fma
def set_right_hand_side(graph: Graph) -> None:
    """Combine the barrier terms of f and u, which ``mehrotra.set_right_hand_side`` has set."""
    arcs, links, first_radio = graph.arcs, graph.links, max(2 * graph.node_count, 0)
    for link in range(links.shape[1]):
        radio, unused = first_radio + link, first_radio + links.shape[1] + link
        of_bits = arcs[LOWER_STEP, radio] - arcs[UPPER_STEP, radio]
        of_unused = arcs[LOWER_STEP, unused] - arcs[UPPER_STEP, unused]
        of_share = links[EFFECTIVE_RATE, link] * of_bits + links[SPARE_RATE, link] * of_unused
        arcs[RHS, radio] = arcs[WEIGHT, radio] * (of_bits - of_unused - arcs[REDUCED_COST, radio])
        arcs[RHS, unused] = arcs[WEIGHT, unused] * (of_share - arcs[REDUCED_COST, unused])
    for band in range(graph.bands.shape[1]):
        graph.bands[MULTIPLIER_STEP, band] = 0.0


@kernel.on_demand
@kernel.fma
def set_link_bits(graph: Graph) -> None:
    """Set the bits that each link would send after the Newton step, if the potentials stayed as they are.

    First each Λ takes the step under which its band's shares add up to 1.
    """
    arcs, links, radios, unused = graph.arcs, graph.links, radio_arcs(graph), unused_arcs(graph)
    bits, rhs, share_rhs, share_weight = (
        arcs[FLOW, radios],
        arcs[RHS, radios],
        arcs[RHS, unused],
        arcs[WEIGHT, unused],
    )
    for band in range(graph.bands.shape[1]):
        excess, total = -1.0, 0.0
        for link in links_of(graph, band):
            excess, total = excess + (links[SHARE, link] + share_rhs[link]), total + share_weight[link]
        step = excess / total if total > 0.0 else 0.0
        graph.bands[MULTIPLIER_STEP, band] += step
        for link in links_of(graph, band):
            share_rhs[link] -= share_weight[link] * step
    for link in range(len(share_rhs)):
        links[LINK_BITS, link] = bits[link] + rhs[link] + links[EFFECTIVE_RATE, link] * share_rhs[link]


@kernel.on_demand
@kernel.fma
def set_share_differences(graph: Graph) -> None:
    """From each Δτ, find each ΔΛ and each ỹ Δτ − ΔΛ."""
    arcs, radios, unused = graph.arcs, radio_arcs(graph), unused_arcs(graph)
    difference, share_difference = arcs[DIFFERENCE, radios], arcs[DIFFERENCE, unused]
    for link in range(len(share_difference)):
        share_difference[link] = graph.links[EFFECTIVE_RATE, link] * difference[link]
    for band in range(graph.bands.shape[1]):
        step = _centre(share_difference, arcs[WEIGHT, unused], links_of(graph, band))
        graph.bands[MULTIPLIER_STEP, band] += step


@kernel.on_demand
@kernel.fma
def finish_steps(graph: Graph) -> None:
    """Leave Δf and Δu where ``mehrotra.set_steps`` will find them."""
    arcs, links, first_radio = graph.arcs, graph.links, max(2 * graph.node_count, 0)
    for link in range(links.shape[1]):
        radio, unused = first_radio + link, first_radio + links.shape[1] + link
        step = arcs[RHS, radio] + arcs[WEIGHT, radio] * arcs[DIFFERENCE, radio]
        share_step = arcs[RHS, unused] + arcs[WEIGHT, unused] * arcs[DIFFERENCE, unused]
        arcs[RHS, radio] = step + links[EFFECTIVE_RATE, link] * share_step
        arcs[RHS, unused] = links[SPARE_RATE, link] * share_step - step
        arcs[DIFFERENCE, radio] = arcs[DIFFERENCE, unused] = 0.0


@kernel.on_demand
@kernel.fma
def advance(graph: Graph, length: float, rate_length: float) -> None:
    """Step the multipliers, and the rates by ``rate_length``, after f and u have been stepped."""
    arcs, links, radios, unused = graph.arcs, graph.links, radio_arcs(graph), unused_arcs(graph)
    capacity, curvature, bits = arcs[CAPACITY, radios], arcs[CURVATURE, radios], arcs[FLOW, radios]
    step, unused_step = arcs[FLOW_STEP, radios], arcs[FLOW_STEP, unused]
    for link in range(links.shape[1]):
        rate, share = links[RATE, link], links[SHARE, link]
        share_step = (step[link] + unused_step[link]) / capacity[link]
        planned_bits = bits[link] + (1.0 - length) * step[link]
        change = rate_length * (planned_bits - rate * (share + share_step)) / share
        change = min(change, 2.0 / curvature[link])
        links[RATE, link] = min(max(rate + change, 0.0), capacity[link]) if share > 0.0 else 0.0
    for band in range(graph.bands.shape[1]):
        graph.bands[MULTIPLIER, band] += length * graph.bands[MULTIPLIER_STEP, band]
