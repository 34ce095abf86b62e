"""Learning curves of built-in trainings and of users' training functions."""

import csv
import json

import gymnasium as gym
import pytest

import cocomp as package
from cocomp_bench.sweep import _cell
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._plan import plan
from cocomp_bench.sweep._validate import Validate


def validation_regret_j(policy, env="CoComp/OneShot-v0", episodes=20):
    return package.evaluate(policy, env, episodes=episodes, seed=0, split="validation").mean_regret_j


def test_curves_and_level_lines_are_on_the_same_validation_episodes(grid, reference):
    scenario = package.Scenario.named("Trace-v0", trace=grid / "cpu.txt", trace_samples=4)
    with (reference / "curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["scenario"], row["split"], row["episodes"]) for row in rows} == {("log", "validation", "20")}
    regrets = {(row["policy"], row["seed"], row["steps"]): float(row["mean_regret"]) for row in rows}
    assert len(regrets) == 2 * 5 + 3  # two seeds of four rollouts, and three other policies
    agent = reference / json.loads((reference / "results.json").read_text())["cells"][-1]["agent"]
    assert regrets["tiny", "1", "256"] == pytest.approx(validation_regret_j(agent, scenario))
    assert regrets["saved", "", ""] == pytest.approx(validation_regret_j(grid / "saved", scenario))
    assert list((reference / "figures").glob("learning-curves-*.pdf"))


def test_a_training_function_reports_its_curve(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def train(scenario, seed, settings, folder, *, validate):\n"
        "    regrets = {rate: validate(steps, lambda _: [rate, 1]) for steps, rate in ((9, -0.5), (3, -1))}\n"
        "    return lambda _: [min(regrets, key=regrets.get), 1]\n"
    )
    (tmp_path / "s.toml").write_text("episodes = 20\nseeds = [7]\n[train.a]\nfunction = 'mine.py:train'")
    outcome = _cell.compute(plan(read_sweep(tmp_path / "s.toml", {}), {})[0])
    assert outcome.curve == [
        {"steps": 3, "episodes": 20, "mean_regret": validation_regret_j(lambda _: [-1, 1])},
        {"steps": 9, "episodes": 20, "mean_regret": validation_regret_j(lambda _: [-0.5, 1])},
    ]
    best = package.evaluate(lambda _: [-0.5, 1], episodes=20, seed=7)
    assert outcome.score["mean_regret_j"] == best.mean_regret_j
    with pytest.raises(ValueError, match="first argument, the steps"):
        Validate(dict)("mpc", 100)


def test_the_callback_validates_behind_the_wrappers_and_leaves_training_as_it_was():
    from stable_baselines3 import DQN

    def learn(callback):
        env = package.DiscreteActions(gym.make("CoComp/OneShot-v0"))
        options = {"learning_starts": 8, "buffer_size": 100, "policy_kwargs": {"net_arch": [4]}}
        return DQN("MlpPolicy", env, learning_rate=0.1, seed=0, **options).learn(40, callback), env

    validate = Validate(lambda pair: {"mean_regret": validation_regret_j(pair, episodes=4)})
    watched, unwatched = learn(validate.callback(every=16)), learn(None)
    assert list(validate.regrets) == [0, 16, 32, 40]
    assert validate.regrets[40] == validation_regret_j(unwatched, episodes=4)
    weights = (model.policy.parameters_to_vector().tolist() for model, _ in (watched, unwatched))
    assert next(weights) == next(weights)
