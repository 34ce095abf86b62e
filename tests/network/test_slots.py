"""A network's physics and random processes, against cases worked by hand and closed forms."""

import math

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import run_episode
from network.rollouts import every_variant, make, random_actions, scenario
from scipy import optimize, special, stats

from cocomp_env import NetworkScenario, decode
from oracle import Network


def test_a_case_worked_by_hand():
    # At full power the links carry 4 and 2 bit/s/Hz: 40 and 20 kb a slot. A CPU does 20 kb, the helper 100.
    network = Network(
        duration_s=[0.01, 0.01],
        arrival_bits=[[30e3, 100e3], [0, 6e3]],
        availability=[[0.1], [0.0]],
        channel_gain=[[15 * 5e-10], [3 * 5e-10]],
        buffer_bits=14e3,
        initial_buffer_bits=4e3,
        dvfs=True,
        delay_j_per_bit_s=1e-6,
        unfinished_j_per_bit=1e-7,
    )
    env = gym.make("CoComp/Fading-v0", users=2, slots=2, slot_s=0.01).unwrapped
    episode = run_episode(env, [[1, 1, 1, 0], [1, 1, 1, -1]], instance=network)
    # User 0 asks 40 + 20 kb of its 30, so gets 20 + 10. The helper has room for 10 + 10 of the 40 sent.
    radio_j = 0.01 * 1e-10 * (1 / 7.5e-9 + 1 / 1.5e-9) * (2**1 - 1)
    local_j = 2 * 10e3 * 5e-8 * 0.5**2
    state = decode(episode.observations[1], env.scenario)
    assert state.waiting_bits == pytest.approx([10e3, 80e3 + 6e3], rel=1e-6)
    assert state.buffer_bits == pytest.approx([14e3], rel=1e-6)
    # Then the helper is busy and full. User 0's CPU gets a third of its 10 kb, and the rest stays.
    last_local_j, left_bits = 10e3 / 3 * 5e-8 / 6**2, 110e3 - 10e3 / 3
    costs_j = [radio_j + local_j + 1e-8 * 104e3, last_local_j + (1e-8 + 1e-7) * left_bits]
    assert -0.01 * episode.rewards == pytest.approx(costs_j, rel=1e-12)
    assert episode.last["energy_j"] == pytest.approx(radio_j + local_j + last_local_j, rel=1e-12)
    assert episode.last["delay_j"] == pytest.approx(1e-8 * (104e3 + left_bits), rel=1e-12)
    assert episode.last["unfinished_bits"] == pytest.approx(left_bits, rel=1e-12)


def divided_s(network, bits, gain, slot_s):
    """One band's times, from SciPy's Lambert W and a bracketed root for the band's multiplier."""
    most_nats = np.log1p(network.max_power_w * gain / network.noise_w)

    def times_s(log_multiplier):
        nats = 1 + special.lambertw((np.exp(log_multiplier) * gain / network.noise_w - 1) / np.e).real
        return bits * np.log(2) / (network.bandwidth_hz * np.minimum(nats, most_nats))

    if np.count_nonzero(bits) < 2:
        return np.full(len(bits), slot_s)
    if times_s(10).sum() > slot_s * (1 - 1e-12):
        return times_s(10)
    return times_s(optimize.brentq(lambda x: times_s(x).sum() - slot_s, -30, 10, xtol=1e-13))


