"""The PettingZoo environment, and scoring users who act alone."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import both_rewards, run_episode
from network.rollouts import VARIANTS, every_variant, make, random_actions

import cocomp_bench
from cocomp_env import parallel_env

pytest.importorskip("pettingzoo")


def parallel(variant, **changes):
    env_id, keywords = VARIANTS[variant]
    return parallel_env(env_id, **keywords | changes)


@every_variant
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests_pass(variant):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(parallel(variant), num_cycles=100)
    parallel_seed_test(lambda: parallel(variant))


@both_rewards
def test_users_share_the_reward_and_the_regret_of_the_whole_network(reward):
    env, whole = parallel("network", reward=reward), make("network", reward=reward)
    actions = random_actions(whole, 0)
    episode = run_episode(whole, actions, seed=4)
    env.reset(seed=4)
    for action, state, wanted in zip(actions, episode.observations[1:], episode.rewards, strict=False):
        observations, rewards, _, _, infos = env.step(
            dict(zip(env.agents, action.reshape(4, 3), strict=True))
        )
        assert list(rewards.values()) == [wanted] * 4
        assert np.array_equal(env.state(), state)
        named = dict(zip(whole.observation_names, state, strict=True))
        wanted_view = [named.get(name, named.get(f"user2_{name}")) for name in env.observation_names]
        assert observations["user_2"].tolist() == wanted_view
    assert not env.agents
    assert list(infos.values()) == [episode.last] * 4


def test_a_user_sees_nothing_of_anothers_queue_or_links():
    env = parallel("network")
    network = env.scenario.sample(1, 0)[0]
    other = network.replace(
        arrival_bits=network.arrival_bits * [1, 2, 2, 2],
        channel_gain=network.channel_gain * np.c_[[1, 2, 2, 2]],
    )
    one, two = (env.reset(options={"instance": instance})[0] for instance in (network, other))
    assert [np.array_equal(one[user], two[user]) for user in env.agents] == [True, False, False, False]


class Rule:
    """Work in proportion to the queue, in batches."""

    def __init__(self, env, eagerness):
        self.queue, self.eagerness = env.observation_names.index("queue"), eagerness

    def __call__(self, observation):
        return np.multiply.outer(self.eagerness * observation[..., self.queue], [1.0, 0.5, 2.0]) - 1

    def predict(self, observations):
        return self(observations), None


@pytest.mark.parametrize("form", ["function", "predict", "team", "mixed team"])
def test_evaluate_scores_what_users_get_on_the_same_networks(form):
    env = parallel("network", slots=10)
    rules = {user: Rule(env, 1 + n * ("team" in form)) for n, user in enumerate(env.possible_agents)}
    policy = {
        "function": rules["user_0"].__call__,
        "predict": rules["user_0"],
        "team": dict(reversed(rules.items())),
        "mixed team": rules | {"user_1": rules["user_1"].__call__},
    }[form]
    score, central = cocomp_bench.compare([policy, "all-local"], env, episodes=3, seed=2)
    for network, regret_j in zip(env.scenario.sample(3, 2), score.regret_j, strict=True):
        seen, infos = env.reset(options={"instance": network})
        while env.agents:
            seen, _, _, _, infos = env.step({user: rules[user](seen[user]) for user in env.agents})
        assert regret_j == pytest.approx(infos["user_0"]["regret_j"], rel=1e-7)
    alone = cocomp_bench.evaluate("all-local", env.scenario, episodes=3, seed=2)
    assert np.array_equal(central.cost_j, alone.cost_j)


def test_misuse_is_refused(monkeypatch):
    env = parallel("odd")
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})
    env.reset(seed=0)
    rule, zeros = Rule(env, 1), np.zeros(3)
    for call, message in [
        (lambda: env.step({"user_0": zeros}), "one for each of user_0, user_1"),
        (lambda: env.step({"user_0": zeros, "user_1": [0, 0]}), r"user_1 must have shape \(3,\)"),
        (lambda: parallel_env("CoComp/OneShot-v0"), "a link has one agent"),
        (lambda: cocomp_bench.evaluate({"user_0": rule}, env), "one for each of user_0, user_1"),
        (lambda: cocomp_bench.evaluate({"user_0": rule, "user_1": "mpc"}, env), "controls the whole"),
        (lambda: cocomp_bench.evaluate(lambda seen: np.zeros(6), env), r"must have shape \(3,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ModuleNotFoundError, match="pip install pettingzoo"):
        parallel_env()
