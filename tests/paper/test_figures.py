import csv
import json

import numpy as np
import pytest
from scipy import integrate, special

import oracle
from cocomp_base.statistics import proportion_interval
from cocomp_bench.cli import main
from cocomp_bench.paper import _statistics
from cocomp_bench.paper._study import Study
from cocomp_env import Scenario


def run(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["paper", *map(str, arguments)])
    return ending.value.code


@pytest.mark.parametrize(
    ("load_bits", "expected"), [(1e5, 1), (4e5, 0.9147), (5e5, 0.8128), (7e5, 0.5), (2e6, 0)]
)
def test_closed_form_at_the_papers_constants(load_bits, expected):
    assert _statistics.computing_probability(Scenario(load_bits=load_bits)) == pytest.approx(
        expected, abs=5e-5
    )


def test_closed_form_agrees_with_the_density_of_idle_time_and_with_simulation():
    a, b, idle = 1 / 0.05, 1 / 0.02, 5 / 7

    def density(x):
        y = 0.1 - x
        z = 2 * np.sqrt(a * b * x * y)
        same_end = np.sqrt(a * b) * (idle * np.sqrt(x / y) + (1 - idle) * np.sqrt(y / x)) * special.i1(z)
        return np.exp(-a * x - b * y) * ((idle * a + (1 - idle) * b) * special.i0(z) + same_end)

    scenario = Scenario(load_bits=8e5, mean_idle_s=0.05)
    exact = _statistics.computing_probability(scenario)
    assert exact == pytest.approx(integrate.quad(density, 0.06, 0.1)[0] + idle * np.exp(-a * 0.1))
    low, high = proportion_interval(oracle.solve_batch(scenario.sample(50_000, 1)).feasible)
    assert low < exact < high


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(50)
    shares = np.array([(0.9, *proportion_interval(rng.random(300) < 0.9)) for _ in range(1000)])
    means = np.array([_statistics.mean(rng.exponential(0.9, 300)) for _ in range(1000)])
    for found in (shares, means):
        assert np.mean((found[:, 1] < 0.9) & (found[:, 2] > 0.9)) == pytest.approx(0.95, abs=0.02)


def test_last_crossing():
    x = np.array([0.0, 1, 2, 4])
    assert _statistics.last_crossing(x, np.array([1.0, -1, 1, -3])) == 2.5
    assert _statistics.last_crossing(x, x) is None
    assert _statistics.last_crossing(x, -x) is None


@pytest.mark.parametrize(
    "keys", [{}, {"helper_hz": 2e9, "deadline_s": 0.3, "mean_idle_s": 0.1, "mean_busy_s": 0.1}]
)
def test_lazy_first_is_optimal_from_a_quarter_of_the_helpers_capacity(keys):
    scenario = Scenario(load_bits=7e5, unfinished_j_per_bit=None, **keys)
    bound_bits = _statistics.largest_useful_buffer_bits(scenario)
    bounded = oracle.solve_batch(scenario.replace(buffer_bits=bound_bits).sample(2000, 0), "lazy-first")
    assert bounded.energy_j == pytest.approx(oracle.solve_batch(scenario.sample(2000, 0)).energy_j, rel=1e-9)


def test_no_smaller_buffer_would_do():
    # Busy for half of the time and then fully used, the helper must hold half of the 0.5 Mb in advance.
    worst = oracle.Instance(duration_s=[0.05, 0.05], availability=[0, 1], arrival_bits=[5e5, 0], user_hz=0)
    assert _statistics.largest_useful_buffer_bits(Scenario()) == 2.5e5
    unlimited, at, below = (
        oracle.solve(worst.replace(buffer_bits=bits)).energy_j for bits in (None, 2.5e5, 2.4e5)
    )
    assert unlimited == pytest.approx(at, rel=1e-9)
    assert below > 1.005 * at


def test_r_squared():
    # The line through (0, 0), (1, 1), (2, 1) leaves 1/6 of a total of 2/3.
    assert _statistics.r_squared([0, 1, 2], [0, 1, 1]) == pytest.approx(0.75)
    assert _statistics.r_squared([0, 1, 2], [1, 1, 1]) is None


def test_a_seed_repeats_and_another_seed_or_constant_differs():
    first = Study({}, 100, 0).against_idle()
    assert first == Study({}, 100, 0, threads=1).against_idle()
    assert first != Study({}, 100, 1).against_idle()
    assert first != Study({"fading": "none"}, 100, 0).against_idle()


def test_command_writes_every_figure_and_refuses_to_replace_them(tmp_path, capsys):
    assert run("--out", tmp_path, "--samples", 200, "--seed", 4, "--set", "noise_w=-73 dBm", "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (summary["seed"], summary["scenario"]["noise_w"]) == (4, pytest.approx(10**-10.3, rel=1e-9, abs=0))
    expected = {f"{name}.{kind}" for name in summary["figures"] for kind in ("png", "pdf", "csv")}
    assert {path.name for path in tmp_path.iterdir()} == expected | {"summary.json"}
    assert len(expected) == 15

    rows = list(csv.DictReader((tmp_path / "energy-buffer.csv").read_text().splitlines()))
    lazy, even, best = (np.array([float(row["mean_energy_j"]) for row in rows[i::3]]) for i in range(3))
    assert np.all(best <= np.minimum(lazy, even) * (1 + 1e-9))
    assert (even[0], lazy[-1]) == pytest.approx((best[0], best[-1]))
    assert run("--out", tmp_path) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--set", "load_bits=1 Mb"], "load_bits cannot be set"), (["--samples", "3"], "--samples must be")],
)
def test_bad_arguments_leave_nothing_behind(tmp_path, capsys, arguments, message):
    assert run("--out", tmp_path / "new", *arguments) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
