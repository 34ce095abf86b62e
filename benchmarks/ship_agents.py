"""Train the pretrained agents from scratch, and put them into agents/trained.

    python benchmarks/ship_agents.py ["network/*" ...] [--seed N]

Runs go to runs/shipped, and resume if they are there. With another --seed nothing is shipped, and the printed
regret shows the spread. Agents that an earlier release trained may not come out identical.
"""

import argparse
import fnmatch
import json
import logging
import time
from pathlib import Path

from recipes import RECIPES

import cocomp

TRAINED = Path(__file__).parents[1] / "agents/trained"


def run_folder(name: str, seed: int | None) -> Path:
    return Path("runs/shipped", f"{name}-{RECIPES[name].seed if seed is None else seed}")


def trained(name: str, seed: int | None) -> cocomp.Agent:
    envs, settings, shipped_seed, start = RECIPES[name]
    if start:
        trained(start, seed)
    out, start_s = run_folder(name, seed), time.process_time()
    if (out / "agent.json").exists():
        agent = cocomp.load(out, envs[0])
    elif out.exists():
        agent = cocomp.resume(out, env=envs)
    else:
        own_seed = shipped_seed if seed is None else seed
        agent = cocomp.train(envs, settings, seed=own_seed, start=start and run_folder(start, seed), out=out)
    if type(settings)(**agent.description["settings"]).resolved(envs) != settings.resolved(envs):
        raise SystemExit(f"{out} has other settings; move it away")
    print(f"{out}: {time.process_time() - start_s:.0f} s of CPU", flush=True)
    return agent


def ship(name: str, agent: cocomp.Agent) -> None:
    """Give each scenario of a mixture one line of agent.json, in place of one for each of its gains."""
    agent.save(TRAINED / name, overwrite=True)
    path = TRAINED / name / "agent.json"
    description = json.loads(path.read_text())
    if mixture := description.get("mixture"):
        lines = ",\n".join(f"  {json.dumps(changes)}" for changes in mixture)
        text = json.dumps(description | {"mixture": []}, indent=1)
        path.write_text(text.replace('"mixture": []', f'"mixture": [\n{lines}\n ]') + "\n")


def print_regret(agent: cocomp.Agent) -> None:
    """On the test episodes of the manual's results."""
    scenario = agent.scenario
    episodes = 50_000 if isinstance(scenario, cocomp.Scenario) else 1000 if scenario.shared_band else 10_000
    score = cocomp.evaluate(agent, scenario, episodes=episodes, seed=1, threads=1)
    print(f"  regret on {episodes:,} test episodes: {1e3 * score.mean_regret_j:.3f} mJ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("patterns", nargs="*", default=["*"], help="of the names in recipes.py")
    parser.add_argument("--seed", type=int, help="in place of each recipe's")
    options = parser.parse_args()
    if unknown := [pattern for pattern in options.patterns if not fnmatch.filter(RECIPES, pattern)]:
        parser.error(f"no agent matches {unknown[0]}. The names are {', '.join(RECIPES)}")
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    for name in RECIPES:
        if any(fnmatch.fnmatch(name, pattern) for pattern in options.patterns):
            agent = trained(name, options.seed)
            if options.seed in (None, RECIPES[name].seed) and not name.endswith("first-stage"):
                ship(name, agent)
            print_regret(agent)
