"""Model-predictive control on a fitted forecast and its uncertainty."""

import functools

import numpy as np

from agents._forecasting import quantile_paths as paths
from agents._forecasting.base import Forecasting
from agents._forecasting.first_actions import FIRST_ACTION, ForecastMargins, aggregate_actions
from cocomp_base.arrays import Actions, Observations
from cocomp_env import forecasts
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
    """The policy ``"forecast-mpc"``: plan for eight possible futures at each step, and combine the plans.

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
    hedge : tuple
        The safety margins, which are tuned on the validation split.

    Raises
    ------
    ValueError
        If the scenario shows no history, has a look-ahead, or has episodes outside 2 to 1,000 samples.

    Examples
    --------
    >>> import cocomp
    >>> policy = cocomp.ForecastMpc("CoComp/Device-v0", "last-value")
    >>> policy.forecaster.name
    'last-value'
    """

    name = "forecast-mpc"

    def __init__(self, env: object, forecaster: object = None) -> None:
        super().__init__(env)
        examples = [forecasts.examples(self.scenario, split) for split in ("train", "validation")]
        history, future = map(np.vstack, zip(*examples, strict=True))
        candidates = self._fitted(forecaster)
        self._tune({each: paths.error_quantiles(each.predict(history), future) for each in candidates})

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
