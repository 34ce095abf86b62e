"""Tables and figures from rows that are written by hand."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

from cocomp_bench import _plot, compare
from cocomp_bench._output import figure_bytes
from cocomp_bench._score_table import PAPER, score_table
from cocomp_bench._table import Table
from cocomp_bench.sweep._figures import figure_plans
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._table import write_summary
from cocomp_env import NetworkScenario


def built_in(policy, regret_mj, **more):
    mean_j = regret_mj / 1e3
    costs = {"mean_regret_j": mean_j, "regret_ci_j": [0.9 * mean_j, 1.1 * mean_j], "median_regret_j": mean_j}
    costs |= {"mean_cost_j": 0.1 + mean_j, "cost_ci_j": [0.09 + mean_j, 0.11 + mean_j], "oracle_cost_j": 0.1}
    costs |= {
        "mean_energy_j": 0.05,
        "energy_ci_j": [0.04, 0.06],
        "mean_delay_j": 0.05,
        "mean_unfinished_j": mean_j,
    }
    others = {"mean_delay_s": 0.02, "delay_ci_s": [0.019, 0.021], "unfinished_share": 0.1, "miss_rate": 0.5}
    return {"policy": policy, "causal": True, **costs, **others, **more}


def priced(policy, regret):
    """A user's model with negative costs in euros, whose oracle is only a bound."""
    row = {"policy": policy, "causal": True, "unit": "€", "oracle_is_exact": False, "oracle_cost": -2000.0}
    row |= {
        "mean_regret": regret,
        "mean_cost": regret - 2000,
        "part_fuel": regret + 500,
        "part_sales": -2500.0,
    }
    return row | {"metric_drops": 0.25, "metric_drops_ci": [0.2, 0.3], "oracle_metric_drops": 0.125}


def report_of(rows, scenarios, trainings=(), **more):
    rows = [{"scenario": "s", "seeds": [0, 1], "episodes": 9, **row} for row in rows]
    report = {"seeds": [0, 1], "episodes": 9, "split": "test", "summary": rows, "cells": rows, **more}
    return report | {"scenarios": scenarios, "trainings": dict(trainings)}


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def words(table):
    return " ".join(str(table).split())


def test_rounding_noise_chooses_no_unit():
    keys = {"slots": 20, "slot_s": 1.0, "mean_gap_s": 1.0, "max_arrival_bits": 4e5, "mean_busy_s": 0}
    scenario = NetworkScenario.named("CoComp/Network-v0", **keys, buffer_bits=None, fading="none")
    scores = compare(["all-offload"], scenario, episodes=5)
    assert 0 < scores[0].oracle_mean_delay_s < 1e-12
    assert scores.table().columns["delay (ms)"] == ["0", "0"]
    assert "delay (µs)" in score_table([built_in("quick", 1, mean_delay_s=2e-6, delay_ci_s=None)], "").columns


def test_rounding_noise_makes_no_axis_logarithmic():
    scenarios = {f"s (users={users})": {"users": users} for users in (1, 2)}
    shares = zip(scenarios, (1e-15, 0.5), strict=True)
    rows = [built_in("a", 1, scenario=label, unfinished_share=share) for label, share in shares]
    (axes,) = dict(figure_plans(report_of(rows, scenarios)))["unfinished-vs-users-s"]().axes
    assert axes.get_yscale() == "linear"


def test_a_figure_says_when_it_omits_a_latency_that_never_came():
    scenarios = {f"s (users={users})": {"users": users} for users in (1, 2)}
    latencies = zip(scenarios, (0.01, None), strict=True)
    rows = [built_in("a", 1, scenario=label, p95_latency_s=p95_s) for label, p95_s in latencies]
    figure = dict(figure_plans(report_of(rows, scenarios)))["p95-vs-users-s"]()
    assert legend_of(figure) == ["undefined values omitted", "a"]


