"""Model-predictive control on a fitted forecast and its uncertainty."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._forecasting import quantile_paths as paths
from agents._forecasting.base import Forecasting
from agents._forecasting.first_actions import FIRST_ACTION, ForecastMargins, aggregate_actions
from agents._forecasting.part_forecasters import explained
from agents._forecasting.with_memory import WithMemory, planner_with_memory
from cocomp_base import checks
from cocomp_base.arrays import Actions, Observations
from cocomp_base.errors import InputError
from cocomp_env import forecasts
from cocomp_env._internal import SystemModel
from oracle._internal import PackedSolver

_BLOCK_ROWS = 512
# The values that tuning tries for each margin, one margin after another.
_TRIALS = {
    "radio": (0.25, 2.0),
    "local": (0.7, 5.0),
    "patience": (0.5, 0.95),
    "spread": (0.7, 1.4),
    "arrivals": (0.7, 1.4),
}
# The share of the regret that a change must save: the least on a long log, the most on one of a few episodes.
_MIN_GAIN, _MAX_GAIN = 0.05, 0.75
_Candidate = tuple[forecasts.Fitted, ForecastMargins]


class ForecastMpc(Forecasting):
    """The policy ``"forecast-mpc"``: model-predictive control on what a forecaster predicts from the past.

    On a network, and on the single-link model with a sampler, it is ``mpc`` with another source of forecasts.
    A copy of the forecaster is fitted for each part of the future, on training instances. The past is the
    ``state`` that :meth:`predict` returns, so pass it back at each step.

    If observations show a CPU log's history, as in ``"CoComp/Device-v0"``, it forecasts the availability from
    that. It then plans for eight possible futures at each step, and combines the plans.

    Parameters
    ----------
    env : str, scenario or environment
        Where the policy will run.
    forecaster : str, object or dict, optional
        Anything that ``forecasts.fit`` accepts, or a dict of those by part: ``"availability"``,
        ``"arrivals"`` and ``"channel"``. The single-link model has only the first. The default is
        ``"autoregression"``, or with a log's history the built-in forecaster that validates best.
    history_slots, horizon_slots : int, optional
        The columns of the forecaster's inputs and targets; by default at most 32 and 25. The single-link
        model counts a fiftieth of an episode as a slot. A log's history has scenario keys instead.

    Attributes
    ----------
    forecaster : forecasts.Fitted, or a dict of them by part
        What was fitted.
    forecast_r2 : dict of ndarray
        By part, the share of the variance that the forecast explains on the validation split, from one slot
        or sample ahead on.
    hedge : tuple
        The safety margins, which are tuned on the validation split.

    Raises
    ------
    ValueError
        If the scenario has a look-ahead, or is a single link with neither a sampler nor a log's history.

    Examples
    --------
    >>> import cocomp
    >>> policy = cocomp.ForecastMpc("CoComp/Device-v0", "last-value")
    >>> policy.forecaster.name
    'last-value'
    """

    name = "forecast-mpc"

    def __new__(
        cls,
        env: object = None,
        forecaster: object = None,
        *,
        history_slots: int | None = None,
        horizon_slots: int | None = None,
    ) -> Any:
        if env is not None and cls is ForecastMpc and (planner := planner_with_memory(SystemModel.of(env))):
            return planner(env, forecaster, history_slots=history_slots, horizon_slots=horizon_slots)
        return super().__new__(cls)

    @classmethod
    def _why_unsupported(cls, model: SystemModel) -> str | None:
        planner = planner_with_memory(model)
        return planner._why_unsupported(model) if planner else super()._why_unsupported(model)

    def __init__(
        self,
        env: object,
        forecaster: object = None,
        *,
        history_slots: int | None = None,
        horizon_slots: int | None = None,
    ) -> None:
        if (history_slots, horizon_slots) != (None, None):
            raise InputError("with a log's history, set the scenario keys history_samples and trace_samples")
        if isinstance(forecaster, Mapping):
            parts = [checks.choice("part to forecast", part, ["availability"]) for part in forecaster]
            forecaster = forecaster[parts[0]] if parts else None
        super().__init__(env)
        examples = [forecasts.examples(self.scenario, split) for split in ("train", "validation")]
        history, future = map(np.vstack, zip(*examples, strict=True))
        candidates = self._fitted(forecaster)
        self._tune({each: paths.error_quantiles(each.predict(history), future) for each in candidates})
        past, later = examples[1]
        self.forecast_r2 = {
            "availability": explained(later, self.forecaster.predict(past).mean, examples[0][1].mean())
        }

    def _tune(self, errors: dict[forecasts.Fitted, paths.ErrorQuantiles]) -> None:
        episodes = len(self._model.trace_splits.windows("validation")) / self._samples
        gain = min(max(0.5 / episodes, _MIN_GAIN), _MAX_GAIN)

        @functools.cache
        def regret_j(split: str, fitted: forecasts.Fitted, margins: ForecastMargins) -> float:
            self.forecaster, self._errors, self.hedge = fitted, errors[fitted], margins
            return self._regret_j(split)

        def beats(trial: _Candidate, best: _Candidate) -> bool:
            # A validation split that happens to be calm would remove every margin, so what wins there
            # must still win once the training split is counted too.
            return all(
                sum(regret_j(split, *trial) - (1 - gain) * regret_j(split, *best) for split in splits) < 0
                for splits in (["validation"], ["validation", "train"])
            )

        (fitted, *others), margins = errors, ForecastMargins()
        for other in others:
            fitted = other if beats((other, margins), (fitted, margins)) else fitted
        for name, values in _TRIALS.items():
            trials = [
                margins._replace(**{name: value})
                for value in values
                if name != "arrivals" or self._arrival_bps
            ]
            margins = next((trial for trial in trials if beats((fitted, trial), (fitted, margins))), margins)
        self.forecaster, self._errors, self.hedge = fitted, errors[fitted], margins

    def _act(self, observations: Observations) -> Actions:
        futures = len(paths.PROBABILITIES)
        room = futures * min(len(observations), _BLOCK_ROWS)
        solver = PackedSolver(room, room * (1 + self._errors.tails.shape[1]))
        state = self._model.decode(observations)
        constants = self._constants(state.channel_gain, state.buffer_bits)
        known = paths.Inputs(
            *self._clock(state.left_s), state.availability, state.waiting_bits, *self._forecast(observations)
        )
        rates_bps, firsts = np.empty((len(observations), 2)), np.empty(futures, FIRST_ACTION)
        settings = self.hedge.spread, self._sample_s, self.hedge.arrivals * self._arrival_bps
        for first in range(0, len(observations), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            inputs = paths.Inputs._make(np.array(values[block], order="C") for values in known)
            paths.write_instances(
                self._errors, inputs, *settings, solver.epochs, solver.starts, np.empty(futures)
            )
            count = futures * len(inputs.samples)
            solver.constants[:count] = np.repeat(constants[block], futures)
            solver.solve(count)
            plans = solver.epochs, solver.starts, solver.constants, solver.schedule
            aggregate_actions(self.hedge, paths.PROBABILITIES, *plans, firsts, rates_bps[block])
        return self._model.actions(rates_bps[:, 0], rates_bps[:, 1])


# What the class returns is an instance of it.
ForecastMpc.register(WithMemory)  # type: ignore[type-abstract]
