"""Simple causal baselines. None of them looks at the channel."""

import numpy as np
from numpy.typing import NDArray

from agents._policy import Policy
from cocomp_env import Scenario, decode


class Random(Policy):
    """Uniform actions."""

    def __init__(self, scenario: Scenario, seed: int | tuple[int, ...] = 0) -> None:
        super().__init__(scenario)
        self.seed, self._generator = seed, np.random.default_rng(seed)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._generator.uniform(-1.0, 1.0, (len(observations), 2))


class ConstantRate(Policy):
    """Serve the waiting bits at the even rate that ends at the deadline: local CPU first, then radio."""

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        state = decode(observations, self.scenario)
        needed_bps = state.waiting_bits / np.maximum(state.left_s, 1e-12 * self.scenario.deadline_s)
        local_bps = np.minimum(needed_bps, self._local_bps)
        return self._actions(needed_bps - local_bps, local_bps)


class AllOut(Policy):
    """Keep the local CPU on, and send at the helper's present speed."""

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._actions(
            decode(observations, self.scenario).availability * self._helper_bps, self._local_bps
        )
