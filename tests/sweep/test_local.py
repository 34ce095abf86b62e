"""Sweeps in local processes: their results, resuming, and failures."""

import csv
import json
import os
import pickle
import shutil
import signal
import subprocess

import numpy as np
import pytest
from scipy import stats

import agents
from cocomp_bench import evaluate
from cocomp_bench.sweep import _waiting
from cocomp_bench.sweep._cell import Cell
from cocomp_bench.sweep._processes import Processes
from cocomp_bench.sweep._software import software
from cocomp_bench.sweep._store import Store
from cocomp_env import Scenario


def report_in(folder):
    return json.loads((folder / "results.json").read_text())


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_cell_is_what_train_and_evaluate_give(grid, reference):
    report = report_in(reference)
    scenario = Scenario.named("Trace-v0", trace=grid / "cpu.txt", trace_samples=4)
    trained = agents.train(scenario, agents.Settings(**report["trainings"]["tiny"]), seed=1)
    cells = {
        cell["policy"]: cell for cell in report["cells"] if (cell["scenario"], cell["seed"]) == ("log", 1)
    }
    for label, policy in (
        ("random", "random"),
        ("saved", grid / "saved"),
        ("tiny", trained),
        ("tiny", reference / cells["tiny"]["agent"]),
    ):
        expected = evaluate(policy, scenario, episodes=50, seed=1).summary() | {"policy": label}
        assert {name: cells[label][name] for name in expected} == expected
    assert len({cell["oracle_cost_j"] for cell in cells.values()}) == 1
    assert cells["optimal"]["max_regret_j"] == 0


def test_the_summary_is_students_t_over_seeds_and_the_csvs_agree(reference):
    report = report_in(reference)
    regrets_j, summary = [cell["mean_regret_j"] for cell in report["cells"][:2]], report["summary"][0]
    expected_j = np.maximum(stats.t.interval(0.95, 1, np.mean(regrets_j), stats.sem(regrets_j)), 0)
    assert (summary["scenario"], summary["policy"]) == ("load (load_bits=0.2 Mb)", "random")
    assert summary["regret_ci_j"] == pytest.approx(expected_j)
    assert report["scenarios"][summary["scenario"]]["load_bits"] == 2e5

    rows, cells = rows_of(reference / "summary.csv"), rows_of(reference / "cells.csv")
    assert (len(rows), len(cells)) == (10, 20)
    assert [float(rows[0][f"regret_{end}_j"]) for end in ("low", "high")] == summary["regret_ci_j"]
    assert (rows[0]["load_bits"], rows[0]["train_steps"], rows[-1]["train_steps"]) == ("200000.0", "", "256")
    assert [float(row["mean_regret_j"]) for row in cells[:2]] == regrets_j
    assert cells[0]["numpy_version"] == np.__version__


def test_a_sweep_stopped_and_then_killed_resumes(
    grid, reference, launcher, cocomp, same_as_reference, no_figures, monkeypatch, tmp_path
):
    out = tmp_path / "out"
    (out / "cells").mkdir(parents=True)
    shutil.copytree(reference / "agents", out / "agents")  # spares the test an import of torch
    command = ("sweep", "sweep.toml", "--out", out, "--jobs", 1)

    def start(hold_at_cell, kept):
        sweep = launcher.start(
            "cocomp_bench", *command, cwd=grid, hold_at_cell=hold_at_cell, stderr=subprocess.PIPE
        )
        assert any(line.startswith(f"[{kept}/20]") for line in sweep.stderr)
        return sweep, launcher.held(sweep)

    sweep, child = start(hold_at_cell=4, kept=3)
    sweep.send_signal(signal.SIGINT)
    assert sweep.wait() == 130
    assert sweep.stderr.read() == "Stopped. The finished cells are kept; run the same command to go on.\n"
    launcher.outlive(child)
    (launcher.folder / f"{child.pid}.held").unlink()

    sweep, child = start(hold_at_cell=3, kept=5)
    sweep.kill()
    launcher.outlive(child)

    monkeypatch.chdir(grid)
    ran = cocomp(*command, "--json")
    assert f"5 finished in {out}, 15 to run" in ran.err
    assert (ran.code, json.loads(ran.out)) == (0, report_in(out))
    same_as_reference(out)


def test_a_damaged_cell_is_computed_again_from_its_kept_agent(finished, cocomp, same_as_reference):
    first, *_, trained = report_in(finished)["cells"]
    (finished / "cells" / f"{trained['key']}.json").write_text('{"score": ')
    edited = finished / "cells" / f"{first['key']}.json"
    edited.write_text(edited.read_text().replace('"episodes": 50', '"episodes": 51'))
    weights = finished / trained["agent"] / "agent.safetensors"
    os.utime(weights, (1, 1))
    assert "18 finished in results/sweep, 2 to run" in cocomp("sweep", "sweep.toml", "--jobs", 1).err
    assert weights.stat().st_mtime == 1
    same_as_reference(finished)


def test_a_report_that_would_lose_cells_is_replaced_only_when_asked(finished, cocomp, tmp_path):
    file = tmp_path / "sweep.toml"
    file.write_text(file.read_text().replace("[0, 1]", "[1]").replace("scenarios.log", 'scenarios."=[b]:x:"'))
    refused = cocomp("sweep", "sweep.toml")
    assert (refused.code, len(report_in(finished)["cells"])) == (1, 20)
    assert "--overwrite" in refused.err

    ran = cocomp("sweep", "sweep.toml", "--overwrite")
    assert "10 finished in results/sweep, 0 to run" in ran.err
    assert report_in(finished)["summary"][-1]["regret_ci_j"] is None
    assert "=[b]:x:; energies in" in ran.out
    assert rows_of(finished / "summary.csv")[-1]["scenario"] == "'=[b]:x:"


def test_a_folder_of_other_files_and_idle_options_are_refused(finished, cocomp):
    shutil.rmtree(finished / "cells")
    for arguments, message in (
        ((), "holds files that are no sweep's"),
        (("--out", "cpu.txt"), "is a file"),
        (("--jobs", 0), "--jobs must be a whole number"),
        (("--jobs", 2, "--scheduler", ""), "keep one"),
        (("--set", "deadline_s=5 Mb"), "deadline_s cannot be in 'Mb'"),
    ):
        ran = cocomp("sweep", "sweep.toml", *arguments)
        assert (ran.code, message in ran.err) == (1, True), ran.err


def test_a_failing_cell_is_reported_and_the_rest_kept(cocomp, no_figures, tmp_path):
    (tmp_path / "s.toml").write_text(
        'policies = ["all-out"]\n[scenarios.a]\nbandwidth_hz = ["1 Hz", "1 MHz"]'
    )
    ran = cocomp("sweep", "s.toml", "--jobs", 1, "--set", "deadline_s=50 ms", "--json")
    report = json.loads(ran.out)
    assert ran.code == 1
    assert "Error: 1 of 2 cells failed" in ran.err
    assert [cell["scenario"] for cell in report["failed"]] == ["a (bandwidth_hz=1 Hz)"]
    assert "bandwidth_hz" in report["failed"][0]["error"]
    assert [path.stem for path in tmp_path.glob("results/s/cells/*")] == [report["cells"][0]["key"]]
    assert report["scenarios"]["a (bandwidth_hz=1 MHz)"]["deadline_s"] == 0.05


def test_a_cell_that_kills_its_process_fails_alone(finished, cocomp, monkeypatch):
    class Deadly:
        def __reduce__(self):
            return signal.raise_signal, (signal.SIGKILL,)

    def poisoned(store, cell):
        if cell.seed == 0:
            object.__setattr__(cell, "policy", Deadly())
        return cell

    monkeypatch.setattr(Store, "prepare", poisoned)
    before = report_in(finished)["cells"]
    for cell in before[:2]:
        (finished / "cells" / f"{cell['key']}.json").unlink()
    ran = cocomp("sweep", "sweep.toml", "--jobs", 1)
    assert (ran.code, report_in(finished)["cells"]) == (1, before[1:])
    assert "random / seed 0 FAILED: its process died twice" in ran.err
    assert "1 of 2" in ran.out


def test_a_process_with_other_software_computes_nothing():
    processes = Processes()
    try:
        with pytest.raises(RuntimeError, match=r"numpy \S+ instead of 1\.0"):
            processes.submit(software() | {"numpy": "1.0"}, pickle.dumps(None)).result()
    finally:
        processes.close()


def test_the_summary_has_delay_unfinished_work_and_intervals_in_range_for_the_oracle_too(reference):
    report, rows = report_in(reference), rows_of(reference / "summary.csv")
    random, optimal = report["summary"][:2]
    for mean, interval in (("mean_delay_s", "delay_ci_s"), ("mean_energy_j", "energy_ci_j")):
        means = [cell[mean] for cell in report["cells"][:2]]
        expected = np.maximum(stats.t.interval(0.95, 1, np.mean(means), stats.sem(means)), 0)
        assert (random[mean], *random[interval]) == pytest.approx((np.mean(means), *expected))
        assert random[f"oracle_{interval}"] == pytest.approx(optimal[interval])
    assert random["oracle_unfinished_share"] == pytest.approx(optimal["unfinished_share"])
    for row in rows:
        assert min(float(row[name]) for name in row if "_low" in name) >= -1e-12
        assert max(float(row[f"{name}_high"]) for name in ("miss_rate", "unfinished_share")) <= 1


@pytest.mark.parametrize(("last_cell_s", "said"), [(0.1, None), (300, "roughly 5 min left")])
def test_a_long_sweep_is_announced_early_though_no_cell_has_finished(
    last_cell_s, said, monkeypatch, caplog, tmp_path
):
    clock = [0.0]
    monkeypatch.setattr(_waiting, "monotonic", lambda: clock[0])
    cell = Cell("key", "a", "mpc", Scenario(), "mpc", 0, 10, "test", work_dir=str(tmp_path))
    notice = _waiting.WaitNotice([cell], start_s=0.0)
    notice.update([cell])
    cell.estimate_file.write_text(str(last_cell_s))
    for clock[0] in (7.0, 8.0, 9.0):
        notice.update([cell])
    assert [said in message for message in caplog.messages] == ([True] if said else [])


def test_the_estimate_extrapolates_from_finished_cells(monkeypatch, caplog):
    clock = [0.0]
    monkeypatch.setattr(_waiting, "monotonic", lambda: clock[0])
    cells = [Cell(str(seed), "a", "mpc", Scenario(), "mpc", seed, 10, "test") for seed in range(126)]
    notice = _waiting.WaitNotice(cells, start_s=0.0)
    for first in (0, 2, 4):  # two processes, and 2 s a cell
        notice.update(cells[first : first + 2])
        clock[0] += 2
        notice.update(cells[first : first + 2])
    assert len(caplog.messages) == 1
    assert "roughly 2 min left. To shorten it, use fewer episodes" in caplog.text


def test_an_agent_with_shared_weights_is_trained_and_then_scored_at_other_sizes(cocomp, no_figures, tmp_path):
    network = "episodes = 4\n[scenarios.a]\nenv = 'CoComp/Fading-v0'\nslots = 4\nhelpers = 2\n"
    training = "algorithm = 'pathwise'\nsteps = 64\nn_envs = 8\nwidth = 4\nvalidation_episodes = 2\n"
    (tmp_path / "train.toml").write_text(f"{network}[train.a]\n{training}architecture = ['dense', 'shared']")
    report = json.loads(cocomp("sweep", "train.toml", "--jobs", 1, "--json").out)
    assert [settings["architecture"] for settings in report["trainings"].values()] == ["dense", "shared"]

    agent = f"results/train/{report['cells'][1]['agent']}"
    (tmp_path / "sizes.toml").write_text(f"policies = ['{agent}']\ntransfer = true\n{network}users = [1, 3]")
    same, larger = json.loads(cocomp("sweep", "sizes.toml", "--jobs", 1, "--json").out)["cells"]
    scenario = Scenario.named("CoComp/Fading-v0", slots=4, helpers=2, users=3)
    assert same["mean_regret_j"] == report["cells"][1]["mean_regret_j"]
    assert larger["mean_regret_j"] == evaluate(agent, scenario, episodes=4, transfer=True).mean_regret_j
