"""The peer of forecast-mpc: least squares, one quantile of the residuals, and the oracle on two epochs."""

import numpy as np

from agents._internal import Sample, rollout
from agents._policy import LinkPolicy
from cocomp_env import forecasts
from oracle._internal import PackedSolver

ORDER, QUANTILES = 12, (0.01, 0.05, 0.2, 0.5)


def _features(history):
    return np.column_stack([history[:, -ORDER:], np.ones(len(history))])


class PlainPlanner(LinkPolicy):
    """For one-shot data, and a decision at each sample."""

    def __init__(self, scenario):
        super().__init__(scenario)
        history, future = forecasts.examples(scenario)
        means = np.cumsum(future, axis=1) / np.arange(1, future.shape[1] + 1)
        self.weights = np.linalg.lstsq(_features(history), means)[0]
        margins = np.quantile(means - _features(history) @ self.weights, QUANTILES, axis=0)
        sample, costs_j = Sample.of(self._model, "validation", 0, 1000), []
        for margin in margins:
            self.margin = margin
            costs_j.append(rollout(self, sample)["cost_j"].mean())
        self.margin = margins[np.argmin(costs_j)]

    def _act(self, observations):
        state, count = self._model.decode(observations), len(observations)
        sample_s = self._model.mean_spells_s[0]
        later = np.maximum(np.rint(state.left_s / sample_s).astype(int) - 1, 0)
        mean = (_features(state.history) * self.weights.T[later - 1]).sum(axis=1) + self.margin[later - 1]
        solver = PackedSolver(count, 2 * count)
        solver.starts[:], now, rest = 2 * np.arange(count + 1), solver.epochs[::2], solver.epochs[1::2]
        now["duration_s"], rest["duration_s"] = sample_s, np.maximum(later, 1e-9) * sample_s
        now["availability"], rest["availability"] = state.availability, mean.clip(0, 1)
        now["arrival_bits"], rest["arrival_bits"] = state.waiting_bits, 0
        solver.constants[:] = self._model.constants(state.channel_gain)
        solver.constants["initial_buffer_bits"] = state.buffer_bits
        solver.solve(count)
        flows = solver.schedule[::2]
        return self._model.actions(flows["offloaded_bits"] / sample_s, flows["local_bits"] / sample_s)
