"""The environments that PPO trains in. Their actions and rewards are of unit size under any constants."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from agents._defaults import LONG_EPISODE_STEPS, PER_USER_REGRET, SHARED
from agents._files.agent_files import SCALED
from agents._files.checkpoint import Run
from agents._learning.simulators import allocate_envs, stagger
from agents._nn.link_features import LINK_OUTPUTS, LinkFeatures
from agents._settings import ResolvedSettings
from cocomp_base.arrays import BoolArray, Float32Array, Floats, Observations
from cocomp_env._internal import NetworkModel, NetworkSimulator, Simulator, SystemModel

# The running mean of the returns spans at least this many rollouts, and at least two episodes.
_MEAN_ROLLOUTS = 3.0
# A policy may have no regret at all.
_LEAST_REWARD_UNIT = 1e-12
# What a user takes of a band or a buffer is lost to the others, so it is charged this share of their regret.
_OTHERS_WEIGHT = 0.5
# The running mean of a scenario's rewards spans this many steps.
_MEAN_STEPS = 400


class TrainingEnv(VecEnv):
    """A ``VecEnv`` over simulators, without infos, whose rewards are divided by the recent mean return."""

    render_mode = None
    # This many consecutive environments run the same instances at the same times.
    _group_size = 1

    def __init__(self, run: Run, settings: ResolvedSettings, rows: int, spaces: tuple[Box, Box]) -> None:
        models = [SystemModel.of(scenario) for scenario in run.scenarios]
        reward = None if settings.reward == "cost" else "regret"  # None gives the cost without the oracle
        if reward:
            models = [m.for_regret_training(run.split, run.seed, settings.total_steps) for m in models]
        counts = self._allocate(models, settings)
        self.simulators = [
            m.make_simulator(n, run.split, reward) for m, n in zip(models, counts, strict=True)
        ]
        #: False for a run in format 1, whose outputs are actions and whose reward unit is fixed.
        self.scaled = run.outputs == SCALED
        self.reward_unit = float(run.tensors.get("reward_unit", [1.0])[0])
        model = models[0]
        self._reward_scale = model.reward_unit / model.typical_cost if model.typical_cost else 1.0
        self._return_steps = min(model.mean_steps, 1 / max(1 - settings.gamma, 1e-300))
        self._staggered = settings.architecture == SHARED or model.mean_steps > LONG_EPISODE_STEPS
        self._cost_sum, self._steps = 0.0, 0
        self._observations: list[Observations] = []
        super().__init__(rows, *spaces)

    def _allocate(self, models: Sequence[SystemModel], settings: ResolvedSettings) -> list[int]:
        return [self._group_size * n for n in allocate_envs(models, settings.n_envs // self._group_size)]

    def reset(self) -> Float32Array:
        if self._staggered and self._observations:  # staggering is slow, and needed only once
            return self._observe()
        generator, first_reset = np.random.default_rng(self._seeds[0]), not self._observations
        for simulator in self.simulators:
            for first in range(0, len(simulator.all_indices), self._group_size) if first_reset else ():
                simulator.seed(simulator.all_indices[first : first + self._group_size], generator.spawn(1)[0])
            simulator.reset(simulator.all_indices)
            if self._staggered:
                stagger(simulator, generator, self._group_size)
        return self._observe()

    def step_async(self, actions: np.ndarray) -> None:
        self._outputs = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = self._step(self._outputs)
        for simulator in self.simulators:
            if len(finished := np.flatnonzero(simulator.state["ended"])):
                simulator.reset(finished)
        scaled_rewards = rewards.astype(np.float32) * self._reward_scale
        self._cost_sum, self._steps = self._cost_sum - float(scaled_rewards.mean()), self._steps + 1
        return self._observe(), scaled_rewards / self.reward_unit, ended, [{}] * self.num_envs

    def update_reward_unit(self) -> float:
        """Move the unit towards the recent mean return, and return the factor by which rewards change."""
        if not self._steps:
            return 1.0
        old, steps = self.reward_unit, self._return_steps
        weight = -math.expm1(-min(1 / _MEAN_ROLLOUTS, self._steps / (2 * steps)))
        self.reward_unit = max(
            old + weight * (abs(self._cost_sum) / self._steps * steps - old), _LEAST_REWARD_UNIT
        )
        self._cost_sum, self._steps = 0.0, 0
        return old / self.reward_unit

    def _observe(self) -> Float32Array:
        self._observations = [simulator.observe(simulator.all_indices) for simulator in self.simulators]
        return self._rows(self._observations)

    @abstractmethod
    def _rows(self, observations: list[Observations]) -> Float32Array:
        """What each row of this ``VecEnv`` observes, given the observations of each simulator."""

    @abstractmethod
    def _step(self, outputs: Float32Array) -> tuple[Floats, BoolArray]:
        """Step the simulators, and return each row's reward and whether its episode ended."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def close(self) -> None:
        """Nothing is held open."""

    def _unsupported(self, *arguments: object, **options: object) -> NoReturn:
        raise NotImplementedError("a training environment has no separate sub-environments")

    set_attr = env_method = env_is_wrapped = _unsupported


