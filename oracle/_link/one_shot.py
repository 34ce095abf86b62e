"""One-shot data, which is all there at the start, in closed form.

String pulling gives the rates that use every free cycle of the helper. The optimum caps those rates
at one water level.
"""

import math

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._link import physics, string_pulling
from oracle._link.instance import Instance
from oracle._link.records import Constants, Epochs, Outcome, Schedule
from oracle._link.string_pulling import FLOOR, KNOTS, Workspace


@kernel.inline
def pull_full_string(epochs: Epochs, constants: Constants, work: Workspace) -> tuple[int, float, float]:
    """Pull the string that uses every free cycle of the helper.

    Returns its number of segments, the deadline, and U_K − B₀. The tunnel is U − B₀ to
    U − B₀ + Q, so the string can touch the floor only where the helper slows down and the
    ceiling only where it speeds up.
    """
    funnel, count = string_pulling.start(work), len(epochs)
    speed_bps, buffer_bits = physics.helper_bps(constants), constants.buffer_bits
    time_s, floor_bits = 0.0, -constants.initial_buffer_bits
    for k in range(count):
        epoch = epochs[k]
        time_s += epoch.duration_s
        floor_bits += epoch.duration_s * epoch.availability * speed_bps
        if k + 1 == count:
            break
        if epochs[k + 1].availability < epoch.availability:
            funnel = string_pulling.pass_over(work, funnel, time_s, floor_bits, k + 1)
        elif epochs[k + 1].availability > epoch.availability and buffer_bits < math.inf:
            funnel = string_pulling.pass_under(work, funnel, time_s, floor_bits + buffer_bits, k + 1)
    return string_pulling.finish(work, funnel, time_s, max(floor_bits, 0.0), count), time_s, floor_bits


@kernel
def _fill_full_string(epochs: Epochs, constants: Constants, work: Workspace, bits: Floats) -> None:
    string_pulling.fill_bits(epochs, work, pull_full_string(epochs, constants, work)[0], bits)


def full_string_bits(instance: Instance) -> Floats:
    """Each epoch's bits on the string that uses every free cycle of the helper."""
    count = len(instance.duration_s)
    bits, work = np.empty(count), string_pulling.workspace_from_python(count)
    _fill_full_string(instance._epochs, instance._constants[0], work, bits)
    return bits


@kernel.inline
def bits_below(work: Workspace, segments: int, level_bps: float) -> float:
    """Σ τₖ min(r̄ₖ, λ): what the string carries when its rate is capped at a level."""
    knots, bits = work[KNOTS], 0.0
    for i in range(segments):
        bits += min(knots[i + 1].bits - knots[i].bits, (knots[i + 1].time_s - knots[i].time_s) * level_bps)
    return bits


@kernel.inner
def water_level(work: Workspace, segments: int, bits: float) -> float:
    """The level at which the capped string carries ``bits``, by selection in expected linear time."""
    undecided, count = work[FLOOR], segments
    for i in range(segments):
        undecided[i].time_s = work[KNOTS, i + 1].time_s - work[KNOTS, i].time_s
        undecided[i].bits = work[KNOTS, i + 1].bits - work[KNOTS, i].bits
    capped_s, seed = 0.0, 1
    while count > 0:
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
        pivot = undecided[(seed * count) >> 31]
        pivot_s, pivot_bits = pivot.time_s, pivot.bits
        last = undecided[count - 1]
        pivot.time_s, pivot.bits = last.time_s, last.bits
        count -= 1
        if pivot_s <= 0.0:
            continue
        level_bps = pivot_bits / pivot_s
        carried = capped_s * level_bps + pivot_bits
        for i in range(count):
            carried += min(undecided[i].bits, undecided[i].time_s * level_bps)
        too_high, kept = carried > bits, 0
        capped_s += pivot_s if too_high else 0.0
        bits -= 0.0 if too_high else pivot_bits
        for i in range(count):
            span_s, span_bits = undecided[i].time_s, undecided[i].bits
            keep = span_bits < span_s * level_bps if too_high else span_bits > span_s * level_bps
            undecided[kept].time_s, undecided[kept].bits = span_s, span_bits
            kept += keep
            if too_high:
                capped_s += 0.0 if keep else span_s
            else:
                bits -= 0.0 if keep else span_bits
        count = kept
    return max(bits, 0.0) / capped_s if capped_s > 0.0 else math.inf


@kernel.inline
def send_below(
    epochs: Epochs,
    constants: Constants,
    work: Workspace,
    segments: int,
    level_bps: float,
    local_bps: float,
    schedule: Schedule,
) -> float:
    """Set ``schedule`` to the capped string and an even local rate, and return the radio energy."""
    level_bps = min(level_bps, physics.helper_bps(constants))
    energy_j, capped_s = 0.0, 0.0
    for i in range(segments):
        duration_s, rate_bps = string_pulling.segment(work, i)
        if rate_bps >= level_bps:
            rate_bps = level_bps
            capped_s += duration_s
        elif rate_bps > 0.0:
            energy_j += duration_s * physics.radio_power_w(rate_bps, constants)
        for k in range(work[KNOTS, i].epoch, work[KNOTS, i + 1].epoch):
            schedule[k].offloaded_bits = rate_bps * epochs[k].duration_s
            schedule[k].local_bits = local_bps * epochs[k].duration_s
    return energy_j + (capped_s * physics.radio_power_w(level_bps, constants) if capped_s > 0.0 else 0.0)


@kernel.inner
def solve_one_shot(
    epochs: Epochs, constants: Constants, work: Workspace, schedule: Schedule, outcome: Outcome
) -> None:
    """Use the radio while it is cheaper than the user's CPU, then that CPU, then the radio again."""
    segments, deadline_s, spare_bits = pull_full_string(epochs, constants, work)
    load_bits, price = epochs[0].arrival_bits, constants.unfinished_j_per_bit
    total_bits = load_bits + constants.initial_buffer_bits
    stuck_bits, capacity_bits = max(-spare_bits, 0.0), deadline_s * physics.local_bps(constants)
    beyond_bits = max(load_bits - capacity_bits - max(spare_bits, 0.0), 0.0)
    physics.record_feasibility(outcome, stuck_bits + beyond_bits, total_bits)

    local_price = physics.local_j_per_bit(constants)
    level_bps = physics.rate_at_price(min(local_price, price), constants)
    sent_bits, local_bits = bits_below(work, segments, level_bps), 0.0
    if sent_bits < load_bits and local_price <= price:
        local_bits = min(load_bits - sent_bits, capacity_bits)
        if load_bits - sent_bits > capacity_bits:
            level_bps = min(physics.rate_at_price(price, constants), physics.helper_bps(constants))
            sent_bits = bits_below(work, segments, level_bps)
        else:
            sent_bits = load_bits - local_bits
    if sent_bits > load_bits - local_bits:
        sent_bits = load_bits - local_bits
        level_bps = min(level_bps, water_level(work, segments, sent_bits))

    energy_j = send_below(epochs, constants, work, segments, level_bps, local_bits / deadline_s, schedule)
    energy_j += local_bits * local_price
    physics.set_cost(
        outcome, constants, energy_j, load_bits - local_bits - sent_bits + stuck_bits, total_bits
    )
    outcome.gap_j = 0.0
