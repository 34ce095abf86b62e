"""95% confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np

from cocomp_base.arrays import BoolArray, Floats

Interval = tuple[float, float]


def student_quantile(degrees_of_freedom: float) -> float:
    """The number of standard errors on each side of a 95% interval."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975))


def mean_interval(values: Floats) -> Interval:
    """Student's interval of the mean, for values that are nearly normal, such as the means of seeds."""
    half = student_quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def skewed_mean_interval(values: Floats) -> Interval:
    """Student's interval of the mean, widened on the side where the values have a long tail.

    This is Hall's cubic transformation of the t statistic (J. R. Statist. Soc. B 54, 1992). A sample
    understates the skewness of a long tail, so each end takes the skewness's own confidence limit.
    """
    count, mean, deviation = len(values), float(values.mean()), float(values.std())
    if not deviation > 0:
        return mean, mean
    quantile, z = student_quantile(count - 1), (values - mean) / deviation
    skewness = float(np.mean(z * z * z))
    skewness_error = float(np.std(z * (z * z - 3 - 1.5 * skewness * z))) / math.sqrt(count)

    def standard_errors(skew: float) -> float:
        a = min((skew + quantile * skewness_error) / math.sqrt(count), 1.0) / 6
        return quantile if a < 1e-9 else max((1 - math.cbrt(1 - 6 * a * (quantile + a))) / (2 * a), quantile)

    error = deviation / math.sqrt(count - 1)
    return mean - standard_errors(-skewness) * error, mean + standard_errors(skewness) * error


def proportion_interval(successes: BoolArray | Floats, count: int | None = None) -> Interval:
    """Wilson's interval of a probability, valid near 0 and 1. ``count`` of the trials are independent."""
    share, weight = float(successes.mean()), student_quantile(math.inf) ** 2 / (count or len(successes))
    centre, half = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return clip_interval(((centre - half) / (1 + weight), (centre + half) / (1 + weight)), share, most=1.0)


def hull(intervals: Sequence[Interval]) -> Interval:
    """The shortest interval that holds all of these."""
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def autocorrelation_time(values: Floats) -> float:
    """The integrated autocorrelation time in samples, summed up to the autocorrelation's first zero."""
    if not np.ptp(values):
        return 1.0
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[: len(values)]
    return float(2 * covariances[: np.argmax(covariances <= 0)].sum() / covariances[0] - 1)


def clip_interval(interval: Interval, mean: float, least: float = 0.0, most: float = math.inf) -> Interval:
    """The part of an interval that its quantity can take. It still holds the mean, which is never changed."""
    return min(max(interval[0], least), mean), max(min(interval[1], most), mean)


def linearised_ratio(numerators: Floats, denominators: Floats) -> Floats:
    """Values whose mean is the ratio of the two sums, and whose mean's interval is that ratio's.

    This is the delta method. The ratio is 0 if the denominators are.
    """
    if not (scale := denominators.mean()):
        return np.zeros(len(numerators))
    ratio = numerators.mean() / scale
    return ratio + (numerators - ratio * denominators) / scale
