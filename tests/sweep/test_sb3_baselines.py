"""The example that trains Stable-Baselines3's off-policy algorithms."""

import runpy
from collections import Counter
from pathlib import Path

import pytest

import cocomp
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._validate import Validate

EXAMPLES = Path(__file__).parents[2] / "examples"


def model():
    return runpy.run_path(str(EXAMPLES / "models" / "battery.py"))["Battery"](slots=3)


@pytest.mark.parametrize(
    ("algorithm", "make_scenario", "reward"),
    [
        ("sac", cocomp.Scenario, "regret"),
        ("td3", lambda: cocomp.NetworkScenario(users=2, slots=3), "regret"),
        ("ddpg", lambda: cocomp.Scenario(mean_gap_s=0.02), "cost"),
        ("dqn", model, "cost"),
    ],
)
def test_each_algorithm_trains_and_is_scored_with_its_statistics(algorithm, make_scenario, reward, tmp_path):
    train, scenario = runpy.run_path(str(EXAMPLES / "sb3_baselines.py"))["train"], make_scenario()
    validate = Validate(lambda pair: cocomp.evaluate(pair, scenario, episodes=2).summary())
    settings = {"algorithm": algorithm, "steps": 32, "reward": reward, "validations": 1, "batch_size": 4}
    agent, env = train(scenario, 0, settings, tmp_path, validate)
    assert (type(agent).__name__.lower(), agent.batch_size, list(validate.regrets)) == (algorithm, 4, [0, 32])
    assert env.obs_rms.mean.tolist() == agent.get_vec_normalize_env().obs_rms.mean.tolist()
    assert validate.regrets[32] > 0


@pytest.mark.parametrize(("name", "split"), [("tuning", "validation"), ("baselines", "test")])
def test_the_sweeps_give_every_algorithm_the_same_budget(name, split):
    sweep, steps = read_sweep(EXAMPLES / f"sb3_{name}.toml", {}), Counter()
    for training in sweep.trainings:
        steps[training.keys["algorithm"]] += training.keys["steps"]
    assert (sweep.split, len(set(steps.values()))) == (split, 1)
    assert steps.keys() >= {"sac", "td3", "ddpg", "dqn"}
