"""The least-energy division of a slot among the links that share one helper's band.

A link that runs at x nats per second and hertz draws the power (N₀ / h²) (eˣ − 1). One more second
for the same bits would save it (N₀ / h²) φ(x) joules, where φ(x) = (x − 1) eˣ + 1. At the optimum that
saving is the same for all links below full power. It is the band's multiplier, in J/s.
"""

import math

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._network import physics
from oracle._network.records import Constants

_MAX_ITERATIONS = 100


@kernel.inline
def phi(x: float, exp_x: float) -> float:
    """(x − 1) eˣ + 1, by its series where the terms would cancel."""
    if x > 0.1:
        return (x - 1.0) * exp_x + 1.0
    tail = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x * (1 / 45360 + x / 403200)))
    return x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * tail))))


@kernel.inner
def _inverse_phi(y: float) -> float:
    """1 + W((y − 1) / e) for Lambert's W, by Halley's method from Winitzki's approximation."""
    if y < 1.0:
        x = math.sqrt(2.0 * y)
        x /= 1.0 + x / 3.0
    else:
        log = math.log(1.0 + (y - 1.0) / math.e)
        x = 1.0 + log * (1.0 - math.log(1.0 + log) / (2.0 + log))
    step = x
    while abs(step) > 1e-5 * min(x, 1.0):
        exp_x = math.exp(x)
        step = (phi(x, exp_x) - y) / (x * exp_x)
        step /= 1.0 - 0.5 * step * (1.0 + x) / x
        x -= step
    return x


@kernel.inline
def _nats_at(band_j_per_s: float, gain: float, constants: Constants) -> tuple[float, float]:
    """A link's best spectral efficiency x at this multiplier, and d log x / d log multiplier."""
    y, most_snr = band_j_per_s * gain / constants.noise_w, constants.max_power_w * gain / constants.noise_w
    most = physics.log1p(most_snr)
    if y >= phi(most, 1.0 + most_snr):
        return most, 0.0
    x = _inverse_phi(y)
    # eˣ follows from φ(x) = y, except where that is 0 / 0.
    exp_x = (y - 1.0) / (x - 1.0) if abs(x - 1.0) > 0.01 else math.exp(x)
    return x, y / (x * x * exp_x)


@kernel.inner
def marginal_j_per_bit(gain: float, band_j_per_s: float, constants: Constants) -> float:
    """The derivative of a band's least energy by one link's bits; ``inf`` on a dead link.

    It is the least (power + multiplier) / rate, and also holds for a link that sends nothing.
    """
    if not gain * constants.max_power_w > 0.0:
        return math.inf
    x = _nats_at(band_j_per_s, gain, constants)[0]
    if not x > 0.0:
        return physics.first_bit_j(gain, constants)
    power_w = constants.noise_w / gain * physics.expm1(x)
    return (power_w + band_j_per_s) / (x * physics.bits_per_nat(1.0, constants))


@kernel
def split_slot(
    bits: Floats, gains: Floats, duration_s: float, constants: Constants, times_s: Floats
) -> float:
    """Write each link's least-energy time for its ``bits``, and return the band's multiplier in J/s.

    The bits must fit into the slot at full power. A link that sends nothing gets no time, and the
    others fill the slot. If they need all of it at full power, the multiplier is the least that fits.
    """
    slot_bits = physics.bits_per_nat(duration_s, constants)
    senders, mean_nats, best_gain = 0, 0.0, 0.0
    for link in range(len(bits)):
        times_s[link] = 0.0
        if bits[link] > 0.0:
            senders, mean_nats = senders + 1, mean_nats + bits[link] / slot_bits
            best_gain = max(best_gain, gains[link])
    if senders == 0:
        return 0.0
    # The logarithm of the time used is convex and falling in that of the multiplier. So Newton's
    # method rises to the root from this start, at which no link runs faster than the mean.
    band_j_per_s = max(constants.noise_w / best_gain * phi(mean_nats, math.exp(mean_nats)), 1e-250)
    used = 1.0
    for _ in range(_MAX_ITERATIONS):
        used = slope = full_power_j_per_s = 0.0
        for link in range(len(bits)):
            if bits[link] > 0.0:
                x, elasticity = _nats_at(band_j_per_s, gains[link], constants)
                times_s[link] = share = bits[link] / (x * slot_bits)
                used, slope = used + share, slope + share * elasticity
        if used <= 1.0 + 1e-14 or slope == 0.0:
            break
        band_j_per_s *= math.exp(min(math.log(used) * used / slope, 50.0))
    for link in range(len(bits)):
        if slope == 0.0 and bits[link] > 0.0:
            x = _nats_at(band_j_per_s, gains[link], constants)[0]
            saving_j_per_s = constants.noise_w / gains[link] * phi(x, math.exp(x))
            full_power_j_per_s = max(full_power_j_per_s, saving_j_per_s)
        times_s[link] = times_s[link] / used * duration_s
    return band_j_per_s if slope > 0.0 else full_power_j_per_s
