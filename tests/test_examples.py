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
    scores = names["main"](path, episodes=4, steps=500, slots=8)
    assert all(score.mean_regret_j > 0 and score.blocks for score in scores)


def test_measured_arrivals_are_read_as_spreadsheets_save_them_or_refused(tmp_path):
    def read(text):
        (tmp_path / "requests.csv").write_text(text)
        return list(example("measured_arrivals")["read_times_s"](tmp_path / "requests.csv"))

    assert read("time;size\nUTC;kB\n\n2024-01-01 10:00:02,5;1\n;\n2024-01-01 10:00:00,25;1\n") == [0, 2.25]
    assert read('"2024-01-01T10:00:00Z",1\n2024-01-01T11:00:03+01:00,1') == [0, 3]
    for text in ("01/02/2024 10:00:00", "1701011200123", "2024-01-01"):
        with pytest.raises(ValueError, match=f"line 2: column 1 needs a time .* not '{text}'"):
            read(f"time\n{text}")


def test_zero_forcing_gives_gamma_distributed_gains():
    batch = example("mec_drl")["make_scenario"](2000).sample(10, 0)
    gains = batch.channel_gain / 1e-9  # Gamma(antennas - users + 1)
    assert (gains.mean(), gains.var()) == pytest.approx((2, 2), rel=0.08)
    assert batch.arrival_bits.mean(axis=0) == pytest.approx([1e3, 2e3, 3e3], rel=0.03)


def test_the_mec_drl_example_runs():
    rewards = example("mec_drl")["main"](episodes=3, slots=10, steps=500, validation_episodes=4)
    assert all((rewards["oracle"] > rewards[name]).all() for name in ("lyapunov", "PPO", "pathwise"))
