"""The rates and energies of the radio and the two CPUs, and the cost of a schedule."""

import math

from cocomp_base.compiler import kernel
from oracle._link.records import ROUNDING, Constants, Epoch, Epochs, Outcome, Schedule

LN2 = math.log(2.0)


@kernel.inline
def radio_power_w(rate_bps: float, constants: Constants) -> float:
    """Shannon's formula solved for power: (N₀ / h²) (2^(r/W) − 1)."""
    exponent = rate_bps * LN2 / constants.bandwidth_hz
    # expm1 is slow. Its series near zero, and exp elsewhere, are good to 2e-13.
    if exponent < 1e-3:
        growth = exponent * (
            1 + exponent * (1 / 2 + exponent * (1 / 6 + exponent * (1 / 24 + exponent / 120)))
        )
    else:
        growth = math.exp(exponent) - 1.0
    return constants.noise_w / constants.channel_gain * growth


@kernel.inline
def first_bit_j(constants: Constants) -> float:
    """The marginal radio energy at rate zero; it doubles with each W of rate."""
    return constants.noise_w * LN2 / (constants.channel_gain * constants.bandwidth_hz)


@kernel.inline
def radio_j_per_bit(power_w: float, constants: Constants) -> float:
    """The marginal radio energy while sending with this power."""
    return first_bit_j(constants) + power_w * LN2 / constants.bandwidth_hz


@kernel.inline
def rate_at_price(j_per_bit: float, constants: Constants) -> float:
    """λ(c): the radio rate at which one more bit costs ``j_per_bit``."""
    ratio = j_per_bit / first_bit_j(constants)
    return constants.bandwidth_hz / LN2 * math.log(ratio) if ratio > 1.0 else 0.0


@kernel.inline
def helper_bps(constants: Constants) -> float:
    return constants.helper_hz / constants.cycles_per_bit


@kernel.inline
def free_bits(epoch: Epoch, constants: Constants) -> float:
    """The bits that the helper can compute in an epoch."""
    return epoch.duration_s * epoch.availability * helper_bps(constants)


@kernel.inline
def local_bps(constants: Constants) -> float:
    return constants.user_hz / constants.cycles_per_bit


@kernel.inline
def local_j_per_bit(constants: Constants) -> float:
    return constants.cycles_per_bit * constants.joules_per_cycle


@kernel
def least_left_bits(epochs: Epochs, buffer_bits: float, helper_rate: float, user_rate: float) -> float:
    """The bits left at the deadline when both CPUs, at these speeds, work whenever they can.

    Sending just in time needs no buffer, so the buffer's size does not matter.
    """
    waiting_bits = 0.0
    for k in range(len(epochs)):
        epoch = epochs[k]
        helper_bits = epoch.duration_s * epoch.availability * helper_rate
        from_buffer = min(buffer_bits, helper_bits)
        buffer_bits -= from_buffer
        capacity_bits = helper_bits - from_buffer + epoch.duration_s * user_rate
        waiting_bits = max(waiting_bits + epoch.arrival_bits - capacity_bits, 0.0)
    return waiting_bits + buffer_bits


@kernel.inline
def set_cost(
    outcome: Outcome, constants: Constants, energy_j: float, left_bits: float, total_bits: float
) -> None:
    """Record a schedule's energy, unfinished bits and cost. ``outcome.unavoidable_bits`` must be set."""
    if left_bits <= outcome.unavoidable_bits + ROUNDING * total_bits:
        left_bits = outcome.unavoidable_bits
    outcome.energy_j = energy_j
    outcome.unfinished_bits = left_bits
    outcome.cost_j = energy_j + (constants.unfinished_j_per_bit * left_bits if left_bits > 0.0 else 0.0)


@kernel.inline
def record_feasibility(outcome: Outcome, least_bits: float, total_bits: float) -> None:
    outcome.feasible = least_bits <= ROUNDING * total_bits
    outcome.unavoidable_bits = 0.0 if outcome.feasible else least_bits


@kernel
def project_to_feasible(
    epochs: Epochs, constants: Constants, schedule: Schedule
) -> tuple[float, float, float]:
    """Trim a schedule to what the queue and the buffer allow.

    Returns its energy, the bits that it leaves with the user, and those left at the helper.
    """
    waiting_bits, buffer_bits, energy_j = 0.0, constants.initial_buffer_bits, 0.0
    for k in range(len(epochs)):
        epoch, flow = epochs[k], schedule[k]
        helper_bits = free_bits(epoch, constants)
        waiting_bits += epoch.arrival_bits
        user_bits = epoch.duration_s * local_bps(constants)
        flow.local_bits = max(min(flow.local_bits, waiting_bits, user_bits), 0.0)
        waiting_bits -= flow.local_bits
        room_bits = constants.buffer_bits - buffer_bits + helper_bits
        top_bits = epoch.duration_s * helper_bps(constants)
        flow.offloaded_bits = max(min(flow.offloaded_bits, waiting_bits, room_bits, top_bits), 0.0)
        waiting_bits -= flow.offloaded_bits
        buffer_bits = max(buffer_bits + flow.offloaded_bits - helper_bits, 0.0)
        energy_j += epoch.duration_s * radio_power_w(flow.offloaded_bits / epoch.duration_s, constants)
        energy_j += flow.local_bits * local_j_per_bit(constants)
    return energy_j, waiting_bits, buffer_bits
