"""A network's built-in distribution of instances."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cocomp_base import checks
from cocomp_base.arrays import Floats, Indices
from cocomp_env._network.keys import NetworkKeys
from cocomp_env._network.sampling import GAIN_AT_1_M, ProcessParams, draw_many
from cocomp_env._sampler import fixed_fields
from cocomp_env._splits import SPLITS
from oracle import Network, NetworkBatch
from oracle._internal import NetworkArrays

# The paper's 0.4 Mb, of the 0.7 Mb that its two CPUs can do on average.
_LOAD_SHARE = 4 / 7


def _each(value: ArrayLike, *shape: int) -> Floats:
    return np.full(shape, value, np.float64)


def _windows(scenario: NetworkKeys, split: str) -> list[Indices]:
    """Where each helper's episodes may start: in its own log, if each has one."""
    if (trace_splits := scenario._trace_splits) is None:
        return [np.zeros(0, np.int64)] * scenario.helpers
    if len(trace_splits.logs) == scenario.helpers:
        return [log.windows(split, trace_splits.samples) for log in trace_splits.logs]
    return [trace_splits.windows(split)] * scenario.helpers


def mean_availability(scenario: NetworkKeys) -> Floats:
    if (trace_splits := scenario._trace_splits) is not None:
        logs = trace_splits.logs if len(trace_splits.logs) == scenario.helpers else [trace_splits]
        return _each([log.mean_availability for log in logs], scenario.helpers)
    idle_s = _each(scenario.mean_idle_s, scenario.helpers)
    return idle_s / (idle_s + scenario.mean_busy_s)


def mean_arrival_bits(scenario: NetworkKeys) -> Floats:
    """What each slot brings each user, on average."""
    bits = np.zeros((scenario.slots, scenario.users))
    if scenario.mean_gap_s is not None:
        bits[0] = (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
        bits[1:] = bits[0] * scenario.slot_s / scenario.mean_gap_s
    elif scenario.load_bits is not None:
        bits[0] = scenario.load_bits
    else:
        shared_hz = (mean_availability(scenario) * scenario.helper_hz).sum() / scenario.users
        cycles = scenario.deadline_s * (shared_hz + _each(scenario.user_hz, scenario.users))
        bits[0] = _LOAD_SHARE * cycles / scenario.cycles_per_bit
    return bits


def _distances_m(scenario: NetworkKeys) -> Floats:
    """The least and the most distance; zeros if the mean gains are given instead."""
    return _each(scenario.distance_m or 0.0, 2)


def _mean_gain(scenario: NetworkKeys) -> Floats:
    """By user and helper. With ``distance_m`` it is the mean of GAIN_AT_1_M / d³ over the distances d."""
    near_m, far_m = _distances_m(scenario)
    gain = GAIN_AT_1_M * (near_m + far_m) / (2 * (near_m * far_m) ** 2) if far_m else scenario.channel_gain
    return _each(gain, scenario.users, scenario.helpers)


def mean_network(scenario: NetworkKeys) -> Network:
    """The scenario's constants, with all that is random at its mean."""
    return Network(
        duration_s=_each(scenario.slot_s, scenario.slots),
        arrival_bits=mean_arrival_bits(scenario),
        availability=np.tile(mean_availability(scenario), (scenario.slots, 1)),
        channel_gain=_mean_gain(scenario),
        **{name: getattr(scenario, name) for name in fixed_fields(Network)},
    )


def process_params(scenario: NetworkKeys, split: str) -> ProcessParams:
    from scipy.special import j0

    helpers, trace_splits = scenario.helpers, scenario._trace_splits
    with np.errstate(divide="ignore", over="ignore"):  # a helper that is always free
        switches_hz = 1 / _each(scenario.mean_idle_s, helpers) + 1 / _each(scenario.mean_busy_s, helpers)
    windows = _windows(scenario, split)
    return ProcessParams(
        load_bits=mean_arrival_bits(scenario)[0].copy(),
        arrival_probability=scenario.slot_s / (scenario.mean_gap_s or math.inf),
        min_arrival_bits=scenario.min_arrival_bits,
        max_arrival_bits=scenario.max_arrival_bits,
        idle_probability=mean_availability(scenario),
        autocorrelation=np.exp(-switches_hz * scenario.slot_s),
        mean_gain=_mean_gain(scenario),
        near_m=_distances_m(scenario)[0],
        far_m=_distances_m(scenario)[1],
        fading=scenario.fading == "rayleigh",
        correlation=float(j0(math.tau * scenario.doppler_hz * scenario.slot_s)),
        samples=0 if trace_splits is None else trace_splits.samples,
        free=np.zeros(0) if trace_splits is None else 1.0 - trace_splits.utilisation,
        windows=np.concatenate(windows),
        window_starts=np.cumsum([0, *map(len, windows)], dtype=np.int64),
    )


class NetworkDistribution:
    """The networks of one split of a scenario."""

    def __init__(self, scenario: NetworkKeys, split: str) -> None:
        checks.choice("split", split, SPLITS)
        self.mean, self.process = mean_network(scenario), process_params(scenario, split)
        self.template = NetworkArrays.of([self.mean])
        self.network_bytes = 8 * scenario.slots * (scenario.users + 1) * (scenario.helpers + 1)

    def draw(self, key: np.uint64, first: int, count: int) -> NetworkBatch:
        checks.check_memory(
            count * self.network_bytes, f"{count:,} networks", "draw them in parts, with first="
        )
        networks = self.template.take(np.zeros(count, np.int64))
        random = networks.arrival_bits, networks.availability, networks.channel_gain
        draw_many(key, first, self.process, np.empty_like(self.process.mean_gain), *random)
        return NetworkBatch(networks)
