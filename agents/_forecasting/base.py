"""What the planners on a fitted forecast share."""

import numpy as np

from agents._planners.link_means import LinkMeans
from agents._policy import NO_LOOKAHEAD, LinkPolicy
from agents._rollout import Sample, rollout
from cocomp_base.arrays import Floats, Indices, Observations
from cocomp_env import forecasts
from cocomp_env._internal import LinkModel, SystemModel
from oracle._internal import records

# A time this close to a sample's start, as a share of the deadline, is that start: observations are float32.
_SLACK = 1e-6
_CANDIDATES = ("autoregression", "gaussian-process", "last-value")
_TRIAL_SEED, _TRIAL_STEPS = 0, 50_000
# The oracle takes far longer when data is still to come, so those trials are shorter.
_BURSTY_SLOWDOWN = 6


class Forecasting(LinkPolicy):
    """A planner that predicts the helper's availability from a log's recent samples."""

    name: str
    forecaster: forecasts.Fitted

    def __init__(self, env: object) -> None:
        super().__init__(SystemModel.of(env).scenario)
        self._model.require_price()
        self._samples: int = self._model.trace_splits.samples
        self._sample_s: float = self.scenario.deadline_s / self._samples
        self._arrival_bps = LinkMeans.of(self._model).arrival_bps

    @classmethod
    def _why_unsupported(cls, model: SystemModel) -> str | None:
        if reason := super()._why_unsupported(model):
            return reason
        scenario = LinkModel.of(model).scenario
        if not scenario.history_samples:
            return "it predicts a log from its recent past, which --env CoComp/Device-v0 shows"
        if not 2 <= model.trace_splits.samples <= 1000:
            return "it predicts episodes of 2 to 1,000 samples; set trace_samples within that"
        return NO_LOOKAHEAD if scenario.lookahead_s else None

    def _fitted(self, forecaster: object) -> list[forecasts.Fitted]:
        candidates = _CANDIDATES if forecaster is None else [forecaster]
        return [forecasts.fit(candidate, self.scenario) for candidate in candidates]

    def _regret_j(self, split: str) -> float:
        """The mean regret with the present settings, always on the same episodes of a split."""
        steps = _TRIAL_STEPS / (_BURSTY_SLOWDOWN if self._arrival_bps else 1)
        sample = Sample.of(self._model, split, _TRIAL_SEED, max(round(steps / self._model.mean_steps), 40))
        return float(np.mean(rollout(self, sample)["cost_j"] - self._model.solve(sample.batch)["cost_j"]))

    def _forecast(self, observations: Observations) -> forecasts.Forecast:
        """The forecast from the history, which is the last entries of an observation."""
        return self.forecaster.predict(observations[:, -self.scenario.history_samples :].astype(np.float64))

    def _constants(self, channel_gain: Floats, buffer_bits: Floats) -> records.ConstantRows:
        constants = self._model.constants(channel_gain)
        constants["initial_buffer_bits"] = buffer_bits
        return constants

    def _clock(self, left_s: Floats) -> tuple[Floats, Indices]:
        """The time left in the present sample, and how many samples follow it."""
        slack_s = _SLACK * self.scenario.deadline_s
        samples = np.clip((left_s - slack_s) // self._sample_s, 0, self._samples - 1).astype(np.int64)
        return np.maximum(left_s - samples * self._sample_s, slack_s), samples
