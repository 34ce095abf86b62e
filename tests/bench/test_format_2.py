"""Files written by the release that introduced format 2 still open, and still mean what they meant."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy

import cocomp

FILES = Path(__file__).parents[1] / "data" / "format-2"
MODELS = {"link": ("CoComp/Bursty-v0", cocomp.Instance), "network": ("CoComp/Network-v0", cocomp.Network)}
RUNS = [f"{algorithm}-{model}" for algorithm in ("ppo", "pathwise") for model in MODELS]
# Estimates of uncertainty may improve from release to release. Means may not change.
MAY_CHANGE = ("versions", "deep_fade_share", "fade_dominated")


def read_json(path):
    return json.loads(Path(path).read_text())


EXPECTED = read_json(FILES / "expected.json")


def assert_holds(new, old):
    """Every stored field is still written, with the same value. New fields may be added."""
    assert new.keys() >= old.keys()
    for name, value in old.items():
        if name == "scenario" and isinstance(value, dict):
            assert {key: new[name][key] for key in value} == value
        elif name not in MAY_CHANGE and "_ci" not in name:
            expected = pytest.approx(value, rel=1e-4, abs=1e-9) if isinstance(value, float) else value
            assert new[name] == expected, name


@pytest.mark.parametrize("model", MODELS)
def test_an_instance_opens_and_is_what_its_seed_still_draws(model):
    instance = MODELS[model][1].load(FILES / f"{model}.json")
    drawn = cocomp.load_scenario(FILES / f"{model}.toml").sample(1, 0)[0]
    assert cocomp.solve(instance).cost_j == pytest.approx(EXPECTED[model]["cost_j"], rel=2e-6)
    for name, value in instance.to_dict().items():
        expected = pytest.approx(np.array(value), rel=1e-9, abs=0) if isinstance(value, list) else value
        assert np.array(drawn.to_dict()[name]) == expected, name


@pytest.mark.parametrize("run", RUNS)
def test_an_agent_opens_and_acts_as_it_did(run):
    model = run.partition("-")[2]
    env_id, kind = MODELS[model]
    env = gym.make(env_id, scenario=FILES / f"{model}.toml")
    agent, stored = cocomp.load(FILES / run, env), read_json(FILES / run / "agent.json")
    assert all(agent.description[name] == stored[name] for name in ("settings", "curve", "seed", "outputs"))
    observation, _ = env.reset(options={"instance": kind.load(FILES / f"{model}.json")})
    for expected in EXPECTED[run]["actions"]:
        action = agent.predict(observation)[0]
        assert action == pytest.approx(np.array(expected), abs=1e-4)
        observation, _, terminated, _, info = env.step(action)
    assert terminated
    assert info["cost_j"] == pytest.approx(EXPECTED[run]["cost_j"], rel=1e-4)


@pytest.mark.parametrize("run", RUNS)
def test_a_checkpoint_resumes_with_its_settings_and_its_kind_of_network(run, tmp_path):
    shutil.copy(FILES / run / "checkpoint.safetensors", tmp_path)
    stored, found = read_json(FILES / run / "agent.json"), cocomp.resume(tmp_path).description
    assert found["settings"].items() >= stored["settings"].items()
    assert found["steps_done"] == stored["steps_done"]
    assert found["curve"][:2] == stored["curve"][:2]
    old, new = (safetensors.numpy.load_file(place / "agent.safetensors") for place in (FILES / run, tmp_path))
    assert {name: new[name].shape for name in new} == {name: old[name].shape for name in old}
    if run.startswith("pathwise"):  # PPO resumes on fresh episodes, so only this one ends where it did
        assert all(new[name] == pytest.approx(old[name], abs=1e-3) for name in old)


@pytest.mark.parametrize("model", MODELS)
def test_scores_are_reproduced_from_what_they_record(model, cocomp):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)
    command = f"evaluate ppo-{model} all-local --scenario {model}.toml --episodes 5 --csv new.csv"
    assert cocomp(*command.split()).code == 0
    for new, old in zip(read_json("new.csv.json"), read_json(f"{model}-scores.csv.json"), strict=True):
        assert_holds(new, old)
        recorded = gym.make(old["env"], scenario=old["scenario"]).unwrapped.scenario
        assert recorded.to_dict() == new["scenario"]
    new, old = (
        list(csv.DictReader(Path(n).read_text().splitlines())) for n in ("new.csv", f"{model}-scores.csv")
    )
    assert new[0].keys() >= old[0].keys()
    assert [float(row["cost_j"]) for row in new] == pytest.approx(
        [float(row["cost_j"]) for row in old], rel=1e-4
    )


def test_a_bound_is_reproduced(cocomp):
    ran = cocomp("bound", "--env", "CoComp/Fading-v0", "--episodes", 4, "--json")
    assert_holds(json.loads(ran.out), read_json(FILES / "bound.json"))


def test_the_agents_of_a_finished_sweep_score_what_its_cells_say():
    cells = [cell for cell in read_json(FILES / "sweep" / "results.json")["cells"] if cell["agent"]]
    assert len(cells) == 2
    for cell in cells:
        scenario = cocomp.load_scenario(FILES / "network.toml")
        score = cocomp.evaluate(FILES / "sweep" / cell["agent"], scenario, episodes=20, seed=cell["seed"])
        assert score.mean_regret_j == pytest.approx(cell["mean_regret_j"], rel=1e-4)
