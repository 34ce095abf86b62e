"""The capacities and energies of a link and a CPU in one slot."""

import math

from cocomp_base.compiler import kernel
from oracle._network.records import Constants

LN2 = math.log(2.0)


@kernel.inline
def log1p(x: float) -> float:
    """log(1 + x). Only a small x needs ``math.log1p``, which is slow."""
    return math.log(1.0 + x) if x > 0.1 else math.log1p(x)


@kernel.inline
def expm1(x: float) -> float:
    """exp(x) − 1. Only a small x needs ``math.expm1``, which is slow."""
    return math.exp(x) - 1.0 if x > 0.1 else math.expm1(x)


@kernel.inline
def fast_exp(x: float) -> float:
    """exp(x) to 1e-13 up to x = 30, in operations that are vectorised. The bounds do not use it."""
    x *= 1 / 128
    y = 1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x / 39916800)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * y))))))
    for _ in range(7):
        y *= y
    return y


@kernel.inline
def bits_per_nat(duration_s: float, constants: Constants) -> float:
    """The bits that a link carries in this time for each nat/s/Hz of spectral efficiency."""
    return constants.bandwidth_hz * duration_s / LN2


@kernel.inline
def link_bits(gain: float, duration_s: float, constants: Constants) -> float:
    """The most that a link carries in a slot: W log₂(1 + P h² / N₀) for each second."""
    return log1p(constants.max_power_w * gain / constants.noise_w) * bits_per_nat(duration_s, constants)


@kernel.inline
def radio_j(bits: float, gain: float, duration_s: float, constants: Constants) -> float:
    """The energy of sending at a constant rate r for this time, at the power (N₀ / h²) (2^(r/W) − 1)."""
    if bits <= 0.0:
        return 0.0
    return duration_s * constants.noise_w * (expm1(bits / bits_per_nat(duration_s, constants)) / gain)


@kernel.inline
def first_bit_j(gain: float, constants: Constants) -> float:
    """The marginal radio energy at rate zero; ``inf`` on a dead link."""
    return constants.noise_w * LN2 / (gain * constants.bandwidth_hz)


@kernel.inline
def radio_j_per_bit(bits: float, gain: float, duration_s: float, constants: Constants) -> float:
    return first_bit_j(gain, constants) * math.exp(bits / bits_per_nat(duration_s, constants))


@kernel.inline
def radio_bits_at(j_per_bit: float, gain: float, duration_s: float, constants: Constants) -> float:
    """The bits that a link carries in a slot before one more bit would cost ``j_per_bit``."""
    snr = j_per_bit / first_bit_j(gain, constants) - 1.0
    if not snr > 0.0:
        return 0.0
    most_snr = constants.max_power_w * gain / constants.noise_w
    return log1p(min(snr, most_snr)) * bits_per_nat(duration_s, constants)


@kernel.inline
def cpu_bits(hz: float, duration_s: float, constants: Constants) -> float:
    return hz * duration_s / constants.cycles_per_bit


@kernel.inline
def local_j(bits: float, capacity_bits: float, constants: Constants) -> float:
    """With frequency scaling, a cycle's energy goes with the square of the CPU's load."""
    full_j = bits * constants.cycles_per_bit * constants.joules_per_cycle
    return full_j * (bits / capacity_bits) ** 2 if constants.dvfs and bits > 0.0 else full_j


@kernel.inline
def local_j_per_bit(bits: float, capacity_bits: float, constants: Constants) -> float:
    full_j = constants.cycles_per_bit * constants.joules_per_cycle
    if not constants.dvfs:
        return full_j
    return 3.0 * full_j * (bits / capacity_bits) ** 2 if bits > 0.0 else 0.0


@kernel.inline
def local_bits_at(j_per_bit: float, capacity_bits: float, constants: Constants) -> float:
    """The bits that a user computes in a slot before one more bit would cost more than ``j_per_bit``."""
    last_bit_j = local_j_per_bit(1.0, 1.0, constants)
    if j_per_bit >= last_bit_j:
        return capacity_bits
    return capacity_bits * math.sqrt(j_per_bit / last_bit_j) if constants.dvfs and j_per_bit > 0.0 else 0.0


@kernel.inline
def queue_j_per_bit(duration_s: float, last: bool, constants: Constants) -> float:
    """What a bit that is still queued at a slot's end costs: its delay and, after the last, its price."""
    return constants.delay_j_per_bit_s * duration_s + (constants.unfinished_j_per_bit if last else 0.0)
