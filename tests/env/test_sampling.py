"""The distribution of the instances, against closed forms, and what seeds and splits promise."""

import numpy as np
import pytest
from env.rollouts import every_variant, make, random_actions, run_episode, same, scenario
from scipy import stats

import oracle
from cocomp_env.traces import Trace

COUNT = 40_000


def totals(batch, values):
    return np.add.reduceat(values, batch.starts[:-1])


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * np.std(values) / np.sqrt(len(values))


def assert_distribution(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-4


def test_periods_are_exponential_and_start_from_the_stationary_distribution():
    batch = scenario("one-shot", mean_idle_s=0.003, mean_busy_s=0.001).sample(5000, 0)
    first = batch.starts[:-1]
    idle = batch.availability[first] == 1
    assert_mean(idle, 0.75)
    assert_distribution(batch.duration_s[first][idle], stats.expon(scale=0.003))
    assert_distribution(batch.duration_s[first][~idle], stats.expon(scale=0.001))
    assert_distribution(batch.duration_s[first + 1][idle], stats.expon(scale=0.001))
    assert (batch.availability[first + 1] == ~idle).all()
    assert_mean(totals(batch, batch.duration_s * batch.availability), 0.075)
    assert_mean(np.diff(batch.starts), 1 + 2 * 0.1 / 0.004)
    assert totals(batch, batch.duration_s) == pytest.approx(0.1, rel=1e-12)


def test_the_share_of_impossible_instances_is_that_of_the_bessel_distribution():
    assert_mean(~oracle.solve_batch(scenario("one-shot").sample(COUNT, 0), threads=1).feasible, 0.0853)


def test_arrivals_are_one_at_the_start_then_poisson_with_uniform_sizes():
    batch = scenario("bursty", min_arrival_bits=2e4).sample(COUNT, 0)
    arrives = batch.arrival_bits > 0
    later = totals(batch, arrives.astype(int)) - 1
    assert arrives[batch.starts[:-1]].all()
    assert_mean(later, 5)
    assert_mean((later - 5) ** 2, 5)
    assert_mean(later == 0, np.exp(-5))
    assert_distribution(batch.arrival_bits[arrives], stats.uniform(2e4, 8e4))
    times_s = (np.cumsum(batch.duration_s) - batch.duration_s) % 0.1
    arrives[batch.starts[:-1]] = False
    assert_distribution(times_s[arrives], stats.uniform(0, 0.1))
    assert_mean(totals(batch, batch.duration_s * batch.availability), 0.05)


def test_the_channel_is_rayleigh_and_independent_of_the_rest():
    batch = scenario("bursty").sample(COUNT, 0)
    assert_distribution(batch.channel_gain, stats.expon(scale=1e-6))
    first = batch.starts[:-1]
    inputs = [
        batch.channel_gain,
        np.roll(batch.channel_gain, 1),
        batch.availability[first],
        batch.duration_s[first],
        batch.arrival_bits[first],
    ]
    assert np.corrcoef(inputs) == pytest.approx(np.eye(5), abs=4 / np.sqrt(COUNT))
    assert (scenario("bursty", fading="none").sample(10, 0).channel_gain == 1e-6).all()


@every_variant
def test_a_seed_repeats_exactly_and_another_differs(variant):
    def episodes(env, seed):
        return [run_episode(env, random_actions(0), seed=s) for s in (seed, None, None)]

    env = make(variant)
    first, again, elsewhere = episodes(env, 7), episodes(env, 7), episodes(make(variant), 7)
    assert all(map(same, first, again))
    assert all(map(same, first, elsewhere))
    assert not any(same(one, other) for one in first for other in episodes(env, 8))
    assert make(variant).reset()[0].tolist() != make(variant).reset()[0].tolist()


@every_variant
def test_every_random_input_is_redrawn_at_reset(variant):
    env, instances = make(variant), []
    for seed in [0, *[None] * 19]:
        env.reset(seed=seed)
        instances.append(env.instance)
    assert len({instance.channel_gain for instance in instances}) == 20
    assert len({(i.duration_s.tobytes(), i.availability.tobytes()) for i in instances}) >= 18
    assert len({instance.availability[0] for instance in instances}) > 1
    assert len({instance.arrival_bits[0] for instance in instances}) == (20 if "bursty" in variant else 1)
    assert instances == list(env.scenario.sample(20, 0, split="train"))


@every_variant
def test_a_series_may_be_drawn_in_parts(variant):
    series = scenario(variant)
    assert list(series.sample(10, 4))[6:] == list(series.sample(4, 4, first=6))
    assert len(series.sample(0, 4)) == 0


def test_splits_and_neighbouring_seeds_share_no_instance():
    series = scenario("one-shot")
    gains = [
        series.sample(1000, seed, split=split).channel_gain
        for seed in range(4)
        for split in ("train", "validation", "test")
    ]
    assert len(np.unique(gains)) == 12_000


def window_samples(trace, split, **changes):
    """For a trace whose sample i is i/1000 busy: the indices that each episode runs."""
    batch = scenario("trace", trace=trace, **changes).sample(2000, 0, split=split)
    return np.rint(1000 * (1 - batch.availability)).astype(int).reshape(2000, -1)


@pytest.mark.parametrize(
    ("split", "low", "high"), [("train", 0, 120), ("validation", 120, 160), ("test", 160, 200)]
)
def test_each_split_runs_all_of_its_own_split_of_a_trace_and_no_gap(split, low, high):
    gaps = [30, 35, 119, 140, 185]
    drawn = window_samples(Trace(np.arange(200) / 1000, 1.0, np.array([0, *gaps])), split)
    allowed = {s for s in range(low, high - 9) if not any(s < gap < s + 10 for gap in gaps)}
    assert set(drawn[:, 0]) == allowed
    assert (np.diff(drawn) == 1).all()


def test_a_gap_in_a_logs_clock_is_never_spanned(tmp_path):
    rows = [f"{1_700_000_000 + 60 * i + 7200 * (i >= 50)},{i / 10}" for i in range(200)]
    (tmp_path / "cpu.csv").write_text("\n".join(["timestamp,cpu_percent", *rows]))
    drawn = window_samples(tmp_path / "cpu.csv", "train", trace_window_s="5 min")
    assert drawn.shape[1] == 5
    assert set(drawn[:, 0]) == {*range(46), *range(50, 116)}


def test_the_load_is_scaled_to_the_trace():
    instance = scenario("trace", trace=[0.75] * 100).sample(1, 0)[0]
    assert instance.arrival_bits.tolist() == pytest.approx([4 / 7 * (2e5 + 2.5e5)] + [0] * 9)
    assert instance.duration_s == pytest.approx(0.01)


def test_a_trace_too_short_for_a_split_says_what_would_fit():
    with pytest.raises(ValueError, match=r"too short.*trace_samples=6 "):
        make("trace", trace=[0.5] * 30, split="test")
