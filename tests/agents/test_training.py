import dataclasses
import json
import shutil

import numpy as np
import pytest

import agents
from agents._files.checkpoint import read_checkpoint
from cocomp_bench import compare, evaluate
from cocomp_env import Scenario
from cocomp_env.traces import Trace

RAMP = np.linspace(0, 1, 200)


class Stop(Exception):
    pass


def start(scenario, settings, out):
    """Train for three rollouts."""

    def stop(point):
        if point["steps"] >= 3 * settings.rollout_steps:
            raise Stop

    with pytest.raises(Stop):
        agents.train(scenario, settings, out=out, on_validation=stop)


def test_a_seed_reproduces_a_run_and_another_differs(tiny, tiny_run, tmp_path):
    for seed in (3, 4):
        agents.train(Scenario(), tiny, seed=seed, out=tmp_path / str(seed))
    for name in ("agent.safetensors", "agent.json"):
        assert (tmp_path / "3" / name).read_bytes() == (tiny_run / name).read_bytes()
        assert (tmp_path / "4" / name).read_bytes() != (tiny_run / name).read_bytes()


@pytest.mark.parametrize(("env", "reward"), [("OneShot-v0", "cost"), ("Bursty-v0", "regret")])
def test_training_learns_to_beat_the_simple_rules(env, reward):
    sizes = {"n_envs": 256, "n_steps": 8, "batch_size": 512, "n_epochs": 3, "width": 32, "depth": 2}
    tuning = {"learning_rate": 1e-2, "log_std_init": -0.7, "gae_lambda": 0.8}
    settings = agents.Settings(steps=40_000, reward=reward, validation_episodes=300, **sizes, **tuning)
    agent = agents.train(env, settings)
    curve = agent.description["curve"]
    assert curve[-1]["mean_regret_j"] < 0.8 * curve[0]["mean_regret_j"]
    trained, *rules = compare([agent, "random", "constant-rate", "all-out"], env, episodes=3000)
    assert trained.mean_regret_j < min(rule.mean_regret_j for rule in rules)


def test_the_curve_ends_on_the_saved_agents_validation_score(tiny_run):
    curve = json.loads((tiny_run / "agent.json").read_text())["curve"]
    assert [point["steps"] for point in curve] == list(range(0, 513, 64))
    summary = evaluate(tiny_run, episodes=20, split="validation").summary()
    assert curve[-1] == {"steps": 512} | {name: summary[name] for name in curve[-1] if name != "steps"}


@pytest.mark.parametrize(
    "change",
    [
        {"reward": "cost"},
        {"n_envs": 8},
        {"n_steps": 8},
        {"batch_size": 16},
        {"n_epochs": 2},
        {"learning_rate": 0.0123},
        {"gae_lambda": 0.123},
        {"clip_range": 1e-4},
        {"ent_coef": 0.123},
        {"vf_coef": 0.0123},
        {"log_std_init": -0.123},
    ],
    ids=lambda change: next(iter(change)),
)
def test_every_setting_changes_the_agent(tiny, tiny_run, tmp_path, change):
    agents.train(Scenario(), dataclasses.replace(tiny, **change), seed=3).save(tmp_path)
    assert (tmp_path / "agent.safetensors").read_bytes() != (tiny_run / "agent.safetensors").read_bytes()