def reference(network, actions):
    """Each slot's cost and queues, in whole arrays, from the rules as the manual gives them."""
    waiting, buffered = np.zeros(network.users), network.initial_buffer_bits
    for k, slot_s in enumerate(network.duration_s):
        gain, waiting = network.channel_gain[k], waiting + network.arrival_bits[k]
        link_bps = network.bandwidth_hz * np.log2(1 + network.max_power_w * gain / network.noise_w)
        most = slot_s * np.column_stack([link_bps, network.user_hz / network.cycles_per_bit])
        flows = most * (np.clip(actions[k], -1, 1).reshape(most.shape) + 1) / 2
        flows *= np.minimum(1, waiting / np.maximum(flows.sum(axis=1), 1e-30))[:, None]
        sent, local = flows[:, :-1], flows[:, -1]
        if network.shared_band:
            sent /= np.maximum((sent / most[:, :-1]).sum(axis=0), 1)
        work = slot_s * network.availability[k] * network.helper_hz / network.cycles_per_bit
        sent *= np.clip((network.buffer_bits - buffered + work) / np.maximum(sent.sum(axis=0), 1e-30), 0, 1)
        waiting, buffered = waiting - flows.sum(axis=1), np.maximum(buffered + sent.sum(axis=0) - work, 0)
        time_s = np.full(sent.shape, slot_s)
        for h in range(network.helpers * network.shared_band):
            time_s[:, h] = np.where(
                sent[:, h] > 0, divided_s(network, sent[:, h], gain[:, h], slot_s), slot_s
            )
        power_w = (
            network.noise_w / np.maximum(gain, 1e-30) * (2 ** (sent / time_s / network.bandwidth_hz) - 1)
        )
        assert power_w.max() <= network.max_power_w * (1 + 1e-9)
        cycle_j = network.joules_per_cycle * (local / np.maximum(most[:, -1], 1e-30)) ** (2 * network.dvfs)
        queued_j_per_bit = (
            network.delay_j_per_bit_s * slot_s + (k + 1 == network.slots) * network.unfinished_j_per_bit
        )
        energy_j = (time_s * power_w).sum() + (local * network.cycles_per_bit * cycle_j).sum()
        yield energy_j + queued_j_per_bit * (waiting.sum() + buffered.sum()), waiting, buffered


@every_variant
def test_every_slot_follows_the_rules_and_decodes_to_the_network(variant):
    env = make(variant)
    for seed in range(4):
        actions = 1.5 * random_actions(env, seed)
        episode, network = run_episode(env, actions, seed=seed), env.instance
        costs_j, waiting_bits, buffer_bits = map(np.array, zip(*reference(network, actions), strict=True))
        assert -0.01 * episode.rewards == pytest.approx(costs_j, rel=1e-9, abs=1e-15)
        seen, after = (
            decode(rows, env.scenario) for rows in (episode.observations[:-1], episode.observations[1:])
        )
        assert after.waiting_bits - after.arrival_bits == pytest.approx(waiting_bits, rel=1e-5, abs=0.1)
        assert after.buffer_bits == pytest.approx(buffer_bits, rel=1e-5, abs=1e-6)
        for name in ("arrival_bits", "availability", "channel_gain"):
            assert getattr(seen, name) == pytest.approx(getattr(network, name), rel=1e-5, abs=1e-30)
        assert seen.left_s == pytest.approx(np.cumsum(network.duration_s)[::-1])


def drawn(scenario, count):
    batch = scenario.sample(count, 0)
    arrays = batch.arrival_bits, batch.availability, batch.channel_gain
    return [array.reshape(count, scenario.slots, *array.shape[1:]) for array in arrays]


def test_helpers_are_the_two_state_chain_from_its_stationary_distribution():
    idle_s, busy_s = np.array([0.02, 0.004]), np.array([0.02, 0.012])
    free = drawn(NetworkScenario(helpers=2, slots=8, mean_idle_s=idle_s, mean_busy_s=busy_s), 20_000)[1]
    share = idle_s / (idle_s + busy_s)
    assert set(np.unique(free)) == {0, 1}
    assert free.mean(axis=0) == pytest.approx(np.tile(share, (8, 1)), abs=0.012)
    for lag in (1, 5):
        stays = share + (1 - share) * np.exp(-0.002 * lag * (1 / idle_s + 1 / busy_s))
        assert (free[:, lag:] * free[:, :-lag]).mean(axis=(0, 1)) == pytest.approx(share * stays, abs=0.008)
    assert abs(np.corrcoef(free[:, 3].T)[0, 1]) < 0.025


