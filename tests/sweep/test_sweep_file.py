"""What a sweep file means, what it may not say, and what makes two cells the same."""

import shutil
from pathlib import Path

import pytest

import agents
from cocomp_bench.sweep import _software
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._plan import plan
from cocomp_bench.sweep._report import describes, read_report

MPC = 'policies = ["mpc"]\n'


@pytest.fixture
def cells(tmp_path):
    def cells(text, software=None, **overrides):
        (tmp_path / "sweep.toml").write_text(text)
        return plan(read_sweep(tmp_path / "sweep.toml", overrides), software or {})

    return cells


def test_lists_expand_to_a_grid_in_the_files_order(cells):
    found = cells("""
        seeds = [4, 2]
        policies = ["mpc", "paper"]
        [scenarios.a]
        buffer_bits = ["50 kb", "unlimited"]
        noise_w = ["-70 dBm", 1e-9]
        skip = ["paper"]
        [scenarios.b]
        env = "Bursty-v0"
        skip = ["ppo"]
        [train.ppo]
        learning_rate = [0.001, 0.01]
    """)
    assert len(found) == len({cell.key for cell in found}) == (4 * 3 + 2) * 2
    constants = [(cell.scenario.buffer_bits, cell.scenario.noise_w) for cell in found[:24:6]]
    assert constants == [(5e4, 1e-10), (5e4, 1e-9), (None, 1e-10), (None, 1e-9)]
    assert str(found[5]) == "a (buffer_bits=50 kb, noise_w=-70 dBm) / ppo (learning_rate=0.01) / seed 2"
    assert found[5].policy.learning_rate == 0.01
    assert (found[-1].policy, found[-1].scenario.mean_gap_s) == ("paper", 0.02)


def test_the_command_line_wins_over_a_table_and_that_over_its_file(cells, tmp_path):
    (tmp_path / "base.toml").write_text('user_hz = "2 GHz"\nhelper_hz = "3 GHz"\ndeadline_s = 1')
    text = MPC + '[scenarios.a]\nfile = "base.toml"\nhelper_hz = "4 GHz"\ndeadline_s = [2, 3]'
    (cell,) = cells(text, deadline_s=0.5)
    assert (cell.scenario.user_hz, cell.scenario.helper_hz, cell.scenario.deadline_s) == (2e9, 4e9, 0.5)
    assert cell.scenario_label == "a"


def test_a_trace_of_numbers_is_no_grid(cells):
    (cell,) = cells(MPC + f"[scenarios.a]\ntrace = {[0, 0.5] * 50}")
    assert cell.scenario.to_dict()["trace"] == [0, 0.5] * 50


def test_a_file_saved_on_windows_opens(tmp_path, tiny_run):
    shutil.copytree(tiny_run, tmp_path / "runs" / "a")
    (tmp_path / "sweep.toml").write_bytes("policies = ['runs\\a']\r\nepisodes = 1e3\r\n".encode("utf-16"))
    (cell,) = plan(read_sweep(tmp_path / "sweep.toml", {}), {})
    assert (cell.policy.description["seed"], cell.episodes) == (3, 1000)


@pytest.mark.parametrize(("name", "scenarios"), [("sweep.toml", 3), ("users_sweep.toml", 6)])
def test_the_examples_are_valid(name, scenarios):
    cells = plan(read_sweep(Path(__file__).parents[2] / "examples" / name, {}), {})
    assert len({cell.scenario for cell in cells}) == scenarios


def test_a_key_follows_all_that_decides_a_cell_and_no_label(cells):
    base = "[train.a]\nsteps = 100\n[scenarios.b]\nload_bits = 1e5\n"
    (first,) = cells(base)
    assert cells('[train.c]\nsteps = 1e2\n[scenarios.d]\nload_bits = "100 kb"')[0].key == first.key
    same_agent = [cells(line + base)[0] for line in ("episodes = 9\n", 'split = "validation"\n')]
    other_agent = [
        cells("seeds = [1]\n" + base)[0],
        cells(base.replace("100", "200"))[0],
        cells(base + "user_hz = 2e9")[0],
        cells(base, {"numpy": "9"})[0],
    ]
    assert len({cell.key for cell in [first, *same_agent, *other_agent]}) == 7
    assert {cell.agent_key for cell in same_agent} == {first.agent_key}
    assert len({cell.agent_key for cell in [first, *other_agent]}) == 5


def test_a_key_follows_the_contents_of_a_trace_and_an_agent(cells, tiny_run, tmp_path):
    text = 'policies = ["saved"]\n[scenarios.a]\ntrace = "cpu.txt"'
    shutil.copytree(tiny_run, tmp_path / "saved")
    (tmp_path / "cpu.txt").write_text("20\n70\n" * 50)
    keys = [cells(text)[0].key]
    (tmp_path / "cpu.txt").write_text("20\n71\n" * 50)
    keys.append(cells(text)[0].key)
    agent = agents.load(tiny_run, "CoComp/OneShot-v0")
    agent._tensors["layer0.bias"] = agent._tensors["layer0.bias"] + 1
    agent.save(tmp_path / "saved", overwrite=True)
    keys.append(cells(text)[0].key)
    assert len(set(keys)) == 3
    (tmp_path / "cpu.txt").rename(tmp_path / "moved.txt")
    assert cells(text.replace("cpu", "moved"))[0].key == keys[-1]


