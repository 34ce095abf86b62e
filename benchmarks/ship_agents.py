"""Train five seeds of each shipped agent and ship the best on validation: python benchmarks/ship_agents.py

Runs go to runs/shipped, and resume if they are there. The table of all seeds goes to standard output.
"""

import itertools
import json
import logging
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import agents
import cocomp_bench
from agents._files.pretrained import pretrained_folder
from cocomp_base.statistics import mean_interval
from cocomp_bench.benchmark import _suite
from cocomp_env import Scenario

SEEDS = range(5)
SETTINGS = {
    "ppo-regret": agents.Settings(reward="regret", steps=12_000_000, width=48),
    "ppo": agents.Settings(reward="cost", steps=12_000_000, width=48),
}
VALIDATION_EPISODES = 200_000


def trained(env_id: str, name: str, seed: int) -> Path:
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    folder = Path("runs/shipped", env_id.removeprefix("CoComp/"), f"{name}-{seed}")
    if not folder.exists():
        agents.train(env_id, SETTINGS[name], seed=seed, out=folder)
    elif not (folder / "agent.json").exists():
        agents.resume(folder)
    stored = agents.Settings(**json.loads((folder / "agent.json").read_text())["settings"])
    if stored.resolved(env_id) != SETTINGS[name].resolved(env_id):
        raise SystemExit(f"{folder} has other settings; move it away")
    return folder


def regrets_mj(folders: list[Path], env_id: str, **options: object) -> np.ndarray:
    return 1e3 * np.array([score.mean_regret_j for score in cocomp_bench.compare(folders, env_id, **options)])


if __name__ == "__main__":
    runs = itertools.product(SEEDS, reversed(_suite.ENV_IDS), SETTINGS)
    Parallel(n_jobs=-1, batch_size=1)(delayed(trained)(env_id, name, seed) for seed, env_id, name in runs)
    print(f"| scenario | agent | {' | '.join(f'seed {seed}' for seed in SEEDS)} | mean, 95% interval |")
    print("|---|---|" + "--:|" * (len(SEEDS) + 1))
    for env_id, name in itertools.product(_suite.ENV_IDS, SETTINGS):
        folders = [trained(env_id, name, seed) for seed in SEEDS]
        best = regrets_mj(folders, env_id, episodes=VALIDATION_EPISODES, split="validation").argmin()
        agents.load(folders[best], env_id).save(
            pretrained_folder(name, Scenario.named(env_id)), overwrite=True
        )
        tested = regrets_mj(folders, env_id, episodes=_suite.EPISODES, seed=_suite.SEED)
        cells = [f"**{mj:.3f}**" if seed == best else f"{mj:.3f}" for seed, mj in enumerate(tested)]
        spread = f"{tested.mean():.3f} ± {mean_interval(tested)[1] - tested.mean():.3f}"
        print(f"| {env_id.removeprefix('CoComp/')} | `{name}` | {' | '.join(cells)} | {spread} |", flush=True)
