"""Showing and drawing finished sweeps, also those of an earlier version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cocomp_bench._rows import grouped
from cocomp_bench.sweep import _figures
from cocomp_bench.sweep._axes import arrange

FORMAT_2 = Path(__file__).parents[1] / "data" / "format-2"
STORED = json.loads((FORMAT_2 / "sweep" / "results.json").read_text())


@pytest.fixture
def files():
    return FORMAT_2


@pytest.fixture
def earlier(cocomp, files):
    shutil.copytree(files, ".", dirs_exist_ok=True)
    return lambda *options: cocomp("sweep", "sweep.toml", "--out", "sweep", "--jobs", 1, *options)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("files", [FORMAT_2, FORMAT_2.with_name("format-3")], ids=["2", "3"])
def test_an_earlier_versions_sweep_is_shown_and_computed_again_only_when_asked(earlier, files, no_figures):
    stored = json.loads((files / "sweep" / "results.json").read_text())
    ran = earlier()
    assert ran.code == 0, ran.err
    assert "made by cocomp 0.1.0 (with " in ran.out
    assert f"cocomp source {stored['versions']['cocomp source']} instead of" in ran.out
    assert all(
        row["policy"] in ran.out and f"{1e3 * row['mean_regret_j']:.2f}" in ran.out
        for row in stored["summary"]
        if row["mean_regret_j"] > 1e-3
    )
    assert json.loads(earlier("--json").out) == stored
    Path("sweep/summary.tex").unlink()
    assert contents(Path("sweep")) == contents(files / "sweep")

    again = json.loads(earlier("--overwrite", "--json").out)
    assert again["versions"]["cocomp source"] != stored["versions"]["cocomp source"]
    for new, old in zip(again["summary"], stored["summary"], strict=True):
        assert new.keys() >= old.keys()
        assert old["policy"] == "brief" or new["mean_regret_j"] == pytest.approx(
            old["mean_regret_j"], rel=1e-5
        )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0, 1]", "[0, 2]"),
        ("steps = 100", "steps = 200"),
        ('skip = ["brief"]', ""),
        ("load]", "load]\nuser_hz = 2e9"),
    ],
)
def test_an_earlier_versions_results_are_not_shown_for_another_grid(earlier, old, new):
    Path("sweep.toml").write_text(Path("sweep.toml").read_text().replace(old, new))
    ran = earlier()
    assert (ran.code, ran.out) == (1, "")
    assert "To see them, run: cocomp sweep sweep" in ran.err


def test_a_folder_is_drawn_again_without_its_file_or_its_code(earlier, cocomp):
    for name in ("sweep.toml", "mine.py"):
        Path(name).unlink()
    Path("sweep/figures").mkdir()
    for name in ("cost-vs-gone.png", "mine.png"):
        Path("sweep/figures", name).touch()
    ran = cocomp("sweep", "sweep")
    assert (ran.code, "Drew 6 figures" in ran.out) == (0, True)
    metrics = ("cost", "regret", "energy", "missed")  # that version recorded no delay
    drawn = {f"{metric}-vs-load_bits-load.{kind}" for metric in metrics for kind in ("png", "pdf")}
    drawn |= {f"{name}-in-network.{kind}" for name in ("regret", "parts") for kind in ("png", "pdf")}
    assert {path.name for path in Path("sweep/figures").iterdir()} == drawn | {"mine.png"}
    assert b"/Type3" not in Path("sweep/figures/cost-vs-load_bits-load.pdf").read_bytes()
    assert "only shown" in cocomp("sweep", "sweep", "--set", "load_bits=1").err
    assert "there is no report of a finished sweep" in cocomp("sweep", "ppo-link").err


def test_a_figure_has_each_policys_means_and_intervals_and_the_oracle():
    figure = dict(_figures.figure_plans(STORED))["cost-vs-load_bits-load"]()
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Load (kb)", "Mean cost (mJ)")
    assert [text.get_text() for text in figure.legends[0].texts] == ["all-local", "mine.py:act", "oracle"]
    rows = [row for row in STORED["summary"] if row["policy"] == "mine.py:act"]
    for curve, name in zip(axes.containers[1:], ("mean_cost_j", "oracle_cost_j"), strict=True):
        assert curve[0].get_xydata() == pytest.approx(np.c_[[200, 300], [1e3 * row[name] for row in rows]])

    (axes,) = dict(_figures.figure_plans(STORED))["regret-vs-load_bits-load"]().axes
    bars = np.array(axes.containers[1][2][0].get_segments())
    assert bars[:, :, 1] == pytest.approx(1e3 * np.array([row["regret_ci_j"] for row in rows]))


def test_every_varied_key_is_an_axis_with_a_panel_for_the_other_keys():
    scenarios = {f"grid (a={a}, b={b})": {"a": a, "b": b} for a in (1, 2) for b in ("x", [3, 4])}
    scenarios |= {"few": {"a": 1}, "many": {"a": 9}}
    trainings = {f"ppo (width={width})": {"width": width} for width in (4, 8)}
    summary = [
        {"scenario": scenario, "policy": policy} for scenario in scenarios for policy in ("mpc", *trainings)
    ]
    axes = arrange({"scenarios": scenarios, "trainings": trainings}, summary)
    assert {axis: list(grouped(rows, "panel")) for axis, rows in axes.items()} == {
        ("grid", "a"): ["b=x", "b=[3, 4]"],
        ("grid", "b"): ["a=1", "a=2"],
        ("", "a"): [""],
        ("ppo", "width"): list(scenarios),
    }
    assert [row["value"] for row in grouped(axes["", "a"], "policy")["mpc"]] == [1, 9]
    lines = grouped(grouped(axes["ppo", "width"], "panel")["few"], "policy")
    assert {name: [row["value"] for row in line] for name, line in lines.items()} == {
        "mpc": [4, 8],
        "ppo": [4, 8],
    }
