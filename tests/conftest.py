import gc
import logging
import signal
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import configuration, settings

from cocomp_bench.cli import main
from cocomp_bench.sweep import _processes

configuration.set_hypothesis_home_dir(Path(tempfile.gettempdir(), "cocomp-hypothesis"))
settings.register_profile("cocomp", database=None, deadline=None, derandomize=True, max_examples=150)
settings.load_profile("cocomp")


# A run in the background inherits an ignored SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The libraries' millions of objects would be scanned at each collection, and copied by each fork."""
    gc.freeze()


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _usual_logging():
    """The command line takes over the package's logger, which must not outlast a test."""
    yield
    log = logging.getLogger("cocomp")
    log.handlers, log.propagate = [], True
    log.setLevel(logging.NOTSET)


@pytest.fixture(scope="session", autouse=True)
def _brief_tuning():
    """The planners only choose among their starting points, except in the tests of their tuning."""
    prepare = _processes._prepare

    def shorten(patch):
        patch.setattr("agents._planners.mpc._TRIALS", 0)
        patch.setattr("agents._planners.mpc._ONE_SHOT_STEPS", 2000)
        patch.setattr("agents._planners.mpc._BURSTY_STEPS", 1000)
        patch.setattr("agents._planners.network_mpc._TUNING_SIZE", 0)
        patch.setattr("agents._planners.lyapunov._TUNING_SIZE", 0)

    def prepare_sweep_process(parent_pid):
        prepare(parent_pid)
        shorten(pytest.MonkeyPatch())

    with pytest.MonkeyPatch.context() as patch:
        shorten(patch)
        patch.setattr(_processes, "_prepare", prepare_sweep_process)
        yield


@pytest.fixture
def cocomp(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COCOMP_DEBUG", raising=False)
    monkeypatch.setenv("COLUMNS", "160")

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Ran(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def tiny():
    """Training settings for eight rollouts of two updates each."""
    from agents import Settings

    sizes = {"n_envs": 16, "n_steps": 4, "batch_size": 32, "n_epochs": 1, "width": 6, "depth": 2}
    return Settings(steps=512, reward="regret", validation_episodes=20, **sizes)


@pytest.fixture(scope="session")
def tiny_run(tiny, tmp_path_factory):
    """The folder of a finished run on the one-shot scenario. Copy it before changing it."""
    import agents

    folder = tmp_path_factory.mktemp("tiny") / "run"
    agents.train("CoComp/OneShot-v0", tiny, seed=3, out=folder)
    return folder


@pytest.fixture
def no_unpickling(monkeypatch):
    """Fail on any attempt to unpickle, other than that of the cached kernels."""
    import pickle
    import sys

    import torch

    def guarded(function):
        def guard(*arguments, **options):
            caller = sys._getframe(1).f_globals["__name__"]
            assert caller.startswith(("numba.", "cocomp_base.compiler")), f"{caller} unpickles"
            return function(*arguments, **options)

        return guard

    for module, name in ((pickle, "load"), (pickle, "loads"), (torch, "load")):
        monkeypatch.setattr(module, name, guarded(getattr(module, name)))
