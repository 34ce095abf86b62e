"""Write the files beside this one. It was run once, by the release that introduced format 3.

They stand for files that users already hold, so never write them again. When a test of them fails,
fix the reader.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import mine
import numpy as np

import cocomp

SCENARIOS = {
    "network": 'env = "CoComp/Network-v0"\nusers = 2\nslots = 6\nchannel_gain = [1e-6, 3e-7]\n',
    "shared-band": 'env = "CoComp/SharedBand-v0"\nusers = 3\nslots = 6\n',
}
SMALL = {"width": 4, "depth": 2, "validation_episodes": 10, "learning_rate": 0.05}
PPO = cocomp.Settings(steps=256, n_envs=16, n_steps=4, batch_size=32, n_epochs=1, **SMALL)
PATHWISE = cocomp.PathwiseSettings(steps=400, n_envs=8, **SMALL)
SWEEP = """format_version = 1
seeds = [0, 1]
episodes = 20
policies = ["all-local", "mine.py:act"]

[scenarios.light]
env = "CoComp/Fading-v0"
slots = 6
load_bits = ["20 kb", "40 kb"]
sampler = "mine.py:lighter"
skip = ["brief"]

[scenarios.band]
file = "shared-band.toml"
skip = ["mine.py:act", "own"]

[train.brief]
algorithm = "pathwise"
steps = 100
n_envs = 8
width = 4
depth = 2
validation_episodes = 10

[train.own]
function = "mine.py:learn"
input_files = ["level.txt"]
offset = 0.125
"""


def runs():
    """Each run's scenarios and settings."""
    network, band = map(cocomp.load_scenario, ("network.toml", "shared-band.toml"))
    partials = [network.replace(sampler=partial(mine.lighter, share=share)) for share in (0.25, 2.0)]
    return {
        "ppo-network": ([network], PPO),
        "pathwise-shared-band": ([band], PATHWISE),
        "mixture": ([band, band.replace(users=2), band.replace(max_arrival_bits=2e4)], PATHWISE),
        "sampler": ([network.replace(sampler="mine.py:lighter")], PATHWISE),
        "partial": (partials[:1], PATHWISE),
        "partial-mixture": (partials, PATHWISE),
    }


def command(text):
    subprocess.run([sys.executable, "-m", "cocomp_bench", *text.split()], check=True)


def train(name, scenarios, settings):
    """Keep the finished agent, and a checkpoint from the middle of its run."""
    Path(name).mkdir()
    with tempfile.TemporaryDirectory() as run:

        def keep_checkpoint(point):
            if point["steps"] <= settings.steps / 2:
                shutil.copy(Path(run, "checkpoint.safetensors"), name)

        agent = cocomp.train(scenarios, settings, seed=1, out=run, on_validation=keep_checkpoint)
    agent.save(name, overwrite=True)
    return agent


def episode(agent):
    env, actions = gym.make("CoComp/Network-v0", scenario=agent.scenario), []
    observation, info = env.reset(seed=0)
    while not info:
        actions.append(agent.predict(observation)[0])
        observation, _, _, _, info = env.step(actions[-1])
    return {"actions": np.round(actions, 6).tolist(), "cost_j": info["cost_j"]}


def main():
    os.chdir(Path(__file__).parent)
    expected = {}
    for name, keys in SCENARIOS.items():
        Path(f"{name}.toml").write_text(f"format_version = 1\n{keys}")
    instance = cocomp.load_scenario("shared-band.toml").sample(1, 0)[0]
    instance.save("shared-band.json")
    expected["shared-band"] = {"cost_j": cocomp.solve(instance).cost_j}
    for name, (scenarios, settings) in runs().items():
        expected[name] = episode(train(name, scenarios, settings))
    Path("expected.json").write_text(json.dumps(expected) + "\n")

    command(
        "evaluate mixture all-local --scenario shared-band.toml --episodes 5 --csv shared-band-scores.csv"
    )
    command(
        "evaluate sampler all-local --scenario network.toml --set sampler=mine.py:lighter --episodes 5 "
        "--csv sampler-scores.csv"
    )
    Path("level.txt").write_text("-0.5\n")
    Path("sweep.toml").write_text(SWEEP)
    command("sweep sweep.toml --out sweep --jobs 1")
    shutil.rmtree("sweep/figures")


if __name__ == "__main__":
    main()
