"""PPO, mpc and the causal optimum away from the defaults: python benchmarks/any_constants.py

Agents go to runs/any-constants, and one that is there is used. It fails if a policy beats the causal optimum.
"""

import argparse
import logging
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from scenarios import random_scenario

import agents
import cocomp_bench
from cocomp_base.statistics import mean_interval
from cocomp_env import Scenario

RULES = ("all-out", "constant-rate", "all-local")


def chosen(count: int, seed: int) -> dict[str, Scenario]:
    rng = np.random.default_rng(seed)
    return {
        **{name: Scenario.named(f"CoComp/{name}-v0") for name in ("OneShot", "SmallBuffer", "Bursty")},
        "fast-helper": Scenario(helper_hz=2e10),
        "narrow-band": Scenario(bandwidth_hz=2e5),
        "dear-OneShot": Scenario(fading="none", unfinished_j_per_bit=1e-3),
        "dear-Bursty": Scenario(fading="none", unfinished_j_per_bit=1e-4, mean_gap_s=0.02),
        "short-spells": Scenario(mean_idle_s=1e-3, mean_busy_s=1e-3),
    } | {f"random-{i}": random_scenario(rng) for i in range(count)}


def measure(name: str, scenario: Scenario, options: argparse.Namespace) -> bool:
    """Print a row, and return whether the causal optimum lost to nothing beyond the paired interval."""
    folder, optimum = options.runs / name, agents.CausalOptimum(scenario, options.resolution)
    if options.steps and not (folder / "agent.json").exists():
        agents.train(scenario, agents.Settings(steps=options.steps), out=folder, overwrite=True)
    policies = {"optimum": optimum, "mpc": "mpc"} | (
        {"ppo": folder} if (folder / "agent.json").exists() else {}
    )
    scores = dict(
        zip(policies, cocomp_bench.compare(policies, scenario, episodes=options.episodes), strict=True)
    )
    for rule in RULES:
        with suppress(OverflowError):
            scores[rule] = cocomp_bench.evaluate(rule, scenario, episodes=options.episodes)
    best = scores.pop("optimum")
    winners = [key for key, score in scores.items() if mean_interval(score.cost_j - best.cost_j)[1] < 0]
    ratios = {key: score.mean_regret_j / best.mean_regret_j for key, score in scores.items()}
    cells = [f"{1e3 * value:.4g}" for value in (best.oracle_cost_j.mean(), best.mean_regret_j)]
    cells += [f"{ratios[key]:.3f}" if key in ratios else "" for key in ("ppo", "mpc")]
    cells += [
        f"{min(ratios.get(rule, np.inf) for rule in RULES):.4g}",
        ", ".join(winners),
        optimum.doubt or "",
    ]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return not winners


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these rows")
    parser.add_argument("--count", type=int, default=12, help="of random scenarios")
    parser.add_argument("--seed", type=int, default=0, help="of random scenarios")
    parser.add_argument("--steps", type=int, default=agents.Settings().steps, help="of PPO; 0 trains nothing")
    parser.add_argument("--episodes", type=int, default=5000)
    parser.add_argument("--resolution", type=float, help="of the causal optimum")
    parser.add_argument("--runs", type=Path, default=Path("runs/any-constants"))
    options = parser.parse_args()
    scenarios = chosen(options.count, options.seed)
    if unknown := set(options.names) - scenarios.keys():
        parser.error(f"there is no row {unknown.pop()}; choose from {', '.join(scenarios)}")
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    print("| scenario | oracle (mJ) | optimum's regret | PPO × | mpc × | best rule × | beaten by | doubt |")
    print("|---|--:|--:|--:|--:|--:|---|---|")
    sound = [measure(name, scenarios[name], options) for name in options.names or scenarios]
    sys.exit(not all(sound))


if __name__ == "__main__":
    main()
