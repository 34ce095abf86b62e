"""Sweeps on a real Dask scheduler and worker processes, all on 127.0.0.1."""

import json
import socket
import subprocess
import sys

import pytest

from cocomp_bench.sweep import _executors, _run
from cocomp_bench.sweep._software import software

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def scheduler(launcher, wait_for):
    """A scheduler's process and address."""
    file = launcher.folder / "scheduler.json"
    process = launcher.start(
        "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file
    )
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(
    grid, scheduler, launcher, same_as_reference, cocomp, monkeypatch, tmp_path
):
    _, address = scheduler
    # Workers run in another folder, where the sweep's relative paths lead nowhere.
    worker = ("distributed.cli.dask_worker", address, *LOOPBACK)
    doomed = launcher.start(*worker, "--no-nanny", "--nthreads", 1, hold_at_cell=1)
    launcher.start(*worker, "--nanny", "--nthreads", 2)
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
    command = ("sweep", "sweep.toml", "--out", tmp_path / "out", "--scheduler", address)
    sweep = launcher.start("cocomp_bench", *command, cwd=grid, stderr=subprocess.PIPE)
    child = launcher.held(sweep)
    assert any(line.startswith("[1/20]") for line in sweep.stderr)
    doomed.kill()
    errors = sweep.stderr.read()
    assert sweep.wait() == 0, errors
    same_as_reference(tmp_path / "out")
    launcher.outlive(child)

    # The same cluster is refused by another version of cocomp.
    monkeypatch.chdir(grid)
    monkeypatch.setattr(_run, "software", lambda: software() | {"cocomp": "99"})
    ran = cocomp(*command, "--overwrite")
    assert ran.code == 1
    assert f"has cocomp {software()['cocomp']} instead of 99" in ran.err


def test_a_sweep_waits_for_workers_and_ends_if_the_scheduler_dies(scheduler, launcher, tmp_path):
    process, address = scheduler
    (tmp_path / "s.toml").write_text('policies = ["mpc"]')
    command = ("cocomp_bench", "sweep", "s.toml", "--scheduler", address)
    sweep = launcher.start(*command, cwd=tmp_path, stderr=subprocess.PIPE)
    assert any("The cluster has no workers" in line for line in sweep.stderr)
    process.kill()
    errors = sweep.stderr.read()
    assert sweep.wait() == 1
    assert f"Error: lost the Dask scheduler at {address}" in errors
    assert "Traceback" not in errors


def test_no_scheduler_and_no_dask_are_explained(cocomp, monkeypatch, tmp_path):
    def error(address):
        ran = cocomp("sweep", "s.toml", "--scheduler", address)
        assert (ran.code, ran.out, (tmp_path / "results").exists()) == (1, "", False)
        return ran.err

    (tmp_path / "s.toml").write_text('policies = ["mpc"]')
    monkeypatch.setattr(_executors, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in error(address)
        deaf.listen()
        assert "waited 0.2 s" in error(address)
        assert "--scheduler is empty" in error("")
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install '.[dask]'" in error(address)
