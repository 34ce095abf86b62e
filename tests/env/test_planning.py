"""What planners and curricula use: the oracle's action, forks, and a change of scenario."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import every_variant, make, random_actions
from scipy import stats

import agents
from cocomp_env import Scenario, decode
from cocomp_env.wrappers import UniformInfo


def finish(env, act):
    info = {}
    while not info:
        _, _, _, _, info = env.step(act())
    return info


@every_variant
@pytest.mark.parametrize("interval_s", [None, 0.007])
def test_the_oracles_actions_add_no_regret_from_any_state(variant, interval_s):
    env = make(variant, decision_interval_s=interval_s, reward="regret")
    for seed in range(12):
        env.reset(seed=seed)
        steps = [env.step(action) for action in random_actions(seed, seed % 2)]
        if not any(step[2] for step in steps):
            info = finish(env, env.oracle_action)
            lost_j = -0.01 * sum(step[1] for step in steps)
            assert info["regret_j"] == pytest.approx(lost_j, abs=1e-6 * info["cost_j"] + 1e-9)


@every_variant
def test_a_fork_keeps_the_past_and_owes_nothing_to_the_true_future(variant):
    env = make(variant, decision_interval_s=0.001)
    env.reset(seed=3)
    instance = env.instance
    other = instance.replace(availability=np.r_[instance.availability[:2], 1 - instance.availability[2:]])
    forks = []
    for given in (instance, other):
        env.reset(seed=3, options={"instance": given})
        env.step([0, 0])
        forks.append(env.fork(5))
        assert finish(copy.deepcopy(env), lambda: [0, 0]) == finish(env, lambda: [0, 0])
    one, two = (finish(fork, lambda: [0, 0]) for fork in forks)
    assert one == two
    assert one["regret_j"] >= 0


def test_a_forks_period_has_the_scenarios_distribution():
    env = make("one-shot", deadline_s=1.0, decision_interval_s=0.002)
    env.reset(seed=1)
    now = decode(env.step([-1, -1])[0], env.scenario)
    mean_s = env.scenario.mean_idle_s if now.availability else env.scenario.mean_busy_s
    elapsed_s = 1.0 - now.left_s
    ends_s = [np.cumsum(env.fork(seed).instance.duration_s) for seed in range(400)]
    rests_s = [ends[ends > elapsed_s + 1e-6][0] - elapsed_s for ends in ends_s]
    assert stats.kstest(rests_s, "expon", args=(0, mean_s)).pvalue > 0.01


def test_an_assigned_scenario_begins_at_the_next_reset():
    env, twin, easy = make("one-shot"), make("one-shot"), Scenario(load_bits=1e5)
    for each in (env, twin):
        each.reset(seed=0)
    env.scenario = easy
    assert finish(env, lambda: [0, 0]) == finish(twin, lambda: [0, 0])
    fresh = make("one-shot", scenario=easy)
    assert np.array_equal(env.reset(seed=2)[0], fresh.reset(seed=2)[0])
    assert finish(env, lambda: [0, 0]) == finish(fresh, lambda: [0, 0])
    with pytest.raises(ValueError, match="other observations"):
        env.scenario = Scenario(lookahead_s=0.01)


def test_sub_envs_take_an_assigned_scenario_as_their_episodes_end():
    envs = agents.make_vec_env(n_envs=6, seed=0)
    envs.reset()
    envs.set_attr("scenario", Scenario(load_bits=1e5))
    left_bits = [[] for _ in range(6)]
    for _ in range(40):
        for env_idx, info in enumerate(envs.step(-np.ones((6, 2)))[3]):
            left_bits[env_idx] += [info["unfinished_bits"]] if info else []
    assert [env_idx[:2] for env_idx in left_bits] == [[Scenario().load_bits, 1e5]] * 6


def test_a_vec_env_keeps_the_reward_and_split_that_its_environment_was_given():
    def steps(envs):
        envs.reset()
        return [envs.step(np.zeros((2, 2)))[1].tolist() for _ in range(5)]

    given = gym.make("CoComp/OneShot-v0", reward="regret", split="validation")
    found = steps(agents.make_vec_env(given, 2, seed=0))
    assert found == steps(agents.make_vec_env(n_envs=2, seed=0, reward="regret", split="validation"))
    assert found != steps(agents.make_vec_env(given, 2, seed=0, reward="cost"))
    assert found != steps(agents.make_vec_env(given, 2, seed=0, split="train"))


def test_recorders_can_rebuild_an_environment_and_stack_its_infos():
    made = UniformInfo(gym.make("CoComp/OneShot-v0", scenario=Scenario(buffer_bits=2e4)))
    env = gym.make(gym.envs.registration.EnvSpec.from_json(made.spec.to_json()))
    assert env.unwrapped.scenario == made.unwrapped.scenario
    assert "regret_j" in env.reset(seed=0)[1]
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make("CoComp/OneShot-v0", frameskip=1)
