"""The native Gymnasium vector environment."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from cocomp_base import checks
from cocomp_base.arrays import BoolArray, Floats, Observations
from cocomp_base.errors import InputError
from cocomp_env._envs.base import EnvBase
from cocomp_env._model import SystemModel
from cocomp_env._scenario import DEFAULT_ID, BaseScenario, Batch
from cocomp_env._settings import make_scenario
from cocomp_env._simulator import Results


def _masked(parts: Results, mask: BoolArray) -> Results:
    """Entries of a vector ``info``, each with the mask that says which sub-environments have it."""
    if not mask.any():
        return {}
    return {name: (values.T * mask).T for name, values in parts.items()} | {
        f"_{name}": mask.copy() for name in parts
    }


class CoCompVectorEnv(EnvBase, VectorEnv):
    """Many sub-environments, of the link or of a network, stepped in one compiled loop.

    ``gym.make_vec`` returns this class for every id. Its spaces, rewards and episodes are those of
    :class:`CoCompEnv`, with a row for each sub-environment. On a network, one row holds the actions of all
    users for one slot. It does not render.

    With seed ``s``, sub-environment ``i`` runs the episodes that a single environment runs with seed
    ``s + i``. ``reset`` takes the options ``reset_mask`` and ``instance``, which is one instance for all or a
    list with one for each.

    Parameters
    ----------
    num_envs : int
        The number of sub-environments.
    autoreset_mode : gymnasium.vector.AutoresetMode or str
        When a sub-environment whose episode has ended is reset. The default is at the next step.
    render_mode : None
        Must be ``None``.
    env_id, scenario, reward, split, oracle, step_info, **changes
        As for :class:`CoCompEnv`.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> envs = gym.make_vec("CoComp/OneShot-v0", 8)
    >>> observations, infos = envs.reset(seed=0)
    >>> observations, rewards, terminated, truncated, infos = envs.step(envs.action_space.sample())
    >>> rewards.shape
    (8,)
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        env_id: str = DEFAULT_ID,
        *,
        scenario: BaseScenario | str | os.PathLike[str] | None = None,
        reward: str | None = None,
        split: str | None = None,
        oracle: bool = True,
        step_info: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **changes: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode must be None here; to render, use vectorization_mode='sync'")
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.choice("autoreset_mode", autoreset_mode, modes))
        self.metadata = self.metadata | {"autoreset_mode": autoreset_mode}
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        model = SystemModel.of(make_scenario(env_id, scenario, changes))
        self._open(model, self.num_envs, split, reward, oracle, step_info)
        self._masks = [f"_{name}" for name in self._simulator.results(np.zeros(self.num_envs, np.bool_))]
        self.single_observation_space, self.single_action_space = model.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        # The sub-environments that have ended and wait for a reset; None before the first reset.
        self._waiting: NDArray[np.int64] | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start new episodes, and return their first observations and an empty ``info``."""
        simulator, options = self._simulator, options or {}
        for name in options:
            checks.choice("reset option", name, ["instance", "reset_mask"])
        env_indices = self._masked_indices(options) if "reset_mask" in options else simulator.all_indices
        given = self._given_batch(options["instance"]) if "instance" in options else None
        self._seed(seed, env_indices)
        if given is None:
            simulator.reset(env_indices)
        else:
            simulator.replay(given)
        self._waiting = np.flatnonzero(simulator.state["ended"])
        return simulator.observe(simulator.all_indices), {}

    def _masked_indices(self, options: dict[str, Any]) -> NDArray[np.int64]:
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans; got {mask.dtype} of shape {mask.shape}"
            )
        if not mask.all() and (self._waiting is None or "instance" in options):
            raise InputError(
                "the first reset, and one with an instance, cover all environments; drop reset_mask"
            )
        return np.flatnonzero(mask)

    def _given_batch(self, given: object) -> Batch:
        members = (
            list(given)
            if isinstance(given, Iterable) and not isinstance(given, dict)
            else [given] * self.num_envs
        )
        if len(members) != self.num_envs:
            raise InputError(
                f"options['instance'] must hold one instance or {self.num_envs}; got {len(members)}"
            )
        return self._model.as_batch(members)

    def _seed(self, seed: int | Sequence[int | None] | None, env_indices: NDArray[np.int64]) -> None:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed must be one number or a list of {self.num_envs}; got {len(seed)}")
            seeds = list(seed)
        elif seed is None:
            seeds = [None] * self.num_envs
        else:
            super().reset(seed=(first := checks.integer("seed", seed, 0)))
            seeds = list(range(first, first + self.num_envs))
        for env_idx in env_indices.tolist():
            if seeds[env_idx] is not None or self._waiting is None:
                self._simulator.seed(env_idx, self.np_random if seeds[env_idx] is None else seeds[env_idx])

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, BoolArray, BoolArray, dict[str, Any]]:
        """Apply a row of ``actions`` in each sub-environment. The results are `CoCompEnv.step`'s, batched."""
        simulator, mode = self._simulator, self.metadata["autoreset_mode"]
        if self._waiting is None or (len(self._waiting) and mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("an episode has ended or not begun; call reset() before step()")
        rewards, ended, count, parts = self._step(simulator.model.checked_actions(actions, self.num_envs))
        info: dict[str, Any] = {}
        if count:
            info = self._final_info(ended)
            info.update(zip(self._masks, ended[None].repeat(len(self._masks), 0), strict=True))
        starting, self._waiting = self._waiting, ended.nonzero()[0]
        if count and mode is AutoresetMode.SAME_STEP:
            starting, self._waiting = self._waiting, starting
            final = np.full(self.num_envs, None, object)
            for env_idx, row in zip(starting.tolist(), simulator.observe(starting), strict=True):
                final[env_idx] = row
            info = {
                "final_obs": final,
                "_final_obs": ended.copy(),
                "final_info": info | _masked(parts, ended),
                "_final_info": ended.copy(),
            }
        if parts:  # as in Gymnasium's vector environments, a row that is reset now has the reset's info
            info |= _masked(parts, ~np.isin(simulator.all_indices, starting))
        if len(starting):
            simulator.reset(starting)
        return (
            simulator.observe(simulator.all_indices),
            rewards,
            ended,
            np.zeros(self.num_envs, np.bool_),
            info,
        )
