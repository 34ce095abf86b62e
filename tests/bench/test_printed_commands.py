"""The commands that messages print work as they are printed."""

import pickle
import re
import shlex
import shutil
from pathlib import Path

import pytest

import cocomp as package

TRAIN = "train --algorithm pathwise --steps 200 --pathwise n_envs=4 --pathwise validation_episodes=4 --out"
NETWORK = "--env CoComp/Network-v0 --set slots=5 --set channel_gain=1e-6"
SAMPLER = "--set sampler=mine.py:scaled --set sampler_kwargs.factor=0.5"


@pytest.fixture
def follow(cocomp):
    """Run the last command of a message."""

    def run(message, *more):
        command = re.findall(r":\s+cocomp (.*)", message)[-1].replace("FILE.py:NAME", "mine.py:scaled")
        return cocomp(*shlex.split(command), *more)

    return run


@pytest.fixture
def interrupted(cocomp, monkeypatch):
    """Start a training in "my run", press Ctrl-C, and return what it says."""
    Path("mine.py").write_text(
        "def scaled(network, rng, factor):\n"
        "    return network.replace(arrival_bits=factor * network.arrival_bits)"
    )
    monkeypatch.setattr("cocomp_bench._output.save_figure", lambda *arguments: None)

    def press_ctrl_c(printer, point):
        if point["steps"]:
            raise KeyboardInterrupt

    def run(options):
        with monkeypatch.context() as patch:
            patch.setattr("cocomp_bench.cli.train._CurvePrinter.__call__", press_ctrl_c)
            ran = cocomp(*TRAIN.split(), "my run", *options.split())
        assert ran.code == 130, ran.err
        return ran.err

    return run


@pytest.mark.parametrize("options", ["", f"{NETWORK} {SAMPLER} --mix users=1,2"], ids=["plain", "sampler"])
def test_an_interrupted_run_is_continued_and_then_evaluated(interrupted, follow, options):
    resumed = follow(interrupted(options))
    assert resumed.code == 0, resumed.err
    assert follow(resumed.out, "--episodes", 4).code == 0


def test_evaluating_an_unfinished_run_leads_to_resuming_it_with_its_sampler(interrupted, follow, cocomp):
    interrupted(f"{NETWORK} {SAMPLER}")
    without_sampler = follow(cocomp("evaluate", "my run", *NETWORK.split()).err)
    assert follow(without_sampler.err).code == 0
    assert Path("my run/agent.json").exists()


def test_a_damaged_agent_is_written_again(cocomp, tiny_run, monkeypatch):
    monkeypatch.setattr("cocomp_bench._output.save_figure", lambda *arguments: None)
    shutil.copytree(tiny_run, "run")
    Path("run/agent.safetensors").write_text("damaged")
    command = re.search(r"with cocomp (.*)", cocomp("evaluate", "run").err)[1]
    assert cocomp(*command.replace("FOLDER", "run").split()).code == 0
    assert cocomp("evaluate", "run", "--episodes", 4).code == 0


def test_a_missing_example_is_copied_out_and_solved(cocomp, follow):
    assert follow(follow(cocomp("solve", "examples/one-shot.json").err).out).code == 0


def test_the_stored_results_of_another_grid_are_shown(cocomp, follow, monkeypatch):
    monkeypatch.setattr("cocomp_bench.sweep._figures.draw_figures", lambda report, folder: 0)
    shutil.copytree(Path(__file__).parents[1] / "data" / "format-2" / "sweep", "my sweep")
    Path("other.toml").write_text('policies = ["random"]')
    for options in ((), ("--rerun", "--set", "sampler=same.py:same")):
        Path("same.py").write_text("same = lambda instance, rng: instance")
        shown = follow(cocomp("sweep", "other.toml", "--out", "my sweep", *options).err)
        assert (shown.code, "all-local" in shown.out) == (0, True)


def test_training_in_python_writes_the_files_that_the_manual_lists(tmp_path):
    settings = package.PathwiseSettings(steps=100, n_envs=4, validation_episodes=4)
    curve = pickle.loads(pickle.dumps(package.train))(settings=settings, out=tmp_path).description["curve"]
    files = {"agent.json", "agent.safetensors", "checkpoint.safetensors", "curve.csv", "curve.png"}
    assert {path.name for path in tmp_path.iterdir()} == files
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 1 + len(curve)
    longer = package.resume(tmp_path, steps=300).description["curve"]
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 1 + len(longer) > 1 + len(curve)
