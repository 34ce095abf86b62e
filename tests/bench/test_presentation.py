"""Figures stay legible at any scale, and output survives any console."""

import io
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from cocomp_bench import Comparison, Score
from cocomp_bench._charts import regret_overview
from cocomp_bench._formatting import Unit, unit_for
from cocomp_bench._score_table import difference_table
from cocomp_bench._table import Table
from cocomp_bench.cli import main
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
    assert Unit("mJ", 1e-3, noise=1e-12)(value_j) == text


@pytest.mark.parametrize(
    ("values_j", "oracle_j", "name"),
    [
        ([0, 1e-17, -1e-17, 3e-6, 5e-6], 2e-6, "µJ"),
        ([0.0], 40, "J"),
        ([0.038, 2.8e9, 1.5e10], 0, "mJ"),
        ([2e-12, 3e-12, 5e-12, 3.08e-3], 1e-12, "mJ"),
    ],
)
def test_the_unit_is_millijoules_unless_every_value_is_far_from_them(values_j, oracle_j, name):
    assert unit_for([*values_j, oracle_j], noise=1e-9 * oracle_j).name == name


@pytest.mark.parametrize(
    ("interval_j", "text"),
    [
        ((3.9e-3, 4.2e-3), "4.00 ± 0.20"),
        ((3e-3, 7e-3), "4.00 (3.00 to 7.00)"),
        ((0, 9e-3), "4.00 (0 to 9.00)"),
    ],
)
def test_plus_or_minus_is_written_only_where_it_is_fair(interval_j, text):
    assert Unit("mJ", 1e-3).spread(4e-3, interval_j) == text


@pytest.mark.parametrize(
    ("oracle_j", "regret_j", "figure", "unit"),
    [
        (30, 4.1e-6, "0.00410", "mJ"),
        (2e-6, 4.1e-6, "4.10", "µJ"),
        (2e-6, 0.208, "208.00", "mJ"),
        (5, 77, "77.00", "J"),
    ],
)
def test_a_command_uses_one_unit_and_breaks_no_row(oracle_j, regret_j, figure, unit):
    found = score(oracle_j, regret_j)
    scores = Comparison([found, score(oracle_j, 1.001 * regret_j, "close")])
    printed = f"{scores}\n{difference_table(scores.summaries())}"
    assert re.findall(r"\b[pnµmk]?J\b", printed) == [unit, unit]
    assert figure in next(line for line in printed.splitlines() if line.startswith(LONG_NAME)).split()
    assert max(map(len, printed.splitlines())) <= 100
    assert f"regret {figure} {unit.replace('µ', 'u')}" in repr(found)
    axes = regret_overview([found]).axes[0]
    assert (f"({unit})" in axes.get_xlabel(), axes.texts[0].get_text()) == (True, figure)


def test_a_table_in_every_format():
    table = Table({"name": ["<i>a|b\n%", "好"], "x_1": ["1 ± 2", "3"]}, "A & B", ["* note"])
    assert str(table) == "A & B\nname        x_1\n--------  -----\n<i>a|b %  1 ± 2\n好            3\n* note"
    assert r"| \<i\>a\|b % | 1 ± 2 |" in table.to_markdown().splitlines()
    assert r"\textless{}i\textgreater{}a\textbar{}b \% & 1 $\pm$ 2 \\" in table.to_latex().splitlines()
    page = ElementTree.fromstring(f"<div>{table.to_html()}</div>")
    assert [cell.text for cell in page.iter("td")] == ["<i>a|b\n%", "1 ± 2", "好", "3"]
    assert (page.find("table/caption").text, page.find("p").text) == ("A & B", "* note")


def test_columns_that_do_not_fit_continue_below():
    table = Table({"n": ["a"], "first": ["1"], "second": ["2"]})
    assert table.to_text(12).split("\n\n") == [
        "n  first\n-  -----\na      1",
        "n  second\n-  ------\na       2",
    ]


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
