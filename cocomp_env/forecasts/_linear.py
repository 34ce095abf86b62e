"""Forecasters whose mean is linear in the history."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from cocomp_base.errors import InputError


class Forecast(NamedTuple):
    """Forecast availabilities, with a row for each history and a column for each later sample.

    Attributes
    ----------
    mean : ndarray
        The expected availability, from 0 to 1.
    std : ndarray
        Its standard deviation.
    """

    mean: Floats
    std: Floats


@kernel
def _affine(history: Floats, weights: Floats, offset: Floats, mean: Floats) -> None:
    """``mean = history @ weights + offset``. Unlike with BLAS, rounding does not vary with the batch."""
    for row in range(len(history)):
        out = mean[row]
        for j in range(len(offset)):
            out[j] = offset[j]
        for i in range(len(weights)):
            value, row_weights = history[row, i], weights[i]
            for j in range(len(offset)):
                out[j] += value * row_weights[j]


class Linear(ABC):
    """A forecaster with the mean ``history @ weights + offset`` and the standard deviation ``std``."""

    weights: Floats
    offset: Floats
    std: Floats

    @abstractmethod
    def _solve(self, history: Floats, future: Floats) -> tuple[Floats, Floats]:
        """The weights and the offset."""

    def _std(self, history: Floats, future: Floats) -> Floats:
        return np.sqrt(np.mean((future - history @ self.weights - self.offset) ** 2, axis=0))

    def fit(self, history: Floats, future: Floats) -> Self:
        """Fit the weights, and return this forecaster.

        Parameters
        ----------
        history : ndarray of shape (n, history_samples)
            Recent availabilities, oldest first.
        future : ndarray of shape (n, horizon)
            The availabilities that followed.
        """
        history, future = np.asarray(history, np.float64), np.asarray(future, np.float64)
        if history.ndim != 2 or future.ndim != 2 or len(history) != len(future) or 0 in history.shape:
            raise InputError(
                f"history and future must have a row for each example; got shapes {history.shape} and "
                f"{future.shape}. See cocomp.forecasts.examples"
            )
        self.weights, self.offset = map(np.ascontiguousarray, self._solve(history, future))
        self.std = self._std(history, future)
        return self

    def predict(self, history: Floats) -> Forecast:
        """Forecast the availabilities that follow each history.

        Parameters
        ----------
        history : ndarray of shape (n, history_samples)
            Recent availabilities, oldest first.

        Returns
        -------
        Forecast
            The mean and the standard deviation, each of shape (n, horizon).
        """
        if not hasattr(self, "std"):
            raise InputError(f"this {type(self).__name__} is not fitted; call fit first")
        history = np.ascontiguousarray(history, np.float64)
        if history.shape[1:] != (len(self.weights),):
            raise InputError(f"history must have shape (n, {len(self.weights)}); got {history.shape}")
        _affine(history, self.weights, self.offset, mean := np.empty((len(history), len(self.offset))))
        return Forecast(mean, np.broadcast_to(self.std, mean.shape))


class Mean(Linear):
    """Forecaster that ignores the history, and predicts the mean of the training data.

    Examples
    --------
    >>> import cocomp
    >>> model = cocomp.forecasts.Mean().fit([[0.2], [0.6]], [[0.1], [0.3]])
    >>> model.predict([[0.8]]).mean.round(3)
    array([[0.2]])
    """

    def _solve(self, history: Floats, future: Floats) -> tuple[Floats, Floats]:
        return np.zeros((history.shape[1], future.shape[1])), np.full(future.shape[1], future.mean())


class LastValue(Linear):
    """Forecaster that predicts that the latest availability persists.

    Examples
    --------
    >>> import cocomp
    >>> model = cocomp.forecasts.LastValue().fit([[0.2], [0.6]], [[0.1], [0.3]])
    >>> model.predict([[0.8]]).mean.round(3)
    array([[0.8]])
    """

    def _solve(self, history: Floats, future: Floats) -> tuple[Floats, Floats]:
        weights = np.zeros((history.shape[1], future.shape[1]))
        weights[-1] = 1.0
        return weights, np.zeros(future.shape[1])


class Autoregression(Linear):
    """Forecaster that regresses each later sample on the latest ones, by least squares.

    Parameters
    ----------
    order : int, optional
        The number of past samples to use. By default it minimises Akaike's information criterion
        for the forecast one sample ahead.

    Examples
    --------
    >>> import cocomp
    >>> model = cocomp.forecasts.Autoregression(order=1).fit([[0.2], [0.6]], [[0.1], [0.3]])
    >>> model.predict([[0.8]]).mean.round(3)
    array([[0.4]])
    """

    def __init__(self, order: int | None = None) -> None:
        self.order = None if order is None else checks.integer("order", order, 1)

    def _solve(self, history: Floats, future: Floats) -> tuple[Floats, Floats]:
        count, width = history.shape
        checks.at_most("order", self.order or 0, "history_samples", width)
        past, later = history - history.mean(axis=0), future - future.mean(axis=0)
        gram, moments = past.T @ past, past.T @ later

        def weights(order: int) -> Floats:
            found, kept = np.zeros(moments.shape), slice(width - order, width)
            # The ridge is far below any signal, and keeps a constant log solvable.
            found[kept] = np.linalg.solve(gram[kept, kept] + 1e-10 * count * np.eye(order), moments[kept])
            return found

        def akaike(order: int) -> float:
            variance = np.mean((later[:, 0] - past @ weights(order)[:, 0]) ** 2)
            return count * np.log(variance + 1e-12) + 2 * order

        best = weights(self.order or min(range(min(width, count // 10, 64) + 1), key=akaike))
        return best, future.mean(axis=0) - history.mean(axis=0) @ best
