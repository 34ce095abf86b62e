"""Drawing instances.

Random numbers are SplitMix64 hashes of a key and a counter. So an episode depends on neither
threads nor its neighbours, and scenarios that differ in one constant share the rest of their luck.
"""

import math

import numpy as np

from cocomp_env._kernels import kernel
from oracle._kernels.records import Record, Records

CHANNEL, HELPER, ARRIVALS, FORECAST = range(4)


@kernel.inline
def branch(key: np.uint64, index: int) -> np.uint64:
    """The ``index``-th key below ``key``."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel.inline
def uniform(key: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(branch(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel.inline
def exponential(key: np.uint64, index: int) -> float:
    return -math.log(uniform(key, index))


@kernel
def normal(key: np.uint64, index: int) -> float:
    return math.sqrt(2.0 * exponential(key, 2 * index)) * math.cos(math.tau * uniform(key, 2 * index + 1))


@kernel
def draw(
    key: np.uint64, rules: Record, free: Records, windows: Records, epochs: Records, constants: Record
) -> int:
    """Write one instance's epochs and channel gain, and return its number of epochs.

    With a trace, ``free`` is its availability and ``windows`` holds the samples where an episode may start.
    """
    fade = exponential(key, CHANNEL) if rules.fading else 1.0
    constants.channel_gain = rules.mean_gain * fade
    helper, arrivals, samples = branch(key, HELPER), branch(key, ARRIVALS), rules.trace_samples
    start = windows[int(uniform(helper, 0) * len(windows))] if samples else 0
    idle = uniform(helper, 0) * (rules.mean_idle_s + rules.mean_busy_s) < rules.mean_idle_s
    bursty = rules.mean_gap_s < math.inf
    bits, arrival_s = (0.0, 0.0) if bursty else (rules.load_bits, math.inf)
    time_s = switch_s = availability = 0.0
    count = spells = bursts = 0
    while time_s < rules.deadline_s:
        if switch_s <= time_s:
            spells += 1
            if samples:
                availability = free[start + spells - 1]
                switch_s = rules.deadline_s * (spells / samples)
            else:
                availability = 1.0 if idle else 0.0
                switch_s += (rules.mean_idle_s if idle else rules.mean_busy_s) * exponential(helper, spells)
                idle = not idle
        if arrival_s <= time_s:
            spread_bits = rules.max_arrival_bits - rules.min_arrival_bits
            bits += rules.min_arrival_bits + spread_bits * uniform(arrivals, 2 * bursts)
            arrival_s += rules.mean_gap_s * exponential(arrivals, 2 * bursts + 1)
            bursts += 1
        end_s = min(switch_s, arrival_s, rules.deadline_s)
        if count + 1 == rules.most_epochs:  # never write past the row; see Source.most_epochs
            end_s = rules.deadline_s
        if end_s > time_s:
            epoch = epochs[count]
            epoch.duration_s, epoch.availability, epoch.arrival_bits = end_s - time_s, availability, bits
            time_s, bits, count = end_s, 0.0, count + 1
    return count


@kernel
def draw_many(
    stream: np.uint64,
    first: int,
    rules: Records,
    free: Records,
    windows: Records,
    epochs: Records,
    starts: Records,
    constants: Records,
) -> bool:
    """Lay a stream's instances end to end, from its ``first`` on. False if ``epochs`` is too short."""
    for i in range(len(constants)):
        if starts[i] + rules[0].most_epochs > len(epochs):
            return False
        key = branch(stream, first + i)
        starts[i + 1] = starts[i] + draw(key, rules[0], free, windows, epochs[starts[i] :], constants[i])
    return True
