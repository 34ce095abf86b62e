"""Sweeps of users' policies and training functions."""

import json
import pickle
import pickletools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import agents
from cocomp_base.plugins import Plugin
from cocomp_bench import evaluate
from cocomp_bench.sweep import _bundle, _cell
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._plan import plan
from cocomp_bench.sweep._store import Store
from cocomp_env import Scenario

pytestmark = pytest.mark.usefixtures("no_figures", "_no_libraries")
MINE = """\
from pathlib import Path

RATE = float(Path(__file__).with_name("rate.txt").read_text())


def fixed(observation):
    return [RATE, 1]


def train(scenario, seed, settings, folder):
    from parts.duty import DUTY

    print("learning")
    (folder / "notes.txt").write_text(f"{seed} {settings}")
    return lambda observation: [1 / settings["over"], DUTY]
"""
GRID = """
episodes = 20
seeds = [3]
policies = ["all-out", "mine.py:fixed", "gone:act"]

[train.mine]
function = "mine:train"
over = [-2, 0]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own" / "parts").mkdir(parents=True)
    files = {
        "mine.py": MINE,
        "rate.txt": "-0.25",
        "parts/duty.py": "DUTY = 1",
        "other.py": "",
        "grid.toml": GRID,
    }
    for name, text in files.items():
        (tmp_path / "own" / name).write_text(text)
    return tmp_path / "own"


def regret_j(action):
    return evaluate(lambda _: action, episodes=20, seed=3).mean_regret_j


def test_a_sweep_scores_users_code_and_keeps_the_cells_of_what_works(cocomp, folder):
    ran = cocomp("sweep", "own/grid.toml", "--jobs", 1, "--json")
    report = json.loads(ran.out)
    cells = {cell["policy"]: cell for cell in report["cells"]}
    assert ran.code == 1
    assert list(cells) == ["all-out", "mine.py:fixed", "mine (over=-2)"]
    assert cells["mine.py:fixed"]["mean_regret_j"] == regret_j([-0.25, 1])
    assert cells["mine (over=-2)"]["mean_regret_j"] == regret_j([-0.5, 1])
    assert Path("results/grid", cells["mine (over=-2)"]["agent"], "notes.txt").read_text() == "3 {'over': -2}"
    assert report["trainings"]["mine (over=0)"] == {"function": "mine:train", "over": 0}
    gone, divided = (cell["error"] for cell in report["failed"])
    assert "gone:act failed: ModuleNotFoundError" in gone
    assert divided.startswith("mine:train failed at mine.py, line 15: ZeroDivisionError")


def keys(folder):
    return [cell.key for cell in plan(read_sweep(folder / "grid.toml", {}), {})]


@pytest.mark.parametrize(
    ("file", "text", "stale"),
    [
        ("mine.py", MINE + "#", True),
        ("parts/duty.py", "DUTY = 0", True),
        ("notes.txt", "new", False),
        ("grid.toml", GRID + "#", False),
    ],
    ids=["file", "late import", "no code", "sweep file"],
)
def test_an_edit_to_the_folders_code_changes_the_cells_that_run_code(folder, file, text, stale):
    before = keys(folder)
    assert keys(shutil.copytree(folder, folder.with_name("moved"))) == before
    (folder / file).write_text(text)
    changed = [one != other for one, other in zip(before, keys(folder), strict=True)]
    assert changed == [False, stale, stale, stale, stale]


def test_a_cell_carries_its_files_to_a_worker_that_lacks_them(folder):
    cells = pickle.dumps(plan(read_sweep(folder / "grid.toml", {}), {}))
    shutil.rmtree(folder)
    _, fixed, _, trained, _ = pickle.loads(cells)
    assert _cell.compute(fixed).score["mean_regret_j"] == regret_j([-0.25, 1])
    outcome = _cell.compute(trained)
    assert (outcome.score["mean_regret_j"], list(outcome.files)) == (regret_j([-0.5, 1]), ["notes.txt"])


def test_an_installed_plug_in_is_hashed_but_not_sent(tmp_path):
    one, other = (
        _bundle.make_bundle(tmp_path / "grid.toml", [Plugin(f"{name}:x", tmp_path)], ())
        for name in ("json", "email")
    )
    assert one.files == other.files == {}
    assert one.digest != other.digest


def test_an_interrupted_training_goes_on_from_its_checkpoint(tmp_path):
    settings = agents.PathwiseSettings(steps=4000, n_envs=32, width=4, validation_episodes=10)
    cell = _cell.Cell("key", "", "", Scenario(), settings, 2, 10, "test", "agent", work_dir=str(tmp_path))

    def stop(point):
        if point["steps"] > 2000:
            raise KeyboardInterrupt
        point["miss_rate"] = -1.0  # a mark that only a resumed run keeps

    with pytest.raises(KeyboardInterrupt):
        agents.train(cell.scenario, settings, seed=2, out=tmp_path / "agent", on_validation=stop)
    outcome = _cell.compute(cell)
    assert json.loads(outcome.files["agent.json"])["curve"][0]["miss_rate"] == -1
    unbroken = evaluate(agents.train(cell.scenario, settings, seed=2), episodes=10, seed=2)
    assert outcome.score["mean_regret_j"] == unbroken.mean_regret_j


def test_the_example_gives_a_table_of_three_seeds(cocomp):
    shutil.copytree(Path(__file__).parents[2] / "examples", "examples")
    path = Path("examples/my_sweep.toml")
    path.write_text(re.sub(r"(steps|episodes) = \S+", r"\1 = 110", path.read_text()))
    ran = cocomp("sweep", path, "--jobs", 1)
    assert ran.code == 0, ran.err
    assert {"dqn", "sac", "ppo-regret", "all-offload"} <= {
        line.partition(" ")[0] for line in ran.out.splitlines()
    }
    assert "over 3 seeds" in ran.out
    assert " of 3" not in ran.out  # a column would count the seeds if any had failed
    assert len(list(Path("results/my_sweep/agents").glob("*/model.zip"))) == 6


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "def train(scenario): ...",
            "(mine.py, line 1) must be a function of (scenario, seed, settings, folder)",
        ),
        ("def train(*given): ...", "(mine.py, line 1) returned nothing"),
        ("def train(*given):\n    return lambda seen: [0]", "(mine.py, line 2): action must have shape"),
    ],
    ids=["arguments", "nothing", "shape"],
)
def test_a_bad_training_function_is_named_with_its_line(folder, source, message):
    (folder / "mine.py").write_text(source)
    cell = plan(read_sweep(folder / "grid.toml", {}), {})[-1]
    assert f"mine:train {message}" in _cell.compute(cell).error


def test_an_edit_to_what_is_read_only_in_training_runs_its_cell_again(cocomp, folder):
    (folder / "late.py").write_text(
        "import importlib\n"
        "def train(scenario, seed, settings, folder):\n"
        "    duty = importlib.import_module(settings['part']).DUTY\n"
        "    rate = float(open('own/rate.txt').read())\n"
        "    open('log.txt', 'a').write('trained ')\n"
        "    open('log.txt').read()\n"
        "    return lambda observation: [rate, duty]\n"
    )
    grid = "episodes = 20\nseeds = [3]\n[train.a]\nfunction = 'late:train'\npart = 'parts.duty'"
    (folder / "grid.toml").write_text(grid)
    for file, text, action in [
        ("printed.txt", "", [-0.25, 1]),
        ("printed.txt", "what the sweep printed", [-0.25, 1]),
        ("parts/duty.py", "DUTY = 0.5", [-0.25, 0.5]),
        ("rate.txt", "-0.5", [-0.5, 0.5]),
    ]:
        (folder / file).write_text(text)
        ran = cocomp("sweep", "own/grid.toml", "--jobs", 1, "--json", "--overwrite", "--out", "own/results")
        (cell,) = json.loads(ran.out)["cells"]
        assert cell["mean_regret_j"] == regret_j(action)
    assert "they may read rate.txt, which changed" in ran.err
    assert Path("log.txt").read_text() == "trained " * 3


def test_a_resumed_training_that_fails_keeps_its_checkpoint(tmp_path, monkeypatch):
    settings = agents.PathwiseSettings(steps=100, n_envs=8, width=4, validation_episodes=10)
    agents.train(Scenario(), settings, out=tmp_path / "agent")
    checkpoint = tmp_path / "agent" / "checkpoint.safetensors"
    before = checkpoint.read_bytes()
    cell = _cell.Cell("key", "", "", Scenario(), settings, 1, 10, "test", "agent", work_dir=str(tmp_path))
    monkeypatch.setattr(_cell, "resume_as_asked", lambda *arguments: int("x"))
    assert "ValueError: invalid literal" in _cell.compute(cell).error
    assert checkpoint.read_bytes() == before
    checkpoint.write_bytes(before[:-1])
    assert _cell.compute(cell).score["episodes"] == 10


NATIVE = """\
from pathlib import Path

