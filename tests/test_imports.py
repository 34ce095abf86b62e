"""Heavy libraries load only when they are needed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(code, *arguments):
    """What some code prints in a new interpreter, and the packages loaded by its end."""
    report = "import atexit, sys; atexit.register(lambda: print('\\n', *sys.modules))\n"
    command = [sys.executable, "-B", "-c", report + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    printed, _, modules = done.stdout.rstrip().rpartition("\n")
    return printed, set(modules.split())


def test_solving_stepping_and_scoring_a_trained_agent_need_neither_torch_nor_matplotlib(tiny_run):
    code = """
import oracle
assert "gymnasium" not in sys.modules
import gymnasium
env = gymnasium.make("cocomp_env:CoComp/OneShot-v0", render_mode="ansi")
env.reset(seed=0)
env.step(env.action_space.sample())
env.render()
from cocomp_bench.cli import main
main(["evaluate", sys.argv[1], "--episodes", "10"])
"""
    printed, modules = run(code, tiny_run)
    assert "regret" in printed
    assert "numba" in modules
    assert not modules & {"torch", "matplotlib", "stable_baselines3"}


@pytest.mark.parametrize(
    ("code", "word"),
    [
        ("from cocomp_bench.cli import main; main()", "evaluate"),
        ("import runpy; runpy.run_path('train.py', run_name='__main__')", "checkpoint"),
    ],
    ids=["cocomp", "train.py"],
)
def test_help_loads_no_heavy_library(code, word):
    printed, modules = run(code, "--help")
    assert word in printed
    assert not modules & {"torch", "matplotlib", "numba", "gymnasium"}


@pytest.mark.parametrize(
    ("file", "package"),
    [("agents.py", "cocomp"), ("oracle.py", "cocomp_env"), ("agents/__init__.py", "cocomp_bench")],
)
def test_a_users_file_that_hides_one_of_our_packages_is_named(tmp_path, monkeypatch, file, package):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    hiding = tmp_path / Path(file).parts[0]
    monkeypatch.syspath_prepend(tmp_path)
    for name in (hiding.stem, package):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(ImportError, match=f"{re.escape(str(hiding))} hides .* Rename it"):
        __import__(package)
