"""The flows of bits and their energy, against hand arithmetic and a simulation in small steps."""

import itertools
import math

import numpy as np
import pytest
from env.rollouts import every_variant, make, random_actions, run_episode

from cocomp_env import decode
from oracle import Instance

SUBSTEPS = 1000


def priced(*arguments, **constants):
    return Instance(*arguments, **constants, unfinished_j_per_bit=5e-7)


def test_a_case_worked_by_hand():
    # The radio draws 0.1 mW × (2^(Mb/s) − 1), and a local bit takes 50 nJ.
    # 1. 5 Mb/s fills the buffer in 10 ms (31 µJ) and stops; 20 kb are computed locally (1 mJ).
    # 2. 10 Mb/s is throttled to the helper's 5 for 30 ms (93 µJ); 60 kb locally (3 mJ).
    # 3. 1 + 2 Mb/s drain the last 120 kb in 40 ms (4 µJ, 4 mJ). The helper does 75 of its 90 kb.
    env = make("small-buffer")
    instance = priced([0.02, 0.03, 0.05], [0, 0.5, 0.15], [4e5, 0, 0], buffer_bits=5e4)
    episode = run_episode(env, [(0, 0), (1, 1), (-0.8, 1)], instance=instance)
    state = decode(episode.observations, env.scenario)
    assert state.left_s == pytest.approx([0.1, 0.08, 0.05, 0])
    assert state.waiting_bits == pytest.approx([4e5, 3.3e5, 1.2e5, 0])
    assert state.buffer_bits == pytest.approx([0, 5e4, 5e4, 1.5e4])
    assert state.availability[:3] == pytest.approx([0, 0.5, 0.15])
    assert state.channel_gain == pytest.approx(1e-6)
    assert episode.rewards == pytest.approx([-0.1031, -0.3093, -0.4004 - 0.75], rel=1e-12)
    assert episode.last["energy_j"] == pytest.approx(8.128e-3, rel=1e-12)
    assert episode.last["unfinished_bits"] == pytest.approx(1.5e4, rel=1e-12)
    assert (episode.last["deadline_met"], episode.last["oracle_feasible"]) == (False, True)


def simulate(instance, actions):
    """For each epoch: the waiting and buffered bits after it, its energy, and that of one small step."""
    limit_bits = math.inf if instance.buffer_bits is None else instance.buffer_bits
    waiting_bits, buffer_bits = 0.0, instance.initial_buffer_bits

    def radio_w(bps):
        return 1e-10 / instance.channel_gain * (2 ** (bps / 1e6) - 1)

    columns = (instance.duration_s.tolist(), instance.availability.tolist(), instance.arrival_bits.tolist())
    for duration_s, free, arrival_bits, (radio, duty) in zip(*columns, actions.tolist(), strict=False):
        step_s, energy_j = duration_s / SUBSTEPS, 0.0
        radio_bps, local_bps, helper_bps = 5e6 * (radio + 1), 1e6 * (duty + 1), 1e7 * free
        waiting_bits += arrival_bits
        for _ in range(SUBSTEPS):
            sent_bps = min(radio_bps, (limit_bits - buffer_bits) / step_s + helper_bps)
            on_s = min(step_s, waiting_bits / (sent_bps + local_bps))
            energy_j += on_s * (radio_w(sent_bps) + 5e-8 * local_bps)
            waiting_bits -= on_s * (sent_bps + local_bps)
            buffer_bits = max(buffer_bits + on_s * sent_bps - step_s * helper_bps, 0.0)
        yield waiting_bits, buffer_bits, energy_j, step_s * (radio_w(radio_bps) + 5e-8 * local_bps)


@every_variant
@pytest.mark.parametrize("initial_bits", [0, 2e4])
def test_every_step_matches_a_simulation_in_small_steps(variant, initial_bits):
    env = make(variant, initial_buffer_bits=initial_bits)
    for seed in range(8):
        actions = random_actions(seed)
        episode = run_episode(env, actions, seed=seed)
        state, steps = decode(episode.observations[1:], env.scenario), len(episode.rewards)
        waiting_bits, buffer_bits, energy_j, slack_j = np.array(list(simulate(env.instance, actions))).T
        next_bits = np.append(env.instance.arrival_bits[1:], 0)
        assert state.waiting_bits == pytest.approx((waiting_bits + next_bits)[:steps], abs=1)
        assert state.buffer_bits == pytest.approx(buffer_bits[:steps], abs=200)
        assert episode.last["unfinished_bits"] == pytest.approx(waiting_bits[-1] + buffer_bits[-1], abs=200)
        spent_j = -0.01 * episode.rewards
        spent_j[-1] -= 5e-7 * episode.last["unfinished_bits"]
        assert (np.abs(spent_j - energy_j[:steps]) <= slack_j[:steps]).all()


