"""Bursty arrivals in general: Mehrotra's interior-point method on the link's graph.

An iteration takes time linear in the epochs. The answer never rests on convergence: the flow is
projected onto the real constraints for an upper bound, and the potentials give a lower bound.
"""

import math

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle import _mehrotra as mehrotra
from oracle._constants import ZERO_TOLERANCE
from oracle._link import graph, physics, records
from oracle._link.graph import LOCAL, RADIO, WAIT, Stages
from oracle._link.records import TARGET_GAP, Constants, Epochs, Outcome, Schedule
from oracle._mehrotra import COST, CURVATURE, DIFFERENCE, FLOW, REDUCED_COST, WEIGHT

MAX_ITERATIONS = 200


@kernel.inner
def _start(arcs: Floats, stages: Stages, potential: float, total_bits: float) -> int:
    """Set the starting point, and return the number of arcs that can carry any flow."""
    usable, barrier = 0, 0.1 * potential * total_bits / len(stages)
    for arc in range(arcs.shape[1]):
        # A queue carries a share of all the bits, however many epochs there are.
        typical_bits = 0.5 * total_bits if arc % 5 >= WAIT else total_bits / len(stages)
        usable += mehrotra.start_arc(arcs, arc, typical_bits, barrier)
    for k in range(len(stages)):
        stages[k].user, stages[k].helper = potential, 0.5 * potential
    return usable


@kernel.inner
def _linearise(arcs: Floats, stages: Stages) -> float:
    """Update reduced costs and weights to the present point, and return its complementarity."""
    graph.set_differences(arcs[DIFFERENCE], stages)
    reduced, second, difference = arcs[REDUCED_COST], arcs[WEIGHT], arcs[DIFFERENCE]
    for k in range(len(stages)):
        radio = 5 * k + RADIO
        cost = arcs[COST, radio] * math.exp(arcs[CURVATURE, radio] * arcs[FLOW, radio])
        reduced[radio], second[radio] = cost - difference[radio], arcs[CURVATURE, radio] * cost
        for arc in range(radio + 1, radio + 5):
            reduced[arc], second[arc] = arcs[COST, arc] - difference[arc], 0.0
    return mehrotra.set_weights(arcs)


@kernel.inline
def _newton_step(arcs: Floats, stages: Stages, barrier: float, correction: float) -> float:
    mehrotra.set_right_hand_side(arcs, 0, arcs.shape[1], barrier, correction)
    graph.solve_newton_system(arcs, stages)
    return mehrotra.set_steps(arcs)


@kernel.inner
def _iterate(arcs: Floats, stages: Stages, complementarity: float, usable: int, careful: bool) -> None:
    """Take one predictor-corrector step or, if ``careful``, one short step along the central path."""
    graph.factorise(arcs[WEIGHT], stages)
    mean = complementarity / (2 * usable)
    if careful:
        length = 0.9 * _newton_step(arcs, stages, 0.3 * mean, 0.0)
    else:
        predicted = min(_newton_step(arcs, stages, 0.0, 0.0), 1.0)
        left = max(mehrotra.complementarity_after(arcs, predicted) / complementarity, 0.0)
        longest = _newton_step(arcs, stages, max(left**3, 1e-6) * mean, predicted)
        length = (1.0 - min(max(left, 1e-4), 0.02)) * longest
    length = mehrotra.advance(arcs, min(length, 1.0), 0)
    for k in range(len(stages)):
        stages[k].user += length * stages[k].user_step
        stages[k].helper += length * stages[k].helper_step


@kernel.allocating
def solve_by_interior_point(
    epochs: Epochs,
    constants: Constants,
    top_bps: float,
    total_bits: float,
    schedule: Schedule,
    outcome: Outcome,
) -> None:
    """Leave the best schedule found in ``schedule``, and its proven gap in ``outcome.gap_j``.

    A hard deadline, or a very high price, would ruin the scaling. So we solve at a modest price
    and raise it only while that leaves more bits than must be left: once it does not, the schedule
    is optimal at every higher price too.
    """
    count = len(epochs)
    arcs, stages = np.empty((mehrotra.ROWS, 5 * count)), np.empty(count, graph.STAGE)
    trial, best = np.empty(count, records.FLOW), (math.inf, math.inf)
    full_price, least_bits = constants.unfinished_j_per_bit, outcome.unavoidable_bits
    price = min(full_price, 100.0 * max(physics.local_j_per_bit(constants), physics.first_bit_j(constants)))
    cost_j, bound_j, careful = math.inf, 0.0, False
    while price < 1e140:
        graph.build(epochs, constants, top_bps, price, ZERO_TOLERANCE * total_bits, arcs, stages)
        usable = _start(arcs, stages, 0.2 * price, total_bits)
        surcharge_j = (full_price - price) * least_bits if least_bits > 0.0 else 0.0
        too_cheap, check_below = False, 1e-8 * price * total_bits
        for _ in range(MAX_ITERATIONS if careful else MAX_ITERATIONS // 4):
            complementarity = _linearise(arcs, stages)
            if complementarity <= check_below:
                for k in range(count):
                    trial[k].offloaded_bits = arcs[FLOW, 5 * k + RADIO]
                    trial[k].local_bits = arcs[FLOW, 5 * k + LOCAL]
                energy_j, waiting_bits, buffer_bits = physics.project_to_feasible(epochs, constants, trial)
                left_bits = waiting_bits + buffer_bits
                physics.set_cost(outcome, constants, energy_j, left_bits, total_bits)
                if outcome.cost_j < cost_j:
                    cost_j, best = outcome.cost_j, (energy_j, left_bits)
                    for k in range(count):
                        schedule[k] = trial[k]
                bound_j = max(bound_j, graph.dual_bound_j(arcs, stages) + surcharge_j)
                excess_j = price * (outcome.unfinished_bits - least_bits)
                too_cheap = price < full_price and complementarity < 1e-3 * excess_j
                if too_cheap or cost_j - bound_j <= TARGET_GAP * bound_j:
                    break
                check_below = min(complementarity, 10.0 * TARGET_GAP * (energy_j + price * left_bits))
            if not complementarity > 1e-40 * price * total_bits:
                break
            _iterate(arcs, stages, complementarity, usable, careful)
        if cost_j - bound_j <= TARGET_GAP * bound_j or (careful and not too_cheap):
            break
        if too_cheap:
            price = min(full_price, 1e3 * price)
        careful = not too_cheap
    physics.set_cost(outcome, constants, best[0], best[1], total_bits)
    outcome.gap_j = max(cost_j - bound_j, 0.0)
