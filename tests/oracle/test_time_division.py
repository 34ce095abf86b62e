"""The least-energy division of a slot among the links into one helper."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

from cocomp_base.compiler import kernel
from oracle import Network
from oracle._internal import NetworkArrays, time_division

SLOT_S, NOISE_W, BANDWIDTH_HZ, MAX_POWER_W = 0.01, 1e-10, 1e6, 0.2
CONSTANTS = NetworkArrays.of([Network([SLOT_S], [[0]], [[1]], shared_band=True)]).constants[0]


def split(bits, gains):
    times_s = np.full(len(bits), np.nan)
    return times_s, time_division.split_slot(bits, gains, SLOT_S, CONSTANTS, times_s)


def energy_j(bits, gains):
    times_s = split(bits, gains)[0]
    on = bits > 0
    nats = bits[on] * np.log(2) / (BANDWIDTH_HZ * times_s[on])
    return np.sum(times_s[on] * NOISE_W / gains[on] * np.expm1(nats))


def full_power_bits(gains):
    return SLOT_S * BANDWIDTH_HZ * np.log1p(MAX_POWER_W * gains / NOISE_W) / np.log(2)


def random_links(rng, load):
    gains = 10 ** rng.uniform(-11, -5, 6)
    return load * rng.dirichlet(np.full(6, 0.5)) * full_power_bits(gains), gains


@kernel
def marginal_j_per_bit(gain, band_j_per_s, constants):
    return time_division.marginal_j_per_bit(gain, band_j_per_s, constants)


@pytest.mark.parametrize("load", [0.01, 0.3, 0.9, 0.999])
def test_times_agree_with_scipy(load):
    rng = np.random.default_rng(0)
    for _ in range(20):
        bits, gains = random_links(rng, load)

        def times_at(log_multiplier, bits=bits, gains=gains):
            nats = 1 + lambertw((np.exp(log_multiplier) * gains / NOISE_W - 1) / np.e).real
            return np.maximum(
                bits * np.log(2) / (BANDWIDTH_HZ * nats), SLOT_S * bits / full_power_bits(gains)
            )

        root = brentq(lambda u: times_at(u).sum() - SLOT_S, -25, 10, xtol=1e-13)
        times_s, multiplier = split(bits, gains)
        assert times_s == pytest.approx(times_at(root), rel=1e-6)
        assert multiplier == pytest.approx(np.exp(root), rel=1e-5)
        assert times_s.sum() == pytest.approx(SLOT_S, rel=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1.0])
def test_equal_gains_share_the_slot_in_proportion_to_their_bits(scale):
    times_s, _ = split(scale * np.array([1e4, 0.0, 3e4]), np.full(3, 1e-6))
    assert times_s == pytest.approx([0.0025, 0.0, 0.0075], rel=1e-13)


def test_a_full_band_runs_at_full_power_and_an_idle_one_is_free():
    bits, gains = random_links(np.random.default_rng(1), 1.0)
    assert energy_j(bits, gains) == pytest.approx(MAX_POWER_W * SLOT_S, rel=1e-12)
    times_s, multiplier = split(0 * bits, gains)
    assert (multiplier, times_s.any()) == (0, False)


@pytest.mark.parametrize("load", [0.2, 0.95])
def test_marginal_energy_is_the_derivative_of_the_least_energy(load):
    bits, gains = random_links(np.random.default_rng(2), load)
    bits[0] = 0.0
    multiplier = split(bits, gains)[1]
    for link, step in enumerate(np.diag(1e-8 * full_power_bits(gains))):
        slope = (energy_j(bits + step, gains) - energy_j(bits, gains)) / step[link]
        assert marginal_j_per_bit(gains[link], multiplier, CONSTANTS) == pytest.approx(slope, rel=1e-4)
