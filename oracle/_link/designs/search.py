"""Each design's best partition, by golden-section search between the bends of its cost.

Where the helper works as late as it can and the buffer is small, the cost is not convex in θ: it
bends wherever the work reaches into one more epoch. Each stretch between bends is searched.
"""

import math
from typing import TypeAlias

from cocomp_base.arrays import Starts
from cocomp_base.compiler import kernel
from oracle._link import physics, string_pulling
from oracle._link.designs import ratio
from oracle._link.designs.ratio import Outlook
from oracle._link.optimum import is_bursty
from oracle._link.records import ConstantRows, Epochs, Outcome, Outcomes, Schedule
from oracle._link.string_pulling import Workspace

# The values of ``design``, in the order of oracle.METHODS after "optimal".
PAPER, PROPORTIONAL, LAZY_FIRST, FIXED_RATIO, FOLLOW = range(5)
# With more epochs than this only evenly spaced bends are used, which keeps the work linear.
MOST_BENDS = 64
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0

# Epochs, constants, outlook, the string's workspace, θ_max uncapped if the CPU is shared in
# proportion and else 0, the tunnel's height, and whether to count unfinished bits instead of joules.
Problem: TypeAlias = tuple[Epochs, ConstantRows, Outlook, Workspace, float, float, bool]


@kernel.inline
def _pull(problem: Problem, theta: float, sent_bits: float) -> int:
    epochs, _, outlook, work, full_ratio, height_bits, _ = problem
    cpu_share = theta / full_ratio if theta < full_ratio else 1.0
    return ratio.pull(epochs, outlook, theta, sent_bits, cpu_share, height_bits, work)


@kernel
def _cost(problem: Problem, theta: float) -> float:
    _, given, outlook, work, _, _, count_bits = problem
    helper_late, user_late = ratio.late_bits(outlook, theta)
    if count_bits:
        return helper_late + user_late
    constants, load_bits = given[0], outlook[0].coming_bits
    price = constants.unfinished_j_per_bit
    cost_j = ratio.radio_cost_j(constants, work, _pull(problem, theta, theta * load_bits - helper_late))
    cost_j += ((1.0 - theta) * load_bits - user_late) * min(physics.local_j_per_bit(constants), price)
    return cost_j + (price * (helper_late + user_late) if price < math.inf else 0.0)


@kernel
def _least_inside(problem: Problem, a: float, at_a: float, d: float, at_d: float) -> tuple[float, float]:
    """The least cost on a convex stretch, and its θ."""
    perturbation = 1e-8 * (d - a)
    if at_d <= at_a and at_d <= _cost(problem, d - perturbation) and at_d < math.inf:
        return at_d, d
    if at_a <= at_d and at_a <= _cost(problem, a + perturbation):
        return at_a, a
    b, c = d - GOLDEN * (d - a), a + GOLDEN * (d - a)
    at_b, at_c = _cost(problem, b), _cost(problem, c)
    while d - a > 1e-2 * perturbation and a < b < c < d:
        if at_b <= at_c:
            d, c, at_c = c, b, at_b
            b = d - GOLDEN * (d - a)
            at_b = _cost(problem, b)
        else:
            a, b, at_b = b, c, at_c
            c = a + GOLDEN * (d - a)
            at_c = _cost(problem, c)
    return (at_b, b) if at_b <= at_c else (at_c, c)


@kernel
def _best_ratio(problem: Problem, low: float, high: float) -> tuple[float, float]:
    """The least cost for θ from ``low`` to ``high``, and that θ."""
    outlook = problem[2]
    least, most = ratio.limits(outlook)
    k, stride = len(outlook) - 1, 1 + (len(outlook) - 2) // MOST_BENDS
    at_low, bend = _cost(problem, low), low
    best_j, best = at_low, low
    while low < high:
        while bend <= low:
            k -= stride
            bend = ratio.ratio_reaching(outlook, k) if k >= 0 else high
        end = min(bend, high, least if least > low else high, most if most > low else high)
        at_end = _cost(problem, end)
        cost_j, theta = _least_inside(problem, low, at_low, end, at_end)
        if cost_j < best_j:
            best_j, best = cost_j, theta
        low, at_low = end, at_end
    return best_j, best


@kernel
def _solve_design(
    design: int,
    epochs: Epochs,
    given: ConstantRows,
    outlook: Outlook,
    work: Workspace,
    schedule: Schedule,
    outcome: Outcome,
) -> None:
    constants, load_bits = given[0], outlook[0].coming_bits
    initial_bits, bursty = constants.initial_buffer_bits, is_bursty(epochs)
    total_bits, hard = load_bits + initial_bits, constants.unfinished_j_per_bit == math.inf
    speeds = physics.helper_bps(constants), physics.local_bps(constants)
    physics.record_feasibility(outcome, physics.least_left_bits(epochs, initial_bits, *speeds), total_bits)
    least, most = ratio.limits(outlook)
    # Under a price, a late burst that finds the helper busy need not hold back all the others.
    high = 1.0 if bursty and not hard else min(most, 1.0)
    low = min(least, high) if hard else 0.0

    small = constants.buffer_bits < total_bits
    in_proportion = design == PROPORTIONAL or (design == PAPER and small) or (design == FOLLOW and not bursty)
    height_bits = 0.0 if design == FOLLOW else constants.buffer_bits
    problem = (epochs, given, outlook, work, most if in_proportion else 0.0, height_bits, False)
    cost_j, theta = _best_ratio(problem, low, high)
    if design == FIXED_RATIO and small:
        rival = (epochs, given, outlook, work, most, height_bits, False)
        rival_j, rival_theta = _best_ratio(rival, low, high)
        if rival_j < cost_j:
            problem, theta = rival, rival_theta

    helper_late, user_late = ratio.late_bits(outlook, theta)
    segments, stuck_bits = _pull(problem, theta, theta * load_bits - helper_late), outlook[-1].initial_bits
    ratio.fill_schedule(epochs, constants, theta, work, segments, schedule)
    energy_j, waiting_bits, buffer_bits = physics.play(epochs, constants, schedule)
    # The lemmas decide whether a hard deadline is met, so that the string's rounding cannot.
    left_bits = helper_late + user_late + stuck_bits if hard else waiting_bits + buffer_bits
    physics.settle(outcome, constants, energy_j, left_bits, total_bits)
    outcome.gap_j, outcome.proven = math.inf, outcome.cost_j < math.inf
    if hard and outcome.unfinished_bits > 0.0:
        late_bits, _ = _best_ratio((epochs, given, outlook, work, 0.0, 0.0, hard), 0.0, 1.0)
        outcome.unfinished_bits = late_bits + stuck_bits
        outcome.energy_j, outcome.proven = math.inf, True
        for k in range(len(epochs)):
            schedule[k].offloaded_bits = schedule[k].local_bits = 0.0


@kernel.allocating
def solve_designs(
    design: int,
    epochs: Epochs,
    starts: Starts,
    constants: ConstantRows,
    schedule: Schedule,
    outcomes: Outcomes,
) -> int:
    """Apply a design to instances laid end to end; return how many have an energy that overflows."""
    overflows = 0
    for i in range(len(starts) - 1):
        own, flows = epochs[starts[i] : starts[i + 1]], schedule[starts[i] : starts[i + 1]]
        outlook, work = ratio.look_ahead(own, constants[i]), string_pulling.workspace(len(own))
        _solve_design(design, own, constants[i : i + 1], outlook, work, flows, outcomes[i])
        overflows += not outcomes[i].proven
    return overflows
