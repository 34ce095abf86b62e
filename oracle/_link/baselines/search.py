"""Each scheme's best offloading ratio θ, by golden-section search between the breakpoints of its cost.

Where the helper works as late as it can and the buffer is small, the cost is not convex in θ: it
has a breakpoint wherever the work reaches into one more epoch. Each interval between two is searched.
"""

import math
from typing import TypeAlias

from cocomp_base.arrays import Starts
from cocomp_base.compiler import kernel
from oracle._link import physics, string_pulling
from oracle._link.baselines import ratio
from oracle._link.baselines.ratio import Sums
from oracle._link.bursty import GOLDEN
from oracle._link.optimum import is_bursty
from oracle._link.records import ConstantRows, Epochs, Outcome, Outcomes, Schedule
from oracle._link.string_pulling import Workspace

# The kernels take a scheme as its index in SCHEMES.
SCHEMES = ("paper", "proportional", "lazy-first", "fixed-ratio", "follow")
PAPER, PROPORTIONAL, LAZY_FIRST, FIXED_RATIO, FOLLOW = range(len(SCHEMES))
# With more epochs than this only evenly spaced breakpoints are used, which keeps the work linear.
MAX_BREAKPOINTS = 64

# Epochs, constants, sums, the string's workspace, θ_max uncapped if the CPU is shared in
# proportion and else 0, the tunnel's height, and whether to count unfinished bits instead of joules.
Problem: TypeAlias = tuple[Epochs, ConstantRows, Sums, Workspace, float, float, bool]


@kernel.inline
def _pull(problem: Problem, theta: float, sent_bits: float) -> int:
    epochs, _, sums, work, full_ratio, height_bits, _ = problem
    cpu_share = theta / full_ratio if theta < full_ratio else 1.0
    return ratio.pull(epochs, sums, theta, sent_bits, cpu_share, height_bits, work)


@kernel
def _cost(problem: Problem, theta: float) -> float:
    _, rows, sums, work, _, _, count_bits = problem
    helper_late, user_late = ratio.late_bits(sums, theta)
    if count_bits:
        return helper_late + user_late
    constants, load_bits = rows[0], sums[0].coming_bits
    price = constants.unfinished_j_per_bit
    cost_j = ratio.radio_cost_j(constants, work, _pull(problem, theta, theta * load_bits - helper_late))
    cost_j += ((1.0 - theta) * load_bits - user_late) * min(physics.local_j_per_bit(constants), price)
    return cost_j + (price * (helper_late + user_late) if price < math.inf else 0.0)


@kernel
def _least_inside(problem: Problem, a: float, at_a: float, d: float, at_d: float) -> tuple[float, float]:
    """The least cost on an interval where it is convex, and its θ."""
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
    sums = problem[2]
    least, most = ratio.limits(sums)
    k, stride = len(sums) - 1, 1 + (len(sums) - 2) // MAX_BREAKPOINTS
    at_low, next_break = _cost(problem, low), low
    best_j, best = at_low, low
    while low < high:
        while next_break <= low:
            k -= stride
            next_break = ratio.ratio_reaching(sums, k) if k >= 0 else high
        end = min(next_break, high, least if least > low else high, most if most > low else high)
        at_end = _cost(problem, end)
        cost_j, theta = _least_inside(problem, low, at_low, end, at_end)
        if cost_j < best_j:
            best_j, best = cost_j, theta
        low, at_low = end, at_end
    return best_j, best


@kernel
def _solve_scheme(
    scheme: int,
    epochs: Epochs,
    rows: ConstantRows,
    sums: Sums,
    work: Workspace,
    schedule: Schedule,
    outcome: Outcome,
) -> None:
    constants, load_bits = rows[0], sums[0].coming_bits
    initial_bits, bursty = constants.initial_buffer_bits, is_bursty(epochs)
    total_bits, hard = load_bits + initial_bits, constants.unfinished_j_per_bit == math.inf
    speeds = physics.helper_bps(constants), physics.local_bps(constants)
    physics.record_feasibility(outcome, physics.least_left_bits(epochs, initial_bits, *speeds), total_bits)
    least, most = ratio.limits(sums)
    # Under a price, a late burst that finds the helper busy need not hold back all the others.
    high = 1.0 if bursty and not hard else min(most, 1.0)
    low = min(least, high) if hard else 0.0

    small = constants.buffer_bits < total_bits
    in_proportion = scheme == PROPORTIONAL or (scheme == PAPER and small) or (scheme == FOLLOW and not bursty)
    height_bits = 0.0 if scheme == FOLLOW else constants.buffer_bits
    problem = (epochs, rows, sums, work, most if in_proportion else 0.0, height_bits, False)
    cost_j, theta = _best_ratio(problem, low, high)
    if scheme == FIXED_RATIO and small:
        other = (epochs, rows, sums, work, most, height_bits, False)
        other_j, other_theta = _best_ratio(other, low, high)
        if other_j < cost_j:
            problem, theta = other, other_theta

    helper_late, user_late = ratio.late_bits(sums, theta)
    segments, stuck_bits = _pull(problem, theta, theta * load_bits - helper_late), sums[-1].initial_bits
    ratio.fill_schedule(epochs, constants, theta, work, segments, schedule)
    energy_j, waiting_bits, buffer_bits = physics.project_to_feasible(epochs, constants, schedule)
    # The lemmas decide whether a hard deadline is met, so that the string's rounding cannot.
    left_bits = helper_late + user_late + stuck_bits if hard else waiting_bits + buffer_bits
    physics.set_cost(outcome, constants, energy_j, left_bits, total_bits)
    outcome.gap_j, outcome.proven = math.inf, outcome.cost_j < math.inf
    if hard and outcome.unfinished_bits > 0.0:
        late_bits, _ = _best_ratio((epochs, rows, sums, work, 0.0, 0.0, hard), 0.0, 1.0)
        outcome.unfinished_bits = late_bits + stuck_bits
        outcome.energy_j, outcome.proven = math.inf, True
        for k in range(len(epochs)):
            schedule[k].offloaded_bits = schedule[k].local_bits = 0.0


@kernel.allocating
def solve_schemes(
    scheme: int,
    epochs: Epochs,
    starts: Starts,
    constants: ConstantRows,
    schedule: Schedule,
    outcomes: Outcomes,
) -> int:
    """Apply a scheme to instances laid end to end; return how many have an energy that overflows."""
    overflows = 0
    for i in range(len(starts) - 1):
        member, flows = epochs[starts[i] : starts[i + 1]], schedule[starts[i] : starts[i + 1]]
        sums, work = ratio.running_sums(member, constants[i]), string_pulling.workspace(len(member))
        _solve_scheme(scheme, member, constants[i : i + 1], sums, work, flows, outcomes[i])
        overflows += not outcomes[i].proven
    return overflows
