"""The statistics of the paper's figures, and the closed forms that they are checked against."""

import math
from statistics import correlation

import numpy as np
from scipy.stats import skellam

from cocomp_base.arrays import Floats
from cocomp_base.statistics import skewed_mean_interval
from cocomp_env import Scenario


def computing_probability(scenario: Scenario) -> float:
    """The exact probability that a one-shot load can be finished.

    The helper must be idle for x seconds, and so may be busy for y = T − x before that. N ~
    Poisson(x / mean idle) busy spells interrupt x seconds of idling, and M ~ Poisson(y / mean busy)
    of them fit into y. The load is finished if M ≥ N from an idle start, or M > N from a busy one.
    """
    cycles = (scenario.load_bits or 0.0) * scenario.cycles_per_bit - scenario.user_hz * scenario.deadline_s
    idle_s = cycles / scenario.helper_hz
    if idle_s <= 0.0 or idle_s > scenario.deadline_s:
        return float(idle_s <= 0.0)
    fitting = max((scenario.deadline_s - idle_s) / scenario.mean_busy_s, 1e-12)
    spare = skellam(fitting, idle_s / scenario.mean_idle_s)
    starts_idle = scenario.mean_idle_s / (scenario.mean_idle_s + scenario.mean_busy_s)
    return float(spare.sf(0) + starts_idle * spare.pmf(0))


def mean(values: Floats) -> tuple[float, float, float]:
    """A mean and the ends of its interval, or NaN for too few values."""
    return (float(values.mean()), *skewed_mean_interval(values)) if len(values) > 1 else (math.nan,) * 3


def r_squared(x: list[float], values: list[float]) -> float | None:
    """The share of the values' variance that a straight line explains; None if they do not vary."""
    return correlation(x, values) ** 2 if len(set(values)) > 1 else None


def largest_useful_buffer_bits(scenario: Scenario) -> float:
    """The most that the optimum ever keeps in an unlimited buffer, with one-shot data.

    Its string runs straight between points where the buffer is empty. At a rate r, against the helper's
    R = f_h / C, a segment of length τ fills the buffer by at most r (R − r) τ / R, which is R T / 4 at most.
    """
    return scenario.helper_hz * scenario.deadline_s / (4 * scenario.cycles_per_bit)


def last_crossing(x: Floats, values: Floats) -> float | None:
    """Where ``values`` last falls from above zero to zero or below, by linear interpolation."""
    above = np.flatnonzero(values > 0.0)
    if len(above) == 0 or above[-1] + 1 == len(values):
        return None
    i = above[-1]
    return float(x[i] + (x[i + 1] - x[i]) * values[i] / (values[i] - values[i + 1]))
