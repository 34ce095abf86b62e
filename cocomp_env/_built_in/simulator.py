"""What the simulators of the single-link model and of the network share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cocomp_base.arrays import BoolArray, EnvIndices
from cocomp_env._built_in.source import ScenarioSource
from cocomp_env._simulator import Results, Simulator
from oracle._internal import PROMISED_GAP


class BuiltInSimulator(Simulator):
    """A simulator that can draw from its model's distribution itself, and so can also draw a new future."""

    model: Any
    source: ScenarioSource

    def reset(self, env_indices: EnvIndices) -> None:
        if self.source.is_builtin:
            self._draw(env_indices)
        else:
            super().reset(env_indices)

    def redraw_future(self, env_idx: int, key: np.uint64) -> None:
        super().redraw_future(env_idx, key)
        self._redraw_future(env_idx, key)

    def optimum(self, ended: BoolArray) -> Results:
        cost_j, arrived_bits = self.results(ended)["oracle_cost_j"], self.totals()["arrived_bits"]
        return {
            "cost": cost_j,
            "tolerance": self.model.tolerance(cost_j, PROMISED_GAP * cost_j, arrived_bits),
        }

    @abstractmethod
    def _draw(self, env_indices: EnvIndices) -> None:
        """Start sub-environments on their next instances of the built-in distribution, drawn in place."""

    @abstractmethod
    def _redraw_future(self, env_idx: int, key: np.uint64) -> None: ...
