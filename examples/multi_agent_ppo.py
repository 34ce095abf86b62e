"""Train one PPO policy that all users share, with SuperSuit and Stable-Baselines3, and score it beside ours.

It needs two more packages: pip install pettingzoo supersuit
"""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

import cocomp

ENV_ID = "CoComp/Network-v0"


def make_env(copies):
    # Each user is rewarded with its own part of the regret.
    env = cocomp.parallel_env(ENV_ID, reward="regret", shared_reward=False)
    env = supersuit.agent_indicator_v0(cocomp.ScaledActions(env))
    # Do not reset the environment before this: copies of one that was reset all run the same episodes.
    env = supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(env), copies, base_class="stable_baselines3"
    )
    # PPO(seed=) fails on SuperSuit's environments, so the copies are seeded here, each differently.
    env.venv.reset(seed=0)
    return VecNormalize(env, gamma=0.9)


def main(steps=600_000, copies=16, episodes=500, baselines=("ppo-regret", "pathwise", "mpc")):
    set_random_seed(0)
    env = make_env(copies)
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=32,
        batch_size=16 * copies,
        n_epochs=4,
        gamma=0.9,
        gae_lambda=0.7,
        learning_rate=lambda remaining: 2e-3 * remaining,
        policy_kwargs={"log_std_init": -1.2},
    ).learn(steps)  # a step is one user's slot
    policies = {"shared PPO": (model, env)} | {name: name for name in baselines}
    scores = cocomp.compare(policies, ENV_ID, episodes=episodes)
    print(scores)
    return scores


if __name__ == "__main__":
    main()
