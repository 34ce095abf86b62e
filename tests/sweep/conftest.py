import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

GRID = """
seeds = [0, 1]
episodes = 50
policies = ["random", "optimal", "saved"]

[scenarios.load]
load_bits = ["0.2 Mb", "0.3 Mb"]
skip = ["tiny"]

[scenarios.log]
trace = "cpu.txt"
trace_samples = 4

[train.tiny]
steps = 256
n_envs = 16
n_steps = 4
batch_size = 32
width = 6
validation_episodes = 20
"""
# As sitecustomize, this stops a process at the start of a chosen cell, so that a test can kill mid-sweep.
HOLD = """
import os, sys, time
left = int(os.environ["HOLD_AT_CELL"])

def hold(event, arguments):
    global left
    if event == "pickle.find_class" and arguments == ("cocomp_bench.sweep._cell", "Cell"):
        left -= 1
        if not left:
            open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.held"), "w").close()
            time.sleep(600)

sys.addaudithook(hold)
"""


def _wait_for(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("waited five minutes in vain")


@pytest.fixture(scope="session")
def wait_for():
    return _wait_for


@pytest.fixture(scope="session")
def grid(tiny_run, tmp_path_factory):
    """A folder with a sweep of 20 cells, which has a trace, a saved agent and an agent to train."""
    folder = tmp_path_factory.mktemp("grid")
    shutil.copytree(tiny_run, folder / "saved")
    (folder / "cpu.txt").write_text("".join(f"{37 * i % 101}\n" for i in range(200)))
    (folder / "sweep.toml").write_text(GRID)
    return folder


@pytest.fixture(scope="session")
def reference(grid):
    """The output of that sweep, run undisturbed in two local processes."""
    command = [sys.executable, "-m", "cocomp_bench", "sweep", "sweep.toml", "--jobs", "2"]
    ran = subprocess.run(command, cwd=grid, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return grid / "results" / "sweep"


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than these small sweeps."""
    monkeypatch.setattr("cocomp_bench.sweep._figures.draw_figures", lambda report, folder: 0)


@pytest.fixture
def _no_libraries(monkeypatch):
    """Whatever is on PYTHONPATH would be bundled too. Child processes get sys.path from their parent."""
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture
def finished(grid, reference, no_figures, tmp_path):
    """A copy of the sweep and its output, in the folder where the ``cocomp`` fixture runs."""
    shutil.copytree(grid, tmp_path, dirs_exist_ok=True)
    return tmp_path / "results" / "sweep"


@pytest.fixture(scope="session")
def same_as_reference(reference):
    def contents(folder):
        files = [path for path in folder.rglob("[!.]*") if path.is_file() and path.parent.name != "figures"]
        return {path.relative_to(folder): path.read_bytes() for path in files}

    def check(folder):
        assert len(contents(folder)) == 5 + 23 + 2 * 2  # reports, cells, and two agents
        assert contents(folder) == contents(reference)

    return check


class Launcher:
    """Starts Python modules, and in the end kills them with their children."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        (folder / "sitecustomize.py").write_text(HOLD)

    def start(self, *arguments, cwd=None, hold_at_cell=None, **options):
        env = dict(os.environ)
        if hold_at_cell:
            path = os.pathsep.join(filter(None, [str(self.folder), env.get("PYTHONPATH")]))
            env |= {"PYTHONPATH": path, "HOLD_AT_CELL": str(hold_at_cell)}
        command = [sys.executable, "-m", *map(str, arguments)]
        self.started.append(subprocess.Popen(command, cwd=cwd or self.folder, env=env, text=True, **options))
        return self.started[-1]

    def held(self, sweep):
        """The process that has reached its chosen cell."""
        _wait_for(lambda: sweep.poll() is not None or list(self.folder.glob("*.held")))
        assert sweep.poll() is None
        return psutil.Process(int(next(self.folder.glob("*.held")).stem))

    def outlive(self, process):
        with suppress(psutil.NoSuchProcess):
            _wait_for(lambda: process.status() == psutil.STATUS_ZOMBIE)

    def stop(self):
        for process in self.started:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            with process:
                process.wait()


@pytest.fixture
def launcher(tmp_path_factory):
    launcher = Launcher(tmp_path_factory.mktemp("elsewhere"))
    yield launcher
    launcher.stop()
