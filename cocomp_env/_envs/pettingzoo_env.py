"""The network as a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from cocomp_base.arrays import Floats, Observations
from cocomp_base.errors import InputError
from cocomp_env._envs.base import check_flags
from cocomp_env._envs.gym_env import CoCompEnv
from cocomp_env._network.model import NetworkModel
from cocomp_env._network.simulator import NetworkSimulator
from cocomp_env._rollout.context import user_names, user_spaces

ByUser = dict[str, Any]


class CoCompParallelEnv(ParallelEnv):
    """A network whose users each act alone. :func:`cocomp.parallel_env` makes one, and describes it.

    Attributes
    ----------
    joint : CoCompEnv
        The same network with one agent for all users.
    observation_names : tuple of str
        The entries of one user's observation.
    """

    metadata = CoCompEnv.metadata | {"name": "cocomp_network_v0"}

    def __init__(self, env_id: str, *, shared_reward: bool = True, **arguments: Any) -> None:
        check_flags(shared_reward=shared_reward)
        self.joint, self._shared_reward = CoCompEnv(env_id, **arguments), shared_reward
        self.metadata = dict(self.metadata)
        try:
            model = NetworkModel.of(self.joint)
        except TypeError:
            raise InputError(
                "a link has one agent; use a network's id or scenario, such as CoComp/Network-v0"
            ) from None
        self.render_mode, self.state_space = self.joint.render_mode, self.joint.observation_space
        self.possible_agents = user_names(model)
        self.agents: list[str] = []
        self._views = dict(zip(self.possible_agents, model.user_views, strict=True))
        self.observation_names = tuple(
            model.observation_names[i].removeprefix("user0_") for i in model.user_views[0]
        )
        self.observation_spaces = {user: user_spaces(model)[0] for user in self._views}
        self.action_spaces = {user: user_spaces(model)[1] for user in self._views}
        self._state: Observations | None = None

    @property
    def scenario(self) -> Any:
        return self.joint.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self.joint.scenario = scenario

    @property
    def np_random(self) -> np.random.Generator:
        """The environment's generator, from which SuperSuit's wrappers draw."""
        return self.joint.np_random

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Observations:
        if self._state is None:
            raise gym.error.ResetNeeded("there is no state yet; call reset() first")
        return self._state.copy()

    def _observed(self, state: Observations) -> ByUser:
        self._state = state
        return {user: state[view] for user, view in self._views.items()}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByUser, ByUser]:
        # PettingZoo's API test passes a meaningless option called "options".
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        state, info = self.joint.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observed(state), {user: dict(info) for user in self.agents}

    def joint_action(self, actions: ByUser) -> Floats:
        """Check the users' actions, and join them into the action of the whole network."""
        if not self.agents:
            raise gym.error.ResetNeeded("the episode has ended or not begun; call reset() before step()")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise InputError(
                f"actions must be a dict with one for each of {', '.join(self.agents)}; got {actions!r:.60}"
            )
        for user in self.agents:
            if (shape := np.shape(actions[user])) != (wanted := self.action_spaces[user].shape):
                raise InputError(
                    f"the action of {user} must have shape {wanted}, a share of each link's rate "
                    f"and then of its CPU's speed; got shape {shape}"
                )
        return np.concatenate([actions[user] for user in self.agents])

    def step(self, actions: ByUser) -> tuple[ByUser, ByUser, ByUser, ByUser, ByUser]:
        state, reward, ended, _, info = self.joint.step(self.joint_action(actions))
        users, rewards = self.agents, dict.fromkeys(self.agents, reward)
        if not self._shared_reward:
            simulator = cast("NetworkSimulator", self.joint._simulator)
            *parts, helpers_part = simulator.reward_parts(simulator.all_indices)[0].tolist()
            rewards = {
                user: part + helpers_part / len(users) for user, part in zip(users, parts, strict=True)
            }
        self.agents = [] if ended else users
        terminations, truncations = dict.fromkeys(users, ended), dict.fromkeys(users, False)
        return self._observed(state), rewards, terminations, truncations, {user: dict(info) for user in users}

    def render(self) -> Any:
        return self.joint.render()
