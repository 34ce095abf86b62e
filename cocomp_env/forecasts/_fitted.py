"""Fitting any forecaster on a scenario's training stretch, and measuring it on another."""

import copy
import inspect
import threading
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_env._model import SystemModel
from cocomp_env._splits import SPLITS
from cocomp_env.forecasts._gaussian_process import GaussianProcess
from cocomp_env.forecasts._linear import Autoregression, Forecast, LastValue, Linear, Mean

_BUILT: dict[str, type[Linear]] = {
    "mean": Mean,
    "last-value": LastValue,
    "autoregression": Autoregression,
    "gaussian-process": GaussianProcess,
}
FORECASTERS = tuple(_BUILT)
_MOST_NUMBERS = 2_000_000
# Nine tenths of a normal law lie within this many deviations.
_BAND = 1.645
# A user's forecaster may keep state, and planners are played on several threads.
_ONE_AT_A_TIME = threading.RLock()


def examples(env: Any, split: str = "train") -> tuple[Floats, Floats]:
    """For each episode of a stretch, its first observation's history and its other samples.

    Both are availabilities, oldest first. Of a very long log, evenly spaced episodes are taken.
    """
    model = SystemModel.of(env)
    width, trace_splits = getattr(model.scenario, "history_samples", 0), model.trace_splits
    if not width or trace_splits.samples < 2:
        raise ValueError(
            "a forecast needs a log's recent past, and episodes of two samples or more; use CoComp/Device-v0"
        )
    starts = trace_splits.windows(checks.choice("split", split, SPLITS))
    stride = 1 + len(starts) * (width + trace_splits.samples) // _MOST_NUMBERS
    rows = trace_splits.around(starts[::stride], width - 1, trace_splits.samples)
    return rows[:, :width].copy(), rows[:, width:].copy()


class Errors(NamedTuple):
    """By horizon, from one sample ahead: the root mean square error, and the share within the 90% band."""

    rmse: Floats
    coverage: Floats


class Fitted:
    """A forecaster after :func:`fit`, whose answers are checked and kept within 0 to 1.

    Attributes:
        forecaster: The fitted object itself.
    """

    def __init__(self, name: str, forecaster: Any, history: Floats, future: Floats) -> None:
        """Private: use :func:`fit`."""
        self.name, self.forecaster, self._horizon = name, forecaster, future.shape[1]
        self._ours, self._std = type(forecaster) in _BUILT.values(), np.zeros(self._horizon)
        with nullcontext() if self._ours else wrap_user_errors(f"fitting {name}"):
            forecaster.fit(history.copy(), future.copy())
        self._std = np.sqrt(np.mean((self.predict(history).mean - future) ** 2, axis=0))

    def predict(self, history: Floats) -> Forecast:
        """Where the forecaster gives only a mean, the deviation is its error on the training stretch."""
        mean, std = self.forecaster.predict(history) if self._ours else self._checked(history)
        return Forecast(np.clip(mean, 0.0, 1.0), std)

    def _checked(self, history: Floats) -> list[Floats]:
        with _ONE_AT_A_TIME, wrap_user_errors(self.name):
            answer = self.forecaster.predict(np.array(history, np.float64))
            mean, std = answer if isinstance(answer, tuple) else (answer, self._std)
            mean, std = np.asarray(mean, np.float64), np.asarray(std, np.float64)
        shape = (len(history), self._horizon)
        if self._horizon == 1 and mean.ndim == 1:  # as scikit-learn answers for a single target
            mean, std = mean[:, None], std.reshape(-1, 1)
        if mean.shape != shape or std.shape not in (shape, shape[1:], (shape[0], 1), (1, 1), ()):
            raise ValueError(
                f"{self.name} must predict a mean, or (mean, std), of shape {shape}: a row for each history "
                f"and a column for each later sample; got {mean.shape} and {std.shape}"
            )
        if not (np.isfinite(mean).all() and np.isfinite(std).all() and (std >= 0).all()):
            raise ValueError(f"{self.name} predicts NaN, infinity or a negative deviation")
        return [mean, np.broadcast_to(std, shape)]

    def errors(self, env: Any, split: str = "test") -> Errors:
        """How it does on a stretch of a scenario, which may have another log than it was fitted on."""
        history, future = examples(env, split)
        mean, std = self.predict(history)
        if mean.shape != future.shape:
            raise ValueError(
                f"{self.name} was fitted for trace_samples={self._horizon + 1}; use the same here"
            )
        inside = np.abs(future - mean) <= _BAND * std + 1e-9
        return Errors(np.sqrt(np.mean((future - mean) ** 2, axis=0)), inside.mean(axis=0))


def fit(forecaster: Any, env: Any) -> Fitted:
    """Fit a forecaster on the training stretch of an environment, its id or a scenario.

    It is one of :data:`FORECASTERS`; or a class or object with ``fit(history, future)`` and
    ``predict(history)``, as scikit-learn's regressors have; or ``"file.py:Name"`` of one. ``predict`` gives
    the mean, or the pair (mean, std). An object is copied first, and so stays as it was.
    """
    history, future = examples(env)
    if plugin := Plugin.parse(forecaster):
        name, forecaster = plugin.text, plugin.load()
    elif isinstance(forecaster, str):
        name, forecaster = forecaster, _BUILT[checks.choice("forecaster", forecaster, _BUILT)]
    else:
        name = getattr(forecaster, "__name__", type(forecaster).__name__)
    if not (hasattr(forecaster, "fit") and hasattr(forecaster, "predict")):
        raise ValueError(f"the forecaster {name} needs the methods fit(history, future) and predict(history)")
    with wrap_user_errors(name):
        fresh = forecaster() if inspect.isclass(forecaster) else copy.deepcopy(forecaster)
    return Fitted(name, fresh, history, future)
