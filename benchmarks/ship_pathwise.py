"""Train the shipped pathwise agents: python benchmarks/ship_pathwise.py [ENV_ID ...]

Each is one run of seed 0. Runs go to runs/shipped, and resume if they are there.
"""

import logging
import sys
import time
from pathlib import Path

import agents
from agents import PathwiseSettings
from agents._files.pretrained import pretrained_folder
from cocomp_env._internal import BaseScenario

SETTINGS = {
    "CoComp/OneShot-v0": PathwiseSettings(steps=16_000_000),
    "CoComp/SmallBuffer-v0": PathwiseSettings(steps=16_000_000),
    "CoComp/Bursty-v0": PathwiseSettings(steps=16_000_000),
    "CoComp/Fading-v0": PathwiseSettings(steps=8_000_000, n_envs=128),
    "CoComp/Helpers-v0": PathwiseSettings(steps=20_000_000, n_envs=192, architecture="dense"),
    "CoComp/Network-v0": PathwiseSettings(steps=12_000_000, width=64, architecture="dense"),
}

if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    for env_id in sys.argv[1:] or SETTINGS:
        folder, start_s = (
            Path("runs/shipped", env_id.removeprefix("CoComp/"), "pathwise"),
            time.process_time(),
        )
        agent = (
            agents.resume(folder) if folder.exists() else agents.train(env_id, SETTINGS[env_id], out=folder)
        )
        if PathwiseSettings(**agent.description["settings"]) != SETTINGS[env_id].resolved(env_id):
            sys.exit(f"{folder} has other settings; move it away")
        agent.save(pretrained_folder("pathwise", BaseScenario.named(env_id)), overwrite=True)
        print(f"{env_id}: {time.process_time() - start_s:.0f} s of CPU", flush=True)