import safetensors.numpy


def make():
    weights = safetensors.numpy.load_file(Path(__file__).parents[1] / "weights" / "w.safetensors")
    return lambda observation: weights["action"]


def train(scenario, seed, settings, folder):
    return make()
"""


@pytest.fixture
def sweep_with_weights(cocomp, folder, monkeypatch):
    """Run a sweep whose code reads weights in a sibling folder, which is not bundled."""
    (folder / "native.py").write_text(NATIVE)
    (folder.parent / "weights").mkdir()
    monkeypatch.chdir(folder)

    def run(grid, action, *options):
        Path("grid.toml").write_text(f"episodes = 20\nseeds = [3]\n{grid}")
        safetensors.numpy.save_file({"action": np.array(action)}, "../weights/w.safetensors")
        ran = cocomp("sweep", "grid.toml", "--jobs", 1, "--json", *options)
        assert ran.code == 0, ran.err
        return json.loads(ran.out)["cells"][0]["mean_regret_j"], ran.err

    return run


def test_a_stored_cell_of_a_policy_is_verified_before_it_is_reused(sweep_with_weights):
    grid = "policies = ['native.py:make']"
    sweep_with_weights(grid, [-0.25, 1])
    found_j, notes = sweep_with_weights(grid, [-0.5, 1])
    assert found_j == regret_j([-0.5, 1])
    assert "is computed again" in notes
    assert "Reused" not in notes
    assert (
        "Reused 1 stored cells that run your code (native.py:make)" in sweep_with_weights(grid, [-0.5, 1])[1]
    )


def test_a_reused_training_is_announced_and_can_be_run_again(sweep_with_weights):
    grid = "[train.mine]\nfunction = 'native.py:train'"
    sweep_with_weights(grid, [-0.25, 1])
    assert (
        "Reused 1 stored cells that run your code (native.py:train)" in sweep_with_weights(grid, [-0.5, 1])[1]
    )
    assert sweep_with_weights(grid, [-0.5, 1], "--rerun")[0] == regret_j([-0.5, 1])


@pytest.mark.parametrize("grid", ["{0}\n{1}", "{1}\n{0}"], ids=["for the sweep", "for the table"])
def test_input_files_are_hashed_and_sent_to_workers(folder, grid):
    (folder / "native.py").write_text(NATIVE)
    (weights := folder.parent / "weights").mkdir()
    table = f"[train.mine]\nfunction = '{folder / 'native.py'}:train'"
    (folder / "grid.toml").write_text(
        "episodes = 20\nseeds = [3]\n" + grid.format("input_files = ['../weights']", table)
    )
    cells = []
    for action in ([-0.25, 1], [-0.5, 1]):
        safetensors.numpy.save_file({"action": np.array(action)}, weights / "w.safetensors")
        cells += plan(read_sweep(folder / "grid.toml", {}), {})
    shutil.rmtree(folder)
    shutil.rmtree(weights)
    assert cells[0].key != cells[1].key
    assert cells[0].policy.settings == {}
    assert _cell.compute(cells[0]).score["mean_regret_j"] == regret_j([-0.25, 1])


def test_cells_hold_no_path_objects(folder, tiny_run):
    (folder / "cpu.txt").write_text("20\n70\n" * 50)
    (folder / "grid.toml").write_text(
        GRID.replace('"all-out"', f"'{tiny_run}'") + "[scenarios.a]\ntrace = 'cpu.txt'"
    )
    cells = [Store(folder).prepare(cell) for cell in plan(read_sweep(folder / "grid.toml", {}), {})]
    names = {
        argument for _, argument, _ in pickletools.genops(pickle.dumps(cells)) if isinstance(argument, str)
    }
    assert "Bundle" in names
    assert not names & {"PosixPath", "WindowsPath"}


def test_a_bundle_leaves_out_environments_results_and_logs_and_sends_no_large_file(
    folder, monkeypatch, caplog
):
    left_out = "env/pyvenv.cfg env/lib/a.py conda/conda-meta/a .git/a old/cells/a old/results.json run.log"
    for name in (*left_out.split(), "large.bin", "../library/shared.py", "../library/notes.txt"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("#" * 200)
    (folder / "parts" / "loop").symlink_to(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder.with_name("library")))
    monkeypatch.setattr(_bundle, "MAX_DATA_BYTES", 100)

    def bundle():
        return _bundle.make_bundle(folder / "grid.toml", [Plugin("mine.py:fixed", folder)], ())

    before = bundle()
    assert {Path(name).name for name in before.files} == {
        "mine.py",
        "other.py",
        "duty.py",
        "rate.txt",
        "shared.py",
    }
    (folder / "large.bin").write_text("#" * 201)
    assert dict(before.data.items() - bundle().data.items()).keys() == {"large.bin"}
    monkeypatch.setattr(_bundle, "MAX_FILES", 3)
    assert "rate.txt" not in bundle().data
    assert "Only the first 3 files" in caplog.text


def test_another_machine_with_the_same_code_and_other_data_uses_the_sweeps_data(folder, monkeypatch):
    fixed = plan(read_sweep(folder / "grid.toml", {}), {})[1]
    (folder / "rate.txt").write_text("0.5")
    monkeypatch.setattr("platform.node", lambda: "another")
    assert _cell.compute(fixed).score["mean_regret_j"] == regret_j([-0.25, 1])


def test_a_training_function_can_start_worker_processes_and_every_cell_may_fail(cocomp, folder):
    (folder / "mine.py").write_text(
        "import gymnasium as gym\n"
        "def train(scenario, seed, settings, folder):\n"
        "    env = gym.vector.AsyncVectorEnv([lambda: gym.make('CoComp/OneShot-v0', scenario=scenario)])\n"
        "    shape = env.reset()[0].shape\n"
        "    env.close()\n"
        "    raise RuntimeError(f'observed {len(shape)} axes')\n"
    )
    (folder / "grid.toml").write_text("[train.mine]\nfunction = 'mine.py:train'")
    ran = cocomp("sweep", "own/grid.toml", "--jobs", 1)
    assert (ran.code, "1 of 1 cells failed" in ran.err, "observed 2 axes" in ran.err) == (1, True, True)
