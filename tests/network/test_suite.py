"""``cocomp benchmark --suite network``."""

import json

import gymnasium as gym
import pytest

import agents
import oracle
from cocomp_bench.benchmark import _suite
from cocomp_env import NetworkScenario


def test_the_suite_is_fixed():
    first, latest = _suite.named("network", 1), _suite.named("network")
    found = [_suite.fingerprint(NetworkScenario.named(env_id)) for env_id in latest.env_ids]
    assert found == ["9f7db407e23c6323", "69ac41f40d501272", "46fecb9654bffafa", "9b7455f6475b5501"]
    assert (first.env_ids, first.episodes) == (latest.env_ids[:3], 10_000)
    assert (latest.version, latest.episodes) == (2, 10_000)
    added = {"ppo-shared", "pathwise-shared", "round-robin", "best-channel"}
    assert set(latest.policies) ^ set(first.policies) == added


def test_the_first_version_still_runs_without_the_later_policies(cocomp, monkeypatch):
    monkeypatch.setattr("cocomp_bench.benchmark._studies.Studies.measure", lambda *_: [])
    where = ["--env", "CoComp/Fading-v0", "--set", "slots=4", "--episodes", 4]
    results = json.loads(cocomp("benchmark", *where, "--suite-version", 1, "--json").out)
    assert results["suite_version"] == 1
    assert (
        tuple(row["policy"] for row in results["scenarios"][0]["policies"])
        == _suite.named("network", 1).policies
    )


def test_costs_split_into_their_parts_and_the_worst_episodes_replay(cocomp, tmp_path, monkeypatch):
    monkeypatch.setattr(_suite, "WORST_EPISODES", 1)
    ran = cocomp("benchmark", "--env", "CoComp/Network-v0", "--set", "slots=8", "--episodes", 10, "--json")
    results, out = json.loads(ran.out), tmp_path / "results/benchmark"
    assert (results["suite"], results["standard"]) == ("network", False)
    (section,) = results["scenarios"]
    rows = {row["policy"]: row for row in section["policies"]}
    assert {"optimal", "mpc", "lyapunov", "round-robin", "random"} <= set(rows)
    for row in rows.values():
        parts = [row[f"mean_{part}_j"] for part in ("energy", "delay", "unfinished")]
        assert min(parts) > 0
        assert sum(parts) == pytest.approx(row["mean_cost_j"])
        assert row["min_regret_j"] > -1e-9
    assert "| = energy | + delay | + unfinished |" in (out / "table.md").read_text()
    assert "--full trains an agent" in section["notes"][-1]
    assert {row["study"] for row in section["studies"]} == {"doppler_hz", "unfinished_j_per_bit"}

    (worst,) = section["worst"]
    env = gym.make("CoComp/Network-v0", slots=8)
    policy = agents.load(worst["policy"], env, transfer=True)
    observation, info = env.reset(options={"instance": oracle.Network.load(out / worst["file"])})
    while not info:
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
    assert info["regret_j"] == pytest.approx(rows[worst["policy"]]["max_regret_j"])
