"""What an id, a scenario or an environment tells evaluation and training."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from cocomp_base.errors import InputError
from cocomp_env._model import SystemModel
from cocomp_env._scenario import BaseScenario
from cocomp_env._wrapper_utils import Env, Kind, describe_wrappers, unwrapped_attr, wrapper_stacks

Spaces = tuple[gym.Space[Any], gym.Space[Any]]


def user_names(model: SystemModel) -> list[str]:
    return [f"user_{n}" for n in range(len(model.user_views))]


def user_spaces(model: SystemModel) -> Spaces:
    """The observation and action spaces of one user who acts alone."""
    (low, high), views = model.observation_bounds(), model.user_views
    return Box(low[views[0]], high[views[0]]), Box(-1.0, 1.0, (model.action_size // len(views),), np.float32)


class EnvContext:
    """An environment as the user set it up: its model, its options and its wrappers.

    Attributes:
        split, reward, step_info: What the user passed to the environment, if anything.
        users: The names of the users, if each observes and acts alone as in PettingZoo. Otherwise empty.
    """

    def __init__(self, env: Env, *, per_user: bool = False) -> None:
        self.env, self.model = env, SystemModel.of(env)
        options: dict[str, Any] = {}
        self._wrappers: list[tuple[str, Kind]] = []
        if not isinstance(env, str | BaseScenario | SystemModel):
            options, *others = (given or {} for given in unwrapped_attr(env, "_explicit_options"))
            if any(other != options for other in others):
                raise InputError(
                    "these environments differ in their split, reward or step_info; pass one of them"
                )
            self._wrappers, layers = describe_wrappers(env), wrapper_stacks(env)[0][:-1]
            multi_agent = any("possible_agents" in vars(layer) for layer in layers)
            per_user = multi_agent and not any(isinstance(layer, gym.Env) for layer in layers)
        self.split: str | None = options.get("split")
        self.reward: str | None = options.get("reward")
        self.step_info = bool(options.get("step_info"))
        self.users = user_names(self.model) if per_user else []

    def wrappers(self, *kinds: Kind) -> list[str]:
        """The names of the wrappers that may change anything, or only of those of some kinds."""
        return [name for name, kind in self._wrappers if kind in kinds or not kinds]

    def spaces(self) -> Spaces:
        """The observation and action spaces of a policy behind the wrappers."""
        env = self.env
        if not self.wrappers():
            return user_spaces(self.model) if self.users else self.model.spaces()
        if callable(env.observation_space):  # PettingZoo
            return env.observation_space(self.users[0]), env.action_space(self.users[0])
        if isinstance(env, gym.vector.VectorEnv) and not self.users:  # SuperSuit's spaces are not batched
            return env.single_observation_space, env.single_action_space
        return env.observation_space, env.action_space
