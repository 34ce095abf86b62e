"""The paper's design as it would be deployed: predict the helper, plan once, and follow the plan."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import oracle
from agents._forecasting.base import Forecasting
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.errors import InputError
from cocomp_env import forecasts
from oracle._internal import records


class PaperPredicted(Forecasting):
    """The policy ``"paper-predicted"``: solve the paper's design once on a forecast, and follow that plan.

    The plan is the ``state`` that :meth:`predict` returns, so pass it back at each step.

    Parameters
    ----------
    env : str, scenario or environment
        A link whose observations show a log's history, such as ``"CoComp/Device-v0"``.
    forecaster : str or object, optional
        Anything that ``forecasts.fit`` accepts. By default the built-in forecaster with the least regret
        on the validation split is used.

    Attributes
    ----------
    forecaster : forecasts.Fitted
        The fitted forecaster.

    Raises
    ------
    ValueError
        If the scenario shows no history, has a look-ahead, or has episodes outside 2 to 1,000 samples.

    Examples
    --------
    >>> import cocomp
    >>> policy = cocomp.PaperPredicted("CoComp/Device-v0", "last-value")
    >>> policy.forecaster.name
    'last-value'
    """

    name = "paper-predicted"

    def __init__(self, env: object, forecaster: object = None) -> None:
        super().__init__(env)

        def regret_j(fitted: forecasts.Fitted) -> float:
            self.forecaster = fitted
            return self._regret_j("validation")

        candidates = self._fitted(forecaster)
        self.forecaster = min(candidates, key=regret_j) if forecaster is None else candidates[0]

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, Any]:
        """Return the action and the plan, as :meth:`Policy.predict` does. Pass the plan back as ``state``."""
        rows = np.atleast_2d(checked := self._checked(observation))
        left_s = self._model.decode(rows).left_s
        starting = left_s == self.scenario.deadline_s
        if not starting.all() and np.shape(state) != (len(rows), self._samples, 2):
            raise InputError(
                "paper-predicted follows the plan that it made at the episode's start, so pass back its "
                "state: action, state = policy.predict(observation, state)"
            )
        if starting.any():
            state = np.empty((len(rows), self._samples, 2)) if starting.all() else np.array(state)
            state[starting] = self._plans(rows[starting])
        actions = state[np.arange(len(rows)), self._samples - 1 - self._clock(left_s)[1]]
        return (actions if checked.ndim == 2 else actions[0]), state

    def _act(self, observations: Observations) -> Actions:
        return self._plans(observations)[:, 0]

    def _plans(self, observations: Observations) -> Floats:
        """For each episode that starts, an action for each sample."""
        state, count = self._model.decode(observations), len(observations)
        epochs = np.empty((count, self._samples), records.EPOCH)
        epochs["duration_s"], epochs["arrival_bits"] = self._sample_s, self._arrival_bps * self._sample_s
        epochs["availability"] = np.column_stack([state.availability, self._forecast(observations).mean])
        epochs["arrival_bits"][:, 0] = state.waiting_bits
        constants = self._constants(state.channel_gain, state.buffer_bits)
        batch = oracle.InstanceBatch(epochs.ravel(), self._samples * np.arange(count + 1), constants)
        plan = oracle.solve_batch(batch, "paper", threads=1)
        actions = self._model.actions(plan.offloaded_bits / self._sample_s, plan.local_bits / self._sample_s)
        return np.clip(actions, -1.0, 1.0).reshape(count, self._samples, 2)
