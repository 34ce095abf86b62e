"""The optimum of each network, with its proof.

An answer never rests on convergence. The flow, trimmed to the real constraints, gives an upper bound,
and the potentials give a lower bound.
"""

import math
from typing import Any

from cocomp_base.arrays import Floats, Indices
from cocomp_base.compiler import kernel
from oracle._constants import PROMISED_GAP, ROUNDING, ZERO_TOLERANCE
from oracle._mehrotra import CAPACITY, FLOW
from oracle._network import interior_point, physics
from oracle._network.dual_bound import band_value_j, dual_bound_j
from oracle._network.feasibility import least_left_bits
from oracle._network.graph import CEILING, FLOOR, POTENTIAL, SUPPLY, Graph, build, price_queues
from oracle._network.interior_point import CLIPPED, QUICK, RISING_PRICE, RISING_PRICE_SHORT_STEPS, START_SLOTS
from oracle._network.primal_bound import project, set_stage_costs
from oracle._network.records import Options, Outcome, Row, Schedule
from oracle._network.vectors import fill

# Summing a load over many slots errs by several units in the last place.
_LAST_DIGITS = 0.01 * ROUNDING


@kernel.inline
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values.flat:
        total += value
    return total


@kernel.inline
def _modest_price(network: Row) -> float:
    """A price of unfinished bits that is far above what a bit is likely to cost, yet on the same scale."""
    constants, best_gain = network.constants, 0.0
    for gain in network.channel_gain.flat:
        best_gain = max(best_gain, gain)
    deadline_s = _sum(network.duration_s)
    typical = physics.local_j_per_bit(1.0, 1.0, constants) + constants.delay_j_per_bit_s * deadline_s
    return 100.0 * (typical if typical > 0.0 else min(physics.first_bit_j(best_gain, constants), 1.0))


@kernel.inner
def _evaluate(
    graph: Graph,
    network: Row,
    charge_j_per_bit: Floats,
    options: Options,
    schedule: Schedule,
    outcome: Outcome,
) -> float:
    """Turn the present flow into ``schedule`` and ``outcome``, and return its cost without the charge."""
    left_bits = project(graph, network, graph.arcs[FLOW], 1.0, len(charge_j_per_bit) > 0, schedule)
    outcome.energy_j = set_stage_costs(network, schedule)
    if left_bits <= options.least_bits + ROUNDING * options.total_bits:
        left_bits = outcome.unavoidable_bits
    outcome.unfinished_bits = left_bits
    if left_bits > 0.0:
        schedule.stage_cost_j[-1] += network.constants.unfinished_j_per_bit * left_bits
    outcome.cost_j = cost_j = _sum(schedule.stage_cost_j)
    for k in range(len(charge_j_per_bit)):
        for member in range(graph.width):
            outcome.cost_j += charge_j_per_bit[k, member] * schedule.queue_bits[k + 1, member]
    return cost_j


@kernel.inner
def _converge(
    graph: Graph,
    network: Row,
    charge_j_per_bit: Floats,
    options: Options,
    schedule: Schedule,
    outcome: Outcome,
) -> bool:
    """Iterate until the answer is proven or progress stops. Return whether the price was too low."""
    nodes, full_price = graph.nodes, network.constants.unfinished_j_per_bit
    scale = late_scale = floor_j = 0.0
    for node in range(graph.node_count):
        scale = max(scale, abs(nodes[CEILING, node]), -nodes[FLOOR, node])
        if node >= graph.node_count - START_SLOTS * graph.width:
            late_scale = max(late_scale, abs(nodes[CEILING, node]), -nodes[FLOOR, node])
        floor_j += nodes[SUPPLY, node] * nodes[FLOOR, node]
    left_bits = graph.arcs[FLOW][graph.node_count - graph.width : graph.node_count]
    usable = interior_point.start(graph, 0.2 * late_scale, options.total_bits, options.strategy)
    check_below, aim_j = 0.1 * options.gap * scale * options.total_bits, 0.0
    iterations, is_clipped = interior_point.max_iterations(options.strategy), options.strategy == CLIPPED
    for iteration in range(iterations):
        complementarity = interior_point.linearise(graph, 0.0)
        outcome.iterations += 1
        if complementarity <= check_below or iteration + 1 == iterations:
            size_j = _evaluate(graph, network, charge_j_per_bit, options, schedule, outcome)
            # The bits that must be left cost the full price, or nothing if they count as rounding.
            paid = full_price if outcome.unfinished_bits > 0.0 and full_price < math.inf else 0.0
            surcharge_j = (paid - options.price) * options.least_bits
            if options.strategy >= RISING_PRICE:
                # Where the load's last digits decide the cost, prove it for a load within those digits.
                for node in range(graph.node_count):
                    surcharge_j += _LAST_DIGITS * nodes[SUPPLY, node] * abs(nodes[POTENTIAL, node])
            bound_j = max(dual_bound_j(graph, nodes[POTENTIAL]) + surcharge_j, floor_j)
            outcome.gap_j = max(outcome.cost_j - bound_j, 0.0)
            excess_bits = _sum(left_bits) - options.least_bits - 0.5 * ROUNDING * options.total_bits
            if options.price < full_price and complementarity < 1e-3 * options.price * excess_bits:
                return True
            # Aim for the gap that was asked for, but accept the promised one once ordinary steps stall.
            aim_j = options.gap * min(size_j, outcome.energy_j + scale * options.total_bits)
            stalled = complementarity < 1e-3 * aim_j or iteration + 1 == iterations
            allowed = max(options.gap, PROMISED_GAP) if stalled and not is_clipped else options.gap
            outcome.proven = outcome.cost_j - bound_j <= allowed * size_j < math.inf
            if outcome.proven or (stalled and options.strategy <= QUICK and size_j < math.inf):
                break
            check_below = aim_j if is_clipped else min(complementarity, aim_j)
        if not complementarity > 1e-60 * scale * options.total_bits:
            break
        if is_clipped:
            # A barrier far below the aim adds nothing to the proof, and keeps the errors of clipping.
            interior_point.iterate_clipped(graph, complementarity, usable, 0.1 * aim_j)
        else:
            interior_point.iterate(graph, complementarity, usable, options.strategy)
    return False


