"""Fitting a forecaster on a scenario's training split, and measuring its errors on another split."""

import copy
import inspect
import threading
from contextlib import nullcontext
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_env._model import SystemModel
from cocomp_env._splits import SPLITS
from cocomp_env.forecasts._gaussian_process import GaussianProcess
from cocomp_env.forecasts._linear import Autoregression, Forecast, LastValue, Linear, Mean

_BUILT_IN: dict[str, type[Linear]] = {
    "mean": Mean,
    "last-value": LastValue,
    "autoregression": Autoregression,
    "gaussian-process": GaussianProcess,
}
#: The names of the built-in forecasters.
FORECASTERS = tuple(_BUILT_IN)
_MAX_VALUES = 2_000_000
# 90% of a normal distribution lies within this many standard deviations of its mean.
_Z_90 = 1.645
# A user's forecaster may keep state, and planners run on several threads.
_USER_CODE_LOCK = threading.RLock()


class Forecaster(Protocol):
    """The methods that a forecaster needs. scikit-learn's regressors have them."""

    def fit(self, history: Floats, future: Floats, /) -> object: ...

    def predict(self, history: Floats, /) -> ArrayLike | tuple[ArrayLike, ArrayLike]: ...


def examples(env: object, split: str = "train") -> tuple[Floats, Floats]:
    """Cut a split of a CPU log into a forecaster's inputs and targets.

    There is one row for each possible episode. Of a very long log, evenly spaced episodes are taken.

    Parameters
    ----------
    env : str, Scenario or gymnasium.Env
        A scenario with a log and a history, such as ``"CoComp/Device-v0"``.
    split : {"train", "validation", "test"}, optional
        The part of the log to use.

    Returns
    -------
    history : ndarray of shape (n, history_samples)
        The availabilities, from 0 to 1, up to and including the episode's first sample, oldest first.
    future : ndarray of shape (n, trace_samples - 1)
        The availabilities in the rest of the episode.

    Raises
    ------
    ValueError
        If the scenario has no history, or its episodes have only one sample.

    Examples
    --------
    >>> import cocomp
    >>> history, future = cocomp.forecasts.examples("CoComp/Device-v0")
    >>> history.shape, future.shape
    ((851, 16), (851, 49))
    """
    model = SystemModel.of(env)
    width, splits = sum(name.startswith("history_") for name in model.observation_names), model.trace_splits
    if not width or splits is None or splits.samples < 2:
        raise InputError(
            "a forecast needs a log's recent past, and episodes of two samples or more; use CoComp/Device-v0"
        )
    starts = splits.windows(checks.choice("split", split, SPLITS))
    stride = 1 + len(starts) * (width + splits.samples) // _MAX_VALUES
    rows = splits.around(starts[::stride], width - 1, splits.samples)
    return rows[:, :width].copy(), rows[:, width:].copy()


class Errors(NamedTuple):
    """A forecaster's errors at each horizon, starting one sample ahead.

    Attributes
    ----------
    rmse : ndarray
        The root mean square error of the availability.
    coverage : ndarray
        The fraction of outcomes that lie within the forecast's 90% interval.
    """

    rmse: Floats
    coverage: Floats


