"""Writes the files beside it: ``python tests/data/format-1/make.py``.

They stand for files that users already hold. Once format 1 is released, never write them again:
when a test of them fails, fix the reader.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import agents
import oracle
from cocomp_env import CoCompEnv, load_scenario

HERE = Path(__file__).parent
SCENARIO = 'format_version = 1\nenv = "CoComp/Bursty-v0"\ndeadline_s = "80 ms"\nbuffer_bits = "50 kb"\n'
SIZES = {"n_envs": 16, "n_steps": 4, "batch_size": 32, "n_epochs": 1, "width": 4, "depth": 1}


def main() -> None:
    (HERE / "scenario.toml").write_text(SCENARIO)
    scenario = load_scenario(HERE / "scenario.toml")
    instance = scenario.sample(1, 0)[0]
    instance.save(HERE / "instance.json")

    settings = agents.Settings(steps=256, learning_rate=0.05, validation_episodes=10, **SIZES)
    with tempfile.TemporaryDirectory() as run:

        def keep_checkpoint(point: dict[str, float]) -> None:
            if point["steps"] == 128:
                shutil.copy(Path(run, "checkpoint.safetensors"), HERE)

        agent = agents.train(scenario, settings, out=run, on_validation=keep_checkpoint)
    agent.save(HERE, overwrite=True)

    env, actions = CoCompEnv(scenario=scenario), []
    observation, info = env.reset(options={"instance": instance})
    while not info:
        actions.append(agent.predict(observation)[0])
        observation, _, _, _, info = env.step(actions[-1])
    expected = {"oracle_cost_j": oracle.solve(instance).cost_j, "actions": np.round(actions, 6).tolist()}
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
