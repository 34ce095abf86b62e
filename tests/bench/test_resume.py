"""Runs that are really killed go on from their last checkpoint."""

import dataclasses
import json
import multiprocessing
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from agents._files.checkpoint import read_checkpoint

victim = pytest.importorskip("bench.victim", reason="needs POSIX signals and resource limits")


def interrupt(arguments, trouble):
    """The exit code and messages of a run that meets trouble after its third rollout of eight."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["agents._learning.ppo", "torch._dynamo"]
    )  # imported once for all the runs
    ours, theirs = context.Pipe()
    process = context.Process(target=victim.run, args=(arguments, theirs, 192, 448, trouble == "full disk"))
    process.start()
    theirs.close()
    try:
        assert ours.poll(600)
        assert ours.recv() == "under way"
        if trouble != "full disk":
            os.kill(process.pid, signal.Signals[trouble])
        process.join(300)
        return process.exitcode, "" if trouble == "SIGKILL" else ours.recv()
    finally:
        process.kill()


@pytest.fixture
def updates(monkeypatch):
    """Each update made in this process, by its steps: learning rate, weights before it, and channels met."""
    from stable_baselines3 import PPO

    from agents._learning.ppo_envs import DenseEnv

    seen, channels, train, reset = {}, set(), PPO.train, DenseEnv.reset

    def watched_reset(env):
        # A seed's very first episodes only fit the input scaling, and reach no rollout.
        observations = reset(env)
        channels.update(observations[:, 5].tolist())
        return observations

    def watched(model):
        weights = model.policy.action_net.weight.detach().numpy().copy()
        channels.update(model.rollout_buffer.observations[..., 5].ravel().tolist())
        train(model)
        seen[model.num_timesteps] = model.policy.optimizer.param_groups[0]["lr"], weights, set(channels)
        channels.clear()

    monkeypatch.setattr(DenseEnv, "reset", watched_reset)
    monkeypatch.setattr(PPO, "train", watched)
    return seen


@pytest.mark.parametrize(
    ("trouble", "code", "message"),
    [
        ("SIGINT", 130, "Continue with: cocomp train --resume --out '"),
        ("SIGKILL", -9, ""),
        ("full disk", 1, "what was saved before is intact"),
    ],
)
def test_a_killed_run_goes_on_with_its_optimiser_and_schedule_on_fresh_episodes(
    cocomp, tiny, updates, no_unpickling, trouble, code, message
):
    import agents

    agents.train(settings=tiny)
    unbroken = updates.copy()
    updates.clear()
    out = Path("my run").resolve()
    settings = [f"--ppo={name}={value}" for name, value in dataclasses.asdict(tiny).items()]
    found_code, said = interrupt(["train", "--out", str(out), *settings], trouble)
    assert (found_code, message in said, "Traceback" in said) == (code, True, False), said
    saved = read_checkpoint(out)
    assert 192 <= saved.steps_done <= 448
    assert not (out / "agent.json").exists()

    ran = cocomp("train", "--resume", "--out", out)
    assert ran.code == 0, ran.err
    assert list(updates) == list(range(saved.steps_done + 64, 513, 64))
    assert np.array_equal(updates[saved.steps_done + 64][1], unbroken[saved.steps_done + 64][1])
    met_before = set().union(*(met for steps, (_, _, met) in unbroken.items() if steps <= saved.steps_done))
    for steps, (rate, _, met) in updates.items():
        assert rate == pytest.approx(unbroken[steps][0])
        assert not met & met_before
    assert unbroken[512][0] < unbroken[64][0] / 2
    # Adam counts its own steps, two for each of the eight rollouts.
    assert {t.item() for name, t in read_checkpoint(out).tensors.items() if name.endswith("/step")} == {16}
    curve = json.loads((out / "agent.json").read_text())["curve"]
    assert [point["steps"] for point in curve] == list(range(0, 513, 64))
    assert not list(out.glob(".*"))
