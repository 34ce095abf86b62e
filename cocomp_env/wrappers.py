"""Gymnasium wrappers that fit the environments to other algorithms and tools."""

import copy
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cocomp_env._model import SystemModel

__all__ = ["DiscreteActions", "ScaledActions", "UniformInfo"]


def _single_model(env: Any, wrapper: str) -> SystemModel:
    if not isinstance(env, gym.Env):
        raise TypeError(
            f"{wrapper} wraps a single environment; got {env!r:.60}. For several, pass it to Gymnasium's "
            "make_vec as one of the wrappers, or to Stable-Baselines3's make_vec_env as the wrapper_class"
        )
    return SystemModel.of(env)


class DiscreteActions(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Choose among a few actions, for DQN and its kin.

    Of the default set, action 0 is "all local" and action 1 "all offload".

    Attributes:
        actions: The action of each choice, a row each.
    """

    def __init__(self, env: gym.Env[Any, Any], actions: ArrayLike | None = None) -> None:
        model = _single_model(env, "DiscreteActions")
        if actions is None:
            self.actions = model.discrete_actions()
        else:
            self.actions = model.checked_actions(actions, len(np.atleast_2d(np.asarray(actions, object))))
            if not (len(self.actions) and (np.abs(self.actions) <= 1).all()):
                raise ValueError(f"actions must be rows of numbers from -1 to 1; got {actions!r:.60}")
        gym.utils.RecordConstructorArgs.__init__(
            self, actions=None if actions is None else self.actions.tolist()
        )
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(len(self.actions))

    def action(self, action: Any) -> NDArray[np.float64]:
        index = np.asarray(action)
        if index.size != 1 or index.dtype.kind not in "iu" or not 0 <= index.item() < len(self.actions):
            raise ValueError(
                f"action must be a whole number from 0 to {len(self.actions) - 1}; got {action!r:.60}"
            )
        return self.actions[index.item()].copy()


class ScaledActions(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Let −1 to 1 span only the radio rates that are worth paying for, as our own agents' outputs do.

    The range ends where one more bit would cost more to send, on the present channel, than to leave
    unfinished. Without this, the middle of the range can cost thousands of times the optimum. On the
    link, the CPU's outputs from −0.7 to 0 ask for the duty that just finishes by the deadline.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        _single_model(env, "ScaledActions")
        if env.action_space != env.unwrapped.action_space:
            raise ValueError(
                f"ScaledActions gives the environment's own actions, and what it wraps takes "
                f"{env.action_space}; put it inside the wrappers that change actions"
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        # A saved model keeps its action space, so this mark tells evaluation that it needs the wrapper.
        self.action_space = copy.deepcopy(env.action_space)
        vars(self.action_space)["cocomp_scaled"] = True

    def action(self, action: Any) -> Any:
        core: Any = self.unwrapped
        if not core._running:
            return action  # for the environment to refuse
        # The episode's own scenario and observation, whatever was assigned or wrapped since.
        simulator = core._simulator
        return simulator.model.scale_actions(
            simulator.observe(simulator.all_indices), simulator.model.checked_actions(action)
        )[0]


class UniformInfo(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Give every ``info`` the keys of the last one, as Minari needs. They are 0 until then."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        _single_model(env, "UniformInfo")
        results = env.unwrapped._simulator.results(np.zeros(1, np.bool_))  # type: ignore[attr-defined]
        self._blank = {name: values.item() for name, values in results.items()}
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._blank | info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._blank | info
