"""What a scheme sends, and what that costs, when a share θ of every arrival goes to the helper.

One-shot data is the case of a single arrival, with θ = ℓ / L. An initial buffer is computed first
and at full speed; the schemes divide the profile that it leaves.
"""

import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from cocomp_base.arrays import record_dtype
from cocomp_base.compiler import kernel
from oracle._link import physics, string_pulling
from oracle._link.records import Constants, Epochs, Schedule
from oracle._link.string_pulling import KNOTS, Workspace

# Prefix and suffix sums: a row for the start of each epoch, and one for the deadline.
SUMS = record_dtype(
    "arrived_bits",  # before this epoch
    "coming_bits",  # from this epoch on, like the two capacities
    "helper_bits",
    "local_bits",
    "initial_bits",  # what is left of the initial buffer
)
Sums: TypeAlias = Annotated[Any, list, SUMS]


@kernel.allocating
def running_sums(epochs: Epochs, constants: Constants) -> Sums:
    count = len(epochs)
    sums = np.empty(count + 1, SUMS)
    end = sums[count]
    end.coming_bits = end.helper_bits = end.local_bits = 0.0
    sums[0].arrived_bits, sums[0].initial_bits = 0.0, constants.initial_buffer_bits
    for k in range(count):
        epoch, now, after = epochs[k], sums[k], sums[k + 1]
        free_bits = physics.free_bits(epoch, constants)
        now.helper_bits = max(free_bits - now.initial_bits, 0.0)
        after.initial_bits = max(now.initial_bits - free_bits, 0.0)
        after.arrived_bits = now.arrived_bits + epoch.arrival_bits
    for k in range(count - 1, -1, -1):
        epoch, now, after = epochs[k], sums[k], sums[k + 1]
        now.coming_bits = after.coming_bits + epoch.arrival_bits
        now.helper_bits += after.helper_bits
        now.local_bits = after.local_bits + epoch.duration_s * physics.local_bps(constants)
    return sums


@kernel
def limits(sums: Sums) -> tuple[float, float]:
    """θ_min and θ_max of Lemmas 3 and 5, before θ_max is capped at 1."""
    least, most = 0.0, math.inf
    for k in range(len(sums)):
        now = sums[k]
        if now.coming_bits > 0.0:
            least = max(least, 1.0 - now.local_bits / now.coming_bits)
            most = min(most, now.helper_bits / now.coming_bits)
    return least, most


@kernel
def late_bits(sums: Sums, ratio: float) -> tuple[float, float]:
    """The bits of its share that the helper cannot finish, and those that the user cannot."""
    helper_bits = user_bits = 0.0
    for k in range(len(sums)):
        now = sums[k]
        helper_bits = max(helper_bits, ratio * now.coming_bits - now.helper_bits)
        user_bits = max(user_bits, (1.0 - ratio) * now.coming_bits - now.local_bits)
    return helper_bits, user_bits


@kernel
def ratio_reaching(sums: Sums, k: int) -> float:
    """The least θ at which the helper, working as late as it can, must start by epoch ``k``."""
    ratio = 0.0
    for j in range(k + 1, len(sums)):
        needed_bits = sums[k].helper_bits - sums[j].helper_bits
        if needed_bits > 0.0:
            ratio = max(ratio, needed_bits / sums[j].arrived_bits)
    return ratio


@kernel.inline
def top_rate_bps(constants: Constants) -> float:
    """No bit is sent at a marginal energy above its price."""
    return min(
        physics.rate_at_price(constants.unfinished_j_per_bit, constants), physics.helper_bps(constants)
    )


@kernel
def pull(
    epochs: Epochs,
    sums: Sums,
    ratio: float,
    sent_bits: float,
    cpu_share: float,
    height_bits: float,
    work: Workspace,
) -> int:
    """Pull the string of a helper that works as late as it can with ``cpu_share`` of its free cycles.

    The ceiling is ``height_bits`` above the floor, or lower if the data has not arrived. Returns
    the number of segments.
    """
    funnel, time_s, count = string_pulling.start(work), 0.0, len(epochs)
    for k in range(1, count):
        now = sums[k]
        time_s += epochs[k - 1].duration_s
        floor_bits = max(sent_bits - cpu_share * now.helper_bits, 0.0)
        ceiling_bits = min(floor_bits + height_bits - now.initial_bits, ratio * now.arrived_bits, sent_bits)
        funnel = string_pulling.pass_over(work, funnel, time_s, floor_bits, k)
        funnel = string_pulling.pass_under(work, funnel, time_s, max(ceiling_bits, floor_bits), k)
    return string_pulling.finish(work, funnel, time_s + epochs[count - 1].duration_s, sent_bits, count)


@kernel.inline
def radio_cost_j(constants: Constants, work: Workspace, segments: int) -> float:
    """The string's energy, and the price of what it carries above the top rate."""
    cost_j, top_bps, price = 0.0, top_rate_bps(constants), constants.unfinished_j_per_bit
    for i in range(segments):
        duration_s, rate_bps = string_pulling.segment(work, i)
        if rate_bps > 0.0:
            cost_j += duration_s * physics.radio_power_w(min(rate_bps, top_bps), constants)
        if rate_bps > top_bps and price < math.inf:
            cost_j += duration_s * (rate_bps - top_bps) * price
    return cost_j


@kernel
def fill_schedule(
    epochs: Epochs, constants: Constants, ratio: float, work: Workspace, segments: int, schedule: Schedule
) -> None:
    """Send along the string, and compute the user's share as it arrives, if that beats the price."""
    top_bps, waiting_bits = top_rate_bps(constants), 0.0
    computes_locally = physics.local_j_per_bit(constants) <= constants.unfinished_j_per_bit
    user_bps = physics.local_bps(constants) if computes_locally else 0.0
    for i in range(segments):
        first, last = work[KNOTS, i], work[KNOTS, i + 1]
        # Summed afresh: a difference of two times is too coarse for nanosecond epochs.
        duration_s = 0.0
        for k in range(first.epoch, last.epoch):
            duration_s += epochs[k].duration_s
        rate_bps = max(last.bits - first.bits, 0.0) / duration_s
        for k in range(first.epoch, last.epoch):
            epoch, flow = epochs[k], schedule[k]
            waiting_bits += (1.0 - ratio) * epoch.arrival_bits
            flow.offloaded_bits = min(rate_bps, top_bps) * epoch.duration_s
            flow.local_bits = min(waiting_bits, user_bps * epoch.duration_s)
            waiting_bits -= flow.local_bits
