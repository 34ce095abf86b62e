"""All policies of an evaluation run the same instances, and intervals say how much data those are."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import signal, stats

import cocomp
from cocomp_base.statistics import proportion_interval, skewed_mean_interval
from cocomp_bench import _running
from cocomp_bench._summaries import check_same_instances, over_seeds

SMALL = cocomp.NetworkScenario(slots=2, mean_busy_s=0, channel_gain=1e-7, load_bits=2e4)


def drifting():
    """A sampler that passes the check of its first call, and then never repeats an instance."""
    calls = itertools.count()

    def sampler(instance, rng):
        return instance.replace(arrival_bits=instance.arrival_bits * max(next(calls), 1) ** 0.1)

    return sampler


@pytest.mark.parametrize("env_id", ["CoComp/OneShot-v0", "CoComp/Device-v0"])
def test_every_policy_runs_the_same_instances_though_the_sampler_does_not_repeat(env_id, monkeypatch):
    monkeypatch.setattr(_running, "_CHUNK_EPISODES", 4)
    monkeypatch.setattr(_running, "_KEPT_IN_MEMORY_BYTES", 1)
    scenario = cocomp.Scenario.named(env_id, sampler=drifting())
    wrapped = gym.wrappers.TransformAction(gym.make(env_id, scenario=scenario), np.negative, None)

    class Batched:
        def predict(self, observations):
            return np.tile([-1.0, 1.0], (len(observations), 1))

    mine = [lambda seen: [-1, 1], Batched(), (lambda seen: np.array([1, -1]), wrapped)]
    built_in, *others = cocomp.compare(["all-local", *mine], scenario, episodes=10)
    assert len(set(built_in.arrived_bits)) == 10
    for score in others:
        assert score.cost_j == pytest.approx(built_in.cost_j)
        assert score.instances_digest == built_in.instances_digest


def test_scores_on_other_instances_are_not_compared_and_the_sampler_is_named():
    scenario = SMALL.replace(sampler=drifting())
    one, other = (cocomp.evaluate("all-local", scenario, episodes=3) for _ in range(2))
    for compared in (
        lambda: one.minus(other),
        cocomp.Comparison([one, other]).to_markdown,
        lambda: check_same_instances([one.summary(), other.summary()], scenario.to_dict()),
    ):
        with pytest.raises(ValueError, match=r"different instances.*drifting.*not from its argument rng"):
            compared()


def test_the_digest_tells_instances_apart_that_cost_the_oracle_the_same():
    quiet = SMALL.replace(load_bits=0)
    one, other = (cocomp.evaluate("all-local", quiet, episodes=3, seed=seed) for seed in (0, 1))
    assert list(one.oracle_cost_j) == list(other.oracle_cost_j)
    with pytest.raises(ValueError, match="different instances"):
        one.minus(other)
    given = cocomp.evaluate("all-local", quiet, instances=quiet.sample(3, 0))
    assert given.instances_digest == one.instances_digest


def test_identical_instances_count_once():
    stored = list(cocomp.Scenario().sample(20, 0))
    once, often = (cocomp.evaluate("all-local", instances=stored * times) for times in (1, 25))
    for name in ("regret_ci_j", "cost_ci_j", "delay_ci_s", "miss_rate_ci"):
        assert getattr(often, name) == pytest.approx(getattr(once, name))
    assert often.minus(often.oracle).ci_j == pytest.approx(once.minus(once.oracle).ci_j)
    assert (once.distinct_instances, often.distinct_instances) == (None, 20)
    assert "Only 20 of the instances differ" in often.caveats[-1]
    replayed = cocomp.Scenario(sampler=lambda instance, rng: stored[rng.integers(20)])
    width = np.ptp(cocomp.evaluate("all-local", replayed, episodes=500).regret_ci_j)
    assert width == pytest.approx(np.ptp(once.regret_ci_j), rel=0.3)
    assert "one instance" in cocomp.evaluate("random", instances=stored[:1] * 5).caveats[-1]


def from_recording(length, *, placed=True, seed=0):
    """A score on loads whose logarithm stays correlated for about 40 of the recording's samples."""
    loads = np.exp(signal.lfilter([0.1], [1, -0.95], np.random.default_rng(seed).normal(size=length)))

    def window(network, rng, split):
        position = rng.uniform(*{"train": (0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1)}[split])
        network = network.replace(arrival_bits=network.arrival_bits * loads[int(position * length)])
        return (network, position) if placed else network

    return cocomp.evaluate("all-local", SMALL.replace(sampler=window, fading="none"), episodes=200)


def test_a_recordings_interval_comes_from_its_blocks_or_has_a_caveat():
    long, short = from_recording(3000), from_recording(300)
    assert (long.too_short, long.caveats) == (False, [])
    assert np.ptp(long.regret_ci_j) > 2 * np.ptp(long.stretch_ci_j)
    assert short.too_short
    assert "recording is too short" in short.caveats[-1]
    assert any("returns no position" in text for text in from_recording(3000, placed=False).caveats)


def summary(seed, values, missed):
    return {
        "seed": seed,
        "episodes": len(values),
        "mean_regret_j": float(values.mean()),
        "regret_ci_j": list(skewed_mean_interval(values)),
        "miss_rate": float(missed.mean()),
        "miss_rate_ci": list(proportion_interval(missed)),
    }


@pytest.mark.parametrize("seeds", [2, 3, 10])
def test_an_interval_over_seeds_is_never_narrower_than_that_of_the_pooled_episodes(seeds):
    rng = np.random.default_rng(seeds)
    for rate in np.linspace(0, 1, 50):
        values, missed = rng.exponential(size=(seeds, 30)), rng.random((seeds, 30)) < rate
        row = over_seeds(list(map(summary, range(seeds), values, missed)))
        pooled = summary(0, values.ravel(), missed.ravel())
        for name in ("regret_ci_j", "miss_rate_ci"):
            assert np.ptp(row[name]) >= np.ptp(pooled[name])


def test_seeds_that_differ_get_students_interval_and_equal_seeds_do_not_get_a_point():
    missed = np.arange(100) < 83
    row = over_seeds([summary(seed, np.full(100, 10.0 + seed), missed) for seed in range(3)])
    assert row["regret_ci_j"] == pytest.approx(list(stats.ttest_1samp([10, 11, 12], 0).confidence_interval()))
    assert row["miss_rate_ci"][0] < 0.79 < 0.86 < row["miss_rate_ci"][1]


def test_a_score_with_look_ahead_is_non_causal_and_pairs_with_one_without():
    ahead, blind = (
        cocomp.evaluate("all-local", SMALL.replace(lookahead_s=s), episodes=3) for s in (0.002, 0)
    )
    assert (ahead.causal, blind.causal, blind.shown, ahead.oracle.shown) == (False, True, None, None)
    assert "2 ms" in ahead.summary()["shown"]
    assert ahead.minus(blind).mean_j == 0
