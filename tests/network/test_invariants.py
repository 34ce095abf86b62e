"""On a network too, no policy costs less than the oracle and none sees the future."""

import numpy as np
import pytest
from env.rollouts import both_rewards, run_episode, same
from env.test_regret import ACTIONS
from network.rollouts import actions_for, every_variant, make, make_vec, random_actions
from networks import nasty

import oracle
from cocomp_env import REWARD_UNIT_J, CoCompEnv, NetworkScenario, decode


def plan(network):
    best = oracle.solve(network)
    return actions_for(network, best.offloaded_bits, best.local_bits)


@every_variant
@both_rewards
def test_no_actions_beat_the_oracle_and_no_reward_is_positive(variant, reward):
    envs, rng = make_vec(variant, 8, reward=reward), np.random.default_rng(0)
    for seed, draw in enumerate(ACTIONS.values()):
        envs.reset(seed=8 * seed)
        steps = [envs.step(draw(rng, envs.action_space.shape)) for _ in range(envs.scenario.slots)]
        observations, rewards, ended, _, infos = zip(*steps, strict=True)
        best_j = infos[-1]["oracle_cost_j"]
        assert ended[-1].all()
        assert not np.any(ended[:-1])
        assert all(rows in envs.observation_space for rows in observations)
        assert (REWARD_UNIT_J * np.array(rewards) <= 1e-6 * best_j).all()
        assert (infos[-1]["regret_j"] >= -1e-8 * best_j).all()


@every_variant
def test_the_oracles_schedule_costs_what_it_says_is_charged_nothing_and_beats_its_neighbours(variant):
    env, rng = make(variant, reward="regret"), np.random.default_rng(1)
    for network in env.scenario.sample(6, 1):
        best, actions = oracle.solve(network), plan(network)
        episode = run_episode(env, actions, instance=network)
        assert episode.last["cost_j"] == pytest.approx(best.cost_j, rel=1e-6)
        assert episode.last["energy_j"] == pytest.approx(best.energy_j, rel=1e-6)
        assert episode.last["unfinished_bits"] == pytest.approx(best.unfinished_bits, abs=0.01)
        assert np.abs(episode.rewards).max() * REWARD_UNIT_J <= 1e-6 * best.cost_j
        for size in (1e-2, 1e-5):
            nearby = run_episode(env, actions + rng.normal(0, size, actions.shape), instance=network)
            assert nearby.last["regret_j"] >= -1e-8 * best.cost_j
            assert nearby.rewards.max() * REWARD_UNIT_J <= 1e-6 * best.cost_j


def test_the_oracle_is_tight_on_nasty_networks_with_their_own_constants():
    rng = np.random.default_rng(5)
    for i in range(120):
        network = nasty(rng)
        if network.unfinished_j_per_bit is None:
            network = network.replace(unfinished_j_per_bit=5e-7)
        env = CoCompEnv(
            scenario=NetworkScenario(users=network.users, helpers=network.helpers), reward="regret"
        )
        best_j, bits = (
            oracle.solve(network).cost_j,
            network.arrival_bits.sum() + network.initial_buffer_bits.sum(),
        )
        rounding_j = 1e-6 * best_j + 1e-11 * bits * network.unfinished_j_per_bit + 1e-18
        assert abs(run_episode(env, plan(network), instance=network).last["regret_j"]) <= rounding_j
        actions = np.random.default_rng(i).uniform(-1, 1, (network.slots, *env.action_space.shape))
        episode = run_episode(env, actions, instance=network)
        assert episode.last["regret_j"] >= -rounding_j
        assert episode.rewards.max() * REWARD_UNIT_J <= rounding_j
        assert all(observation in env.observation_space for observation in episode.observations)


@every_variant
def test_rewards_sum_to_minus_the_cost_or_minus_the_regret(variant):
    envs = [make(variant, reward=reward) for reward in ("cost", "regret")]
    for seed in range(4):
        by_cost, by_regret = (run_episode(env, random_actions(env, seed), seed=seed) for env in envs)
        network, last = envs[0].instance, by_cost.last
        best = oracle.solve(network)
        assert np.array_equal(by_cost.observations, by_regret.observations)
        assert by_cost.infos == by_regret.infos
        assert not any(by_cost.infos[:-1])
        assert -0.01 * by_cost.rewards.sum() == pytest.approx(last["cost_j"], rel=1e-12)
        assert -0.01 * by_regret.rewards.sum() == pytest.approx(last["cost_j"] - best.cost_j, abs=1e-12)
        unfinished_j = network.unfinished_j_per_bit * last["unfinished_bits"]
        assert last["cost_j"] == pytest.approx(last["energy_j"] + last["delay_j"] + unfinished_j)
        assert last["deadline_met"] == (last["unfinished_bits"] < 1)
        assert (last["oracle_cost_j"], last["oracle_feasible"]) == (pytest.approx(best.cost_j), best.feasible)
        assert last["regret_j"] == pytest.approx(last["cost_j"] - best.cost_j)


