"""Gaussian-process regression in time."""

import math
from functools import partial

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env.forecasts._linear import Linear

# The likelihood is that of windows of at most this many samples, which keeps its matrices small.
_MAX_WINDOW = 80
# Bounds on the logarithms of four variances (relative to the data's), three length scales and a period.
_BOUNDS = [(-12.0, 2.0)] * 4 + [(-1.5, 9.0)] * 3 + [(math.log(2.0), 7.0)]


def _covariance(log_params: Floats, size: int) -> Floats:
    noise, quick, slow, cyclic, quick_scale, slow_scale, cycle_scale, period = np.exp(log_params)
    lags = np.arange(size)
    by_lag = noise * (lags == 0) + quick * np.exp(-lags / quick_scale) + slow * np.exp(-lags / slow_scale)
    by_lag += cyclic * np.exp(-lags / cycle_scale) * np.cos(math.tau * lags / period)
    return by_lag[np.abs(lags[:, None] - lags)]


def _fit_hyperparameters(windows: Floats) -> Floats:
    """The kernel's log-parameters that maximise the marginal likelihood of standardised windows."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    size = windows.shape[1]
    empirical, lags = windows.T @ windows / len(windows), np.abs(np.arange(size)[:, None] - np.arange(size))

    def negative_log_likelihood(log_params: Floats) -> tuple[float, Floats]:
        factor = cho_factor(kernel := _covariance(log_params, size))
        inverse = cho_solve(factor, np.eye(size))
        by_lag = np.bincount(lags.ravel(), (inverse - inverse @ empirical @ inverse).ravel())
        perturbed = [_covariance(log_params + step, size)[0] for step in 1e-6 * np.eye(len(log_params))]
        value = 2 * np.log(factor[0].diagonal()).sum() + (inverse * empirical).sum()
        return float(value), 1e6 * (np.array(perturbed) - kernel[0]) @ by_lag

    # The likelihood has a peak for each harmonic, so the search starts from a few periods.
    power = (np.abs(np.fft.rfft(np.diff(windows[:: len(windows) // 500 + 1]), 4 * size)) ** 2).mean(axis=0)
    periods = (4 * size / (1 + int(power[1:].argmax())), size / 6 + 2, size + 2)
    search = partial(minimize, negative_log_likelihood, jac=True, bounds=_BOUNDS, options={"maxiter": 60})
    results = [search(np.log([0.1, 0.3, 0.3, 0.3, 3, 300, 20, period])) for period in periods]
    return np.asarray(min(results, key=lambda result: result.fun).x)


class GaussianProcess(Linear):
    """Forecaster that conditions a stationary Gaussian process on the history.

    The kernel is the sum of white noise, a quick and a slow exponential decay, and a damped cosine. Their
    variances, length scales and period maximise the marginal likelihood of the training data. The
    forecast's standard deviation is that of the posterior.

    Examples
    --------
    >>> import cocomp
    >>> model = cocomp.forecasts.GaussianProcess().fit([[0.2], [0.6]], [[0.2], [0.6]])
    >>> model.predict([[0.6]]).mean.round(2)
    array([[0.6]])
    """

    def _solve(self, history: Floats, future: Floats) -> tuple[Floats, Floats]:
        width, windows = history.shape[1], np.hstack([history, future])
        level, scale = windows.mean(), max(float(windows.std()), 1e-9)
        kernel = _covariance(
            _fit_hyperparameters((windows[:, -_MAX_WINDOW:] - level) / scale), windows.shape[1]
        )
        weights = np.asarray(np.linalg.solve(kernel[:width, :width], kernel[:width, width:]), np.float64)
        explained = (weights * kernel[:width, width:]).sum(axis=0)
        self._posterior_std = scale * np.sqrt(np.maximum(kernel[0, 0] - explained, 0.0))
        return weights, level * (1.0 - weights.sum(axis=0))

    def _std(self, history: Floats, future: Floats) -> Floats:
        return self._posterior_std
