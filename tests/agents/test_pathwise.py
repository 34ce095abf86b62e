"""Training by pathwise gradients."""

import dataclasses
import json

import numpy as np
import pytest

import agents
import cocomp_bench
from agents._learning.bptt import backward_pass, forward_pass
from agents._learning.soap import Soap
from agents._nn.mlp import MLP
from cocomp_env._internal import BaseScenario, SystemModel

TINY = agents.PathwiseSettings(steps=6000, n_envs=24, width=6, depth=2, validation_episodes=20)
OPTIONS = ["--steps", 6000, *(f"--pathwise={key}" for key in ("n_envs=24", "validation_episodes=20"))]


@pytest.mark.parametrize(("env_id", "changes"), [("SmallBuffer-v0", {}), ("Network-v0", {"slots": 5})])
def test_the_weights_have_the_gradient_of_what_the_saved_agent_costs(env_id, changes):
    model, generator = SystemModel.of(BaseScenario.named(env_id, **changes)), np.random.default_rng(0)
    simulator = model.make_simulator(200, "test", None)
    simulator.begin_series(0, 0)
    network = MLP.initialise(simulator.observe(simulator.all_indices), [8, 8, model.action_size], generator)
    network.weights[-1] *= 8  # so that what it observes matters
    backward_pass(simulator, network, forward_pass(simulator, network))

    def cost_j(layer, move):
        weights = [each + move if i == layer else each for i, each in enumerate(network.weights)]
        tensors = MLP(network.mean, network.scale, weights).tensors()
        agent = agents.Agent(model.scenario, tensors, {"seed": 0, "outputs": "squashed"})
        return cocomp_bench.evaluate(agent, model.scenario, episodes=200, threads=1).cost_j.sum()

    for layer, gradient in enumerate(network.gradients):
        move = 1e-3 * gradient / np.linalg.norm(gradient)
        rise_j = (cost_j(layer, move) - cost_j(layer, -move)) / 2
        assert rise_j == pytest.approx(np.sum(move * gradient), rel=5e-3)


@pytest.mark.parametrize("scale", [1e-12, 1e6])
def test_the_optimiser_solves_skewed_least_squares_at_any_scale(scale):
    generator = np.random.default_rng(0)
    inputs = np.linalg.qr(generator.normal(size=(5, 5)))[0] * np.geomspace(1, 0.03, 5)
    wanted, weights = generator.normal(size=(3, 5)), np.zeros((3, 5), np.float32)
    optimiser = Soap([weights])
    for share in np.linspace(1, 0, 400):
        optimiser.step([np.float32(scale * (weights - wanted) @ inputs @ inputs.T)], 0.1 * float(share))
    assert weights == pytest.approx(wanted, abs=0.02)


def test_it_finds_the_oracles_schedule_where_nothing_is_random():
    free = {"trace": np.full(60, 0.25), "trace_samples": 4, "load_bits": 6e5}
    scenario = BaseScenario.named("Trace-v0", fading="none", **free)
    agent = agents.train(scenario, dataclasses.replace(TINY, steps=4000, n_envs=1, width=12))
    first, *_, last = (point["mean_regret_j"] for point in agent.description["curve"])
    assert last < 0.01 * cocomp_bench.evaluate("optimal", scenario, episodes=2).cost_j[0] < first


@pytest.mark.parametrize(
    "changes",
    [{"helper_hz": 2e10}, {"bandwidth_hz": 2e5}, {"lookahead_s": 0.01, "decision_interval_s": 0.02}],
    ids=str,
)
def test_a_moment_of_training_beats_the_rules_away_from_the_defaults(changes):
    scenario = BaseScenario.named("OneShot-v0", **changes)
    agent = agents.train(scenario, dataclasses.replace(TINY, steps=80_000, n_envs=100, width=16))
    ours, *rules = cocomp_bench.compare([agent, "all-out", "constant-rate"], scenario, episodes=2000)
    assert ours.mean_regret_j < min(0.01, *(rule.mean_regret_j for rule in rules))


def test_a_resumed_run_ends_exactly_where_an_unbroken_one_does(tmp_path):
    def stop(point):
        if point["steps"] > 3000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train("CoComp/Bursty-v0", TINY, seed=2, out=tmp_path / "broken", on_validation=stop)
    assert not (tmp_path / "broken/agent.json").exists()
    agents.resume(tmp_path / "broken")
    for name, seed in (("whole", 2), ("other", 3)):
        agents.train("CoComp/Bursty-v0", TINY, seed=seed, out=tmp_path / name)
    broken, whole, other = (
        (tmp_path / name / "agent.json").read_text() for name in ("broken", "whole", "other")
    )
    assert broken == whole
    assert json.loads(other)["weights_sha256"] != json.loads(whole)["weights_sha256"]


def test_the_command_trains_resumes_and_evaluates(cocomp, tmp_path):
    ran = cocomp("train", "--algorithm", "pathwise", "--env", "CoComp/Trace-v0", *OPTIONS, "--json")
    described = json.loads((tmp_path / "runs/pathwise/agent.json").read_text())
    # Version 1 would take its outputs for actions.
    assert (ran.code, described["format_version"], described["settings"]["algorithm"]) == (0, 2, "pathwise")
    assert cocomp("train", "--resume", "--out", "runs/pathwise", "--steps", 6000).code == 0
    assert (
        "trained by pathwise"
        in cocomp("train", "--resume", "--out", "runs/pathwise", "--algorithm", "ppo").err
    )
    options = "--env", "CoComp/Trace-v0", "--split", "validation", "--episodes", 20, "--json"
    (score,) = json.loads(cocomp("evaluate", "runs/pathwise", *options).out)
    assert score["mean_regret_j"] == pytest.approx(described["curve"][-1]["mean_regret_j"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--algorithm", "pathwize"], "pathwise"),
        (["--algorithm", "pathwise", "--reward", "cost"], "reward is a setting of ppo"),
        (["--algorithm", "pathwise", "--ppo", "width=8"], "--ppo has no effect on pathwise"),
        (["--algorithm", "ppo", "--pathwise", "width=8"], "--pathwise has no effect on ppo"),
        (["--pathwise", "n_envs=0"], "n_envs"),
        (["--pathwise", "n_envs=1e6", "--set", "decision_interval_s=1ms"], "lower n_envs"),
    ],
)
def test_what_cannot_apply_is_refused(cocomp, tmp_path, options, message):
    ran = cocomp("train", *options)
    assert (ran.code, message in ran.err, (tmp_path / "runs").exists()) == (1, True, False)


def test_a_sweep_trains_it(cocomp, tmp_path):
    keys = "\n".join(f"{key} = {value!r}" for key, value in vars(TINY).items() if value is not None)
    (tmp_path / "sweep.toml").write_text(f"seeds = [4]\nepisodes = 50\n[train.mine]\n{keys}")
    assert cocomp("sweep", "sweep.toml", "--out", "out", "--jobs", 1).code == 0
    (cell,) = json.loads((tmp_path / "out/results.json").read_text())["cells"]
    direct = cocomp_bench.evaluate(
        agents.train(settings=TINY, seed=4), "CoComp/OneShot-v0", episodes=50, seed=4
    )
    assert cell["mean_regret_j"] == direct.mean_regret_j