class Fitted:
    """A fitted forecaster, as :func:`fit` returns it.

    Attributes
    ----------
    name : str
        The forecaster's name.
    forecaster : object
        The fitted object itself.
    """

    def __init__(self, name: str, forecaster: Forecaster, history: Floats, future: Floats) -> None:
        self.name, self.forecaster, self._horizon = name, forecaster, future.shape[1]
        self._is_built_in, self._std = type(forecaster) in _BUILT_IN.values(), np.zeros(self._horizon)
        with nullcontext() if self._is_built_in else wrap_user_errors(f"fitting {name}"):
            forecaster.fit(history.copy(), future.copy())
        self._std = np.sqrt(np.mean((self.predict(history).mean - future) ** 2, axis=0))

    def predict(self, history: Floats) -> Forecast:
        """Forecast the availabilities that follow each history.

        Parameters
        ----------
        history : ndarray of shape (n, history_samples)
            Recent availabilities, oldest first.

        Returns
        -------
        Forecast
            The mean, clipped to the range 0 to 1, and the standard deviation. If the forecaster gives
            only a mean, the deviation is its error on the training split.

        Raises
        ------
        ValueError
            If a user's forecaster raises, or returns NaN or an array of the wrong shape.
        """
        predict = cast(Linear, self.forecaster).predict if self._is_built_in else self._checked
        mean, std = predict(history)
        return Forecast(np.clip(mean, 0.0, 1.0), std)

    def _checked(self, history: Floats) -> Forecast:
        with _USER_CODE_LOCK, wrap_user_errors(self.name):
            answer = self.forecaster.predict(np.array(history, np.float64))
            pair = answer if isinstance(answer, tuple) else (answer, self._std)
            mean, std = (np.asarray(part, np.float64) for part in pair)
        shape = (len(history), self._horizon)
        if self._horizon == 1 and mean.ndim == 1:  # as scikit-learn answers for a single target
            mean, std = mean[:, None], std.reshape(-1, 1)
        if mean.shape != shape or std.shape not in (shape, shape[1:], (shape[0], 1), (1, 1), ()):
            raise InputError(
                f"{self.name} must predict a mean, or (mean, std), of shape {shape}: a row for each history "
                f"and a column for each later sample; got {mean.shape} and {std.shape}"
            )
        if not (np.isfinite(mean).all() and np.isfinite(std).all() and (std >= 0).all()):
            raise InputError(f"{self.name} predicts NaN, infinity or a negative deviation")
        return Forecast(mean, np.broadcast_to(std, shape))

    def errors(self, env: object, split: str = "test") -> Errors:
        """Measure the forecast errors on a split of a CPU log.

        Parameters
        ----------
        env : str, Scenario or gymnasium.Env
            The scenario. Its log may differ from the one that the forecaster was fitted on.
        split : {"test", "validation", "train"}, optional
            The part of the log to use.

        Returns
        -------
        Errors
            The errors at each horizon.

        Raises
        ------
        ValueError
            If the scenario's ``trace_samples`` or ``history_samples`` differs from that of the fit.
        """
        history, future = examples(env, split)
        mean, std = self.predict(history)
        if mean.shape != future.shape:
            raise InputError(f"{self.name} was fitted for trace_samples={self._horizon + 1}; use the same")
        inside = np.abs(future - mean) <= _Z_90 * std + 1e-9
        return Errors(np.sqrt(np.mean((future - mean) ** 2, axis=0)), inside.mean(axis=0))


def fit(forecaster: object, env: object) -> Fitted:
    """Fit a forecaster on the training split of a CPU log.

    Parameters
    ----------
    forecaster : str, class or object
        A name in :data:`FORECASTERS`; a class or object with the methods ``fit(history, future)`` and
        ``predict(history)``; or ``"file.py:Name"`` of one. ``predict`` returns the mean, or the pair
        ``(mean, std)``. An object is copied before it is fitted.
    env : str, Scenario or gymnasium.Env
        A scenario with a log and a history, such as ``"CoComp/Device-v0"``.

    Returns
    -------
    Fitted
        The fitted forecaster.

    Raises
    ------
    ValueError
        If the forecaster is unknown, lacks a method or fails, or if the scenario has no history.

    Examples
    --------
    >>> import cocomp
    >>> fitted = cocomp.forecasts.fit("autoregression", "CoComp/Device-v0")
    >>> fitted.errors("CoComp/Device-v0").rmse.shape
    (49,)
    """
    return fit_examples(forecaster, *examples(env))


def fit_examples(forecaster: object, history: Floats, future: Floats) -> Fitted:
    if plugin := Plugin.parse(forecaster):
        name, forecaster = plugin.text, plugin.load()
    elif isinstance(forecaster, str):
        name, forecaster = forecaster, _BUILT_IN[checks.choice("forecaster", forecaster, _BUILT_IN)]
    else:
        name = getattr(forecaster, "__name__", type(forecaster).__name__)
    if not (hasattr(forecaster, "fit") and hasattr(forecaster, "predict")):
        raise InputError(f"the forecaster {name} needs the methods fit(history, future) and predict(history)")
    with wrap_user_errors(name):
        instance = forecaster() if inspect.isclass(forecaster) else copy.deepcopy(forecaster)
    return Fitted(name, cast(Forecaster, instance), history, future)
