"""Write the files beside this one. It was run once, by the release that introduced format 2.

They stand for files that users already hold, so never write them again. When a test of them fails,
fix the reader.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import agents
import oracle
from cocomp_env import load_scenario

SCENARIOS = {
    "link": 'env = "CoComp/Bursty-v0"\ndeadline_s = "80 ms"\nbuffer_bits = "50 kb"\n',
    "network": 'env = "CoComp/Network-v0"\nusers = 2\nslots = 6\nchannel_gain = [1e-6, 3e-7]\n',
}
SMALL = {"width": 4, "depth": 1, "validation_episodes": 10, "learning_rate": 0.05}
PPO = agents.Settings(steps=256, n_envs=16, n_steps=4, batch_size=32, n_epochs=1, **SMALL)
PATHWISE = agents.PathwiseSettings(steps=400, n_envs=8, **SMALL)
RUNS = {
    "ppo-link": ("link", PPO),
    "ppo-network": ("network", PPO),
    "pathwise-link": ("link", PATHWISE),
    "pathwise-network": ("network", PATHWISE),
}
SWEEP = """format_version = 1
seeds = [0, 1]
episodes = 20
policies = ["all-local", "mine.py:act"]

[scenarios.load]
load_bits = ["0.2 Mb", "0.3 Mb"]
skip = ["brief"]

[scenarios.network]
file = "network.toml"
skip = ["mine.py:act"]

[train.brief]
algorithm = "pathwise"
steps = 100
n_envs = 8
width = 4
depth = 1
validation_episodes = 10
"""


def cocomp(command):
    arguments = [sys.executable, "-m", "cocomp_bench", *command.split()]
    return subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True).stdout


def train(name, scenario, settings):
    """Keep the finished agent, and a checkpoint from the middle of its run."""
    Path(name).mkdir()
    with tempfile.TemporaryDirectory() as run:

        def keep_checkpoint(point):
            if point["steps"] <= settings.steps / 2:
                shutil.copy(Path(run, "checkpoint.safetensors"), name)

        agent = agents.train(scenario, settings, seed=1, out=run, on_validation=keep_checkpoint)
    agent.save(name, overwrite=True)
    return agent


def episode(agent, instance):
    env, actions = (
        gym.make(
            "CoComp/OneShot-v0" if isinstance(instance, oracle.Instance) else "CoComp/Fading-v0",
            scenario=agent.scenario,
        ),
        [],
    )
    observation, info = env.reset(options={"instance": instance})
    while not info:
        actions.append(agent.predict(observation)[0])
        observation, _, _, _, info = env.step(actions[-1])
    return {"actions": np.round(actions, 6).tolist(), "cost_j": info["cost_j"]}


def main():
    os.chdir(Path(__file__).parent)
    expected = {}
    for name, keys in SCENARIOS.items():
        Path(f"{name}.toml").write_text(f"format_version = 1\n{keys}")
        instance = load_scenario(f"{name}.toml").sample(1, 0)[0]
        instance.save(f"{name}.json")
        expected[name] = {"cost_j": oracle.solve(instance).cost_j}
    for name, (kind, settings) in RUNS.items():
        scenario = load_scenario(f"{kind}.toml")
        expected[name] = episode(train(name, scenario, settings), scenario.sample(1, 0)[0])
    Path("expected.json").write_text(json.dumps(expected) + "\n")

    for name in SCENARIOS:
        cocomp(f"evaluate ppo-{name} all-local --scenario {name}.toml --episodes 5 --csv {name}-scores.csv")
    Path("bound.json").write_text(cocomp("bound --env CoComp/Fading-v0 --episodes 4 --json"))
    Path("mine.py").write_text("def act(observation):\n    return [-0.25, 1]\n")
    Path("sweep.toml").write_text(SWEEP)
    cocomp("sweep sweep.toml --out sweep --jobs 1")


if __name__ == "__main__":
    main()
