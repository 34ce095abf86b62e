"""Time division on a shared band, and mean gains from path loss."""

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import run_episode
from network.rollouts import make, random_actions
from scipy.optimize import minimize_scalar

import cocomp

RATE_BPS = 1e6 * np.log2(1 + 0.2 * np.array([1e-6, 1e-8]) / 1e-10)


def one_slot(shares, **changes):
    """The last info after two users ask for these shares of their links to one helper."""
    keys = {"users": 2, "slots": 1, "channel_gain": [[1e-6], [1e-8]], "fading": "none", "mean_busy_s": 0}
    env = gym.make("CoComp/Fading-v0", shared_band=True, oracle=False, helper_hz=1e12, **keys | changes)
    env.reset(seed=0)
    return env.step([2 * shares[0] - 1, -1, 2 * shares[1] - 1, -1])[4]


def least_energy_j(bits):
    def energy_j(share):
        time_s = 0.002 * np.array([share, 1 - share])
        return np.sum(time_s * 1e-10 / np.array([1e-6, 1e-8]) * (2 ** (bits / 1e6 / time_s) - 1))

    least = bits / (0.002 * RATE_BPS)
    return minimize_scalar(energy_j, bounds=(least[0], 1 - least[1]), options={"xatol": 1e-12}).fun


@pytest.mark.parametrize("shares", [(0.2, 0.3), (0.01, 0.9), (0.7, 0.29)])
def test_the_slot_is_split_so_that_energy_is_least(shares):
    bits, info = 0.002 * RATE_BPS * shares, one_slot(shares)
    assert info["unfinished_bits"] == pytest.approx(8e5 - bits.sum())
    assert info["energy_j"] == pytest.approx(least_energy_j(bits), rel=1e-6)


def test_requests_beyond_the_slot_shrink_by_one_factor_and_go_at_full_power():
    info = one_slot((1.0, 0.5))
    assert info["unfinished_bits"] == pytest.approx(8e5 - 0.002 * RATE_BPS @ [2 / 3, 1 / 3])
    assert info["energy_j"] == pytest.approx(0.2 * 0.002)


def test_a_users_queue_trims_its_request_before_the_band_does():
    info = one_slot((1.0, 0.5), load_bits=[1000, 4e5])
    assert info["energy_j"] == pytest.approx(least_energy_j(np.array([1000, 0.001 * RATE_BPS[1]])), rel=1e-6)


def test_one_user_has_the_band_to_itself():
    envs = [make("helpers", shared_band=shared) for shared in (False, True)]
    alone, sharing = (run_episode(env, random_actions(env, 0), seed=0) for env in envs)
    assert sharing.rewards == pytest.approx(alone.rewards)
    assert sharing.last == pytest.approx(alone.last, rel=1e-6)


def test_mean_gains_follow_the_path_loss_of_uniform_distances_and_are_observed():
    envs = gym.make_vec("CoComp/SharedBand-v0", 200, users=3, oracle=False, doppler_hz=200)
    states = [cocomp.decode(envs.reset(seed=0)[0], envs.scenario)]
    states += [cocomp.decode(envs.step(-np.ones((200, 9)))[0], envs.scenario) for _ in range(99)]
    distance_m = (1e-3 / states[0].mean_gain) ** (1 / 3)
    assert np.quantile(distance_m, [0, 0.25, 0.5, 1]) == pytest.approx([10, 15, 20, 30], abs=0.8)
    assert np.array_equal(states[0].mean_gain, states[-1].mean_gain)
    measured = np.mean([state.channel_gain for state in states], axis=0) / states[0].mean_gain
    assert (measured.mean(), measured.std()) == pytest.approx((1.0, 0.1), abs=0.02)


def test_a_replayed_network_shows_the_mean_of_its_gains_so_far():
    env = make("shared", oracle=False)
    network = env.scenario.sample(1, 0)[0]
    observations = run_episode(env, random_actions(env, 0), instance=network).observations[:-1]
    so_far = network.channel_gain.cumsum(axis=0) / np.arange(1, 21)[:, None, None]
    assert cocomp.decode(observations, env.scenario).mean_gain == pytest.approx(so_far, rel=1e-4)


def test_a_sampler_that_blocks_a_link_later_changes_no_earlier_observation():
    def blocked(network, rng):
        return network.replace(channel_gain=network.channel_gain * (np.arange(20) < 10)[:, None, None])

    envs = [make("shared", oracle=False, sampler=sampler) for sampler in (None, blocked)]
    plain, changed = (run_episode(env, random_actions(env, 0), seed=0).observations for env in envs)
    assert np.array_equal(plain[:10], changed[:10])
    assert not np.array_equal(plain[10], changed[10])


def test_distances_take_the_place_of_gains_on_any_network():
    scenario = cocomp.Scenario.named("Network-v0", distance_m=10, fading="none", users=7)
    assert scenario.sample(2, 0).channel_gain == pytest.approx(1e-6)
    for keys, words in [
        ({"channel_gain": 1e-7}, "no effect beside distance_m"),
        ({"distance_m": [30, 10]}, "may be at most"),
        ({"distance_m": [10, 20, 30]}, "a list of two"),
        ({"distance_m": 0}, "above 0"),
    ]:
        with pytest.raises(ValueError, match=words):
            cocomp.Scenario.named("SharedBand-v0", **keys)


@pytest.mark.parametrize("variant", ["network", "shared"])
def test_decode_takes_one_users_observation(variant):
    env = cocomp.parallel_env(scenario=make(variant).scenario)
    observations, _ = env.reset(seed=0)
    joint, second = (cocomp.decode(seen, env.scenario) for seen in (env.state(), observations["user_1"]))
    assert second.waiting_bits == joint.waiting_bits[1]
    assert np.array_equal(second.link_bps, joint.link_bps[1])
    assert np.array_equal(second.availability, joint.availability)
    assert variant != "shared" or np.array_equal(second.mean_gain, joint.mean_gain[1])
