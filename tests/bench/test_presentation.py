"""Figures stay legible at any scale, and output survives any console."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest

from cocomp_bench import Score
from cocomp_bench._charts import regret_overview
from cocomp_bench._formatting import Unit, unit_for
from cocomp_bench.benchmark import _tables
from cocomp_bench.cli import main
from cocomp_bench.cli._scores import print_scores
from cocomp_bench.sweep._table import print_summary
from cocomp_env import Scenario

LONG_NAME = "runs/a-long-name-for-an-agent-that-nothing-may-break"


def score(oracle_j, regret_j, name=LONG_NAME):
    ones = np.ones(100)
    cost_j = oracle_j + regret_j * np.linspace(0.5, 1.5, 100)
    return Score(
        name,
        True,
        Scenario(fading="none"),
        0,
        "test",
        cost_j,
        cost_j,
        0 * ones,
        oracle_j * ones,
        ones > 0,
        ones,
    )


@pytest.mark.parametrize(
    ("value_j", "text"),
    [
        (4.104e-3, "4.10"),
        (0.01869, "18.69"),
        (2.7e-4, "0.270"),
        (-4.12e-6, "-0.00412"),
        (20.04, "20040"),
        (3e5, "3.00e+08"),
        (1e-13, "0"),
    ],
)
def test_three_significant_digits(value_j, text):
    assert Unit("mJ", noise_j=1e-12)(value_j) == text


def test_the_unit_follows_the_middle_value_and_ignores_rounding():
    assert unit_for([0, 1e-15, -1e-15, 3e-6, 5e-6, 80], oracle_j=1e-3).name == "µJ"
    assert unit_for([0.0], oracle_j=40).name == "J"
    assert unit_for([0.038, 2.8e9, 1.5e10]).name == "mJ"


@pytest.mark.parametrize(
    ("oracle_j", "regret_j", "figure", "unit"),
    [(30, 4.1e-6, "4.10", "µJ"), (2e-6, 0.208, "208.00", "mJ"), (1e-3, 77, "77.00", "J")],
)
def test_every_table_takes_its_unit_from_the_regrets(oracle_j, regret_j, figure, unit, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    found = score(oracle_j, regret_j)
    row = found.summary() | {"scenario": "s", "seeds": [0], "oracle_ci_j": [oracle_j] * 2}
    print_scores([row], "title")
    print_summary({"summary": [row], "seeds": [0], "episodes": 100, "split": "test"})
    printed = capsys.readouterr().out
    assert printed.count(f"energies in {unit}") == 2
    assert [figure in line.split() for line in printed.splitlines() if LONG_NAME in line] == [True, True]
    assert f"regret {figure} {unit.replace('µ', 'u')}" in repr(found)

    section = {"policies": [row | dict.fromkeys(("causality_j", "shortfall_j", "ratio"))]}
    cells = dict(zip(_tables.headings(section), _tables.lines_of(section)[0], strict=True))
    assert cells[f"regret ({unit})"].startswith(f"{figure} ± ")
    axes = regret_overview([found]).axes[0]
    assert (f"({unit})" in axes.get_xlabel(), axes.texts[0].get_text()) == (True, figure)


def test_an_empty_scenario_file_is_named(cocomp):
    Path("empty.toml").write_text("# to do\n")
    assert (
        "empty.toml is empty"
        in cocomp("evaluate", "all-out", "--scenario", "empty.toml", "--episodes", 5).err
    )


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "ascii"])
def test_a_console_that_is_not_utf8(encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ไทย.csv").write_text("cpu\n10\n90\n")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    small = ["--set", "load_bits=100", "--episodes", "20", "--csv", "e.csv"]
    for arguments in (["evaluate", "all-out", *small], ["trace", "ไทย.csv"], ["evaluate", "--help"]):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 0
    sys.stdout.seek(0)
    assert ("energies in µJ" if encoding == "cp1252" else "energies in uJ") in sys.stdout.read()
    assert Path("e.csv").exists()
