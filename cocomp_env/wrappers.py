"""Wrappers that fit the environments to other algorithms and tools."""

import copy
import sys
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cocomp_base.arrays import Floats, Observations
from cocomp_base.errors import InputTypeError
from cocomp_env._envs.action_maps import action_table, chosen_action, scaled_action, scaled_space
from cocomp_env._envs.base import row_of
from cocomp_env._model import SystemModel
from cocomp_env._wrapper_utils import Env

__all__ = ["DiscreteActions", "ScaledActions", "UniformInfo"]


def _single_model(env: Env, wrapper: str) -> SystemModel:
    if not isinstance(env, gym.Env):
        raise InputTypeError(
            f"{wrapper} wraps a single environment; got {env!r:.60}. For several, use "
            f"gym.make_vec(env_id, 4, vectorization_mode='sync', wrappers=[cocomp.{wrapper}]), or "
            f"Stable-Baselines3's make_vec_env(env_id, 4, wrapper_class=cocomp.{wrapper})"
        )
    return SystemModel.of(env)


class _ActionWrapper(gym.ActionWrapper[Observations, Any, ArrayLike], gym.utils.RecordConstructorArgs):
    """Given a PettingZoo environment, a subclass makes the PettingZoo wrapper of its name instead."""

    def __new__(cls, env: Env = None, *arguments: object, **options: object) -> Env:
        if "pettingzoo" in sys.modules and isinstance(env, sys.modules["pettingzoo"].ParallelEnv):
            from cocomp_env._envs import pettingzoo_wrappers

            if cls.__module__ == __name__:
                return getattr(pettingzoo_wrappers, cls.__name__)(env, *arguments, **options)
        return super().__new__(cls)


class DiscreteActions(_ActionWrapper):
    """Let the agent choose among a few actions, for algorithms such as DQN.

    On the built-in models, action 0 of the default set computes everything locally, and action 1 offloads
    everything. The whole set is:

    - On the single-link model, the radio at one of 8 shares of its full rate, with the CPU off or on.
    - On a network, one group of links (all, one helper's or one user's) at 0, 25, 50 or 100% of the full
      rate, with every CPU at the same one of those shares. That makes 88 actions on ``CoComp/Network-v0``.
    - On a `Model`, each decision at 0, 25, 50 or 100% of its range, which is the same for all its entries.
      With more than three decisions, each is at one end of its range.

    Parameters
    ----------
    env : gymnasium.Env or pettingzoo.ParallelEnv
        A single environment. In one from `parallel_env`, each user chooses for itself.
    actions : array_like, optional
        The action of each choice, one in each row, with entries from -1 to 1. It is kept as ``actions``.

    Raises
    ------
    TypeError
        If ``env`` is a vector environment.
    ValueError
        If the rows of ``actions`` are not actions of ``env``.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> cocomp.DiscreteActions(gym.make("CoComp/OneShot-v0")).action_space
    Discrete(16)
    """

    def __init__(self, env: Env, actions: ArrayLike | None = None) -> None:
        self.actions = action_table(actions, _single_model(env, "DiscreteActions").discrete_actions())
        gym.utils.RecordConstructorArgs.__init__(
            self, actions=None if actions is None else self.actions.tolist()
        )
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(len(self.actions))

    def action(self, action: ArrayLike) -> Floats:
        """Return the environment's action for a choice."""
        return chosen_action(self.actions, action)


class ScaledActions(_ActionWrapper):
    """Let -1 to 1 span only the radio rates that can be optimal, as the outputs of our own agents do.

    The range ends where one more bit would cost more to send, on the present channel, than to leave
    unfinished. Without this wrapper, the middle of the range can cost thousands of times the optimum. On the
    link, the CPU's outputs from -0.7 to 0 ask for the duty cycle that just finishes by the deadline.

    Parameters
    ----------
    env : gymnasium.Env or pettingzoo.ParallelEnv
        A single environment, or one from `parallel_env`.

    Raises
    ------
    TypeError
        If ``env`` is a vector environment.
    ValueError
        If a wrapper inside this one changes the action space.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> env = cocomp.ScaledActions(gym.make("CoComp/OneShot-v0"))
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([0.0, 0.0])
    """

    def __init__(self, env: Env) -> None:
        _single_model(env, "ScaledActions")
        space = scaled_space(env.action_space, env.unwrapped.action_space)
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = space

    def action(self, action: ArrayLike) -> ArrayLike:
        """Return the environment's action for a learner's output, in the present state."""
        core: Env = self.unwrapped
        return scaled_action(core, action) if core._running else action  # which the environment refuses


class UniformInfo(gym.Wrapper[Observations, Floats, Observations, Floats], gym.utils.RecordConstructorArgs):
    """Give every ``info`` the keys of an episode's last one, as Minari needs. They are 0 until then.

    Parameters
    ----------
    env : gymnasium.Env
        A single environment.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import cocomp
    >>> observation, info = cocomp.UniformInfo(gym.make("CoComp/OneShot-v0")).reset(seed=0)
    >>> info["regret_j"]
    0.0
    """

    def __init__(self, env: Env) -> None:
        _single_model(env, "UniformInfo")
        simulator = env.unwrapped._simulator
        parts = simulator.step_parts(simulator.totals()) if env.unwrapped._step_info else {}
        self._blank = row_of(parts | simulator.results(np.zeros(1, np.bool_)), 0)
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Reset the environment, and fill its ``info``."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, copy.deepcopy(self._blank) | info

    def step(self, action: Floats) -> tuple[Observations, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and fill its ``info``."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._blank | info
