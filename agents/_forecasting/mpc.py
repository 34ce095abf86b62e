"""SystemModel-predictive control on a fitted forecast and its uncertainty."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents._forecasting import fan
from agents._forecasting.base import Forecasting
from agents._forecasting.bids import BID, Hedge, settle
from cocomp_env import forecasts
from oracle._internal import PackedSolver

_BLOCK_ROWS = 512
# What is tried in place of each default of the hedge, one after another.
_TRIALS = {
    "radio": (0.25, 2.0),
    "local": (0.7, 5.0),
    "patience": (0.5, 0.95),
    "spread": (0.7, 1.4),
    "arrivals": (0.7, 1.4),
}
# The share of the regret that a change must save: the least on a long log, the most on one of a few episodes.
_LEAST_GAIN, _MOST_GAIN = 0.05, 0.75


class ForecastMpc(Forecasting):
    """At each step, solve the oracle on a fan of futures around the forecast, and hedge among the plans.

    ``forecaster`` is whatever :func:`cocomp_env.forecasts.fit` takes. If it is left out, it is chosen
    among the built-in ones. That choice and the hedge's are made on the validation stretch.

    Attributes:
        hedge: The hedge that was chosen.
    """

    name = "forecast-mpc"

    def __init__(self, env: Any, forecaster: Any = None) -> None:
        super().__init__(env)
        trace_splits = [forecasts.examples(self.scenario, split) for split in ("train", "validation")]
        history, future = map(np.vstack, zip(*trace_splits, strict=True))
        self._choose({each: fan.measure(each.predict(history), future) for each in self._fitted(forecaster)})

    def _choose(self, fans: dict[forecasts.Fitted, fan.Fan]) -> None:
        episodes = len(self._model.trace_splits.windows("validation")) / self._samples
        gain = min(max(0.5 / episodes, _LEAST_GAIN), _MOST_GAIN)

        @functools.cache
        def regret_j(split: str, fitted: forecasts.Fitted, hedge: Hedge) -> float:
            self.forecaster, self._fan, self.hedge = fitted, fans[fitted], hedge
            return self._regret_j(split)

        def beats(trial: tuple[forecasts.Fitted, Hedge], best: tuple[forecasts.Fitted, Hedge]) -> bool:
            # A validation stretch that happens to be calm would talk us out of every hedge, so what wins
            # there must still win once the training stretch is counted too.
            return all(
                sum(regret_j(split, *trial) - (1 - gain) * regret_j(split, *best) for split in splits) < 0
                for splits in (["validation"], ["validation", "train"])
            )

        (fitted, *others), hedge = fans, Hedge()
        for other in others:
            fitted = other if beats((other, hedge), (fitted, hedge)) else fitted
        for name, values in _TRIALS.items():
            trials = [
                hedge._replace(**{name: value}) for value in values if name != "arrivals" or self._arrival_bps
            ]
            hedge = next((trial for trial in trials if beats((fitted, trial), (fitted, hedge))), hedge)
        self.forecaster, self._fan, self.hedge = fitted, fans[fitted], hedge

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        futures = len(fan.CHANCES)
        room = futures * min(len(observations), _BLOCK_ROWS)
        solver = PackedSolver(room, room * (1 + self._fan.tails.shape[1]))
        state = self._model.decode(observations)
        forecast, constants = self.forecaster.predict(state.history), self._constants(state)
        known = (*self._clock(state.left_s), state.availability, state.waiting_bits, *forecast)
        rates_bps, bids = np.empty((len(observations), 2)), np.empty(futures, BID)
        arrival_bps = self.hedge.arrivals * self._arrival_bps
        for first in range(0, len(observations), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            outlook = fan.Outlook(*(np.array(values[block], order="C") for values in known))
            fan.lay_out(
                self._fan,
                outlook,
                self.hedge.spread,
                self._sample_s,
                arrival_bps,
                solver.epochs,
                solver.starts,
            )
            count = futures * len(outlook.samples)
            solver.constants[:count] = np.repeat(constants[block], futures)
            solver.solve(count)
            plans = solver.epochs, solver.starts, solver.constants, solver.schedule
            settle(self.hedge, fan.CHANCES, *plans, bids, rates_bps[block])
        return self._model.actions(rates_bps[:, 0], rates_bps[:, 1])
