"""The vector environment and the Stable-Baselines3 adapter agree with single environments."""

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import both_rewards, every_variant, make, make_vec, random_actions, run_episode, scenario
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import agents

pytestmark = pytest.mark.filterwarnings("ignore:a given instance has another")

COUNT = 5


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def pair(variant, mode, **changes):
    """Ours, and Gymnasium's own loop over single environments."""
    singles = SyncVectorEnv([lambda: make(variant, **changes)] * COUNT, autoreset_mode=mode)
    return make_vec(variant, COUNT, autoreset_mode=mode, **changes), singles


@every_variant
@both_rewards
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_equals_single_ones(variant, reward, mode):
    ours, theirs = pair(variant, mode, reward=reward, lookahead_s=0.02, forecast_error=0.2)
    assert type(ours).__name__ == "CoCompVectorEnv"
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert ours.metadata["autoreset_mode"] is mode
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    episodes = 0
    for step in range(30):
        found = ours.step(random_actions(step, COUNT))
        assert_same(found, theirs.step(random_actions(step, COUNT)))
        episodes += found[2].sum()
        if mode is AutoresetMode.DISABLED and found[2].any():
            assert_same(*(envs.reset(options={"reset_mask": found[2].copy()}) for envs in (ours, theirs)))
    assert episodes > COUNT


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("seed", [None, 40, [9, None, 7, None, 5]])
def test_a_mask_resets_some_in_mid_episode_and_given_instances_give_way_to_drawn_ones(mode, seed):
    both = pair("bursty", mode, reward="regret")
    instance, mask = scenario("bursty-buffer").sample(1, 0)[0], np.array([True, True, False, False, True])
    assert_same(*(envs.reset(seed=0, options={"instance": instance}) for envs in both))
    for step in range(30):
        assert_same(*(envs.step(random_actions(step, COUNT)) for envs in both))
        if step % 7 == 1:
            assert_same(*(envs.reset(seed=seed, options={"reset_mask": mask.copy()}) for envs in both))


def test_each_environment_may_be_given_its_own_instance():
    envs, batch = make_vec("one-shot", COUNT), scenario("bursty-buffer").sample(COUNT, 0)
    envs.reset(options={"instance": batch})
    costs_j = {}
    while len(costs_j) < COUNT:
        _, _, ended, _, info = envs.step(np.zeros((COUNT, 2)))
        costs_j = {env_idx: info["cost_j"][env_idx] for env_idx in np.flatnonzero(ended)} | costs_j
    for env_idx, instance in enumerate(batch):
        assert (
            costs_j[env_idx]
            == run_episode(make("one-shot"), np.zeros((99, 2)), instance=instance).last["cost_j"]
        )


def test_gymnasiums_episode_statistics_are_minus_the_regret():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(make_vec("one-shot", COUNT, reward="regret"))
    envs.reset(seed=0)
    for step in range(30):
        _, _, ended, _, info = envs.step(random_actions(step, COUNT))
        if ended.any():
            assert -0.01 * info["episode"]["r"][ended] == pytest.approx(info["regret_j"][ended])
    assert envs.episode_count > COUNT


def test_misuse_of_the_vector_environment_is_refused():
    envs = make_vec("one-shot", 2, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))
    for arguments, message in [
        ({"options": {"reset_mask": np.array([True, False])}}, "the first reset"),
        ({"options": {"reset_mask": [1, 0]}}, "2 booleans"),
        ({"options": {"instance": list(scenario("one-shot").sample(3, 0))}}, "one instance or 2"),
        ({"options": {"mask": None}}, "reset_mask"),
        ({"seed": [1]}, "a list of 2"),
        ({"seed": -1}, "seed must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            envs.reset(**arguments)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        envs.step(np.zeros(2))
    while not envs.step(np.zeros((2, 2)))[2].any():
        pass
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))


@every_variant
@both_rewards
def test_the_sb3_adapter_equals_single_environments(variant, reward):
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = agents.make_vec_env(scenario(variant), COUNT, reward=reward, seed=3)
    theirs = DummyVecEnv([lambda: Monitor(make(variant, reward=reward))] * COUNT)
    for env, generator in zip(theirs.envs, np.random.default_rng(3).spawn(COUNT), strict=True):
        env.np_random = generator
    assert_same(ours.reset(), theirs.reset())
    # Comparing only at the end shows that no array is reused.
    steps = [[envs.step(random_actions(step, COUNT)) for envs in (ours, theirs)] for step in range(30)]
    for (*found, infos), (*wanted, their_infos) in steps:
        assert_same(found, wanted)
        for info, their_info in zip(infos, their_infos, strict=True):
            mine, monitored = info.pop("episode", {}), their_info.pop("episode", {})
            # A Monitor rounds, and has a clock of its own.
            assert mine | {"t": 0} == pytest.approx(monitored | {"t": 0}, abs=1e-6)
        assert_same(infos, [info if done else {} for info, done in zip(their_infos, found[2], strict=True)])
    assert sum(found[2].sum() for found, _ in steps) > COUNT


def test_adapters_with_neighbouring_seeds_share_no_episode():
    first = [agents.make_vec_env(n_envs=50, seed=seed).reset() for seed in (0, 1, 0)]
    assert np.array_equal(first[0], first[2])
    assert len(np.unique(np.vstack(first), axis=0)) == 100
