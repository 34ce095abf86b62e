"""Train three seeds of ppo-regret on each network, and ship the best on validation.

    python benchmarks/ship_network_agents.py [ENV_ID]...

The weights are dense, and every other setting is the default.
Runs go to runs/shipped, and resume if they are there. Each seed's test regret
goes to standard output.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import agents
import cocomp_bench
from agents._files.pretrained import pretrained_folder
from cocomp_bench.benchmark._suite import SEED, named
from cocomp_env import NetworkScenario

NETWORK, SETTINGS = named("network", 1), agents.Settings(architecture="dense")
NAME, SEEDS, VALIDATION_EPISODES = "ppo-regret", range(3), 4000


def trained(env_id: str, seed: int) -> agents.Agent:
    folder = Path("runs/shipped", env_id.removeprefix("CoComp/"), f"{NAME}-{seed}")
    agent = (
        agents.resume(folder) if folder.exists() else agents.train(env_id, SETTINGS, seed=seed, out=folder)
    )
    if agents.Settings(**agent.description["settings"]) != SETTINGS.resolved(env_id):
        raise SystemExit(f"{folder} has other settings; move it away")
    return agent


def ship(env_id: str) -> str:
    found = [trained(env_id, seed) for seed in SEEDS]
    scores = cocomp_bench.compare(found, env_id, episodes=VALIDATION_EPISODES, split="validation")
    best = int(np.argmin([score.mean_regret_j for score in scores]))
    found[best].save(pretrained_folder(NAME, NetworkScenario.named(env_id)), overwrite=True)
    tested = cocomp_bench.compare(found, env_id, episodes=NETWORK.episodes, seed=SEED)
    cells = [f"{1e3 * score.mean_regret_j:.2f}" for score in tested]
    cells[best] = f"**{cells[best]}**"
    return f"{env_id}: {', '.join(cells)} mJ"


if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    if unknown := set(sys.argv[1:]) - set(NETWORK.env_ids):
        sys.exit(f"unknown id {min(unknown)}; it may be one of: {', '.join(NETWORK.env_ids)}")
    for env_id in sys.argv[1:] or NETWORK.env_ids:
        print(ship(env_id), flush=True)
