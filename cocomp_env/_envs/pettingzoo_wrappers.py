"""What ``DiscreteActions`` and ``ScaledActions`` are on the PettingZoo environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike
from pettingzoo.utils import BaseParallelWrapper

from cocomp_env._envs.action_maps import action_table, chosen_action, scaled_action, scaled_space
from cocomp_env._envs.pettingzoo_env import ByUser
from cocomp_env._network.model import NetworkModel
from cocomp_env._wrapper_utils import Env


class DiscreteActions(BaseParallelWrapper):
    """Each user chooses among the rows of ``actions``."""

    def __init__(self, env: Env, actions: ArrayLike | None = None) -> None:
        super().__init__(env)
        self.actions = action_table(actions, NetworkModel.of(env).discrete_actions(one_user=True))
        self.action_spaces = {user: gym.spaces.Discrete(len(self.actions)) for user in env.possible_agents}

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def step(self, actions: ByUser) -> tuple[ByUser, ByUser, ByUser, ByUser, ByUser]:
        if isinstance(actions, Mapping):  # the environment refuses anything else
            actions = {user: chosen_action(self.actions, choice) for user, choice in actions.items()}
        return self.env.step(actions)


class ScaledActions(BaseParallelWrapper):
    """Each user's outputs span the rates that can be optimal. The scale depends on its own links alone."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        NetworkModel.of(env)
        self.action_spaces = {
            user: scaled_space(env.action_space(user), env.unwrapped.action_space(user))
            for user in env.possible_agents
        }

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def step(self, actions: ByUser) -> tuple[ByUser, ByUser, ByUser, ByUser, ByUser]:
        core: Env = self.unwrapped
        scaled = scaled_action(core.joint, core.joint_action(actions)).reshape(len(core.agents), -1)
        return self.env.step(dict(zip(core.agents, scaled, strict=True)))
