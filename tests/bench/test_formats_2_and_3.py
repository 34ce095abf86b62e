"""Files written by the releases that introduced formats 2 and 3 still open, and mean what they meant."""

import csv
import json
import runpy
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy

import cocomp

DATA = Path(__file__).parents[1] / "data"
MODELS = {"link": ("CoComp/Bursty-v0", cocomp.Instance), "network": ("CoComp/Network-v0", cocomp.Network)}
RUNS_2 = [f"{algorithm}-{model}" for algorithm in ("ppo", "pathwise") for model in MODELS]
SAMPLED = ["sampler", "partial", "partial-mixture"]
RUNS_3 = ["ppo-network", "pathwise-shared-band", "mixture", *SAMPLED]
# Estimates of uncertainty may improve from release to release. Means may not change.
MAY_CHANGE = ("versions", "deep_fade_share", "fade_dominated", "caveats")


def read_json(path):
    return json.loads(Path(path).read_text())


@pytest.fixture
def version(request, tmp_path, monkeypatch):
    """Work in a copy of this format's files."""
    shutil.copytree(DATA / f"format-{request.param}", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    sys.modules.pop("mine", None)
    yield request.param
    sys.modules.pop("mine", None)


def cases(names, of_2=(), of_3=()):
    rows = [(2, each) for each in of_2] + [(3, each) for each in of_3]
    return pytest.mark.parametrize(("version", names), rows, indirect=["version"])


def scenarios_of(run):
    """What a run of format 3 was trained on."""
    return runpy.run_path("make.py")["runs"]()[run][0]


def assert_holds(new, old):
    """Every stored field is still written, with the same value. New fields may be added."""
    assert new.keys() >= old.keys()
    for name, value in old.items():
        if name == "scenario" and isinstance(value, dict):
            assert {key: new[name][key] for key in value} == value
        elif name not in MAY_CHANGE and "_ci" not in name:
            entries = value if isinstance(value, list) else [value]
            is_real = all(isinstance(entry, float) for entry in entries)
            expected = pytest.approx(value, rel=1e-4, abs=1e-9) if is_real else value
            assert new[name] == expected, name


@cases("name", MODELS, ["shared-band"])
def test_an_instance_opens_and_is_what_its_seed_still_draws(version, name):
    drawn = cocomp.load_scenario(f"{name}.toml").sample(1, 0)[0]
    instance = type(drawn).load(f"{name}.json")
    assert cocomp.solve(instance).cost_j == pytest.approx(
        read_json("expected.json")[name]["cost_j"], rel=2e-6
    )
    for key, value in instance.to_dict().items():
        expected = pytest.approx(np.array(value), rel=1e-9, abs=0) if isinstance(value, list) else value
        assert np.array(drawn.to_dict()[key]) == expected, key


@cases("run", RUNS_2, RUNS_3)
def test_an_agent_opens_and_acts_as_it_did(version, run):
    if version == 2:
        model = run.partition("-")[2]
        env_id, kind = MODELS[model]
        env = gym.make(env_id, scenario=f"{model}.toml")
        observation, _ = env.reset(options={"instance": kind.load(f"{model}.json")})
    else:
        env = gym.make("CoComp/Network-v0", scenario=scenarios_of(run)[0])
        observation, _ = env.reset(seed=0)
    agent, stored = cocomp.load(Path(run), env), read_json(f"{run}/agent.json")
    assert all(agent.description[name] == stored[name] for name in ("settings", "curve", "seed", "outputs"))
    expected = read_json("expected.json")[run]
    for expected_action in expected["actions"]:
        action = agent.predict(observation)[0]
        assert action == pytest.approx(np.array(expected_action), abs=1e-4)
        observation, _, terminated, _, info = env.step(action)
    assert terminated
    assert info["cost_j"] == pytest.approx(expected["cost_j"], rel=1e-4)


@cases("run", [], ["partial-mixture"])
def test_a_mixture_whose_files_lack_its_samplers_arguments_needs_all_its_scenarios(version, run):
    with pytest.raises(ValueError, match="pass the same list of scenarios"):
        cocomp.resume(run, env=scenarios_of(run)[0])


@cases("run", RUNS_2, RUNS_3)
def test_a_checkpoint_resumes_with_its_settings_and_its_kind_of_network(version, run):
    Path("resumed").mkdir()
    shutil.copy(f"{run}/checkpoint.safetensors", "resumed")
    found = cocomp.resume("resumed", env=scenarios_of(run) if run in SAMPLED else None).description
    stored = read_json(f"{run}/agent.json")
    assert found["settings"].items() >= stored["settings"].items()
    assert found["steps_done"] == stored["steps_done"]
    assert found["curve"][:2] == stored["curve"][:2]
    old, new = (safetensors.numpy.load_file(f"{folder}/agent.safetensors") for folder in (run, "resumed"))
    assert {name: new[name].shape for name in new} == {name: old[name].shape for name in old}
    if not run.startswith("ppo"):  # PPO resumes on fresh episodes, so only the others end where they did
        assert all(new[name] == pytest.approx(old[name], abs=1e-3) for name in old)


SCORED = {
    "link": "ppo-link all-local --scenario link.toml",
    "network": "ppo-network all-local --scenario network.toml",
    "shared-band": "mixture all-local --scenario shared-band.toml",
    "sampler": "sampler all-local --scenario network.toml --set sampler=mine.py:lighter",
}


@cases("name", MODELS, ["shared-band", "sampler"])
def test_scores_are_reproduced_from_what_they_record(version, name, cocomp):
    assert cocomp("evaluate", *SCORED[name].split(), "--episodes", 5, "--csv", "new.csv").code == 0
    for new, old in zip(read_json("new.csv.json"), read_json(f"{name}-scores.csv.json"), strict=True):
        assert_holds(new, old)
        recorded = gym.make(old["env"], scenario=old["scenario"]).unwrapped.scenario
        assert recorded.to_dict() == new["scenario"]
    new, old = (
        list(csv.DictReader(Path(n).read_text().splitlines())) for n in ("new.csv", f"{name}-scores.csv")
    )
    assert new[0].keys() >= old[0].keys()
    assert [float(row["cost_j"]) for row in new] == pytest.approx(
        [float(row["cost_j"]) for row in old], rel=1e-4
    )


def test_a_bound_is_reproduced(cocomp):
    ran = cocomp("bound", "--env", "CoComp/Fading-v0", "--episodes", 4, "--json")
    assert_holds(json.loads(ran.out), read_json(DATA / "format-2" / "bound.json"))


@cases("scenario", ["network.toml"], ["shared-band.toml"])
def test_the_agents_of_a_finished_sweep_score_what_its_cells_say(version, scenario):
    cells = [cell for cell in read_json("sweep/results.json")["cells"] if cell["policy"] == "brief"]
    assert len(cells) == 2
    for cell in cells:
        agent = Path("sweep", cell["agent"])
        score = cocomp.evaluate(agent, cocomp.load_scenario(scenario), episodes=20, seed=cell["seed"])
        assert score.mean_regret_j == pytest.approx(cell["mean_regret_j"], rel=1e-4)
