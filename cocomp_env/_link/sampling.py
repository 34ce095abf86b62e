"""Drawing instances. Each random process has its own key, so a new one does not change the others."""

import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from cocomp_base.arrays import Floats, Starts, record_dtype
from cocomp_base.compiler import kernel
from cocomp_base.random import exponential, fold_in, uniform
from cocomp_env._link.state import ScenarioParams, ScenarioParamsRow
from oracle._internal import records

CHANNEL, HELPER, ARRIVALS, FORECAST = range(4)
# Where in a trace an episode may start, and the one-shot load that goes with that log.
WINDOW = record_dtype("load_bits", start=np.int64)
Windows: TypeAlias = Annotated[Any, list, WINDOW]


@kernel.inner
def draw(
    key: np.uint64,
    params: ScenarioParams,
    free: Floats,
    windows: Windows,
    epochs: records.Epochs,
    constants: records.Constants,
) -> int:
    """Write one instance's epochs and channel gain, and return its number of epochs.

    With a trace, ``free`` is its availability and ``windows`` holds the samples where an episode may start.
    """
    fade = exponential(key, CHANNEL) if params.fading else 1.0
    constants.channel_gain = params.channel_gain * fade
    helper, arrivals, samples = fold_in(key, HELPER), fold_in(key, ARRIVALS), params.trace_samples
    start, load_bits = 0, params.load_bits
    if samples:
        window = windows[int(uniform(helper, 0) * len(windows))]
        start, load_bits = window.start, window.load_bits
    idle = uniform(helper, 0) * (params.mean_idle_s + params.mean_busy_s) < params.mean_idle_s
    bursty = params.mean_gap_s < math.inf
    bits, arrival_s = (0.0, 0.0) if bursty else (load_bits, math.inf)
    time_s = switch_s = availability = 0.0
    count = periods = bursts = 0
    while time_s < params.deadline_s:
        if switch_s <= time_s:
            periods += 1
            if samples:
                availability = free[start + periods - 1]
                switch_s = params.deadline_s * (periods / samples)
            else:
                availability = 1.0 if idle else 0.0
                mean_s = params.mean_idle_s if idle else params.mean_busy_s
                switch_s += mean_s * exponential(helper, periods) if params.mean_busy_s else math.inf
                idle = not idle
        if arrival_s <= time_s:
            spread_bits = params.max_arrival_bits - params.min_arrival_bits
            bits += params.min_arrival_bits + spread_bits * uniform(arrivals, 2 * bursts)
            arrival_s += params.mean_gap_s * exponential(arrivals, 2 * bursts + 1)
            bursts += 1
        end_s = min(switch_s, arrival_s, params.deadline_s)
        if count + 1 == params.max_epochs:  # never write past the row; see distribution_of
            end_s = params.deadline_s
        if end_s > time_s:
            epoch = epochs[count]
            epoch.duration_s, epoch.availability, epoch.arrival_bits = end_s - time_s, availability, bits
            time_s, bits, count = end_s, 0.0, count + 1
    return count


@kernel
def draw_many(
    stream: np.uint64,
    first: int,
    params: ScenarioParamsRow,
    free: Floats,
    windows: Windows,
    epochs: records.Epochs,
    starts: Starts,
    constants: records.ConstantRows,
) -> bool:
    """Write a series' instances end to end, from number ``first`` on. False if ``epochs`` is too short."""
    for i in range(len(constants)):
        if starts[i] + params[0].max_epochs > len(epochs):
            return False
        key = fold_in(stream, first + i)
        starts[i + 1] = starts[i] + draw(key, params[0], free, windows, epochs[starts[i] :], constants[i])
    return True
