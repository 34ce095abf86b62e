"""Possible futures of the helper, from pessimistic to optimistic, made from quantiles of forecast errors.

Whether a deadline is met depends on the capacity that remains from each time on. So each future is one
quantile of the capacity in the episode's last n samples, for a few n. Those samples are called a tail.
"""

from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats, Indices, Starts
from cocomp_base.compiler import kernel
from cocomp_env.forecasts import Forecast
from oracle._internal import records

# Cumulative probabilities of the futures. They are dense among the rare pessimistic futures, because an
# unfinished bit costs about a hundred times as much as a sent one.
_CUMULATIVE = np.array([0.0, 0.002, 0.008, 0.03, 0.1, 0.25, 0.5, 0.75, 1.0])
PROBABILITIES, _LEVELS = np.diff(_CUMULATIVE), (_CUMULATIVE[1:] + _CUMULATIVE[:-1]) / 2
_MIN_STD = 1e-6
# Errors depend on the helper's load, so examples are grouped into regimes by their forecast for the next
# sample. These quantiles of that forecast separate the regimes.
_REGIMES = [0.15, 0.5]
_MIN_EXAMPLES = 100


class ErrorQuantiles(NamedTuple):
    """Quantiles of a forecaster's errors.

    Attributes:
        edges: The forecasts for the next sample that separate one regime from the next.
        tails: For each number of samples to come, the lengths of its tails, rising, and then zeros.
        errors: By regime, samples to come, tail and future: the tail's error over its summed deviations.
    """

    edges: Floats
    tails: Indices
    errors: Floats


def _tails(samples: int) -> list[int]:
    """The tails' lengths, which are dense just before the deadline and just after the present."""
    lengths = {samples, samples - 1, samples - 3, *(2**power for power in range(samples.bit_length()))}
    return sorted(length for length in lengths if length > 0)


def _sums(values: Floats) -> Floats:
    return np.vstack([np.zeros(len(values)), np.cumsum(values, axis=1).T])


def _quantiles(rows: Floats) -> Floats:
    return np.sort(rows)[:, (_LEVELS * rows.shape[1]).astype(np.int64)]


def error_quantiles(forecast: Forecast, future: Floats) -> ErrorQuantiles:
    """Quantiles of the forecast error, from past forecasts and their outcomes."""
    upcoming, horizon = forecast.mean[:, 0], future.shape[1]
    edges: list[float] = []
    for edge in np.quantile(upcoming, _REGIMES):
        below = np.count_nonzero((upcoming < edge) & (upcoming >= max(edges, default=0.0)))
        if min(below, np.count_nonzero(upcoming >= edge)) >= _MIN_EXAMPLES:
            edges.append(edge)
    regimes = np.searchsorted(edges, upcoming, side="right")
    tails = np.zeros((horizon + 1, horizon.bit_length() + 3), np.int64)
    errors = np.zeros((len(edges) + 1, *tails.shape, len(PROBABILITIES)))
    missed, spread = _sums(future - forecast.mean), _sums(forecast.std + _MIN_STD)
    for samples in range(1, horizon + 1):
        lengths = np.array(_tails(samples))
        tails[samples, : len(lengths)] = lengths
        ratios = (missed[samples] - missed[samples - lengths]) / (spread[samples] - spread[samples - lengths])
        overall = _quantiles(ratios)
        for regime, table in enumerate(errors):
            # One regime has few of the rare errors, so its quantiles are averaged with the overall ones.
            table[samples, : len(lengths)] = (overall + _quantiles(ratios[:, regimes == regime])) / 2
    return ErrorQuantiles(np.array(edges), tails, errors)


class Inputs(NamedTuple):
    """The present state and the forecast, with an entry or a row for each episode."""

    present_s: Floats
    samples: Indices
    availability: Floats
    waiting_bits: Floats
    mean: Floats
    std: Floats


@kernel
def write_instances(
    quantiles: ErrorQuantiles,
    inputs: Inputs,
    spread: float,
    sample_s: float,
    arrival_bps: float,
    epochs: records.Epochs,
    starts: Starts,
    capacity: Floats,
) -> None:
    """Write an instance for each row and future: the present sample, then an epoch for each tail.

    ``capacity`` is scratch space for each future's free samples in the tails that are already written.
    """
    futures = quantiles.errors.shape[3]
    for row in range(len(inputs.samples)):
        samples, first, regime, count = inputs.samples[row], row * futures, 0, 0
        for edge in quantiles.edges:
            regime += inputs.mean[row, 0] >= edge
        tails, errors = quantiles.tails[samples], quantiles.errors[regime, samples]
        for length in tails:
            count += length > 0
        for j in range(futures):
            starts[first + j + 1] = starts[first + j] + count + 1
            now = epochs[starts[first + j]]
            now.duration_s, now.availability = inputs.present_s[row], inputs.availability[row]
            now.arrival_bits, capacity[j] = inputs.waiting_bits[row], 0.0
        mean = std = 0.0
        for k in range(count):
            length = tails[k] - (tails[k - 1] if k else 0)
            for ahead in range(samples - tails[k], samples - tails[k] + length):
                mean, std = mean + inputs.mean[row, ahead], std + inputs.std[row, ahead] + _MIN_STD
            for j in range(futures):
                epoch = epochs[starts[first + j] + count - k]
                free = min(max(mean + spread * errors[k, j] * std - capacity[j], 0.0), length)
                epoch.duration_s, epoch.availability = length * sample_s, free / length
                epoch.arrival_bits = arrival_bps * epoch.duration_s
                capacity[j] += free