class DenseEnv(TrainingEnv):
    """Each row is one environment, with its whole observation and action."""

    def __init__(self, run: Run, settings: ResolvedSettings) -> None:
        model = SystemModel.of(run.scenario)
        self._width, (observed, actions) = model.feature_count, model.spaces()
        features = Box(observed.low[: self._width], observed.high[: self._width])
        super().__init__(run, settings, settings.n_envs, (features, actions))

    def _rows(self, observations: list[Observations]) -> Float32Array:
        return observations[0][:, : self._width]

    def _step(self, outputs: Float32Array) -> tuple[Floats, BoolArray]:
        (simulator,), actions = self.simulators, outputs.astype(np.float64)
        if self.scaled:
            actions = simulator.model.scale_actions(self._observations[0], actions)
        return simulator.step(simulator.all_indices, simulator.model.checked_actions(actions, len(actions)))[
            :2
        ]


class PerLinkEnv(TrainingEnv):
    """Each row is one link of one network, so that PPO estimates a separate advantage for each user.

    Attributes:
        partners: For each row, the same link's row in the paired environment, which runs the same instances.
            It is ``None`` if the settings leave no whole number of pairs.
        network_rows: The number of rows of each network, in order.
    """

    def __init__(self, run: Run, settings: ResolvedSettings) -> None:
        models = [NetworkModel.of(scenario) for scenario in run.scenarios]
        self._links = [LinkFeatures(model) for model in models]
        self._per_user = settings.reward == PER_USER_REGRET
        paired = settings.n_envs % 2 == settings.batch_size % 2 == 0 and settings.n_envs >= 2 * len(models)
        self._group_size = 2 if paired else 1
        counts, links = self._allocate(models, settings), [f.users * f.helpers for f in self._links]
        self.network_rows = sizes = np.repeat(links, counts)
        to_partner = np.repeat(sizes * np.resize([1, -1], len(sizes)), sizes)
        self.partners = np.arange(sizes.sum()) + to_partner if paired else None
        self._scenario_starts = np.cumsum(np.multiply(links, counts))[:-1]
        self._mean_rewards, self._mean_steps = np.zeros(len(models)), 0
        spaces = Box(-np.inf, np.inf, (self._links[0].width,)), Box(-1.0, 1.0, (LINK_OUTPUTS,))
        super().__init__(run, settings, int(self.network_rows.sum()), spaces)

    def _rows(self, observations: list[Observations]) -> Float32Array:
        return np.concatenate([f.features(seen) for f, seen in zip(self._links, observations, strict=True)])

    def _step(self, outputs: Float32Array) -> tuple[Floats, BoolArray]:
        rewards, ended, by_scenario = [], [], np.split(outputs, self._scenario_starts)
        for simulator, links, observations, rows in zip(
            self.simulators, self._links, self._observations, by_scenario, strict=True
        ):
            actions = simulator.model.scale_actions(observations, links.outputs(rows))
            team_rewards, network_ended, _ = simulator.step(simulator.all_indices, actions)
            user_rewards = _user_rewards(simulator) if self._per_user else team_rewards.repeat(links.users)
            rewards.append(user_rewards.repeat(links.helpers))
            ended.append(network_ended)
        return self._equalised(rewards), np.concatenate(ended).repeat(self.network_rows)

    def _equalised(self, by_scenario: list[Floats]) -> Floats:
        """Scale each scenario's rewards to the mixture's mean, so that its cheap scenarios count as much."""
        self._mean_steps = min(self._mean_steps + 1, _MEAN_STEPS)
        sizes = np.array([np.abs(rewards).mean() for rewards in by_scenario])
        self._mean_rewards += (sizes - self._mean_rewards) / self._mean_steps
        factors = self._mean_rewards.mean() / np.maximum(self._mean_rewards, _LEAST_REWARD_UNIT)
        return np.concatenate([factor * each for factor, each in zip(factors, by_scenario, strict=True)])


def _user_rewards(simulator: Simulator) -> Floats:
    """Each user's part of the last step's regret, plus the helpers' part and a share of the other users'."""
    assert isinstance(simulator, NetworkSimulator)
    parts = simulator.reward_parts(simulator.all_indices)
    users, helpers = parts[:, :-1], parts[:, -1:]
    return users + helpers + _OTHERS_WEIGHT * (users.sum(axis=1, keepdims=True) - users)