@every_variant
def test_bits_leave_no_faster_than_the_cpus_work_and_the_buffer_never_overflows(variant):
    env = make(variant)
    for seed in range(60):
        actions = np.sign(random_actions(seed) + 0.4)
        episode = run_episode(env, actions, seed=seed)
        state, steps, instance = (
            decode(episode.observations, env.scenario),
            len(episode.rewards),
            env.instance,
        )
        arrived_bits = np.cumsum(np.append(instance.arrival_bits, 0))[: steps + 1]
        computed_bits = np.diff(arrived_bits - state.waiting_bits - state.buffer_bits)
        most_bps = 1e7 * instance.availability[:steps] + 1e6 * (actions[:steps, 1] + 1)
        assert (computed_bits >= -1).all()
        assert (computed_bits <= most_bps * instance.duration_s[:steps] + 1).all()
        # decode() caps the level at the limit, so read the share of the buffer that is in use.
        assert episode.observations[:, env.observation_names.index("buffer_fill")].max() <= 1


@every_variant
def test_a_clock_adds_decisions_but_does_not_change_the_physics(variant):
    plain, clocked = make(variant), make(variant, decision_interval_s=0.007)
    for seed in range(10):
        slow, quick = (
            run_episode(env, itertools.repeat((-0.7, -0.5)), seed=seed) for env in (plain, clocked)
        )
        assert quick.last == pytest.approx(slow.last, rel=1e-9)
        times_s = (
            0.1
            - decode(run_episode(clocked, itertools.repeat((-1, -1)), seed=seed)[0], plain.scenario).left_s
        )
        expected_s = np.union1d(
            np.cumsum(plain.instance.duration_s).round(12), (0.007 * np.arange(15)).round(12)
        )
        assert times_s == pytest.approx(expected_s, abs=1e-7)


def test_a_tick_on_an_event_is_one_decision():
    env = make("one-shot", decision_interval_s=0.01)
    episode = run_episode(env, itertools.repeat((-1, -1)), instance=priced([0.03, 0.07], [1, 0], [4e5, 0]))
    assert episode.observations[:, 0] == pytest.approx(np.linspace(1, 0, 11))
    spells = episode.observations[:-1, env.observation_names.index("spell")]
    assert spells == pytest.approx([0, 0.1, 0.2, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6])


def test_finished_work_ends_an_episode_only_where_no_more_can_arrive():
    instance = priced([0.05, 0.03, 0.02], [1, 0, 1], [1e4, 0, 0])
    assert len(run_episode(make("one-shot"), np.ones((3, 2)), instance=instance).rewards) == 1
    assert len(run_episode(make("bursty"), np.ones((3, 2)), instance=instance).rewards) == 3
    later = run_episode(
        make("one-shot"), np.ones((3, 2)), instance=instance.replace(arrival_bits=[1e4, 0, 3e5])
    )
    assert later.last["unfinished_bits"] == pytest.approx(3e5 - 0.02 * 1.2e7)


def test_a_zero_buffer_takes_only_what_the_helper_computes_at_once():
    instance = priced([0.05, 0.05], [0, 0.2], [4e5, 0], buffer_bits=0)
    episode = run_episode(make("one-shot"), [(1, -1)] * 2, instance=instance)
    assert episode.rewards[0] == 0
    assert episode.last["energy_j"] == pytest.approx(0.05 * 1e-4 * (2**2 - 1))
    assert episode.last["unfinished_bits"] == pytest.approx(3e5)


def test_actions_are_clipped_and_keep_their_precision():
    env, instance = make("one-shot"), priced([0.1], [1], [2e6])

    def cost_j(*action):
        return run_episode(env, [np.array(action)], instance=instance).last["cost_j"]

    assert cost_j(5.0, -np.inf) == cost_j(1.0, -1.0)
    assert cost_j(0.5, 0.5) - cost_j(0.5, 0.5 + 1e-10) == pytest.approx(1e-10 * 1e5 * 4.5e-7, rel=1e-3)