def test_tensorboard_holds_the_curve_of_this_run_alone(tiny, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    for seed in (0, 1):
        agent = agents.train(Scenario(), tiny, seed=seed, out=tmp_path, overwrite=True, tensorboard=True)
    log = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    logged = np.array([(event.step, event.value) for event in log.Scalars("validation/mean_regret_j")])
    curve = np.array([(point["steps"], point["mean_regret_j"]) for point in agent.description["curve"]])
    assert logged == pytest.approx(curve)
    assert "train/value_loss" in log.Tags()["scalars"]


def test_a_missing_tensorboard_is_reported_before_anything_is_written(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("agents._learning.train.find_spec", lambda name: None)
    with pytest.raises(ValueError, match="optional extra"):
        agents.train(Scenario(), tiny, out=tmp_path, tensorboard=True)
    assert not any(tmp_path.iterdir())


def test_a_run_is_replaced_only_when_asked_and_leaves_nothing_stale(tiny, tiny_run, tmp_path):
    out = shutil.copytree(tiny_run, tmp_path / "run")
    for name in ("curve.png", "notes.txt"):
        (out / name).touch()
    with pytest.raises(FileExistsError, match="--overwrite"):
        agents.train(Scenario(), tiny, out=out)
    assert read_checkpoint(out).seed == 3

    def stop(point):
        raise Stop

    with pytest.raises(Stop):
        agents.train(Scenario(), tiny, out=out, overwrite=True, on_validation=stop)
    assert {path.name for path in out.iterdir()} == {"checkpoint.safetensors", "notes.txt"}


def test_a_folder_takes_one_training_at_a_time(tiny, tmp_path):
    def intrude(point):
        with pytest.raises(FileExistsError, match="another training is writing"):
            agents.train(Scenario(), tiny, seed=2, out=tmp_path, overwrite=True)
        with pytest.raises(FileExistsError, match="another training is writing"):
            agents.resume(tmp_path)
        raise Stop

    with pytest.raises(Stop):
        agents.train(Scenario(), tiny, seed=1, out=tmp_path, on_validation=intrude)
    assert agents.resume(tmp_path).description["seed"] == 1


def test_settings_take_numpys_numbers():
    settings = agents.Settings(steps=np.float32(1e3), width=np.int32(8), learning_rate=np.float32(0.25))
    assert settings == agents.Settings(steps=1000, width=8, learning_rate=0.25)
    assert (type(settings.steps), type(settings.learning_rate)) == (int, float)


def test_resuming_a_finished_run_rewrites_the_same_agent(tiny_run, tmp_path):
    shutil.copy(tiny_run / "checkpoint.safetensors", tmp_path)
    agents.resume(tmp_path)
    for name in ("agent.safetensors", "agent.json"):
        assert (tmp_path / name).read_bytes() == (tiny_run / name).read_bytes()


@pytest.mark.parametrize(
    "fields",
    [
        {"trace": 100 * RAMP, "trace_kind": "idle", "trace_scale": "percent"},
        {"trace": Trace(RAMP, 1.0, [0, 50])},
    ],
    ids=["array", "gaps"],
)
def test_a_run_on_a_trace_without_a_file_resumes(tiny, tmp_path, fields):
    start(Scenario(**fields), tiny, tmp_path)
    assert agents.resume(tmp_path).scenario == Scenario(**fields)


def test_a_run_finds_its_log_from_another_folder_and_notices_an_edit(tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cpu.csv").write_text("cpu_percent\n" + "25\n" * 100)
    start(Scenario(trace="cpu.csv"), tiny, "run")
    monkeypatch.chdir(tmp_path / "run")
    assert agents.resume(".").description["steps_done"] == 512
    (tmp_path / "cpu.csv").write_text("cpu_percent\n" + "26\n" * 100)
    with pytest.raises(ValueError, match="another scenario"):
        agents.resume(".")


def test_any_damage_to_a_checkpoint_is_noticed(tiny_run, tmp_path):
    content = (tiny_run / "checkpoint.safetensors").read_bytes()
    damaged = [content[:size] for size in (0, 7, 100, len(content) - 1)]
    damaged += [content[:i] + bytes([content[i] ^ 1]) + content[i + 1 :] for i in range(0, len(content), 97)]
    damaged += [content.replace(*pair, 1) for pair in ((b'"F32"', b'"I32"'), (b"[6,11]", b"[11,6]"))]
    for bad in damaged:
        (tmp_path / "checkpoint.safetensors").write_bytes(bad)
        with pytest.raises(ValueError, match="is damaged"):
            read_checkpoint(tmp_path)


def test_wrong_arguments_are_refused(tiny):
    with pytest.raises(TypeError, match=r"agents\.Settings"):
        agents.train(Scenario(), {"steps": 10})
    with pytest.raises(TypeError, match="env must be"):
        agents.train(None, tiny)
    with pytest.raises(ValueError, match="pass out too"):
        agents.train(Scenario(), tiny, tensorboard=True)
    with pytest.raises(ValueError, match="a rollout would take"):
        agents.train(Scenario(), dataclasses.replace(tiny, n_envs=1024, n_steps=1 << 20))


@pytest.mark.parametrize("changes", [{"helper_hz": 2e10}, {"bandwidth_hz": 2e5}])
def test_training_works_where_the_middle_of_the_action_range_is_absurd(changes):
    """The causal optimum's regrets are 4.7 and 1.8 mJ. Outputs taken as actions ended above 10 J."""
    sizes = {"n_envs": 256, "n_steps": 8, "batch_size": 512, "n_epochs": 3, "depth": 2}
    settings = agents.Settings(steps=30_000, learning_rate=1e-2, validation_episodes=500, **sizes)
    assert agents.train(Scenario(**changes), settings).description["curve"][-1]["mean_regret_j"] < 0.012
