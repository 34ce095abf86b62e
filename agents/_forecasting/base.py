"""What the planners on a fitted forecast share."""

import math
from typing import Any

import numpy as np

from agents._compatibility import require_supported
from agents._policy import Policy
from agents._rollout import Sample, rollout
from cocomp_base.arrays import Floats, Indices
from cocomp_env import forecasts
from cocomp_env._internal import SystemModel
from oracle._internal import records

# A time this close to a sample's start, as a share of the deadline, is that start: observations are float32.
_SLACK = 1e-6
_CANDIDATES = ("autoregression", "gaussian-process", "last-value")
_TRIAL_SEED, _TRIAL_STEPS = 0, 50_000
# The oracle takes far longer when data is still to come, so those trials are shorter.
_BURSTY_SLOWDOWN = 6


class Forecasting(Policy):
    """Attributes:
    forecaster: The fitted forecaster that it plans on.
    """

    name: str
    forecaster: forecasts.Fitted

    def __init__(self, env: Any) -> None:
        super().__init__(SystemModel.of(env).scenario)
        require_supported(self.name, scenario := self.scenario)
        self._model.require_price()
        self._samples: int = self._model.trace_splits.samples
        self._sample_s: float = scenario.deadline_s / self._samples
        mean_size_bits = (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
        self._arrival_bps = mean_size_bits / (scenario.mean_gap_s or math.inf)

    def _fitted(self, forecaster: Any) -> list[forecasts.Fitted]:
        return [
            forecasts.fit(each, self.scenario)
            for each in (_CANDIDATES if forecaster is None else [forecaster])
        ]

    def _regret_j(self, split: str) -> float:
        """The mean regret of this planner as it stands, always on the same episodes of a stretch."""
        steps = _TRIAL_STEPS / (_BURSTY_SLOWDOWN if self._arrival_bps else 1)
        sample = Sample.of(self._model, split, _TRIAL_SEED, max(round(steps / self._model.mean_steps), 40))
        return float(np.mean(rollout(self, sample)["cost_j"] - self._model.solve(sample.batch)["cost_j"]))

    def _constants(self, state: Any) -> records.ConstantRows:
        constants = self._model.constants(state.channel_gain)
        constants["initial_buffer_bits"] = state.buffer_bits
        return constants

    def _clock(self, left_s: Floats) -> tuple[Floats, Indices]:
        """What is left of the present sample, and how many samples follow it."""
        slack_s = _SLACK * self.scenario.deadline_s
        samples = np.clip((left_s - slack_s) // self._sample_s, 0, self._samples - 1).astype(np.int64)
        return np.maximum(left_s - samples * self._sample_s, slack_s), samples
