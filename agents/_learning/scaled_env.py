"""The environment as our PPO meets it: outputs and rewards of about unit size, under any constants."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agents._files.agent_files import Tensors
from cocomp_env._internal import SystemModel

# The reward's unit forgets over at least this many rollouts, and at least over two episodes.
_MEMORY_ROLLOUTS = 3.0
# A policy may leave no regret at all.
_LEAST_UNIT = 1e-12


class ScaledEnv(VecEnvWrapper):
    """Outputs span the rates worth paying for, and the reward's unit is what an episode has lately cost."""

    def __init__(self, venv: VecEnv, model: SystemModel, tensors: Tensors) -> None:
        super().__init__(venv)
        self._model, self._unit = model, float(tensors.get("reward_unit", [1.0])[0])
        self._spent, self._steps = 0.0, 0

    def reset(self) -> Any:
        self._observations: Any = self.venv.reset()
        return self._observations

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self._model.scale_actions(self._observations, actions.astype(np.float64)))

    def step_wait(self) -> Any:
        self._observations, rewards, ended, infos = self.venv.step_wait()
        self._spent, self._steps = self._spent - float(rewards.mean()), self._steps + 1
        return self._observations, rewards / self._unit, ended, infos

    def follow(self, critic: torch.nn.Linear) -> Tensors:
        """Move the unit, and the critic's last layer with it (van Hasselt et al., arXiv 1602.07714)."""
        if self._steps:
            steps = self._model.mean_steps
            weight = -math.expm1(-min(1 / _MEMORY_ROLLOUTS, self._steps / (2 * steps)))
            unit = max(self._unit + weight * (self._spent / self._steps * steps - self._unit), _LEAST_UNIT)
            with torch.no_grad():
                for parameter in critic.parameters():
                    parameter.mul_(self._unit / unit)
            self._unit, self._spent, self._steps = unit, 0.0, 0
        return {"reward_unit": np.array([self._unit], np.float32)}
