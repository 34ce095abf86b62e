"""Policies named on the command line: files, modules and Stable-Baselines3's archives."""

import json
import shutil
from pathlib import Path

import pytest

import agents
from cocomp_bench import evaluate
from cocomp_env import Scenario

MINE = """\
import numpy as np


def local(observation):
    return [-1, 1]


def made(scenario):
    return lambda observation: [-1, 1]


class Batched:
    def predict(self, observation, **options):
        return np.tile([-1, 1], (len(observation), 1)), None


def raises(observation):
    return 1 / 0


def short(observation):
    return [0.5]


def nan(observation):
    return [np.nan, 0]


def prints(observation):
    print("thinking")
    return [0, 0]


number = 3
"""
WRAPPED = """\
import gymnasium as gym


class Broken(gym.ObservationWrapper):
    def observation(self, observation):
        return {}["gain"]


pair = print, Broken(gym.make("CoComp/OneShot-v0"))
swapped = pair[::-1]
"""


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "wrapped.py").write_text(WRAPPED)
    (tmp_path / "typo.py").write_text("import numpy\n\ndef act(:\n")
    (tmp_path / "needs.py").write_text("\nimport no_such_library\n")


def test_every_form_of_plug_in_scores_like_the_built_in_policy(cocomp):
    names = "mine.py:local", "mine:local", "mine:made", "./mine.py:Batched"
    ours, *theirs = json.loads(cocomp("evaluate", "all-local", *names, "--episodes", 20, "--json").out)
    assert [(row["policy"], row["difference_j"], row["difference_from"]) for row in theirs] == [
        (name, 0, "all-local") for name in names
    ]
    assert "difference_j" not in ours


def test_the_paired_difference_is_printed(cocomp):
    printed = cocomp("evaluate", "all-local", "all-out", "--episodes", 200).out
    difference = evaluate("all-out", episodes=200).minus(evaluate("all-local", episodes=200))
    assert f"{1e3 * difference.ci_j[0]:.2f} to {1e3 * difference.ci_j[1]:.2f}" in printed.split("Paired")[1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:raises", "failed at mine.py, line 18: ZeroDivisionError"),
        ("mine.py:short", "(mine.py, line 21): action must have shape (2,)"),
        ("mine:nan", "(mine.py, line 25): action holds NaN"),
        ("mine.py:number", "a policy is a name"),
        ("mine.py:lokal", "it has local, made"),
        ("mine.py", "write mine.py:NAME"),
        ("wrapped:pair", "failed at wrapped.py, line 6: KeyError"),
        ("wrapped:swapped", "env must be a CoComp environment"),
        ("typo.py:act", "typo.py, line 3: SyntaxError"),
        ("needs:act", "needs.py, line 2: ModuleNotFoundError"),
        ("gone.py:act", "there is no file"),
        ("gone:act", "No module named 'gone'"),
    ],
)
def test_a_bad_plug_in_is_named_with_its_line(cocomp, name, message):
    ran = cocomp("evaluate", name, "--episodes", 5)
    assert ran.code == 1
    assert name in ran.err
    assert message in ran.err


def test_print_reaches_standard_output_under_a_progress_bar(cocomp, monkeypatch):
    from rich.console import Console

    terminal = Console(stderr=True, force_terminal=True)
    monkeypatch.setattr("cocomp_base.progress.console", lambda: terminal)
    ran = cocomp("evaluate", "mine:prints", "--episodes", 2)
    assert "Evaluating" in ran.err
    assert "thinking" in ran.out


def test_an_archive_is_opened_only_when_asked(cocomp, request):
    from stable_baselines3 import SAC

    model = SAC("MlpPolicy", agents.make_vec_env(), buffer_size=9, policy_kwargs={"net_arch": [4]})
    model.save("sac.zip")
    (row,) = json.loads(cocomp("evaluate", "sac.zip", "--unpickle", "--episodes", 9, "--json").out)
    assert row["mean_regret_j"] == evaluate(model, episodes=9).mean_regret_j
    Path("grid.toml").write_text('policies = ["sac.zip"]')
    request.getfixturevalue("no_unpickling")
    for command in (("evaluate", "sac.zip"), ("benchmark", "sac.zip"), ("sweep", "grid.toml")):
        assert "add --unpickle" in cocomp(*command).err


def test_a_run_that_the_default_does_not_fit_runs_on_its_training_scenario(cocomp, tiny, tiny_run):
    def evaluated(*arguments):
        ran = cocomp("evaluate", *arguments, "--episodes", 5, "--json")
        row = json.loads(ran.out)[0]
        return row["env"], row["scenario"]["user_hz"], row["scenario"]["mean_idle_s"], ran.err

    shutil.copytree(tiny_run, "idle")
    described = json.loads(Path("idle/agent.json").read_text())
    described["scenario"]["mean_idle_s"] = 0.07
    Path("idle/agent.json").write_text(json.dumps(described))
    agents.train(Scenario.named("Bursty-v0", user_hz=2e9), tiny, out="run")
    assert evaluated("run", "all-out")[:2] == ("CoComp/Bursty-v0", 2e9)
    assert evaluated("run", "--transfer")[:2] == ("CoComp/OneShot-v0", 1e9)
    assert "add --scenario idle" in evaluated("idle")[3]
    assert evaluated("idle", "--scenario", "idle")[2] == 0.07
