"""A fan of futures around a forecast, from bleak to bright, as wide as the forecaster's past errors.

What a deadline depends on is the capacity that is left from each time on. So a future here is one
quantile of that capacity, for each of a few tails of the episode.
"""

from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats, Indices, Starts
from cocomp_base.compiler import kernel
from cocomp_env.forecasts import Forecast
from oracle._internal import records

# The chance of each future or a bleaker one. Rare ones matter: a late bit costs a hundred sent ones.
_CUMULATIVE = np.array([0.0, 0.002, 0.008, 0.03, 0.1, 0.25, 0.5, 0.75, 1.0])
CHANCES, _LEVELS = np.diff(_CUMULATIVE), (_CUMULATIVE[1:] + _CUMULATIVE[:-1]) / 2
_LEAST_STD = 1e-6
# Errors are kept apart by the forecast for the next sample, split at these quantiles of it.
_SITUATIONS = [0.15, 0.5]
_LEAST_EXAMPLES = 100


class Fan(NamedTuple):
    """Attributes:
    edges: The forecasts for the next sample that part one situation from the next.
    tails: For each number of samples to come, the lengths of its tails, rising, and then zeros.
    errors: By situation, samples to come, tail and future: the tail's error, in its summed deviations.
    """

    edges: Floats
    tails: Indices
    errors: Floats


def _tails(samples: int) -> list[int]:
    """Close together where detail counts: just before the deadline, and just ahead."""
    lengths = {samples, samples - 1, samples - 3, *(2**power for power in range(samples.bit_length()))}
    return sorted(length for length in lengths if length > 0)


def _sums(values: Floats) -> Floats:
    return np.vstack([np.zeros(len(values)), np.cumsum(values, axis=1).T])


def _quantiles(rows: Floats) -> Floats:
    return np.sort(rows)[:, (_LEVELS * rows.shape[1]).astype(np.int64)]


def measure(forecast: Forecast, future: Floats) -> Fan:
    """The fan of a forecaster that said this where that happened."""
    upcoming, horizon = forecast.mean[:, 0], future.shape[1]
    edges: list[float] = []
    for edge in np.quantile(upcoming, _SITUATIONS):
        below = np.count_nonzero((upcoming < edge) & (upcoming >= max(edges, default=0.0)))
        if min(below, np.count_nonzero(upcoming >= edge)) >= _LEAST_EXAMPLES:
            edges.append(edge)
    situations = np.searchsorted(edges, upcoming, side="right")
    tails = np.zeros((horizon + 1, horizon.bit_length() + 3), np.int64)
    errors = np.zeros((len(edges) + 1, *tails.shape, len(CHANCES)))
    missed, spread = _sums(future - forecast.mean), _sums(forecast.std + _LEAST_STD)
    for samples in range(1, horizon + 1):
        lengths = np.array(_tails(samples))
        tails[samples, : len(lengths)] = lengths
        ratios = (missed[samples] - missed[samples - lengths]) / (spread[samples] - spread[samples - lengths])
        overall = _quantiles(ratios)
        for situation, table in enumerate(errors):
            # A situation has seen few of the rare errors, so it takes half of its fan from all.
            table[samples, : len(lengths)] = (overall + _quantiles(ratios[:, situations == situation])) / 2
    return Fan(np.array(edges), tails, errors)


class Outlook(NamedTuple):
    """What is known and expected, with an entry or a row for each episode in play."""

    present_s: Floats
    samples: Indices
    availability: Floats
    waiting_bits: Floats
    mean: Floats
    std: Floats


@kernel
def lay_out(
    fan: Fan,
    outlook: Outlook,
    spread: float,
    sample_s: float,
    arrival_bps: float,
    epochs: records.Epochs,
    starts: Starts,
) -> None:
    """Write an instance for each row and future: the present sample, then an epoch for each tail."""
    futures = fan.errors.shape[3]
    for row in range(len(outlook.samples)):
        samples, first, situation, count = outlook.samples[row], row * futures, 0, 0
        for edge in fan.edges:
            situation += outlook.mean[row, 0] >= edge
        tails, errors = fan.tails[samples], fan.errors[situation, samples]
        for length in tails:
            count += length > 0
        for j in range(futures):
            starts[first + j + 1] = starts[first + j] + count + 1
            now = epochs[starts[first + j]]
            now.duration_s, now.availability = outlook.present_s[row], outlook.availability[row]
            now.arrival_bits = 0.0  # meanwhile, the capacity laid out so far
        mean = std = 0.0
        for k in range(count):
            length = tails[k] - (tails[k - 1] if k else 0)
            for ahead in range(samples - tails[k], samples - tails[k] + length):
                mean, std = mean + outlook.mean[row, ahead], std + outlook.std[row, ahead] + _LEAST_STD
            for j in range(futures):
                now, epoch = epochs[starts[first + j]], epochs[starts[first + j] + count - k]
                free = min(max(mean + spread * errors[k, j] * std - now.arrival_bits, 0.0), length)
                epoch.duration_s, epoch.availability = length * sample_s, free / length
                epoch.arrival_bits = arrival_bps * epoch.duration_s
                now.arrival_bits += free
        for j in range(futures):
            epochs[starts[first + j]].arrival_bits = outlook.waiting_bits[row]
