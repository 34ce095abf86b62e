"""No policy costs less than the oracle, and the oracle's schedule costs what it says."""

import numpy as np
import pytest
from env.rollouts import both_rewards, every_variant, make, make_vec, random_actions, run_episode, scenario
from instances import nasty, ordinary

import agents
import oracle
from cocomp_env import REWARD_UNIT_J

ACTIONS = {
    "uniform": lambda rng, shape: rng.uniform(-1, 1, shape),
    "corners": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "out of range": lambda rng, shape: rng.choice([-np.inf, -7.0, 0.0, 1e300, np.inf], shape),
    "nothing": lambda rng, shape: -np.ones(shape),
    "everything": lambda rng, shape: np.ones(shape),
}


def rounding_j(instance, cost_j):
    """The solver's promise, and the price of the share of the bits that counts as rounding."""
    bits = instance.arrival_bits.sum() + instance.initial_buffer_bits
    return 1e-6 * cost_j + 1e-11 * bits * instance.unfinished_j_per_bit + 1e-18


def unusual_instances(count):
    rng = np.random.default_rng(5)
    drawn = [nasty(rng) if i % 2 else ordinary(rng, bursty=i % 4 == 0) for i in range(count)]
    return [i.replace(unfinished_j_per_bit=5e-7) if i.unfinished_j_per_bit is None else i for i in drawn]


@every_variant
@both_rewards
@pytest.mark.parametrize("interval_s", [None, 0.013])
def test_no_actions_beat_the_oracle(variant, reward, interval_s):
    envs, rng = make_vec(variant, 40, reward=reward, decision_interval_s=interval_s), np.random.default_rng(0)
    envs.reset(seed=0)
    regrets = []
    for draw in ACTIONS.values():
        for _ in range(25):
            observations, rewards, ended, _, info = envs.step(draw(rng, (40, 2)))
            assert observations in envs.observation_space
            assert rewards.max() <= 1e-7
            if ended.any():
                regrets += (info["regret_j"][ended] / info["oracle_cost_j"][ended]).tolist()
    assert len(regrets) > 150
    assert min(regrets) >= -1e-8


@every_variant
def test_no_small_change_to_the_oracles_schedule_beats_it(variant):
    env, rng = make(variant), np.random.default_rng(1)
    for instance in scenario(variant).sample(40, 1):
        plan = agents.non_causal("optimal").plan(instance)
        for size in (1e-2, 1e-5):
            last = run_episode(env, plan + rng.normal(0, size, plan.shape), instance=instance).last
            assert last["regret_j"] >= -1e-8 * last["oracle_cost_j"]


@every_variant
@pytest.mark.parametrize("method", oracle.METHODS)
def test_a_designs_schedule_replayed_costs_its_cost(variant, method):
    env = make(variant)
    for instance in scenario(variant).sample(40, 2):
        solution = oracle.solve(instance, method)
        last = run_episode(env, agents.non_causal(method).plan(instance), instance=instance).last
        assert last["cost_j"] == pytest.approx(solution.cost_j, rel=1e-6)
        assert last["energy_j"] == pytest.approx(solution.energy_j, rel=1e-6)
        assert last["unfinished_bits"] == pytest.approx(solution.unfinished_bits, abs=0.01)


@every_variant
def test_the_regret_reward_charges_the_oracle_nothing_at_any_step(variant):
    env = make(variant, reward="regret")
    for instance in scenario(variant).sample(20, 3):
        episode = run_episode(env, agents.non_causal("optimal").plan(instance), instance=instance)
        assert np.abs(episode.rewards).max() * REWARD_UNIT_J <= 1e-6 * episode.last["oracle_cost_j"]


@both_rewards
def test_the_oracle_is_tight_on_unusual_instances_with_their_own_constants(reward):
    env = make("one-shot", reward=reward)
    for i, instance in enumerate(unusual_instances(200)):
        best_j = oracle.solve(instance).cost_j
        replayed = run_episode(env, agents.non_causal("optimal").plan(instance), instance=instance)
        assert abs(replayed.last["cost_j"] - best_j) <= rounding_j(instance, best_j)
        episode = run_episode(env, random_actions(i), instance=instance)
        assert episode.last["regret_j"] >= -rounding_j(instance, best_j)
        assert all(observation in env.observation_space for observation in episode.observations)


@every_variant
@pytest.mark.parametrize("interval_s", [None, 0.013])
def test_rewards_sum_to_minus_the_cost_or_minus_the_regret(variant, interval_s):
    envs = [make(variant, reward=reward, decision_interval_s=interval_s) for reward in ("cost", "regret")]
    for seed in range(15):
        by_cost, by_regret = (run_episode(env, random_actions(seed), seed=seed) for env in envs)
        best, last = oracle.solve(envs[0].instance), by_cost.last
        assert np.array_equal(by_cost.observations, by_regret.observations)
        assert by_cost.infos == by_regret.infos
        assert -0.01 * by_cost.rewards.sum() == pytest.approx(last["cost_j"], rel=1e-12)
        assert -0.01 * by_regret.rewards.sum() == pytest.approx(last["cost_j"] - best.cost_j, abs=1e-12)
        assert last == {
            "cost_j": pytest.approx(last["energy_j"] + 5e-7 * last["unfinished_bits"]),
            "energy_j": last["energy_j"],
            "unfinished_bits": last["unfinished_bits"],
            "deadline_met": last["unfinished_bits"] < 1,
            "oracle_cost_j": pytest.approx(best.cost_j, rel=1e-9),
            "oracle_feasible": best.feasible,
            "regret_j": pytest.approx(last["cost_j"] - best.cost_j),
        }
        assert not any(by_cost.infos[:-1])
