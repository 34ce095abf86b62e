"""Intervals on a log, whose episodes are not independent."""

import json
from pathlib import Path

import numpy as np
import pytest
from devices.made_up import autoregressive, device, spiky
from scipy import stats

from cocomp_bench import compare, evaluate
from cocomp_bench._intervals import Blocks
from cocomp_env import NetworkScenario
from cocomp_env._internal import SystemModel, episode_offsets

RAMP = 1 - np.arange(5000) / 5000


def test_intervals_cover_the_mean_of_the_process_that_wrote_the_logs():
    def log(seed):
        return autoregressive(seed, 5000, 0.98, noise=0.04)

    pairs = [
        compare(["ppo-regret", "ppo"], device(log(seed), history_samples=0), episodes=1000, seed=seed)
        for seed in range(40)
    ]

    def coverage(found):
        means, ends = map(np.array, zip(*found, strict=True))
        return np.mean((ends[:, 0] <= means.mean()) & (means.mean() <= ends[:, 1]))

    assert coverage((one.mean_regret_j, one.regret_ci_j) for one, _ in pairs) >= 0.85
    assert coverage(one.minus(other) for one, other in pairs) >= 0.85
    assert coverage((one.mean_regret_j, one.summary()["stretch_ci_j"]) for one, _ in pairs) < 0.7


def test_a_load_taken_from_the_log_adds_its_own_error():
    log = autoregressive(0, 50_000, 0.9)
    score = evaluate("all-local", device(log, user_hz=0), episodes=100)
    # All of the load, 4/7 of a million bits times the availability, is unfinished at 5e-7 J each.
    error_j = 5e-7 * 4 / 7 * 1e6 * 0.03 / (1 - 0.9) / np.sqrt(30_000)
    assert np.ptp(score.cost_ci_j) == pytest.approx(4 * error_j, rel=0.2)


def test_a_calm_test_split_does_not_hide_the_spells_of_the_rest_of_the_log():
    def score(log):
        return evaluate("all-out", device(log, load_bits=5e5, fading="none"), episodes=1000)

    calm = score(np.full(3000, 0.05))
    spiked = score(np.append(spiky(0, 2400), np.full(600, 0.05)))
    assert spiked.mean_regret_j == calm.mean_regret_j
    assert np.ptp(calm.regret_ci_j) < 1e-9 < 0.02 * spiked.mean_regret_j < np.ptp(spiked.regret_ci_j)


def test_an_episodes_offset_is_where_each_helper_starts():
    for scenario in (device(RAMP), NetworkScenario(helpers=3, slots=10, trace=RAMP)):
        firsts = np.array([np.atleast_1d(each.availability[0]) for each in scenario.sample(30, 4)])
        assert np.array_equal(
            4000 + (991 * episode_offsets(SystemModel.of(scenario), 4, "test", 30)).astype(int),
            np.rint(5000 * firsts),
        )


def test_the_interval_is_students_on_the_blocks_means():
    blocks = Blocks.of(SystemModel.of(device(np.random.default_rng(0).random(5000))), 0, "test", 20_000)
    expected = stats.ttest_1samp(range(10), 0).confidence_interval()
    assert blocks.interval(1.0 * blocks.members[:, 0], 0.0) == pytest.approx(expected, abs=0.06)


def test_memory_is_that_of_a_first_order_process():
    def memory(log):
        return SystemModel.of(device(log)).trace_splits.logs[0].autocorrelation_time

    assert memory(autoregressive(0, 200_000, 0.9)) == pytest.approx((1 + 0.9) / (1 - 0.9), rel=0.1)
    assert memory(np.full(9, 0.3)) == 1


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (spiky(0, 3000), None),
        (
            np.random.default_rng(0).random(200),
            "too short for a trustworthy interval: episodes overlap within 10 samples",
        ),
        (0.2 * RAMP, "too short for a trustworthy interval: episodes are alike"),
        (
            np.append(0.1 * spiky(0, 2400), np.resize([0.6, 0.7], 600)),
            "is 35% free, against 98%, and even the oracle misses 100%",
        ),
    ],
)
def test_a_short_or_changed_log_is_said_to_be_so(log, words):
    score = evaluate("mpc", device(log), episodes=200)
    assert words in repr(score) if words else not score.summary()["caveats"]


def test_a_load_that_is_always_too_much_is_not_blamed_on_the_test_split():
    assert not evaluate("mpc", device(spiky(0, 3000), load_bits=2e6), episodes=50).summary()["caveats"]


def test_evaluate_and_sweeps_show_the_interval_over_blocks(cocomp):
    np.savetxt(
        "log.csv", 100 * autoregressive(0, 200, 0.95, noise=0.08), "%.1f", header="cpu_percent", comments=""
    )
    assert "too short" in cocomp("evaluate", "mpc", "--trace", "log.csv", "--episodes", 500).out
    Path("grid.toml").write_text(
        'seeds = [0, 1, 2]\nepisodes = 500\npolicies = ["mpc"]\n[scenarios.log]\ntrace = "log.csv"\n'
    )
    assert "too short" in cocomp("sweep", "grid.toml", "--jobs", 1, "--out", "grid").out
    report = json.loads(cocomp("sweep", "grid.toml", "--out", "grid", "--json").out)
    widths = [np.ptp(cell["regret_ci_j"]) for cell in report["cells"]]
    assert (
        np.ptp(report["summary"][0]["regret_ci_j"])
        > np.mean(widths)
        > 3 * np.ptp(report["cells"][0]["stretch_ci_j"])
    )


def test_a_policy_that_learns_online_is_scored_on_its_first_sight_of_each_episode():
    scenario, begun = device(spiky(0, 1000)), []

    def learner(observation, episode_start):
        begun.extend([True] * episode_start)
        return [-1, 1] if len(begun) <= 10 else [0, 0]

    mine, local = compare([learner, "all-local"], scenario, episodes=10)
    assert mine.cost_j == pytest.approx(local.cost_j)
    assert len(begun) > 10