@kernel.inner
def _minimise(
    graph: Graph,
    network: Row,
    charge_j_per_bit: Floats,
    options: Options,
    schedule: Schedule,
    outcome: Outcome,
) -> None:
    """Solve at ``options.price``, and raise it toward the real price while avoidable bits stay unfinished.

    A hard deadline, or a very high price, would ruin the scaling. A schedule that leaves only the
    unavoidable bits is optimal at every higher price too.
    """
    arcs, count = graph.arcs, graph.node_count
    options.strategy, first_price = CLIPPED if options.clip_steps else QUICK, options.price
    while not outcome.proven and options.strategy <= RISING_PRICE_SHORT_STEPS and options.price < 1e140:
        price_queues(graph, network, charge_j_per_bit, options.price)
        build(graph, network, ZERO_TOLERANCE * options.total_bits)
        if network.constants.joules_per_cycle == 0.0 and len(charge_j_per_bit) == 0:
            # No interior point has a relative gap to an optimum of zero, so try the free CPUs alone.
            for arc in range(arcs.shape[1]):
                arcs[FLOW, arc] = arcs[CAPACITY, arc] if arc < 2 * count else 0.0
            if _evaluate(graph, network, charge_j_per_bit, options, schedule, outcome) == 0.0:
                outcome.gap_j, outcome.proven = 0.0, True
                break
        if _converge(graph, network, charge_j_per_bit, options, schedule, outcome):
            step = 4.0 if options.strategy >= RISING_PRICE else 1e3
            options.price = min(network.constants.unfinished_j_per_bit, step * options.price)
            # Clipped steps may leave bits by mistake, and would then raise the price without end.
            options.strategy = max(options.strategy, QUICK)
        else:
            options.strategy += 1
            options.price = first_price if options.strategy >= RISING_PRICE else options.price


@kernel.inner
def _check_feasibility(
    graph: Graph,
    network: Row,
    no_charge: Floats,
    exactly: bool,
    options: Options,
    trial: Schedule,
    outcome: Outcome,
) -> bool:
    """Record whether every bit can be finished and, if ``exactly``, how many cannot.

    Returns whether that could be proven.
    """
    rounding_bits = ROUNDING * options.total_bits
    enough_bits = math.inf if exactly else rounding_bits
    options.least_bits = least_left_bits(graph, network, no_charge, options.total_bits, enough_bits, trial)
    outcome.feasible = options.least_bits <= rounding_bits
    outcome.unavoidable_bits = options.least_bits if exactly and not outcome.feasible else 0.0
    return not math.isnan(options.least_bits)


@kernel
def solve_rows(
    networks: Any, rows: Indices, charge_j_per_bit: Floats, graph: Graph, options: Options, optima: Any
) -> int:
    """Fill ``optima`` at ``rows``.

    Stop at a row that cannot be proven, and return the number of rows filled.
    ``networks`` are ``NetworkArrays`` and ``optima`` are ``NetworkOptima``.
    """
    for done, i in enumerate(rows):
        network = Row(
            networks.duration_s[i],
            networks.arrival_bits[i],
            networks.availability[i],
            networks.channel_gain[i],
            networks.user_hz[i],
            networks.helper_hz[i],
            networks.buffer_bits[i],
            networks.initial_buffer_bits[i],
            networks.constants[i],
        )
        schedule = Schedule(
            optima.offloaded_bits[i],
            optima.local_bits[i],
            optima.queue_bits[i],
            optima.stage_cost_j[i],
            optima.link_time_s[i],
        )
        charge, outcome = charge_j_per_bit[i], optima.outcomes[i]
        full_price = network.constants.unfinished_j_per_bit
        options.total_bits = _sum(network.arrival_bits) + _sum(network.initial_buffer_bits)
        options.price = min(full_price, _modest_price(network))
        outcome.proven, outcome.feasible, outcome.unavoidable_bits, outcome.iterations = False, False, 0.0, 0
        outcome.cost_j = outcome.energy_j = outcome.gap_j = math.inf
        exactly, options.least_bits = options.price < full_price, 0.0
        if exactly or options.check_feasibility:
            if not _check_feasibility(graph, network, charge[:0], exactly, options, schedule, outcome):
                return done
            options.least_bits *= exactly
        if full_price == math.inf and not outcome.feasible:
            outcome.unfinished_bits, outcome.gap_j, outcome.proven = options.least_bits, 0.0, True
            fill(schedule.offloaded_bits, 0.0)
            fill(schedule.local_bits, 0.0)
            fill(schedule.link_time_s, 0.0)
        _minimise(graph, network, charge, options, schedule, outcome)
        if not outcome.proven:
            return done
        # Below its floor, a potential would mislead about bits that this optimum never puts there.
        potentials, nodes = optima.potential_j_per_bit[i].flat, graph.nodes
        for node in range(nodes.shape[1]):
            potentials[node] = max(nodes[POTENTIAL, node], nodes[FLOOR, node]) if outcome.cost_j else 0.0
        for band in range(graph.bands.shape[1]):
            slot, helper = divmod(band, len(network.helper_hz))
            value_j = band_value_j(graph, slot, helper) if 0.0 < abs(outcome.cost_j) < math.inf else 0.0
            optima.band_j_per_s[i, slot, helper] = value_j / network.duration_s[slot]
    return len(rows)
