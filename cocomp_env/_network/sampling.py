"""Drawing networks. Every process is a Markov chain in what an agent observes, so any slot can be a start."""

import math
from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats, Indices, Starts
from cocomp_base.compiler import kernel
from cocomp_base.random import exponential, fold_in, uniform

CHANNELS, HELPERS, ARRIVALS, DISTANCES = range(4)
# Path loss with exponent 3, which gives the paper's 60 dB at 10 m.
GAIN_AT_1_M = 1e-3
_CANDIDATES = 16


class ProcessParams(NamedTuple):
    """The parameters of a scenario's random processes, from one slot to the next.

    Attributes:
        load_bits: By user, what arrives at the start when ``arrival_probability`` is 0.
        idle_probability, autocorrelation: By helper, of its two-state Markov chain; the lag is one slot.
        mean_gain: By user and helper. If ``far_m`` is above 0, each episode draws its mean gains instead,
            from distances that are uniform between ``near_m`` and ``far_m``.
        correlation: ρ, of the complex amplitudes of neighbouring slots.
        samples: How many samples of a CPU log an episode spans; 0 if there are no logs.
        free, windows, window_starts: The logs' availabilities, end to end. Helper ``h`` may begin at the
            samples ``windows[window_starts[h]:window_starts[h + 1]]``.
    """

    load_bits: Floats
    arrival_probability: float
    min_arrival_bits: float
    max_arrival_bits: float
    idle_probability: Floats
    autocorrelation: Floats
    mean_gain: Floats
    near_m: float
    far_m: float
    fading: bool
    correlation: float
    samples: int
    free: Floats
    windows: Indices
    window_starts: Starts


@kernel.inline
def _draw_arrivals(
    key: np.uint64, process: ProcessParams, user: int, first: int, arrival_bits: Floats
) -> None:
    spread_bits = process.max_arrival_bits - process.min_arrival_bits
    for k in range(first, len(arrival_bits)):
        if process.arrival_probability == 0.0:
            arrival_bits[k, user] = 0.0 if k else process.load_bits[user]
        elif k == 0 or uniform(key, 2 * k) < process.arrival_probability:
            arrival_bits[k, user] = process.min_arrival_bits + spread_bits * uniform(key, 2 * k + 1)
        else:
            arrival_bits[k, user] = 0.0


@kernel.inline
def _in_slot(process: ProcessParams, start: int, k: int, slots: int) -> float:
    """The sample in which a slot begins, or the mean of its samples if it has several."""
    low, high = start + k * process.samples // slots, start + (k + 1) * process.samples // slots
    total = process.free[low]
    for sample in range(low + 1, high):
        total += process.free[sample]
    return total / max(high - low, 1)


@kernel.inline
def _draw_window(
    key: np.uint64, process: ProcessParams, helper: int, first: int, availability: Floats
) -> None:
    """A log has no distribution, so from a later slot the most similar of a few windows is continued."""
    slots, low, high = len(availability), process.window_starts[helper], process.window_starts[helper + 1]
    start = process.windows[low + int(uniform(key, 0) * (high - low))]
    present, free = -1, 0.0
    if first:
        present, free = (first - 1) * process.samples // slots, availability[first - 1, helper]
        for i in range(1, _CANDIDATES):
            other = process.windows[low + int(uniform(key, i) * (high - low))]
            kept, tried = (
                _in_slot(process, start, first - 1, slots),
                _in_slot(process, other, first - 1, slots),
            )
            if abs(tried - free) < abs(kept - free):
                start = other
    for k in range(first, slots):
        sample = k * process.samples // slots
        availability[k, helper] = free if sample == present else _in_slot(process, start, k, slots)


@kernel.inline
def _draw_helper(
    key: np.uint64, process: ProcessParams, helper: int, first: int, availability: Floats
) -> None:
    if process.samples:
        _draw_window(key, process, helper, first, availability)
        return
    idle_probability, autocorrelation = process.idle_probability[helper], process.autocorrelation[helper]
    free = availability[first - 1, helper] if first else idle_probability
    for k in range(first, len(availability)):
        free = (
            1.0 if uniform(key, k) < idle_probability + autocorrelation * (free - idle_probability) else 0.0
        )
        availability[k, helper] = free


@kernel.inline
def _draw_link(
    key: np.uint64, process: ProcessParams, user: int, helper: int, first: int, mean_gain: float, gain: Floats
) -> None:
    """z′ = ρ z + √(1 − ρ²) e. Only the angle between z and e matters to |z′|², so no phase is kept."""
    kept = process.correlation**2
    last_gain = gain[first - 1, user, helper] if first else 0.0
    for k in range(first, len(gain)):
        if not process.fading:
            last_gain = mean_gain
        elif k == 0:
            last_gain = mean_gain * exponential(key, 0)
        else:
            old, new = kept * last_gain, (1.0 - kept) * mean_gain * exponential(key, 2 * k)
            cosine = math.cos(math.pi * uniform(key, 2 * k + 1))
            last_gain = max(old + new + 2.0 * math.sqrt(old * new) * cosine, 0.0)
        gain[k, user, helper] = last_gain


@kernel.inner
def draw_mean_gains(key: np.uint64, process: ProcessParams, mean_gain: Floats) -> None:
    """Write one episode's mean gains, by user and helper."""
    for n in range(mean_gain.shape[0]):
        for h in range(mean_gain.shape[1]):
            mean_gain[n, h] = process.mean_gain[n, h]
            if process.far_m:
                share = uniform(fold_in(fold_in(key, DISTANCES), n), h)
                mean_gain[n, h] = (
                    GAIN_AT_1_M / (process.near_m + share * (process.far_m - process.near_m)) ** 3
                )


@kernel
def draw(
    key: np.uint64,
    process: ProcessParams,
    first: int,
    mean_gain: Floats,
    arrival_bits: Floats,
    availability: Floats,
    channel_gain: Floats,
) -> None:
    """Write one network's slots from ``first`` on, given the slot before it.

    Each user, helper and link has its own random numbers, so adding one does not change the others.
    """
    users, helpers = process.mean_gain.shape
    for h in range(helpers):
        _draw_helper(fold_in(fold_in(key, HELPERS), h), process, h, first, availability)
    for n in range(users):
        _draw_arrivals(fold_in(fold_in(key, ARRIVALS), n), process, n, first, arrival_bits)
        for h in range(helpers):
            _draw_link(
                fold_in(fold_in(fold_in(key, CHANNELS), n), h),
                process,
                n,
                h,
                first,
                mean_gain[n, h],
                channel_gain,
            )


@kernel
def draw_many(
    stream: np.uint64,
    first: int,
    process: ProcessParams,
    mean_gain: Floats,
    arrival_bits: Floats,
    availability: Floats,
    channel_gain: Floats,
) -> None:
    """Write a series' networks from number ``first`` on. ``mean_gain`` is scratch space."""
    for i in range(len(arrival_bits)):
        key = fold_in(stream, first + i)
        draw_mean_gains(key, process, mean_gain)
        draw(key, process, 0, mean_gain, arrival_bits[i], availability[i], channel_gain[i])