def test_a_wide_table_drops_intervals_from_the_right_and_then_continues_below():
    rows = [built_in("a-name-that-is-rather-long", 123.4, caveats=["word " * 50])]
    lines = str(score_table(rows, "title")).splitlines()
    assert max(map(len, lines)) <= 100
    assert lines[3].split()[1:] == "123.40 ± 12.34 123.40 223.40 50.00 20.00 10.0% 50.0%".split()  # noqa: SIM905
    assert "20.00 ± 1.00" in score_table(rows, "title").to_markdown()
    assert score_table(rows, "title", PAPER).to_latex().count(r"\begin{tabular}") == 1
    assert score_table(rows, "title").to_latex().count(r"\begin{tabular}") == 2
    assert score_table(rows, "title").to_latex(516).count(r"\begin{tabular}") == 1


def test_the_parts_of_the_cost_appear_on_request_and_an_unknown_column_is_refused():
    rows = [built_in("a", 7)]
    assert "delay cost" not in score_table(rows, "").columns
    cells = {name: column[0] for name, column in score_table(rows, "", "parts").columns.items()}
    assert cells == {
        "policy": "a",
        "energy": "50.00 ± 10.00",
        "delay cost": "50.00",
        "unfinished cost": "7.00",
    }
    with pytest.raises(ValueError, match="no column 'latency'; choose among regret, median"):
        score_table(rows, "", ["cost", "latency"])


def test_a_mistaken_column_costs_no_result(cocomp, tmp_path):
    ran = cocomp("evaluate", "all-local", "--episodes", 5, "--columns", "cots", "--csv", "e.csv")
    assert (ran.code, "no column 'cots'" in ran.err, "all-local" in ran.out) == (1, True, True)
    assert (tmp_path / "e.csv").exists()
    assert "leave out --columns" in cocomp("evaluate", "all-local", "--columns", "cost", "--json").err


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("ε-greedy, μ ≤ 2", r"$\varepsilon$-greedy, $\mu$ $\leq$ 2"),
        ("Müller–Ščerba", "Müller–Scerba"),
        ("好 ％", r"\textless{}U+597D\textgreater{} \%"),
    ],
)
def test_latex_holds_only_what_pdflatex_knows(name, written):
    assert written in Table({"policy": []}, name).to_latex()


def test_a_models_table_has_its_unit_its_columns_and_a_lower_bound():
    table = score_table([priced("a", 30.0)], "title")
    assert table.title == "title; costs in €"
    assert table.columns == {
        "policy": ["a", "lower bound *"],
        "regret": ["30.00", "0"],
        "cost": ["-1970", "-2000"],
        "fuel": ["530.00", ""],
        "sales": ["-2500", ""],
        "drops": ["0.250 ± 0.050", "0.125"],
    }
    assert "regrets are upper limits" in words(table)


def test_notes_say_what_limits_a_comparison():
    rows = [
        built_in("a", 1, wrappers=["Clip"], shown="4 ms of arrivals", p95_latency_s=None),
        built_in("b", 1),
    ]
    text = words(score_table(rows, ""))
    for note in (
        "apply only to the policies listed with them",
        "in advance: 4 ms of arrivals",
        "never if too many",
    ):
        assert note in text
        assert note not in words(score_table(rows[1:], ""))


def test_each_of_many_policies_has_a_colour_and_a_marker_of_its_own():
    styles = _plot.styles_for([*map(str, range(60)), "3"])
    del styles["optimal"]  # another name of the oracle
    assert len({to_hex(style["color"]) for style in styles.values()}) == 61
    assert len({style["marker"] for style in styles.values()}) == 61


