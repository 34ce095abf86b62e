"""The two cases of bursty arrivals that string pulling solves exactly.

Each solves a relaxation, and reports success only if its schedule obeys the full problem.
"""

import math

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._link import physics, string_pulling
from oracle._link.records import ROUNDING, TARGET_GAP, Constants, Epochs, Outcome, Schedule
from oracle._link.string_pulling import KNOTS, Workspace

GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@kernel.inline
def _fits_helper(epochs: Epochs, constants: Constants, schedule: Schedule, slack_bits: float) -> bool:
    """Whether the buffer holds what is sent, and the helper computes it all in time."""
    buffer_bits = unaided_bits = constants.initial_buffer_bits
    for k in range(len(epochs)):
        free_bits = physics.free_bits(epochs[k], constants)
        buffer_bits = max(buffer_bits + schedule[k].offloaded_bits - free_bits, 0.0)
        unaided_bits = max(unaided_bits - free_bits, 0.0)
        if buffer_bits > constants.buffer_bits + slack_bits:
            return False
    return buffer_bits <= unaided_bits + slack_bits


@kernel
def pull_under_arrivals(
    epochs: Epochs,
    constants: Constants,
    top_bps: float,
    work: Workspace,
    schedule: Schedule,
    outcome: Outcome,
) -> bool:
    """Solve the relaxation in which the helper computes whatever it is sent, at up to ``top_bps``.

    The user then serves its queue along the string under the staircase of arrivals, and splits
    each slope between radio, local CPU and unfinished bits, cheapest first.
    """
    funnel, time_s, arrived_bits = string_pulling.start(work), 0.0, 0.0
    for k in range(len(epochs)):
        if k > 0 and epochs[k].arrival_bits > 0.0:
            funnel = string_pulling.pass_under(work, funnel, time_s, arrived_bits, k)
        time_s += epochs[k].duration_s
        arrived_bits += epochs[k].arrival_bits
    price, local_price = constants.unfinished_j_per_bit, physics.local_j_per_bit(constants)
    priced_bps = min(physics.rate_at_price(price, constants), top_bps)
    cheap_bps = min(physics.rate_at_price(local_price, constants), priced_bps)
    user_bps = physics.local_bps(constants) if local_price <= price else 0.0
    for i in range(string_pulling.finish(work, funnel, time_s, arrived_bits, len(epochs))):
        _, served_bps = string_pulling.segment(work, i)
        local_bps = min(max(served_bps - cheap_bps, 0.0), user_bps)
        for k in range(work[KNOTS, i].epoch, work[KNOTS, i + 1].epoch):
            schedule[k].local_bits = local_bps * epochs[k].duration_s
            schedule[k].offloaded_bits = min(served_bps - local_bps, priced_bps) * epochs[k].duration_s
    total_bits = arrived_bits + constants.initial_buffer_bits
    if not _fits_helper(epochs, constants, schedule, 0.1 * ROUNDING * total_bits):
        return False
    energy_j, waiting_bits, buffer_bits = physics.project_to_feasible(epochs, constants, schedule)
    physics.set_cost(outcome, constants, energy_j, waiting_bits + buffer_bits, total_bits)
    outcome.gap_j = 0.0
    return outcome.cost_j < math.inf


@kernel
def _energy_at(
    sent_bits: float,
    epochs: Epochs,
    constants: Constants,
    tunnel: Floats,
    work: Workspace,
    schedule: Schedule,
) -> float:
    """The least energy that finishes with ``sent_bits`` offloaded and an unlimited buffer."""
    arrived_bits, floor_bits, ceiling_bits = tunnel[0], tunnel[1], tunnel[2]
    count, top_bps = len(epochs), physics.helper_bps(constants)
    # Backwards in time, since both CPUs work as late as they can.
    computed_bits, local_bits, lowest_bits = sent_bits, arrived_bits[count - 1] - sent_bits, sent_bits
    for k in range(count - 1, -1, -1):
        epoch = epochs[k]
        lowest_bits = min(lowest_bits, arrived_bits[k] - local_bits)
        floor_bits[k], ceiling_bits[k] = max(computed_bits, 0.0), lowest_bits
        computed_bits -= physics.free_bits(epoch, constants)
        schedule[k].local_bits = min(local_bits, epoch.duration_s * physics.local_bps(constants))
        local_bits -= schedule[k].local_bits
    string_pulling.pull(epochs, floor_bits, ceiling_bits, work, schedule.offloaded_bits)
    energy_j = (arrived_bits[count - 1] - sent_bits) * physics.local_j_per_bit(constants)
    for i in range(len(work[KNOTS])):
        duration_s, rate_bps = string_pulling.segment(work, i)
        energy_j += duration_s * physics.radio_power_w(min(rate_bps, top_bps), constants)
        if work[KNOTS, i + 1].epoch == count:
            break
    return energy_j


@kernel.allocating
def search_offloaded_total(
    epochs: Epochs, constants: Constants, work: Workspace, schedule: Schedule, outcome: Outcome
) -> bool:
    """Under a hard deadline, solve the relaxation with an unlimited buffer.

    The energy is then convex in the offloaded total, so a golden-section search finds its least
    value, and the chords between the last four points bound it from below.
    """
    tunnel, arrived_bits = np.empty((3, len(epochs))), 0.0
    for k in range(len(epochs)):
        arrived_bits += epochs[k].arrival_bits
        tunnel[0, k] = arrived_bits
    initial_bits = constants.initial_buffer_bits
    beyond_helper_bits = physics.least_left_bits(epochs, initial_bits, physics.helper_bps(constants), 0.0)
    d = max(arrived_bits - beyond_helper_bits, 0.0)
    a = min(physics.least_left_bits(epochs, 0.0, 0.0, physics.local_bps(constants)), d)
    b, c = d - GOLDEN * (d - a), a + GOLDEN * (d - a)
    at_a = _energy_at(a, epochs, constants, tunnel, work, schedule)
    at_b = _energy_at(b, epochs, constants, tunnel, work, schedule)
    at_c = _energy_at(c, epochs, constants, tunnel, work, schedule)
    at_d = _energy_at(d, epochs, constants, tunnel, work, schedule)
    bound_j = -math.inf
    for _ in range(80):
        bound_j = min(at_b, at_c) - max(abs(at_b - at_c) / GOLDEN, (at_a - at_b) * GOLDEN)
        if min(at_a, at_b, at_c, at_d) - bound_j <= 0.01 * TARGET_GAP * bound_j:
            break
        if at_b <= at_c:
            d, at_d, c, at_c = c, at_c, b, at_b
            b = d - GOLDEN * (d - a)
            at_b = _energy_at(b, epochs, constants, tunnel, work, schedule)
        else:
            a, at_a, b, at_b = b, at_b, c, at_c
            c = a + GOLDEN * (d - a)
            at_c = _energy_at(c, epochs, constants, tunnel, work, schedule)
    best, least_j = a, at_a
    for bits, energy_j in ((b, at_b), (c, at_c), (d, at_d)):
        if energy_j < least_j:
            best, least_j = bits, energy_j
    _energy_at(best, epochs, constants, tunnel, work, schedule)
    # A buffer that is too small trims the schedule, and the unfinished bits then cost infinity.
    energy_j, waiting_bits, buffer_bits = physics.project_to_feasible(epochs, constants, schedule)
    physics.set_cost(outcome, constants, energy_j, waiting_bits + buffer_bits, arrived_bits + initial_bits)
    outcome.gap_j = max(outcome.cost_j - bound_j, 0.0)
    return outcome.gap_j <= TARGET_GAP * energy_j < math.inf
