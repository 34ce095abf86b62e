"""Sweeps whose instances come from the user's sampler."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import cocomp as package
from cocomp_bench.sweep import _cell
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._plan import plan

pytestmark = pytest.mark.usefixtures("_no_libraries")
SAMPLERS = """\
import os


def half(instance, rng):
    from factors import HALF

    return instance.replace(arrival_bits=HALF * instance.arrival_bits)


def scaled(instance, rng, factor, over):
    return instance.replace(arrival_bits=factor * instance.arrival_bits / over)


def hidden(instance, rng):
    return instance.replace(arrival_bits=float(os.environ["FACTOR"]) * instance.arrival_bits)
"""
GRID = """
episodes = 20
policies = ["all-local"]

[scenarios.a]
sampler = ["none", "samplers.py:half"]

[train.brief]
algorithm = "pathwise"
steps = 100
n_envs = 8
width = 4
validation_episodes = 4
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    for name, text in {"samplers.py": SAMPLERS, "factors.py": "HALF = 0.5", "grid.toml": GRID}.items():
        Path("study", name).write_text(text)
    return Path("study")


def oracle_cost_j(load_bits):
    return pytest.approx(
        package.evaluate("optimal", package.Scenario(load_bits=load_bits), episodes=20).mean_cost_j
    )


def test_a_sampler_is_a_key_to_vary_and_an_edit_to_it_runs_its_cells_again(cocomp, folder, no_figures):
    def run(*options):
        ran = cocomp("sweep", folder / "grid.toml", "--jobs", 1, "--json", *options)
        assert ran.code == 0, ran.err
        return [cell["oracle_cost_j"] for cell in json.loads(ran.out)["cells"]], ran.err

    assert run()[0] == [oracle_cost_j(bits) for bits in (4e5, 4e5, 2e5, 2e5)]
    assert "Reused 2 stored cells that run your code (study/samplers.py:half)" in run()[1]
    (folder / "factors.py").write_text("HALF = 0.25")
    costs_j, notes = run("--overwrite")
    assert costs_j == [oracle_cost_j(bits) for bits in (4e5, 4e5, 1e5, 1e5)]
    assert "2 finished in results/grid, 2 to run" in notes


def test_a_samplers_arguments_are_keys_to_vary(folder):
    table = '"samplers.py:scaled"\nsampler_kwargs = { factor = [0.5, 0.25], over = 1 }'
    (folder / "grid.toml").write_text(GRID.replace('["none", "samplers.py:half"]', table))
    cells = plan(read_sweep(folder / "grid.toml", {"sampler_kwargs.over": 2}), {})[::2]
    assert {cell.scenario_label: _cell.compute(cell).score["oracle_cost_j"] for cell in cells} == {
        "a (sampler_kwargs.factor=0.5)": oracle_cost_j(1e5),
        "a (sampler_kwargs.factor=0.25)": oracle_cost_j(5e4),
    }


def test_a_sampler_that_changes_with_no_edit_has_other_cells(folder, monkeypatch):
    (folder / "grid.toml").write_text(GRID.replace('["none", "samplers.py:half"]', '"samplers:hidden"'))
    keys = set()
    for factor in ("0.5", "0.25"):
        monkeypatch.setenv("FACTOR", factor)
        keys |= {cell.key for cell in plan(read_sweep(folder / "grid.toml", {}), {})}
    assert len(keys) == 4


@pytest.mark.parametrize("absolute", [False, True])
def test_a_sampler_is_sent_to_a_worker_that_lacks_it(folder, absolute):
    cells = plan(read_sweep((folder.absolute() if absolute else folder) / "grid.toml", {}), {})
    in_place = [_cell.compute(cell).score for cell in cells[2:]]
    sent = pickle.dumps(cells[2:])
    assert b"PosixPath" not in sent
    shutil.rmtree(folder)
    assert [_cell.compute(cell).score for cell in pickle.loads(sent)] == in_place
    assert in_place[1]["oracle_cost_j"] == oracle_cost_j(2e5)


def test_policies_that_ran_on_different_instances_get_no_table(cocomp, folder):
    (folder / "factors.py").write_text("import random\nHALF = random.random()")
    (folder / "grid.toml").write_text(
        'episodes = 2\npolicies = ["all-local", "random"]\n[scenarios.a]\nsampler = "samplers.py:half"'
    )
    ran = cocomp("sweep", folder / "grid.toml", "--jobs", 1)
    assert (ran.code, ran.out) == (1, "")
    assert "samplers.py:half does not repeat its instances" in ran.err
    assert not Path("results/grid/summary.csv").exists()