@pytest.mark.parametrize("doppler_hz", [30, 280])
def test_links_are_rayleigh_with_jakess_correlation_and_fade_apart(doppler_hz):
    means = np.array([[1e-6, 1e-7], [3e-7, 2e-6]])
    _, free, gain = drawn(
        NetworkScenario(users=2, helpers=2, slots=8, channel_gain=means, doppler_hz=doppler_hz), 10_000
    )
    power, rho = (gain / means).reshape(-1, 8, 4), special.j0(2 * math.pi * doppler_hz * 0.002)
    for slot in (0, 7):
        assert stats.kstest(power[:, slot].ravel(), "expon").pvalue > 0.001
    for lag in (1, 6):
        found = np.corrcoef(power[:, 0].ravel(), power[:, lag].ravel())[0, 1]
        assert found == pytest.approx(rho ** (2 * lag), abs=0.02)
    # Given z, |z′|² is a scaled non-central chi-squared with two degrees of freedom.
    now, then = (2 * power[:, slot, 0] / (1 - rho**2) for slot in (3, 4))
    assert stats.kstest(stats.ncx2.cdf(then, 2, rho**2 * now), "uniform").pvalue > 0.001
    assert np.corrcoef(np.hstack([power[:, 4], free[:, 4]]).T) == pytest.approx(np.eye(6), abs=0.04)


def test_a_channel_without_doppler_or_fading_stands_still():
    still, flat = (
        drawn(scenario("helpers", **keys), 5)[2] for keys in ({"doppler_hz": 0}, {"fading": "none"})
    )
    assert (still == still[:, :1]).all()
    assert len(np.unique(still)) == 15
    assert (flat == [1e-6, 3e-7, 1e-7]).all()


def test_arrivals_are_one_at_the_start_then_bernoulli_with_uniform_sizes():
    bits = drawn(scenario("network", min_arrival_bits=2e4), 3000)[0]
    assert bits[:, 0].all()
    counts = np.count_nonzero(bits[:, 1:], axis=1)
    assert (counts.mean(), counts.var()) == pytest.approx(stats.binom.stats(29, 0.1), rel=0.04)
    assert stats.kstest(bits[bits > 0], stats.uniform(2e4, 8e4).cdf).pvalue > 0.001
    assert np.corrcoef(counts.T) == pytest.approx(np.eye(4), abs=0.06)


@every_variant
def test_series_repeat_may_be_drawn_in_parts_and_share_nothing_with_other_seeds_or_splits(variant):
    keys = scenario(variant)
    assert list(keys.sample(6, 1)) == [*keys.sample(2, 1), *keys.sample(4, 1, first=2)]
    series = [
        keys.sample(6, seed, split=split) for seed in (0, 1) for split in ("train", "validation", "test")
    ]
    assert len({network.channel_gain.max() for batch in series for network in batch}) == 36


def test_one_more_user_and_helper_leave_the_others_their_random_numbers():
    small, large = (drawn(NetworkScenario(users=n, helpers=n, mean_gap_s=0.01), 3) for n in (2, 3))
    for few, many in zip(small, large, strict=True):
        assert np.array_equal(few, many[tuple(map(slice, few.shape))])


@pytest.mark.parametrize(
    ("split", "low", "high"), [("train", 0, 60), ("validation", 60, 80), ("test", 80, 100)]
)
def test_each_helper_runs_its_own_window_of_its_split_of_a_log(split, low, high):
    keys = NetworkScenario(helpers=2, slots=10, trace=np.arange(100) / 100, trace_samples=5)
    samples = np.rint(100 * (1 - keys.sample(500, 0, split=split).availability)).reshape(500, 10, 2)
    assert (samples - samples[:, :1] == np.repeat(np.arange(5), 2)[:, None]).all()
    assert set(np.unique(samples)) == set(range(low, high))
    assert np.mean(samples[:, 0, 0] == samples[:, 0, 1]) < 0.12


def test_a_slot_that_spans_several_samples_of_a_log_has_their_mean():
    assert (NetworkScenario(slots=5, trace=[0, 1.0] * 300).sample(20, 0).availability == 0.5).all()


def test_each_helper_may_have_a_log_of_its_own():
    keys = NetworkScenario(helpers=2, slots=3, trace=[[0.25] * 200, [0.75] * 300], helper_hz=[5e9, 1e9])
    networks = keys.replace(load_bits=None).sample(20, 0)
    assert (networks.availability == [0.75, 0.25]).all()
    assert networks[0].arrival_bits.sum() == pytest.approx(4 / 7 * 0.006 * (1e9 + 3.75e9 + 0.25e9) / 500)
