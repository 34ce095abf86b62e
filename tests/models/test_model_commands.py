"""Training, stored agents, the command line and sweeps on a user's model."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from own_models import EXAMPLES, Upload

import cocomp as api

BATTERY = "--env", "battery.py:Battery"
TINY = "--ppo", "n_envs=8", "--ppo", "n_steps=4", "--ppo", "validation_episodes=2", "--ppo", "width=8"


@pytest.fixture
def battery(cocomp):
    return Path(shutil.copy(EXAMPLES / "battery.py", "battery.py"))


def test_a_run_is_resumed_and_evaluated_only_with_its_model(cocomp, battery):
    trained = cocomp("train", *BATTERY, "--set", "slots=3", "--steps", 64, "--out", "run", *TINY)
    assert trained.code == 0, trained.err
    description = json.loads(Path("run/agent.json").read_text())
    assert (description["scenario"]["model"], description["scenario"]["slots"]) == ("Battery", 3)
    scored = cocomp(*shlex.split(trained.out.splitlines()[-1])[1:], "--episodes", 2, "--json")
    (summary,) = json.loads(scored.out)
    assert summary["mean_cost"] == pytest.approx(summary["part_delay"] + summary["part_terminal"])
    assert cocomp("train", "--resume", "--out", "run", "--scenario", "run", *BATTERY, "--steps", 96).code == 0
    assert (
        "--transfer" in cocomp("evaluate", "./run", "--scenario", "run", *BATTERY, "--set", "capacity=1").err
    )

    battery.write_text(battery.read_text().replace("0.002 * queue", "0.003 * queue"))
    assert (
        "another scenario" in cocomp("train", "--resume", "--out", "run", "--scenario", "run", *BATTERY).err
    )
    assert (
        "has been edited" in cocomp("evaluate", "./run", "--scenario", "run", *BATTERY, "--episodes", 2).err
    )

    battery.write_text("raise SystemExit('imported')")
    description["scenario"] |= {"model": "battery.py:Battery", "env": "battery.py:Battery"}
    Path("run/agent.json").write_text(json.dumps(description))
    for command in ("evaluate ./run", "evaluate ./run --scenario run", "train --resume --out run"):
        assert "never imports code" in " ".join(cocomp(*command.split()).err.split())


def test_ppo_learns():
    settings = api.Settings(steps=12_000, n_envs=64, n_steps=6, validation_episodes=8)
    first, *_, last = api.train(Upload(), settings).description["curve"]
    assert last["mean_regret"] < 0.3 * first["mean_regret"]


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("train --algorithm pathwise", "Train with PPO"),
        ("train --architecture shared", "need a network"),
        ("bound", "greedy"),
        ("benchmark", "a sweep"),
        ("evaluate lyapunov", "mpc instead"),
        ("evaluate all-local", "mpc instead"),
        ("evaluate paper", "mpc instead"),
        ("evaluate ppo-regret", "cocomp train"),
        ("evaluate random --set user=3", "did you mean 'users'"),
        ("evaluate random --tasks", "metrics"),
    ],
)
def test_what_cannot_run_on_a_model_is_refused_before_any_work(cocomp, battery, command, advice):
    ran = cocomp(*command.split(), *BATTERY, "--set", "slots=2")
    assert ran.code == 1
    assert advice in " ".join(ran.err.split())
    assert list(Path().iterdir()) == [battery]


def test_a_scenario_file_names_a_model_beside_it(tmp_path):
    shutil.copy(EXAMPLES / "battery.py", tmp_path)
    (tmp_path / "big.toml").write_text('env = "battery.py:Battery"\ncapacity = 2')
    model = api.load_scenario(tmp_path / "big.toml", users="3")
    assert (model.capacity, model.users) == (2.0, 3)


def test_a_sweep_varies_fields_and_notices_an_edit(cocomp, battery):
    Path("s.toml").write_text(
        'policies = ["random"]\nepisodes = 3\n'
        '[scenarios.sun]\nenv = "battery.py:Battery"\ncapacity = [0.1, 1]'
    )

    def costs():
        ran = cocomp(
            "sweep",
            "s.toml",
            "--out",
            "out",
            "--overwrite",
            "--set",
            "slots=3",
            "--set",
            "mean_harvest=0.01",
            "--jobs",
            1,
        )
        assert ran.code == 0, ran.err
        return [row["part_delay"] for row in json.loads(Path("out/results.json").read_text())["summary"]]

    small, large = costs()
    assert large < small
    assert Path("out/figures/delay-vs-capacity-sun.png").exists()
    battery.write_text(battery.read_text().replace("0.002 * queue", "0.004 * queue"))
    assert costs() == pytest.approx([2 * small, 2 * large])
