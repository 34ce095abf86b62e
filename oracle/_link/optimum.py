"""The optimum of each instance, by the quickest method that is exact for it.

One-shot and bursty instances have separate entry points, so that a user who needs only one of them
does not wait for the other to compile.
"""

import math

from cocomp_base.arrays import Starts
from cocomp_base.compiler import kernel
from oracle._constants import PROMISED_GAP, ROUNDING
from oracle._link import physics
from oracle._link.bursty import pull_under_arrivals, search_offloaded_total
from oracle._link.interior_point import solve_by_interior_point
from oracle._link.one_shot import solve_one_shot
from oracle._link.records import ConstantRows, Constants, Epochs, Outcome, Outcomes, Schedule
from oracle._link.string_pulling import Workspace


@kernel
def most_epochs(starts: Starts) -> int:
    longest = 0
    for i in range(len(starts) - 1):
        longest = max(longest, starts[i + 1] - starts[i])
    return longest


@kernel.inline
def _conclude(constants: Constants, schedule: Schedule, outcome: Outcome) -> bool:
    """Zero the schedule of an infeasible instance, and return whether the answer is proven."""
    if constants.unfinished_j_per_bit == math.inf and not outcome.feasible:
        outcome.cost_j = outcome.energy_j = math.inf
        outcome.unfinished_bits, outcome.gap_j = outcome.unavoidable_bits, 0.0
        for k in range(len(schedule)):
            schedule[k].offloaded_bits = schedule[k].local_bits = 0.0
        outcome.proven = True
    else:
        outcome.proven = outcome.gap_j <= PROMISED_GAP * outcome.cost_j < math.inf
    return outcome.proven


@kernel.inline
def is_bursty(epochs: Epochs) -> bool:
    bursty = False
    for k in range(1, len(epochs)):
        bursty |= epochs[k].arrival_bits > 0.0
    return bursty


@kernel
def solve_one_shots(
    epochs: Epochs,
    starts: Starts,
    constants: ConstantRows,
    work: Workspace,
    schedule: Schedule,
    outcomes: Outcomes,
) -> int:
    """Solve the one-shot instances among those laid end to end; return how many are left."""
    unproven = 0
    for i in range(len(starts) - 1):
        member, flows = epochs[starts[i] : starts[i + 1]], schedule[starts[i] : starts[i + 1]]
        outcomes[i].proven = False
        if not is_bursty(member):
            solve_one_shot(member, constants[i], work, flows, outcomes[i])
            _conclude(constants[i], flows, outcomes[i])
        unproven += not outcomes[i].proven
    return unproven


@kernel
def _check_feasibility(epochs: Epochs, constants: Constants, outcome: Outcome) -> tuple[float, float, float]:
    """Record feasibility; return all the bits, the helper's free bits and the highest useful radio rate."""
    initial_bits, speed_bps = constants.initial_buffer_bits, physics.helper_bps(constants)
    total_bits, free_bits, top_bps = initial_bits, 0.0, 0.0
    for k in range(len(epochs)):
        total_bits += epochs[k].arrival_bits
        free_bits += physics.free_bits(epochs[k], constants)
        top_bps = max(top_bps, epochs[k].availability * speed_bps)
    user_bps = physics.local_bps(constants)
    least_bits = physics.least_left_bits(epochs, initial_bits, speed_bps, user_bps)
    physics.record_feasibility(outcome, least_bits, total_bits)
    # No optimum sends faster than the helper ever computes, nor at all to a helper with no cycle
    # to spare, or when the local CPU is both cheaper and enough.
    if free_bits <= initial_bits or (
        physics.local_j_per_bit(constants) <= physics.first_bit_j(constants)
        and physics.least_left_bits(epochs, 0.0, 0.0, user_bps) <= 0.5 * ROUNDING * total_bits
    ):
        top_bps = 0.0
    return total_bits, free_bits, top_bps


@kernel.allocating
def solve_bursts(
    epochs: Epochs,
    starts: Starts,
    constants: ConstantRows,
    work: Workspace,
    schedule: Schedule,
    outcomes: Outcomes,
) -> int:
    """Solve the instances that :func:`solve_one_shots` left; return how many are still unproven."""
    unproven = 0
    for i in range(len(starts) - 1):
        row, outcome = constants[i], outcomes[i]
        if outcome.proven:
            continue
        member, flows = epochs[starts[i] : starts[i + 1]], schedule[starts[i] : starts[i + 1]]
        total_bits, free_bits, top_bps = _check_feasibility(member, row, outcome)
        hard, large_buffer = (
            row.unfinished_j_per_bit == math.inf,
            row.buffer_bits >= min(total_bits, free_bits),
        )
        if not (
            (hard and not outcome.feasible)
            or pull_under_arrivals(member, row, top_bps, work, flows, outcome)
            or (hard and large_buffer and search_offloaded_total(member, row, work, flows, outcome))
        ):
            solve_by_interior_point(member, row, top_bps, total_bits, flows, outcome)
        unproven += not _conclude(row, flows, outcome)
    return unproven
