"""SAC, TD3, DDPG and DQN of Stable-Baselines3, as one training function for a sweep.

It runs on any scenario or cocomp.Model. sb3_tuning.toml tunes it, and sb3_baselines.toml scores it.
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import DDPG, DQN, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

import cocomp

ALGORITHMS = {"sac": SAC, "td3": TD3, "ddpg": DDPG, "dqn": DQN}
N_ENVS = 16


def train(scenario, seed, settings, folder, validate=None):
    """Train one agent, and return it with the environment whose wrappers it needs.

    ``settings`` has ``algorithm`` and ``steps``. It may have ``reward``, ``validations`` (the points of the
    learning curve, after the first), and any argument of the algorithm, such as ``gamma``.
    """
    algorithm, steps = ALGORITHMS[settings.pop("algorithm")], int(settings.pop("steps"))
    reward, validations = settings.pop("reward", "cost"), settings.pop("validations", 5)
    wrapper = cocomp.DiscreteActions if algorithm is DQN else cocomp.ScaledActions

    def make_envs(reward):
        # The scenario takes the place of the id's own, so any id will do.
        envs = make_vec_env(
            lambda: wrapper(gym.make("CoComp/Network-v0", scenario=scenario, reward=reward)), N_ENVS
        )
        return VecNormalize(envs, gamma=settings.get("gamma", 0.99))

    # Scoring is quicker without the regret reward. Both environments normalise observations alike.
    env, scored = make_envs(reward), make_envs("cost")
    scored.obs_rms = env.obs_rms
    # Stable-Baselines3 gives environment i the seed seed + i, so neighbouring seeds would share episodes.
    seed = int(np.random.default_rng(seed).integers(2**31))
    model = algorithm("MlpPolicy", env, seed=seed, device="cpu", **defaults(algorithm, env, steps) | settings)
    model.learn(steps, validate.callback(steps // validations, scored) if validate and validations else None)
    model.save(folder / "model.zip")
    env.save(folder / "vec_normalize.pkl")
    return model, scored


def defaults(algorithm, env, steps):
    """Small networks and fast target updates, which suit a run of a few minutes on one core."""
    common = {
        "policy_kwargs": {"net_arch": [64, 64]},
        "buffer_size": steps,
        "learning_starts": min(2000, steps // 10),
        "train_freq": 1,  # one update for each step of all N_ENVS environments
        "batch_size": 256,
        "learning_rate": 1e-3,
    }
    if algorithm is DQN:
        return common | {"target_update_interval": 50 * N_ENVS, "exploration_fraction": 0.3}
    if algorithm is SAC:
        return common | {"tau": 0.02, "ent_coef": "auto_0.02"}
    zeros = np.zeros(env.action_space.shape)  # TD3 and DDPG explore only by added noise
    return common | {"tau": 0.02, "action_noise": NormalActionNoise(zeros, zeros + 0.3)}
