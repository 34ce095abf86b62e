"""The Stable-Baselines3 adapter."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env._envs.base import EnvBase, row_of
from cocomp_env._model import SystemModel


class CoCompVecEnv(EnvBase, VecEnv):
    """The compiled environments as a ``VecEnv``, with same-step reset and ``terminal_observation``."""

    render_mode = None

    def __init__(
        self,
        model: SystemModel,
        n_envs: int,
        reward: str | None,
        split: str | None,
        *,
        step_info: bool = False,
    ) -> None:
        self._open(model, checks.integer("n_envs", n_envs, 1), split, reward, True, step_info)
        self._began_s = time.monotonic()
        self._returns, self._lengths = np.zeros(n_envs), np.zeros(n_envs, np.int64)
        self._actions: NDArray[np.float64] | None = None
        self._started = False
        super().__init__(n_envs, *model.spaces())

    def reset(self) -> NDArray[np.float32]:
        if any(self._options):
            raise InputError("this VecEnv takes no reset options; replay instances with gym.make_vec")
        simulator, seed = self._simulator, self._seeds[0]
        if seed is not None or not self._started:
            # Seeds s + i would let runs with neighbouring seeds share most of their episodes.
            for env_idx, generator in enumerate(np.random.default_rng(seed).spawn(self.num_envs)):
                simulator.seed(env_idx, generator)
        self._reset_seeds()
        self._started, self._returns[:], self._lengths[:] = True, 0.0, 0
        simulator.reset(simulator.all_indices)
        return simulator.observe(simulator.all_indices)

    def step_async(self, actions: NDArray[np.floating]) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        self._actions = self._simulator.model.checked_actions(actions, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        assert self._actions is not None, "step_async comes first"
        simulator = self._simulator
        rewards, ended, count, parts = self._step(self._actions)
        infos = self._infos(rewards, ended)
        for env_idx, info in enumerate(infos if parts else ()):
            info |= row_of(parts, env_idx)
        if count:
            simulator.reset(ended.nonzero()[0])
        return simulator.observe(simulator.all_indices), rewards.astype(np.float32), ended, infos

    def _infos(self, rewards: NDArray[np.float64], ended: NDArray[np.bool_]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        env_indices = ended.nonzero()[0]
        results = {name: values[env_indices].tolist() for name, values in self._final_info(ended).items()}
        self._returns += rewards
        self._lengths += 1
        elapsed_s = round(time.monotonic() - self._began_s, 6)
        totals = zip(self._returns[env_indices].tolist(), self._lengths[env_indices].tolist(), strict=True)
        self._returns[env_indices], self._lengths[env_indices] = 0.0, 0
        results |= {
            # What a Monitor would add, and the algorithms log.
            "episode": [{"r": total, "l": length, "t": elapsed_s} for total, length in totals],
            "terminal_observation": self._simulator.observe(env_indices),
            "TimeLimit.truncated": [False] * len(env_indices),
        }
        for env_idx, *values in zip(env_indices.tolist(), *results.values(), strict=True):
            infos[env_idx] = dict(zip(results, values, strict=True))
        return infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name != "scenario" or indices is not None:
            raise AttributeError(
                f"{attr_name} cannot be set: only the scenario can, for all environments at once"
            )
        self.scenario = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"there are no single environments in this VecEnv to call {method_name} on")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # evaluate_policy reads info["episode"] only if there is a Monitor.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs
