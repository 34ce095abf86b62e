"""``cocomp train`` and ``cocomp evaluate``."""

import csv
import dataclasses
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import agents
from cocomp_bench import evaluate
from cocomp_env import Scenario

PROMISED = {"policy", "mean_cost_j", "oracle_cost_j", "mean_regret_j", "regret_ci_j", "min_regret_j"}
PROMISED |= {"miss_rate", "unavoidable_miss_rate", "scenario", "seed", "versions"}


@pytest.fixture
def quickly(tiny):
    return [f"--ppo={name}={value}" for name, value in dataclasses.asdict(tiny).items()]


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_train_then_evaluate_on_a_users_log_and_scenario(cocomp, quickly):
    Path("cpu.csv").write_text("time,cpu_percent\n" + "".join(f"{i},{i % 97}\n" for i in range(200)))
    Path("s.toml").write_text('deadline_s = "80 ms"\nbuffer_bits = 1')
    where = ["--trace", "cpu.csv", "--scenario", "s.toml", "--set", "buffer_bits=50 kb"]
    trained = cocomp("train", *where, *quickly, "--seed", 2, "--json")
    assert trained.code == 0, trained.err
    described = json.loads(trained.out)
    meant = Scenario(trace="cpu.csv", load_bits=None, deadline_s=0.08, buffer_bits=5e4)
    assert (Scenario(**described["scenario"]), described["seed"]) == (meant, 2)
    assert trained.err.count("validation regret") == len(described["curve"]) == 9
    assert [float(row["mean_regret_j"]) for row in rows_of("runs/ppo/curve.csv")] == [
        point["mean_regret_j"] for point in described["curve"]
    ]
    assert imread("runs/ppo/curve.png").std() > 0.05

    scored = cocomp("evaluate", "runs/ppo", "optimal", *where, "--episodes", 50, "--seed", 6, "--json")
    ours, best = json.loads(scored.out)
    assert ours.keys() >= PROMISED
    assert ours.items() >= evaluate("runs/ppo", meant, episodes=50, seed=6).summary().items()
    assert (Scenario(**ours["scenario"]), ours["seed"], ours["env"]) == (meant, 6, "CoComp/Trace-v0")
    assert (best["policy"], best["causal"], best["mean_regret_j"]) == ("optimal", False, 0)


def test_the_table_shows_regret_and_misses_beside_the_unavoidable_ones(cocomp):
    ran = cocomp("evaluate", "constant-rate", "paper", "--episodes", 500)
    found = evaluate("constant-rate", episodes=500).summary()
    row = next(line for line in ran.out.splitlines() if "constant-rate" in line).split()
    assert {f"{1e3 * found['mean_regret_j']:.2f}", f"{found['miss_rate']:.1%}"} <= set(row)
    assert f"{found['unavoidable_miss_rate']:.1%} of the deadlines are unavoidable" in ran.out
    assert "paper *" in ran.out
    assert "energies in mJ" in ran.out


def test_the_csv_holds_every_episode_and_no_name_becomes_a_formula_or_markup(cocomp, tiny_run):
    names = ["=1+1", "@[bold]$x^$,y", "_plain"]
    for name in names:
        shutil.copytree(tiny_run, name)
    arguments = ["evaluate", *names, "--episodes", 20, "--csv", "out/e.csv", "--plot", "out/e.svg"]
    ran = cocomp(*arguments)
    assert ran.code == 0, ran.err
    assert all(name in ran.out for name in names)
    rows = rows_of("out/e.csv")
    assert [row["policy"] for row in rows[::20]] == ["'=1+1", "'@[bold]$x^$,y", "_plain"]
    assert np.array_equal(
        [float(row["regret_j"]) for row in rows[40:]], evaluate(tiny_run, episodes=20).regret_j
    )
    assert json.loads(Path("out/e.csv.json").read_text())[0].keys() >= PROMISED
    assert "unfinished_j_per_bit" in Path("out/e.svg").read_text()

    again = cocomp(*arguments, "--seed", 1)
    assert (again.code, "--overwrite" in again.err, rows_of("out/e.csv")) == (1, True, rows)
    assert cocomp(*arguments[:-2], "--seed", 1, "--overwrite").code == 0
    assert rows_of("out/e.csv") != rows


def test_the_help_gives_the_real_defaults(cocomp):
    shown = re.sub(r"[\s│]+", " ", cocomp("train", "--help").out)
    link, network = (agents.Settings().resolved(env_id) for env_id in ("OneShot-v0", "Network-v0"))
    assert f"({network.steps // 10**6} or {link.steps // 10**6} million)" in shown
    assert f"({link.reward}, per user" in shown