@every_variant
@both_rewards
def test_changing_the_future_changes_nothing_seen_so_far(variant, reward):
    env, fields = make(variant, reward=reward), ("arrival_bits", "availability", "channel_gain")
    network, *others = env.scenario.sample(4, 0)
    one = run_episode(env, random_actions(env, 0), instance=network)
    for kept, other in zip((1, 5, 9), others, strict=True):
        changes = {
            name: np.concatenate([getattr(network, name)[:kept], getattr(other, name)[kept:]])
            for name in fields
        }
        two = run_episode(env, random_actions(env, 0), instance=network.replace(**changes))
        assert one.observations[:kept].tobytes() == two.observations[:kept].tobytes()
        assert one.observations[kept].tobytes() != two.observations[kept].tobytes()
        assert reward == "regret" or one.rewards[:kept].tobytes() == two.rewards[:kept].tobytes()


@every_variant
def test_a_drawn_episode_equals_its_replay(variant):
    env = make(variant, reward="regret")
    drawn = run_episode(env, random_actions(env, 0), seed=3)
    replayed = run_episode(env, random_actions(env, 0), instance=env.instance)
    # A network does not record its mean gains, so a replay estimates them.
    kept = ["mean_link" not in name for name in env.observation_names]
    assert same(*(one._replace(observations=one.observations[:, kept]) for one in (drawn, replayed)))


@every_variant
def test_the_oracles_action_is_optimal_from_wherever_the_episode_stands(variant):
    env = make(variant)
    for wasted in (0, 6):
        observation, _ = env.reset(seed=wasted)
        for action in random_actions(env, 0)[:wasted]:
            observation = env.step(action)[0]
        network, state = env.instance, decode(observation, env.scenario)
        rest = network.replace(
            duration_s=network.duration_s[wasted:],
            arrival_bits=np.vstack([state.waiting_bits, network.arrival_bits[wasted + 1 :]]),
            availability=network.availability[wasted:],
            channel_gain=network.channel_gain[wasted:],
            initial_buffer_bits=state.buffer_bits,
        )
        rewards = [env.step(env.oracle_action())[1] for _ in range(rest.slots)]
        assert -REWARD_UNIT_J * sum(rewards) == pytest.approx(oracle.solve(rest).cost_j, rel=2e-5)


@both_rewards
@pytest.mark.parametrize("variant", ["network", "shared"])
def test_a_fork_has_the_same_past_and_its_own_oracle_and_leaves_the_original_alone(variant, reward):
    env = make(variant, reward=reward, slots=30)
    actions = random_actions(env, 0)
    whole = run_episode(env, actions, seed=0)
    env.reset(seed=0)
    for action in actions[:10]:
        env.step(action)
    fork = env.fork(1)
    assert fork.instance == env.fork(1).instance != env.fork(2).instance
    for name in ("arrival_bits", "availability", "channel_gain"):
        mine, theirs = getattr(env.instance, name), getattr(fork.instance, name)
        assert np.array_equal(mine[:11], theirs[:11])
        assert not np.array_equal(mine[11:], theirs[11:])
    steps = [fork.step(action) for action in actions[10:30]]
    replayed = run_episode(make(variant, reward=reward), actions, instance=fork.instance)
    assert [step[1] for step in steps] == pytest.approx(replayed.rewards[10:])
    assert steps[-1][4] == pytest.approx(replayed.last)
    assert [env.step(action)[1] for action in actions[10:30]] == whole.rewards[10:].tolist()


def test_forks_draw_the_next_slot_from_the_distribution_given_the_present():
    env = make("fading", slots=2, slot_s=0.008)
    env.reset(
        options={"instance": env.scenario.sample(1, 0)[0].replace(availability=[[0], [0]], channel_gain=4e-6)}
    )
    futures = [env.fork(seed).instance for seed in range(600)]
    assert np.mean([future.availability[1] for future in futures]) == pytest.approx(
        (1 - np.exp(-0.8)) / 2, abs=0.06
    )
    kept = 0.5074**2  # J₀(2π × 30 Hz × 8 ms)²
    assert np.mean([future.channel_gain[1] for future in futures]) == pytest.approx(
        1e-6 + kept * 3e-6, rel=0.1
    )


def test_a_fork_of_a_log_finishes_the_sample_and_goes_on_with_a_like_window_of_the_training_split():
    env = make("fading", slots=10, trace=np.arange(100) / 100, trace_samples=2, split="test")
    env.reset(seed=0)
    futures = np.array([env.fork(seed).instance.availability[:, 0] for seed in range(20)])
    assert (futures[:, :5] == env.instance.availability[0, 0]).all()
    assert 0.4 < futures[:, 5:].min() <= futures[:, 5:].mean() < 0.5


@pytest.mark.parametrize("shared_band", [False, True])
def test_the_oracle_acts_when_only_a_rounding_residue_is_left(shared_band):
    env = make("helpers", load_bits=0, shared_band=shared_band)
    env.reset(seed=0)
    env._simulator.queue_bits[0, 0] = 6e-27
    assert (env.oracle_action() == -1).all()
