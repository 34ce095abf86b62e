"""PPO for users who share weights and see only their own: python benchmarks/independent_users.py [SEED]

Settings and outputs are those of the shipped central agent. A step is one user's, so there are twice as many
steps, and half as many slots.
"""

import sys
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

import agents
import cocomp_bench
from agents._files.checkpoint import Run
from agents._learning.mlp import MLP
from agents._learning.ppo import learn
from agents._learning.scaled_env import ScaledEnv
from cocomp_bench.benchmark._suite import NETWORK, SEED
from cocomp_env import parallel_env
from cocomp_env._internal import SystemModel, vec_env

ENV = parallel_env("CoComp/Network-v0")
MODEL, USERS = SystemModel.of(ENV), ENV.scenario.users


class ByUser(VecEnvWrapper):
    """Each user of each network as an environment, with the network's reward."""

    def __init__(self, venv: Any) -> None:
        super().__init__(venv, ENV.observation_space("user_0"), ENV.action_space("user_0"))
        self.num_envs *= USERS

    def reset(self) -> np.ndarray:
        return self.venv.reset()[:, MODEL.layout.views].reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions.reshape(self.venv.num_envs, -1))

    def step_wait(self) -> tuple[Any, ...]:
        observations, rewards, ended, infos = self.venv.step_wait()
        seen = observations[:, MODEL.layout.views].reshape(self.num_envs, -1)
        return seen, rewards.repeat(USERS), ended.repeat(USERS), infos * USERS


class User:
    """One user's policy, and the scale of its outputs, from nothing but its own observation."""

    mean_steps, network = MODEL.mean_steps, None

    def scaled(self, observations: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        alone = np.zeros((len(observations), len(MODEL.observation_names)), np.float32)
        alone[:, MODEL.layout.views[0]] = observations
        return MODEL.scale_actions(alone, np.tile(outputs, USERS))[:, : outputs.shape[1]]

    def predict(self, observations: np.ndarray) -> tuple[np.ndarray, None]:
        return self.scaled(observations, self.network.forward(observations)[0].astype(np.float64)), None


class Counter:
    """In place of a keeper, whose validation plays a central agent."""

    logger = None

    def __init__(self, run: Run) -> None:
        self._run = run

    def keep(self, steps: int, *unused: Any) -> None:
        self._run.steps_done = steps


if __name__ == "__main__":
    usual = agents.Settings().resolved(ENV)
    settings = agents.Settings(
        steps=2 * usual.steps, n_envs=2 * usual.n_envs, batch_size=2 * usual.batch_size
    )
    run, user = Run.new(ENV.scenario, settings.resolved(ENV), int(sys.argv[1]) if sys.argv[1:] else 0), User()
    networks = vec_env(MODEL, settings.n_envs // USERS, "regret", "train", lean=True)
    actor = learn(run, Counter(run), ScaledEnv(ByUser(networks), user, {}))
    user.network = MLP.of({name: tensor for name, tensor in actor.items() if name != "log_std"})
    print(cocomp_bench.evaluate(user, ENV, episodes=NETWORK.episodes, seed=SEED))