def test_resume_takes_the_first_commands_options_but_no_others(cocomp, tiny_run, quickly):
    shutil.copytree(tiny_run, "run")
    resume = ["train", "--resume", "--out", "run"]
    for changed, message in [
        (["--seed", 4], "has seed=3"),
        (["--steps", 100], "has steps=512"),
        (["--env", "Bursty-v0"], "differs in mean_gap_s"),
    ]:
        ran = cocomp(*resume, *changed)
        assert (ran.code, message in ran.err) == (1, True), ran.err
    assert cocomp(*resume, "--env", "OneShot-v0", "--seed", 3, *quickly).code == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate alout", "did you mean 'all-out'"),
        ("evaluate runs/none", "no agent at runs/none"),
        ("evaluate folder", "holds no agent.json"),
        ("evaluate folder/file.txt", "folder/file."),
        ("evaluate all-out --env Oneshot-v0", "did you mean 'CoComp/OneShot-v0'"),
        ("evaluate all-out --episodes 0", "episodes must be a whole number"),
        ("evaluate all-out --seed -1", "seed must be"),
        ("evaluate all-out --threads 0", "threads must be"),
        ("evaluate all-out --split dev", "unknown split"),
        ("evaluate all-out --set load_bits", "--set takes key=value"),
        ("evaluate all-out --set load=1", "did you mean 'load_bits'"),
        ("evaluate all-out --set load_bits=1GHz", "it takes b, kb"),
        ("evaluate all-out --set load_bits=nan", "load_bits must be a number"),
        ("evaluate all-out --set user_hz=1 --set user_hz=2", "given twice"),
        ("evaluate all-out --set mean_idle_s=1e-12", "mean_idle_s must be at least"),
        ("evaluate all-out --set unfinished_j_per_bit=none", "unfinished_j_per_bit must be a number"),
        ("evaluate all-out --set bandwidth_hz=1kHz --episodes 9 --json", "bandwidth_hz"),
        ("evaluate all-out --env Bursty-v0 --set env=Trace-v0", "keep one"),
        ("evaluate all-out --scenario none.toml", "none.toml does not exist"),
        ("evaluate all-out --scenario folder", "is a folder"),
        ("evaluate all-out --trace none.csv", "none.csv does not exist"),
        ("evaluate all-out --plot out.bmp", ".png, .pdf or .svg"),
        ("evaluate all-out --csv folder --overwrite", "is a folder"),
        ("evaluate all-out --csv a.png --plot a.png", "the same file"),
        ("evaluate all-out --csv folder/file.txt/e.csv", "is a file"),
        ("evaluate causal-optimal --env Trace-v0", "a trace has memory"),
        ("train --steps 0", "steps must be a whole number"),
        ("train --seed -1", "seed must be"),
        ("train --reward energy", "cost, regret"),
        ("train --ppo learnig_rate=1", "did you mean 'learning_rate'"),
        ("train --ppo learning_rate=nan", "learning_rate must be a number"),
        ("train --ppo batch_size=777", "must divide"),
        ("train --steps 5 --ppo steps=5", "keep one"),
        ("train --out folder", "--overwrite"),
        ("train --out folder/file.txt", "is a file"),
        ("train --resume", "no run to resume"),
        ("train --resume --overwrite", "choose one"),
        ("train --env Trace-v0 --set trace_samples=400", "validation split"),
    ],
)
def test_bad_input_gets_one_message_before_any_output(cocomp, command, message):
    Path("folder").mkdir()
    Path("folder/file.txt").touch()
    ran = cocomp(*command.split())
    assert (ran.code, ran.out) == (1, "")
    assert ran.err.splitlines()[-1].startswith("Error: ")
    assert message in ran.err
    assert sorted(map(str, Path().rglob("*"))) == ["folder", str(Path("folder/file.txt"))]


def test_the_oracle_is_evaluated_by_its_name_in_tables_unless_an_agent_has_that_name(cocomp, tiny_run):
    ours, optimal = json.loads(cocomp("evaluate", "oracle", "optimal", "--episodes", 20, "--json").out)
    assert (ours["causal"], ours["mean_cost_j"]) == (False, optimal["mean_cost_j"])
    assert cocomp("evaluate", "oracle", "--episodes", 20).out.count("\noracle") == 1
    shutil.copytree(tiny_run, "oracle")
    assert evaluate("oracle", episodes=20).causal
