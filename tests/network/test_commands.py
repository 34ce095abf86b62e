"""Training, evaluation and sweeps on a network, through the link's code."""

import dataclasses
import json

import numpy as np
import pytest
from network.rollouts import scenario

import agents
import cocomp_bench
from agents._learning import callback

SMALL = ["--env", "CoComp/Network-v0", "--set", "slots=6"]


def test_settings_that_are_not_given_take_the_networks_defaults_and_given_ones_stay():
    given = dataclasses.replace(agents.Settings(width=32), steps=5)
    link, network = (given.resolved(env_id) for env_id in ("CoComp/OneShot-v0", "CoComp/Fading-v0"))
    assert (link.n_envs, link.learning_rate, link.width) == (1024, 1e-3, 32)
    assert (network.n_envs, network.learning_rate, network.width, network.steps) == (256, 3e-3, 32, 5)
    assert link.resolved("CoComp/Fading-v0") == link
    assert agents.Settings(n_envs=64).resolved("CoComp/OneShot-v0").batch_size == 64 * 32
    assert agents.Settings(n_envs=1024) != agents.Settings()  # they train differently on a network


def test_a_stopped_run_resumes_and_its_agent_is_scored_only_where_it_fits(cocomp, tiny, tmp_path):
    def stop(point):
        if point["steps"] >= 256:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train(scenario("network", slots=6), tiny, out=tmp_path / "run", on_validation=stop)
    trained = json.loads(cocomp("train", "--resume", "--out", "run", "--json").out)
    assert [point["steps"] for point in trained["curve"]] == list(range(0, 513, 64))
    assert trained["settings"]["learning_rate"] == 3e-3

    tuned = agents.train(
        scenario("network", slots=6), dataclasses.replace(tiny, width=agents.Settings.width), start="run"
    )
    assert [tuned.description["settings"][key] for key in ("width", "learning_rate")] == [6, 0.2 * 3e-3]

    options = ["--episodes", 20, "--split", "validation", "--seed", callback._VALIDATION_SEED, "--json"]
    (row,) = json.loads(cocomp("evaluate", "run", *SMALL, *options).out)
    assert row["mean_regret_j"] == pytest.approx(trained["curve"][-1]["mean_regret_j"])
    assert "unfinished" in cocomp("evaluate", "run", *SMALL, "--episodes", 4).out
    for arguments, message in [
        (["run", "--env", "CoComp/Helpers-v0"], "slots is 50 here but was 6"),
        (["run", "--env", "CoComp/OneShot-v0"], "was trained on a network"),
        (["causal-optimal", *SMALL], "made for the paper's link"),
        (["ppo", *SMALL], "use ppo-regret or pathwise"),
        (["pathwise", "--env", "CoComp/Fading-v0", "--set", "users=2"], "this network has 2 × 1"),
        (["mpc", "--env", "CoComp/Helpers-v0", *["--trace", "cocomp:example"] * 2], "one for each helper"),
        (["paper", *SMALL], "made for the paper's link"),
        (["lyapunov", "--env", "CoComp/Bursty-v0"], "such as CoComp/Fading-v0"),
        (["mpc", *SMALL, "--set", "users=3"], "channel_gain does not fit users=3"),
    ]:
        ran = cocomp("evaluate", *arguments)
        assert (ran.code, message in " ".join(ran.err.split())) == (1, True), ran.err


def test_training_on_the_cost_asks_the_oracle_only_for_the_validation_instances(tiny, monkeypatch):
    from oracle._internal import NetworkArrays

    counts, solve = [], NetworkArrays.solve

    def counted(self, *arguments, **options):
        counts.append(self.count)
        return solve(self, *arguments, **options)

    monkeypatch.setattr(NetworkArrays, "solve", counted)
    monkeypatch.setattr(callback, "warn_if_beaten", lambda *arguments: None)
    agents.train(scenario("odd"), dataclasses.replace(tiny, reward="cost"))
    assert counts == [tiny.validation_episodes]


def test_all_local_costs_what_the_cubic_expected_says():
    # At full speed a CPU does 4 kb a slot, for 50 nJ a bit. The last 2 kb go at half speed, for a quarter.
    score = cocomp_bench.evaluate("all-local", scenario("fading", load_bits=1e4), episodes=2)
    assert score.cost_j == pytest.approx(np.full(2, 5e-8 * (8e3 + 2e3 / 4)))


def test_a_sweep_varies_a_network_and_records_the_settings_that_trained(cocomp, tmp_path):
    (tmp_path / "s.toml").write_text("""
        seeds = [0]
        episodes = 4
        policies = ["mpc"]
        [scenarios.two]
        env = "CoComp/Fading-v0"
        slots = 4
        helpers = 2
        channel_gain = [[1e-6, 1e-7], 1e-7]
        [train.brief]
        steps = 64
        n_envs = 8
        batch_size = 64
        validation_episodes = 2
    """)
    ran = cocomp("sweep", "s.toml", "--out", "out", "--jobs", 1)
    assert ran.code == 0, ran.err
    report = json.loads((tmp_path / "out/results.json").read_text())
    assert [found["channel_gain"] for found in report["scenarios"].values()] == [[1e-6, 1e-7], 1e-7]
    cell = report["cells"][1]
    expected = scenario("fading", slots=4, helpers=2, channel_gain=[1e-6, 1e-7])
    agent = agents.load(tmp_path / "out" / cell["agent"], expected)
    assert agent.description["settings"] == report["trainings"]["brief"]
    assert cell["mean_regret_j"] == cocomp_bench.evaluate(agent, expected, episodes=4).mean_regret_j


def test_a_cost_adds_up_from_its_parts_in_a_csv_and_in_a_sweep(cocomp, tmp_path):
    cocomp("evaluate", "all-local", *SMALL, "--episodes", 3, "--csv", "e.csv")
    rows = np.genfromtxt("e.csv", delimiter=",", names=True, encoding="utf-8-sig")
    parts_j = rows["energy_j"] + rows["delay_j"] + 1e-7 * rows["unfinished_bits"]
    assert rows["cost_j"] == pytest.approx(parts_j)
    (tmp_path / "s.toml").write_text('episodes = 3\npolicies = ["all-local"]')
    assert "delay" in cocomp("sweep", "s.toml", *SMALL, "--jobs", 1).out
    (row,) = json.loads((tmp_path / "results/s/results.json").read_text())["summary"]
    assert sum(row[f"mean_{part}_j"] for part in ("energy", "delay", "unfinished")) == pytest.approx(
        rows["cost_j"].mean()
    )
