"""A score's metrics and intervals, and the table of a comparison."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cocomp
from cocomp_base.statistics import clip_interval, linearised_ratio, mean_interval, skewed_mean_interval
from cocomp_bench import Score

NASTY = "<b>a_1|$"


def made_up(regret_j, **arrays):
    ones = np.ones(len(regret_j))
    given = {"energy_j": 1 + regret_j, "unfinished_bits": 0 * ones, "channel_gain": ones} | arrays
    known = {"cost_j": 1 + regret_j, "oracle_cost_j": ones, "oracle_feasible": ones > 0}
    return Score("made-up", True, cocomp.Scenario(), 0, "test", **known, **given)


@pytest.fixture(scope="module")
def network():
    scenario = cocomp.NetworkScenario.named("CoComp/Network-v0", slots=10)
    return cocomp.compare({NASTY: "all-local", "sends": "all-offload"}, scenario, episodes=20)


def coverage(interval, samples, truth):
    ends = np.array([interval(sample) for sample in samples])
    return np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1]))


def test_the_interval_covers_a_mean_that_rare_episodes_carry():
    samples = np.random.default_rng(0).lognormal(0, 1.7, (1000, 200))
    assert coverage(mean_interval, samples, np.exp(1.7**2 / 2)) < 0.88
    assert coverage(skewed_mean_interval, samples, np.exp(1.7**2 / 2)) > 0.93


def test_the_interval_of_symmetric_values_is_students():
    values = np.random.default_rng(0).normal(0, 1, 5000)
    students = stats.ttest_1samp(values, 0).confidence_interval()
    assert np.ptp(skewed_mean_interval(values)) == pytest.approx(np.ptp(students), rel=0.005)


def test_the_interval_of_a_pooled_ratio_covers_it():
    rng = np.random.default_rng(0)
    bits = rng.uniform(0, 2, (1000, 200))
    pairs = zip(bits**2 * rng.exponential(1, bits.shape), bits, strict=True)
    assert 0.93 < coverage(lambda pair: skewed_mean_interval(linearised_ratio(*pair)), pairs, 4 / 3) < 0.98


def test_no_interval_leaves_its_range_and_no_mean_is_clamped():
    bits = np.array([9.0, 9, 0])
    score = made_up(np.array([0, 0, 9.0]), unfinished_bits=bits, arrived_bits=9 + 0 * bits, queued_bit_s=bits)
    assert score.regret_ci_j[0] == score.cost_ci_j[0] == score.delay_ci_s[0] == 0
    assert score.unfinished_share_ci == [0, 1]
    assert 0 < score.miss_rate_ci[0] < score.miss_rate_ci[1] < 1
    assert made_up(np.array([-0.5, 0.25])).mean_regret_j == -0.125
    assert clip_interval((-3, 1), -1) == (-1, 1)


def test_only_a_mean_that_few_episodes_dominate_gets_a_caveat():
    assert "3 worst episodes of made-up hold 75%" in made_up(np.append(np.ones(100), [100] * 3)).caveats[0]
    for score in cocomp.compare(["pathwise", "ppo-regret", "all-local", "optimal"], episodes=200):
        assert (score.caveats, score.fade_dominated) == ([], False)


def test_deep_fades_are_blamed_only_on_many_episodes_and_a_radio():
    def flagged(count, **arrays):
        regret_j = np.append(count, np.ones(count - 1))
        return made_up(regret_j, channel_gain=1.0 + np.arange(count), **arrays).fade_dominated

    assert (flagged(1000), flagged(5), flagged(1000, energy_j=np.ones(1000))) == (True, False, False)


def test_delay_and_unfinished_share_of_a_cpu_that_works_alone():
    # The CPU serves 1e5 of 4e5 bits in 0.1 s, so the queue holds 3.5e5 bits on average.
    scenario = cocomp.Scenario(load_bits=4e5, deadline_s=0.1, user_hz=5e8, cycles_per_bit=500)
    score = cocomp.evaluate("all-local", scenario, episodes=5)
    assert (score.mean_delay_s, score.unfinished_share) == pytest.approx((0.1 * 3.5 / 4, 0.75))
    optimal = cocomp.evaluate("optimal", scenario, episodes=5)
    assert score.oracle_mean_delay_s == score.oracle.mean_delay_s == optimal.mean_delay_s < score.mean_delay_s


def test_users_parts_make_up_the_whole(network):
    local, sends = network
    assert not any(local.user_mean_offloaded_bits)
    assert min(sends.user_mean_offloaded_bits) > 0
    assert sum(local.user_mean_energy_j) == pytest.approx(local.mean_energy_j)
    waited_s = np.average(local.user_mean_delay_s, weights=local.user_arrived_bits.sum(axis=0))
    assert waited_s == pytest.approx(local.mean_delay_s)
    price = local.scenario.delay_j_per_bit_s
    assert local.mean_delay_s * local.arrived_bits.mean() * price == pytest.approx(local.mean_delay_j)
    assert str(network.by_user()).count("oracle *") == 4
    with pytest.raises(ValueError, match="only the scores of a network"):
        cocomp.compare(["all-local"], episodes=2).by_user()


def test_every_entry_of_a_summary_is_an_attribute(network):
    for score in (network[0], cocomp.evaluate("all-local", "CoComp/Trace-v0", episodes=5)):
        summary = json.loads(json.dumps(score.summary(), allow_nan=False))
        assert summary.pop("oracle_cost_j") == score.mean_oracle_cost_j == score.oracle_cost_j.mean()
        assert json.loads(json.dumps({name: getattr(score, name) for name in summary})) == summary


def test_a_comparison_is_a_list_and_a_table(network):
    assert isinstance(network, list)
    assert pickle.loads(pickle.dumps(network)).summaries() == network.summaries()
    headings, _, row = str(network).splitlines()[1:4]
    assert headings.split()[-2] == "unfinished"
    assert (row.split()[0], row.split()[-2]) == (NASTY, f"{network[0].unfinished_share:.1%}")
    assert "<td>&lt;b&gt;a_1|$</td>" in network._repr_html_()
    assert r"| \<b\>a\_1\|\$ |" in network.to_markdown()
    assert r"a\_1\textbar{}\$ &" in network.to_latex()


def test_a_comparison_goes_to_pandas(network):
    pytest.importorskip("pandas")
    frame = network.to_pandas().set_index("policy")
    assert list(frame.loc["sends", ["delay_low_s", "delay_high_s"]]) == network[1].delay_ci_s


def test_the_command_shows_each_user_and_writes_them_to_csv(cocomp, network):
    where = ["--env", "CoComp/Network-v0", "--set", "slots=10", "--episodes", 20]
    assert "Means by user" in cocomp("evaluate", "all-offload", *where, "--by-user", "--csv", "e.csv").out
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    assert [float(row["user3_energy_j"]) for row in rows] == network[1].user_energy_j[:, 3].tolist()
    assert float(rows[0]["delay_s"]) == network[1].queued_bit_s[0] / network[1].arrived_bits[0]
