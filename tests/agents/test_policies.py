"""The rules, the planner and the causal optimum."""

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import every_variant, make, scenario

import agents
from agents import CausalOptimum
from cocomp_bench import compare, evaluate
from cocomp_env import Scenario
from oracle import Instance

ALWAYS_FREE, NEVER_FREE = {"mean_idle_s": 1e6}, {"mean_busy_s": 1e6}


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    """An empty cache of tables. The kernels chose their own folder when they were imported."""
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path))
    return tmp_path / "tables"


@pytest.mark.parametrize(
    ("name", "load_bits", "free", "action"),
    [
        ("constant-rate", 1e5, 1, [-1, 0]),  # 1 Mb/s is half of the local CPU
        ("constant-rate", 4e5, 0, [-0.6, 1]),  # 4 Mb/s is all of it, and 2 of the radio's 10
        ("constant-rate", 9e6, 1, [1, 1]),
        ("all-out", 4e5, 0, [-1, 1]),
        ("all-out", 4e5, 0.75, [0.5, 1]),
    ],
)
def test_a_rule_acts_as_it_says(name, load_bits, free, action):
    env = gym.make("CoComp/OneShot-v0")
    given = Instance([0.1], [free], [load_bits], unfinished_j_per_bit=5e-7)
    found, state = agents.load(name, env).predict(env.reset(options={"instance": given})[0])
    assert found == pytest.approx(action, abs=1e-6)
    assert state is None


@every_variant
def test_no_policy_beats_the_oracle_and_planning_beats_the_rules(variant):
    scores = compare(["mpc", "random", "constant-rate", "all-out"], scenario(variant), episodes=1000)
    for score in scores:
        assert (score.regret_j >= -1e-8 * score.oracle_cost_j).all()
        assert not (score.deadline_met & ~score.oracle_feasible).any()
    assert scores[0].mean_regret_j < min(score.mean_regret_j for score in scores[1:])


@every_variant
@pytest.mark.parametrize("interval_s", [None, 0.02])
def test_mpc_that_sees_the_whole_horizon_is_the_oracle(variant, interval_s):
    seeing = scenario(variant, lookahead_s=0.1, decision_interval_s=interval_s)
    score = evaluate("mpc", seeing, episodes=300)
    assert score.mean_regret_j < 1e-3 * score.oracle_cost_j.mean()
    assert (score.regret_j >= -1e-8 * score.oracle_cost_j).all()


def test_mpc_gains_from_a_longer_and_truer_forecast():
    regrets_j = [
        evaluate("mpc", Scenario(lookahead_s=seen_s, forecast_error=error), episodes=4000).mean_regret_j
        for seen_s, error in ((0, 0), (0.05, 0), (0.1, 0), (0.1, 1.0))
    ]
    assert regrets_j[0] > regrets_j[1] > regrets_j[2] < regrets_j[3]


@pytest.mark.parametrize("name", ["constant-rate", "all-out", "mpc", "causal-optimal"])
@pytest.mark.parametrize("changes", [{}, {"user_hz": 0}, {"buffer_bits": 0}, {"load_bits": 0}], ids=str)
def test_an_action_depends_on_its_own_observation_alone(name, changes):
    env = make("one-shot", **changes)
    policy = CausalOptimum(env.scenario, 0.1) if name == "causal-optimal" else agents.load(name, env)
    observations = []
    for seed in range(10):
        observations += [env.reset(seed=seed)[0], env.step([0.5, 0.5])[0]]
    together = policy.predict(np.array(observations))[0]
    assert np.array_equal(together[::-1], [policy.predict(row)[0] for row in observations[::-1]])
    assert np.abs(together).max() <= 1


@pytest.mark.parametrize(
    ("changes", "cost_j"),
    [
        # The local CPU does 0.2 Mb at 50 nJ a bit, and the rest is charged at 500 nJ.
        (NEVER_FREE, 2e5 * 5e-8 + 2e5 * 5e-7),
        # An even 4 Mb/s draws 1 mW × (2⁴ − 1), and its last bit is still cheaper than a local one.
        (ALWAYS_FREE | {"channel_gain": 1e-7}, 0.1 * 1e-3 * 15),
        # With a free radio and too much work, both CPUs do all they can: 0.2 Mb and, on average, 0.5 Mb.
        ({"channel_gain": 1.0, "load_bits": 1.5e6}, 2e5 * 5e-8 + 8e5 * 5e-7),
    ],
    ids=["never free", "always free", "overloaded"],
)
def test_the_causal_optimum_is_the_oracle_where_the_future_does_not_matter(changes, cost_j):
    known = Scenario(fading="none", **changes)
    policy = CausalOptimum(known, 0.5)
    assert policy.predicted_cost_j == pytest.approx(cost_j, rel=0.01)
    assert evaluate(policy, known, episodes=100).mean_regret_j <= 1e-3 * cost_j


