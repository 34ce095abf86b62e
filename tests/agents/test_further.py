"""Training with what an environment was given, further than a run's end, and from another agent."""

import dataclasses
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
from cocomp_bench import compare, evaluate

ID = "CoComp/OneShot-v0"
BRIEF = {"steps": 128, "n_envs": 16, "n_steps": 4, "batch_size": 32, "validation_episodes": 10}


def actions(agent):
    return agent.predict(np.linspace(0, 1, 11))[0].tolist()


def test_training_takes_the_reward_and_split_that_its_environment_was_given(tmp_path):
    def trained(env, **changes):
        return actions(agents.train(env, agents.Settings(**BRIEF | changes)))

    on_cost = gym.make(ID, reward="cost")
    assert trained(on_cost) == trained(ID, reward="cost") != trained(ID) == trained(gym.make(ID))
    assert trained(on_cost, reward="regret") == trained(ID)
    other = agents.train(gym.make(ID, split="validation"), agents.Settings(**BRIEF), out=tmp_path)
    assert actions(other) != trained(ID)
    assert agents.resume(tmp_path, steps=192).description["split"] == "validation"


def test_more_steps_take_a_finished_run_further(cocomp, tiny_run):
    shutil.copytree(tiny_run, "run")
    before = json.loads(Path("run/agent.json").read_text())
    after = json.loads(cocomp("train", "--resume", "--out", "run", "--steps", 640, "--json").out)
    assert (after["steps_done"], after["curve"][: len(before["curve"])]) == (640, before["curve"])
    assert actions(agents.load("run", ID)) != actions(agents.load(tiny_run, ID))
    assert "has steps=640" in cocomp("train", "--resume", "--out", "run", "--steps", 64).err


@pytest.mark.parametrize(
    ("name", "env_id", "settings"),
    [
        ("ppo-regret", ID, agents.Settings(**BRIEF)),
        (
            "pathwise",
            "CoComp/Fading-v0",
            agents.PathwiseSettings(steps=400, n_envs=4, validation_episodes=10),
        ),
    ],
)
def test_a_run_begins_where_a_shipped_agent_is(name, env_id, settings):
    agent = agents.train(env_id, settings, start=name)
    shipped = evaluate(name, env_id, episodes=10, split="validation")
    assert agent.description["curve"][0]["mean_regret_j"] == pytest.approx(shipped.mean_regret_j)
    assert agent.description["started_from"] == name
    new, old = compare([agent, name], env_id, episodes=100)
    assert 0 < abs(new.minus(old).mean_j) < 0.2 * old.mean_regret_j


def test_a_run_from_another_keeps_its_scenario_algorithm_and_size(cocomp):
    settings = agents.PathwiseSettings(steps=200, n_envs=8, width=5, validation_episodes=10)
    first = agents.train("CoComp/Bursty-v0", settings, out="first")
    second = json.loads(cocomp("train", "--from", "first", "--steps", 200, "--json").out)
    assert (second["scenario"], second["settings"]["width"]) == (first.description["scenario"], 5)
    for arguments, message in (
        (["--from", "first", "--algorithm", "ppo"], "was trained by pathwise"),
        (["--from", "first", "--pathwise", "width=9"], "has width=5"),
        (["--from", "all-out"], "is no trained agent"),
        (["--from", "first", "--set", "lookahead_s=0.01"], "does not fit"),
        (["--from", "first", "--resume"], "choose one"),
    ):
        assert message in cocomp("train", "--out", "third", *arguments).err
    assert not Path("third").exists()
    assert dataclasses.asdict(settings.resolved("CoComp/Bursty-v0")) == first.description["settings"]


@pytest.mark.parametrize("name", ["ppo-regret", "pathwise"])
def test_a_shipped_agent_starts_a_run_on_a_device_by_ignoring_the_history(name):
    device, brief = "CoComp/Device-v0", {"learning_rate": 1e-9, "validation_episodes": 2}
    settings = (
        agents.PathwiseSettings(steps=1, **brief) if name == "pathwise" else agents.Settings(**BRIEF | brief)
    )
    new, old = compare([agents.train(device, settings, start=name), name], device, episodes=20)
    assert new.cost_j == pytest.approx(old.cost_j, rel=1e-3)


@pytest.mark.parametrize("make", [agents.train, agents.make_vec_env])
def test_a_wrapper_that_would_be_lost_is_refused(make):
    for wrapped in (
        gym.wrappers.TransformReward(gym.make(ID), lambda reward: 2 * reward),
        gym.wrappers.NormalizeObservation(gym.make(ID)),
    ):
        with pytest.raises(ValueError, match=f"cannot apply {type(wrapped).__name__}"):
            make(wrapped)
    assert agents.make_vec_env(gym.wrappers.RecordEpisodeStatistics(gym.make(ID)), 2).num_envs == 2


def test_a_run_on_a_sampler_resumes_only_when_it_is_given_again(cocomp):
    Path("halve.py").write_text(
        "open('imported', 'w').close()\n"
        "def halve(instance, rng):\n"
        "    return instance.replace(arrival_bits=instance.arrival_bits / 2)\n"
    )
    sampler, brief = (
        ["--set", "sampler=halve.py:halve"],
        ["--steps", 100, "--pathwise", "validation_episodes=2"],
    )
    hint = cocomp("train", *sampler, *brief, "--pathwise", "n_envs=8", "--out", "run").out.splitlines()[-1]
    Path("imported").unlink()
    assert "--scenario run --set sampler=" in cocomp("train", "--resume", "--out", "run").err
    assert not Path("imported").exists()
    assert (
        cocomp("train", "--resume", "--out", "run", "--scenario", "run", *sampler, "--steps", 200).code == 0
    )
    assert cocomp(*hint.split()[1:], "--episodes", 2).code == 0


def test_a_run_from_an_agent_has_its_noise_unless_another_is_given():
    def log_std(**changes):
        settings = agents.Settings(**BRIEF, learning_rate=1e-9, log_std_fall=0, **changes)
        return agents.train(ID, settings, start="ppo-regret")._tensors["log_std"]

    assert log_std() == pytest.approx(agents.load("ppo-regret", ID)._tensors["log_std"])
    assert log_std(log_std_init=-0.25) == pytest.approx(-0.25)