def test_a_sweep_of_one_scenario_leaves_out_no_agent_and_marks_a_caveat():
    trainings = {"ppo (width=4)": {"width": 4}, "ppo (width=8)": {"width": 8}, "_sac": {}}
    rows = [built_in(name, 1 + i, caveats=["far"] * (i == 1)) for i, name in enumerate(trainings)]
    plans = dict(figure_plans(report_of(rows, {"s": {}}, trainings)))
    figure = plans["regret-vs-width-ppo"]()
    assert legend_of(figure) == ["has a caveat; see the table", "ppo", " _sac"]
    assert [
        line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_fillstyle() == "none"
    ] == [[[8, 2]]]
    (axes,) = plans["regret-in-s"]().axes
    assert [bar.get_width() for bar in axes.patches] == [1, 2, 3]
    assert axes.get_yticklabels()[1].get_text() == "ppo (width=8) †"
    assert plans["energy-vs-delay-s"]().axes[0].containers[0][0].get_xydata().tolist() == [[20, 50]]

    pdf = figure_bytes(figure, "pdf")
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert 72.27 * figure.get_figwidth() == pytest.approx(252)


def test_a_models_parts_are_stacked_from_zero_in_both_directions(tmp_path):
    scenarios = {f"s (sampler_kwargs.rate={rate})": {"sampler_kwargs": {"rate": rate}} for rate in (5, 2)}
    rows = [priced("a", 10.0 * i) | {"scenario": label} for i, label in enumerate(scenarios, 1)]
    plans = dict(figure_plans(report := report_of(rows, scenarios)))
    figure = plans["parts-in-s"]()
    assert [(bar.get_x(), bar.get_width()) for bar in figure.axes[0].patches] == [(0, 510), (0, -2500)]
    assert 72.27 * figure.get_figwidth() == pytest.approx(516)
    (axes,) = plans["regret-vs-sampler_kwargs-rate-s"]().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Rate", "Mean regret, at most (€)")
    assert axes.containers[0][0].get_xydata().tolist() == [[2, 20], [5, 10]]
    assert legend_of(plans["drops-vs-sampler_kwargs-rate-s"]()) == ["a", "lower bound"]
    write_summary(report, tmp_path, "drops")
    assert (tmp_path / "summary.tex").read_text(encoding="utf-8").count(r"a & 0.250 $\pm$ 0.050 \\") == 2


def test_learning_curves_have_a_band_over_seeds_and_level_lines():
    runs = {0: [(0, 10), (2e6, 2)], 1: [(0, 12), (1e6, 8), (3e6, 0)]}
    curves = [
        {"scenario": "s", "policy": "ppo", "seed": seed, "steps": steps, "mean_regret_j": regret_mj / 1e3}
        for seed, run in runs.items()
        for steps, regret_mj in run
    ] + [{"scenario": "s", "policy": "mpc", "seed": 0, "steps": None, "mean_regret_j": 5e-3}]
    report = report_of([built_in("ppo", 1), built_in("mpc", 1)], {"s": {}}, {"ppo": {}}, curves=curves)
    (axes,) = dict(figure_plans(report))["learning-curves-in-s"]().axes
    mean, level = axes.lines
    assert mean.get_xydata() == pytest.approx(np.array([[0, 11], [2, 3]]))
    assert list(level.get_ydata()) == [5, 5]
    # Two seeds that lie 2 apart have a standard error of 1, and Student's t for them is 12.706.
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(11 + 12.706, abs=1e-3)


def test_the_latencys_distribution_ends_at_the_share_of_finished_tasks():
    rows = [built_in("a", 1, latency_quantiles_s=[0.001, 0.002, 0.004, None, None])]
    (axes,) = dict(figure_plans(report_of(rows, {"s": {}})))["latency-cdf-in-s"]().axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 0], [2, 25], [4, 50]]
    assert axes.get_xlabel() == "Task latency (ms)"


def test_the_example_of_a_papers_section_trains_on_one_scenario_and_varies_three_keys():
    sweep = read_sweep(Path(__file__).parents[2] / "examples" / "paper_section.toml", {})
    assert [each.label for each in sweep.scenarios if not each.skip] == ["network"]
    assert (len(sweep.scenarios), len(sweep.trainings)) == (10, 3)
