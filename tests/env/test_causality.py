"""Nothing that an agent sees depends on the future, except the forecast within its window."""

import itertools

import numpy as np
import pytest
from env.rollouts import both_rewards, every_variant, make, random_actions, run_episode, same, scenario

from cocomp_env import decode
from oracle import Instance

IDLE = itertools.repeat((-1, -1))
CASE = Instance([0.02, 0.03, 0.04, 0.01], [1, 0, 0.5, 1], [1e5, 0, 2e4, 3e4], unfinished_j_per_bit=5e-7)


def with_another_future(instance, rng, *, bursty):
    """An instance that is the same until some time in mid-epoch, and that time."""
    ends_s = np.cumsum(instance.duration_s)
    parting_s = rng.uniform(0.03, 0.09)
    kept, count = np.searchsorted(ends_s, parting_s), rng.integers(1, 5)
    rest_s = rng.dirichlet(np.ones(count + 1)) * (0.1 - parting_s)
    rest_s[0] += parting_s - (ends_s[kept] - instance.duration_s[kept])
    other = instance.replace(
        duration_s=[*instance.duration_s[:kept], *rest_s],
        availability=[*instance.availability[: kept + 1], *rng.random(count)],
        arrival_bits=[*instance.arrival_bits[: kept + 1], *rng.uniform(0, 1e5 * bursty, count)],
    )
    return other, parting_s


@every_variant
@both_rewards
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"decision_interval_s": 0.006},
        {"lookahead_s": 0.02},
        {"lookahead_s": 0.02, "forecast_error": 0.5, "decision_interval_s": 0.006},
    ],
    ids=["plain", "clock", "forecast", "noisy forecast"],
)
def test_changing_the_future_changes_nothing_seen_so_far(variant, reward, changes):
    env, rng = make(variant, reward=reward, **changes), np.random.default_rng(0)
    compared = parted = 0
    for seed, instance in enumerate(env.scenario.sample(12, 0)):
        changed, parting_s = with_another_future(instance, rng, bursty="bursty" in variant)
        actions = 0.4 * random_actions(seed) - 0.5
        one, other = (run_episode(env, actions, seed=seed, instance=given) for given in (instance, changed))
        seen_until_s = 0.1 - decode(one.observations, env.scenario).left_s + env.scenario.lookahead_s
        shared = np.count_nonzero(seen_until_s < parting_s - 1e-6)
        assert one.observations[:shared].tobytes() == other.observations[:shared].tobytes()
        assert one.infos[: shared - 1] == other.infos[: shared - 1]
        if reward == "cost":
            assert one.rewards[: shared - 1].tobytes() == other.rewards[: shared - 1].tobytes()
        compared, parted = compared + shared, parted + (not same(one, other))
    assert compared > 20
    assert parted == 12


@pytest.mark.parametrize("deadline_s", [0.1, 0.3, 1.0, 1 / 3])
def test_the_rounding_of_the_deadline_does_not_betray_later_epochs(deadline_s):
    env, rng, seen = make("bursty", decision_interval_s=0.01), np.random.default_rng(0), set()
    for count in range(2, 40):
        duration_s = [0.03, *rng.dirichlet(np.ones(count)) * (deadline_s - 0.03)]
        instance = CASE.replace(
            duration_s=duration_s, availability=[1] * (count + 1), arrival_bits=[1e4] * (count + 1)
        )
        seen.add(run_episode(env, IDLE, instance=instance).observations[:4].tobytes())
    assert len(seen) == 1


@every_variant
def test_a_drawn_episode_equals_its_replay(variant):
    env = make(variant, lookahead_s=0.03, forecast_error=0.3, decision_interval_s=0.02)
    for seed in range(5):
        drawn = run_episode(env, random_actions(seed), seed=seed)
        replayed = run_episode(env, random_actions(seed), seed=seed, instance=env.instance)
        for episode in (drawn, replayed):  # an instance has no past
            episode.observations[:, [name.startswith("history") for name in env.observation_names]] = 0
        assert same(drawn, replayed)


@every_variant
def test_a_forecast_is_opt_in_and_only_appends_to_the_observation(variant):
    blind, seeing = make(variant), make(variant, lookahead_s=0.03, forecast_error=0.3)
    one, other = (run_episode(env, random_actions(0), seed=0) for env in (blind, seeing))
    assert not any("forecast" in name for name in blind.observation_names)
    unforeseen = ["forecast" not in name for name in seeing.observation_names]
    assert np.array_equal(one.observations, other.observations[:, unforeseen])
    assert seeing.observation_names[:11] == blind.observation_names[:11]
    assert one.last == other.last
    assert all(observation in seeing.observation_space for observation in other.observations)


def test_an_exact_forecast_lists_the_window_and_nothing_past_the_deadline():
    env = make("bursty", lookahead_s=0.06)
    observations = run_episode(env, IDLE, instance=CASE).observations
    state = decode(observations, env.scenario)
    expected = [  # durations, availabilities and arrivals; the present epoch's bits are already waiting
        ([0.02, 0.03, 0.01], [1, 0, 0.5], [0, 0, 2e4]),
        ([0.03, 0.03, 0], [0, 0.5, 0], [0, 2e4, 0]),
        ([0.04, 0.01, 0], [0.5, 1, 0], [0, 3e4, 0]),
        ([0.01, 0, 0], [1, 0, 0], [0, 0, 0]),
        ([0, 0, 0], [0, 0, 0], [0, 0, 0]),
    ]
    for found, wanted in zip(state[-3:], np.swapaxes(expected, 0, 1), strict=True):
        assert found[:, :3] == pytest.approx(wanted)
        assert not found[:, 3:].any()
    free = observations[:, env.observation_names.index("forecast_free")]
    assert free == pytest.approx([25 / 60, 15 / 60, 30 / 50, 1, 0])


def test_a_window_longer_than_the_episode_shows_just_the_episode():
    short, long = (run_episode(make("bursty", lookahead_s=s), IDLE, instance=CASE) for s in (0.1, 50.0))
    assert short.observations == pytest.approx(long.observations)


def test_forecast_errors_are_lognormal_keep_the_window_and_do_not_average_out():
    env, errors = make("bursty", lookahead_s=0.1, forecast_error=0.3, decision_interval_s=0.01), []
    for seed in range(200):
        state = decode(run_episode(env, IDLE, seed=seed, instance=CASE).observations[:2], env.scenario)
        assert state.forecast_duration_s.sum(axis=1) == pytest.approx([0.1, 0.09])
        assert np.array_equal(*state.forecast_arrival_bits)
        duration_s, bits = state.forecast_duration_s[0], state.forecast_arrival_bits[0]
        errors.append([np.log(bits[2] / 2e4), np.log(duration_s[1] / duration_s[2] / 0.75) / np.sqrt(2)])
    assert np.mean(errors, axis=0) == pytest.approx(0, abs=0.07)
    assert np.std(errors, axis=0) == pytest.approx(0.3, rel=0.15)


def test_a_traces_later_splits_do_not_shape_the_training_scenario():
    busy = np.random.default_rng(0).random(200)
    changed = np.concatenate([busy[:120], np.ones(80)])
    one, other = (scenario("trace", trace=trace).sample(50, 0, split="train") for trace in (busy, changed))
    assert list(one) == list(other)
