"""What all built-in policies share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import oracle
from cocomp_env._internal import BaseScenario, NetworkModel, SystemModel


class Policy(ABC):
    """A causal policy: it is given a scenario's constants and observations, and nothing else."""

    def __init__(self, scenario: BaseScenario) -> None:
        self.scenario: Any = scenario
        self._model: Any = SystemModel.of(scenario)
        self._width = len(self._model.observation_names)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float64], Any]:
        """The action for one observation or a batch, with Stable-Baselines3's signature."""
        rows = self._checked(observation)
        actions = np.clip((self._act if deterministic else self._explore)(np.atleast_2d(rows)), -1.0, 1.0)
        return (actions if rows.ndim == 2 else actions[0]), None

    def _checked(self, observation: ArrayLike) -> NDArray[np.float32]:
        rows = np.ascontiguousarray(observation, np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self._width:
            raise ValueError(
                f"observation must have shape ({self._width},) or (n, {self._width}) in this policy's "
                f"scenario; got {rows.shape}"
            )
        if not np.isfinite(rows).all():
            raise ValueError("observation holds NaN or infinity; pass it as the environment gave it")
        return rows

    @abstractmethod
    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """An action for each row, which depends on that row alone."""

    def _explore(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._act(observations)


@dataclass(frozen=True)
class NonCausal:
    """A method of the oracle, as a design to compare with. It is given instances, and has no ``predict``."""

    method: str

    @property
    def __name__(self) -> str:
        return self.method

    def plan(self, instance: oracle.Instance | oracle.Network) -> NDArray[np.float64]:
        """The action for each epoch of an instance, or each slot of a network."""
        solution = oracle.solve(instance, self.method)
        if isinstance(instance, oracle.Network):
            return NetworkModel.plan(instance, solution)
        bits = np.column_stack([solution.offloaded_bits, solution.local_bits])
        most = np.outer(instance.duration_s, [instance.helper_hz, instance.user_hz]) / instance.cycles_per_bit
        return np.clip(2.0 * bits / np.where(most > 0, most, 1.0) - 1.0, -1.0, 1.0)
