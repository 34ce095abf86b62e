"""The causal optimum, mpc and training, away from the default scenarios."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents import CausalOptimum
from agents._dynamic_programming import value_tables
from agents._learning.trainers import expected_seconds, new_run
from agents._planners import mpc, tuning
from cocomp_bench import compare, evaluate
from cocomp_env import Scenario

SHORT_SPELLS = Scenario(mean_idle_s=0.002, mean_busy_s=0.002)
LONG = {
    "mean_idle_s": 2e-4,
    "mean_busy_s": 2e-4,
    "mean_gap_s": 2e-4,
    "max_arrival_bits": 1e3,
    "buffer_bits": 5e4,
}


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize(
    ("price", "changes"),
    [(1e-3, {}), (1.0, {}), (1e-3, {"buffer_bits": 5e4}), (1e-4, {"mean_gap_s": 0.02})],
)
def test_at_a_high_price_the_causal_optimum_still_beats_all_out(price, changes):
    """All-out leaves only the bits that no policy could finish, so it is hard to beat there."""
    scenario = Scenario(fading="none", unfinished_j_per_bit=price, **changes)
    ours, rule = compare([CausalOptimum(scenario, 0.5), "all-out"], scenario, episodes=1500)
    assert ours.mean_regret_j < rule.mean_regret_j


@pytest.mark.parametrize("changes", [{}, {"mean_gap_s": 0.02, "user_hz": 0}, {"mean_gap_s": 0.03}])
def test_the_table_of_unavoidable_bits_agrees_with_the_oracle(changes):
    scenario = Scenario(fading="none", unfinished_j_per_bit=1.0, initial_buffer_bits=1e5, **changes)
    left_bits = evaluate("all-out", scenario, episodes=20_000).oracle_cost_j
    assert CausalOptimum(scenario, 0.6).predicted_cost_j == pytest.approx(left_bits.mean(), rel=0.08)


def test_a_grid_that_is_too_coarse_is_refined_and_a_remaining_doubt_is_logged(monkeypatch, caplog):
    assert CausalOptimum(Scenario(fading="none"), 0.5).doubt is None
    for name, cells in (("_TIMES", 12), ("_RATES", 3), ("_SHARES", 8), ("_SQUARES", 32)):
        monkeypatch.setattr(value_tables, name, cells)
    rough = CausalOptimum(Scenario(fading="none", bandwidth_hz=2e5))
    assert rough.resolution > 1
    assert f"has not converged here: {rough.doubt}" in caplog.text


def test_mpc_tunes_itself_once_and_keeps_its_margins_on_the_ids(monkeypatch):
    monkeypatch.setattr(mpc, "_TRIALS", 25)
    monkeypatch.setattr(mpc, "_ONE_SHOT_STEPS", 5000)
    tuned, default = agents.load("mpc", SHORT_SPELLS), agents.load("mpc", "CoComp/OneShot-v0").hedge
    ours, untuned = compare([tuned, mpc.LinkMpc(SHORT_SPELLS, default)], SHORT_SPELLS, episodes=500)
    assert ours.mean_regret_j < 0.4 * untuned.mean_regret_j
    monkeypatch.setattr(tuning, "rollout", None)
    assert agents.load("mpc", SHORT_SPELLS).hedge == tuned.hedge
    for name in ("OneShot", "SmallBuffer", "Bursty"):
        assert agents.load("mpc", f"CoComp/{name}-v0").hedge.reserve == 0


def test_mpcs_tuning_never_reads_a_logs_test_split():
    busy = np.random.default_rng(0).random(200)
    logs = [np.concatenate([busy[:160], np.full(40, last)]) for last in (0.0, 1.0)]
    assert len({agents.load("mpc", Scenario(trace=log)).hedge for log in logs}) == 1


def test_a_run_that_ends_worse_than_a_rule_says_so(tiny, caplog):
    agents.train(Scenario(channel_gain=1e-14, load_bits=1e5, fading="none"), tiny)  # the CPU alone is optimal
    assert "worse" not in caplog.text
    agents.train(Scenario(fading="none"), tiny)
    assert "This agent is worse than the baseline all-out" in caplog.text


def test_a_slow_regret_reward_is_announced_before_it_runs(tiny, caplog):
    with pytest.warns(UserWarning, match="s an episode. Use reward='cost'"):
        gym.make("CoComp/Bursty-v0", reward="regret", **LONG)
    gym.make("CoComp/Bursty-v0", **LONG)
    for reward, steps, slow in (("regret", 4e6, True), ("regret", 512, False), ("cost", 4e6, False)):
        caplog.clear()
        settings = dataclasses.replace(tiny, reward=reward, steps=steps)
        expected_seconds(new_run(Scenario(**LONG), settings, 0))
        assert ("minutes to this run" in caplog.text) == slow
