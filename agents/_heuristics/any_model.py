"""Baselines that need no model of the future."""

import numpy as np

from agents._policy import Policy
from cocomp_base.arrays import Actions, Observations
from cocomp_env._internal import BaseScenario


class Random(Policy):
    """Draw each entry of the action uniformly."""

    def __init__(self, scenario: BaseScenario, seed: int | tuple[int, ...] = 0) -> None:
        super().__init__(scenario)
        self.seed, self._generator = seed, np.random.default_rng(seed)

    def _act(self, observations: Observations) -> Actions:
        return self._generator.uniform(-1.0, 1.0, (len(observations), self._model.action_size))


class AllLocal(Policy):
    """Compute at full speed, and send nothing."""

    def _act(self, observations: Observations) -> Actions:
        return np.tile(self._model.discrete_actions()[0], (len(observations), 1))


class AllOffload(Policy):
    """Send at full rate, and compute nothing."""

    def _act(self, observations: Observations) -> Actions:
        return np.tile(self._model.discrete_actions()[1], (len(observations), 1))