@pytest.mark.parametrize(
    ("variant", "changes"),
    [
        ("one-shot", {}),
        ("small-buffer", {"fading": "none", "decision_interval_s": 0.03, "mean_idle_s": 0.03}),
        ("bursty", {"fading": "none"}),
        ("bursty-buffer", {"fading": "none", "initial_buffer_bits": 2e4}),
    ],
)
def test_the_causal_optimum_costs_what_it_predicts_and_less_than_mpc(variant, changes):
    chosen = scenario(variant, **changes)
    policy = CausalOptimum(chosen, 0.5)
    ours, planner = compare([policy, "mpc"], chosen, episodes=3000)
    # The oracle's cost, which is cheap to average closely, carries most of the noise.
    oracle_j = evaluate("optimal", chosen, episodes=40_000, seed=1).cost_j.mean()
    assert policy.predicted_cost_j == pytest.approx(oracle_j + ours.mean_regret_j, rel=0.06)
    assert (ours.regret_j >= -1e-8 * ours.oracle_cost_j).all()
    assert ours.mean_regret_j < planner.mean_regret_j


@pytest.mark.parametrize(
    ("changes", "resolution", "message"),
    [
        ({"trace": [0.5] * 100}, 1, "a trace has memory"),
        ({"lookahead_s": 0.01}, 1, "lookahead_s shows some"),
        ({"unfinished_j_per_bit": None}, 1, "unfinished_j_per_bit must be a number"),
        ({"decision_interval_s": 1e-5}, 1, r"up to \d+ ticks"),
        ({}, 0, "resolution must be"),
        ({}, 9, "at most 8"),
        ({}, 8, "over the limit of 4 GiB"),
    ],
)
def test_the_causal_optimum_says_where_it_does_not_apply(changes, resolution, message):
    with pytest.raises(ValueError, match=message):
        CausalOptimum(Scenario(**changes), resolution)


def test_the_causal_optimum_refuses_a_partly_free_helper():
    with pytest.raises(ValueError, match="either busy or free"):
        CausalOptimum(Scenario(), 0.1).predict(np.full(11, 0.5))


def test_tables_are_reused_and_a_damaged_copy_is_built_again(tables):
    cost_j = CausalOptimum(Scenario(), 0.15, threads=1).predicted_cost_j
    (path,) = tables.iterdir()
    content, written = path.read_bytes(), path.stat()
    assert CausalOptimum(Scenario(), 0.15).predicted_cost_j == cost_j
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (written.st_ino, written.st_mtime_ns)
    for damaged in (
        b"",
        content[:-4],
        content[:-4] + b"\0\0\x80\x7f",
        content.replace(b'"F32"', b'"I32"', 1),
    ):
        path.write_bytes(damaged)
        assert CausalOptimum(Scenario(), 0.15, threads=2).predicted_cost_j == cost_j
        assert path.read_bytes() == content
    assert CausalOptimum(Scenario(unfinished_j_per_bit=1e-6), 0.15).predicted_cost_j > cost_j


def test_tables_need_no_cache(tmp_path, monkeypatch):
    cost_j = CausalOptimum(Scenario(), 0.1).predicted_cost_j
    (tmp_path / "file").touch()
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path / "file"))
    assert CausalOptimum(Scenario(), 0.1).predicted_cost_j == cost_j


def test_causal_and_non_causal_policies_are_loaded_separately():
    with pytest.raises(ValueError, match=r"needs the future.*non_causal"):
        agents.load("optimal", Scenario())
    with pytest.raises(ValueError, match="unknown method 'mpc'"):
        agents.non_causal("mpc")
    assert not hasattr(agents.non_causal("optimal"), "predict")


@pytest.mark.parametrize("observation", [np.zeros(10), np.zeros((1, 1, 11)), np.full(11, np.nan)])
def test_a_wrong_observation_is_refused(observation):
    with pytest.raises(ValueError, match="observation"):
        agents.load("mpc", Scenario()).predict(observation)
