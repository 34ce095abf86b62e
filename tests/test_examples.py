"""The examples of samplers draw what they claim, and run."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

import cocomp


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def test_the_fades_are_rician_with_clarkes_autocorrelation():
    time_s = 0.004 * np.arange(12)
    fades = example("mobility")["fades"](time_s, np.zeros((12, 100, 60)), np.random.default_rng(0))
    # A user who moves at a right angle to the line of sight gives that path no Doppler shift.
    expected = 0.75 + 0.25 * j0(2 * np.pi * 24 * time_s)
    assert (fades * fades[0].conj()).mean(axis=(1, 2)) == pytest.approx(expected, abs=0.03)
    assert np.mean(np.abs(fades) ** 4) == pytest.approx((2 + 4 * 3 + 3**2) / 4**2, rel=0.04)


def test_the_mobility_example_runs():
    scores = example("mobility")["main"](episodes=4, steps=500, slots=8)
    assert all(score.mean_regret_j > 0 for score in scores)


def test_measured_arrivals_come_from_their_splits_period(tmp_path):
    # One request a slot for the first 60% of the time, two for the next 20%, and four in the end.
    periods = [np.arange(*span) for span in ((0, 60_000, 100), (60_000, 80_000, 50), (80_000, 100_001, 25))]
    stamps = np.datetime64("2024-01-01") + np.concatenate(periods).astype("timedelta64[ms]")
    (path := tmp_path / "requests.csv").write_text("time,size\n" + "".join(f"{t},1\n" for t in stamps))
    names = example("measured_arrivals")
    sampler = partial(names["measured_arrivals"], times_s=names["read_times_s"](path))
    scenario = cocomp.NetworkScenario(slot_s=0.1, sampler=sampler)
    for split, requests in {"train": 1, "validation": 2, "test": 4}.items():
        assert (scenario.sample(20, 0, split=split).arrival_bits == 4e5 * requests).all()
    assert all(score.mean_regret_j > 0 for score in names["main"](path, episodes=4, steps=500, slots=8))


def test_zero_forcing_gives_gamma_distributed_gains():
    batch = example("mec_drl")["make_scenario"](2000).sample(10, 0)
    gains = batch.channel_gain / 1e-9  # Gamma(antennas - users + 1)
    assert (gains.mean(), gains.var()) == pytest.approx((2, 2), rel=0.08)
    assert batch.arrival_bits.mean(axis=0) == pytest.approx([1e3, 2e3, 3e3], rel=0.03)


def test_the_mec_drl_example_runs():
    rewards = example("mec_drl")["main"](episodes=3, slots=10, steps=500, validation_episodes=4)
    assert all((rewards["oracle"] > rewards[name]).all() for name in ("lyapunov", "PPO", "pathwise"))
