"""The environments under test, and a way to run one episode of them."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from cocomp_env import Scenario

VARIANTS = {
    "one-shot": ("CoComp/OneShot-v0", {}),
    "small-buffer": ("CoComp/SmallBuffer-v0", {}),
    "bursty": ("CoComp/Bursty-v0", {}),
    "bursty-buffer": ("CoComp/Bursty-v0", {"buffer_bits": 3e4}),
    "trace": ("CoComp/Trace-v0", {}),
    "device": ("CoComp/Device-v0", {"trace_samples": 12}),
}
every_variant = pytest.mark.parametrize("variant", VARIANTS)
both_rewards = pytest.mark.parametrize("reward", ["cost", "regret"])


def scenario(variant, **changes):
    env_id, keywords = VARIANTS[variant]
    return Scenario.named(env_id, **keywords | changes)


def make(variant, **changes):
    env_id, keywords = VARIANTS[variant]
    return gym.make(env_id, **keywords | changes).unwrapped


def make_vec(variant, count, **changes):
    env_id, keywords = VARIANTS[variant]
    return gym.make_vec(env_id, count, **keywords | changes)


def random_actions(seed, count=400):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


class Episode(NamedTuple):
    """Step ``i`` earns ``rewards[i]`` and leads from ``observations[i]`` to ``observations[i + 1]``."""

    observations: np.ndarray
    rewards: np.ndarray
    infos: list

    @property
    def last(self):
        return self.infos[-1]


def run_episode(env, actions, *, seed=None, instance=None):
    observation, _ = env.reset(seed=seed, options=None if instance is None else {"instance": instance})
    observations, rewards, infos = [observation], [], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        assert truncated is False
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
        if terminated:
            return Episode(np.array(observations), np.array(rewards), infos)
    raise AssertionError("the actions ran out before the episode ended")


def same(one, other):
    return (
        np.array_equal(one.observations, other.observations)
        and np.array_equal(one.rewards, other.rewards)
        and one.infos == other.infos
    )