def test_the_software_follows_the_source_but_not_its_line_ends(monkeypatch, tmp_path):
    monkeypatch.setattr(_software, "__file__", str(tmp_path / "cocomp_bench" / "sweep" / "_software.py"))
    (tmp_path / "cocomp_bench").mkdir()
    found = []
    for source in (b"level = 1\n", b"level = 1\r\n", b"level = 2\n"):
        (tmp_path / "cocomp_bench" / "_intervals.py").write_bytes(source)
        found.append(_software.software())
    assert found[0] == found[1] != found[2]


def test_an_agent_of_other_constants_needs_transfer(cells, tiny_run):
    text = f"policies = ['{tiny_run}']\n[scenarios.a]\nuser_hz = 2e9"
    with pytest.raises(ValueError, match=r"scenario a: .*trained on another scenario: user_hz"):
        cells(text)
    assert cells("transfer = true\n" + text)[0].policy.scenario.user_hz == 2e9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no policy"),
        ("policies = [", "no valid TOML"),
        ("format_version = 2", "upgrade it"),
        ('polices = ["mpc"]', "did you mean 'policies'"),
        ('policies = "mpc"', "policies must be a list"),
        ("policies = [3]", "printable text"),
        ('policies = ["mcp"]', "did you mean 'mpc'"),
        ('policies = ["runs/none"]', "there is no agent at"),
        ('policies = ["mpc", "mpc"]', "policy mpc is given twice"),
        (MPC + "[train.mpc]", "policy mpc is given twice"),
        (MPC + "seeds = 3", "seeds must be a list"),
        (MPC + "seeds = []", "seeds is empty"),
        (MPC + "seeds = [1, 1]", "seed 1 is given twice"),
        (MPC + "seeds = [-1]", "a seed must be a whole number"),
        (MPC + "episodes = 1", "episodes must be a whole number"),
        (MPC + "episodes = 1e12", "over the limit of 4 GiB"),
        (MPC + 'split = "tset"', "did you mean 'test'"),
        (MPC + "transfer = true", "transfer has no effect"),
        (MPC + "input_files = ['sweep.toml']", "input_files has no effect"),
        (MPC + "input_files = ['none.csv']", "none.csv, which does not exist"),
        (MPC + 'transfer = "no"', "true or false"),
        (MPC + "[scenarios]\nload_bits = 1", "such as [scenarios.NAME]"),
        (MPC + "[[scenarios]]", "such as [scenarios.NAME]"),
        (MPC + '[scenarios."\\u001b[2J"]', "printable text"),
        (MPC + "[scenarios.a]\nseeds = [1]", "move it above the first table"),
        (MPC + "[scenarios.a]\nbufer_bits = 1", "did you mean 'buffer_bits'"),
        (MPC + '[scenarios.a]\nbuffer_bits = [1, "5 ms"]', "a (buffer_bits=5 ms): buffer_bits cannot be in"),
        (MPC + "[scenarios.a]\nbuffer_bits = []", "buffer_bits is an empty list"),
        (MPC + "[scenarios.a]\nbuffer_bits = [1, 1]", "is given twice"),
        (MPC + "[scenarios.a]\nmean_idle_s = 1e-12", "mean_idle_s must be at least"),
        (MPC + '[scenarios.a]\nunfinished_j_per_bit = "none"', "must be a number here"),
        (MPC + '[scenarios.a]\ntrace = "none.csv"', "none.csv"),
        (MPC + "[scenarios.a]\ntrace = [0.1, 0.2]", "the trace is too short"),
        (MPC + "[scenarios.a]\nfile = 3", "file must be the path"),
        (MPC + '[scenarios.a]\nskip = ["mcp"]', "did you mean 'mpc'"),
        (MPC + '[scenarios.a]\nskip = ["mpc"]', "skip leaves no policy"),
        ('policies = ["causal-optimal"]\n[scenarios.a]\nenv = "Trace-v0"', 'skip = ["causal-optimal"]'),
        ("[train.a]\nstep = 1", "training a: unknown training setting 'step'; did you mean 'steps'"),
        ("[train.a]\nn_envs = 1048576\nn_steps = 1048576", "over the limit of 4 GiB"),
        pytest.param(
            MPC + "[scenarios.a]\n" + "".join(f"{k}_hz = {[*range(1, 999)]}\n" for k in ("user", "helper")),
            "996,004 variants, over the limit of 1,000",
            id="variants",
        ),
        pytest.param(
            MPC + f"seeds = {[*range(999)]}\n[scenarios.a]\nuser_hz = {[*range(999)]}",
            "998,001 cells, over the limit of 100,000",
            id="cells",
        ),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(cocomp, tmp_path, text, message):
    (tmp_path / "sweep.toml").write_text(text)
    ran = cocomp("sweep", "sweep.toml")
    assert (ran.code, ran.out) == (1, "")
    assert ran.err.startswith("Error: sweep.toml")
    assert message in ran.err
    assert not (tmp_path / "results").exists()


def test_a_stored_grid_is_recognised_with_its_missing_keys_at_their_defaults(tmp_path):
    files = shutil.copytree(Path(__file__).parents[1] / "data" / "format-2", tmp_path / "old")
    report, text = read_report(files / "sweep"), (files / "sweep.toml").read_text()
    for scenario in report["scenarios"].values():
        del scenario["user_hz"]
    del report["trainings"]["brief"]["depth"]

    def recognised(depth, **overrides):
        (files / "sweep.toml").write_text(text.replace("depth = 1", f"depth = {depth}"))
        return describes(report, read_sweep(files / "sweep.toml", overrides))

    assert [recognised(3), recognised(3, user_hz=2e9), recognised(2)] == [True, False, False]
