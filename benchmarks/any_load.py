"""The general pretrained agents against the tuned lyapunov, on random networks that they did not train on.

    python benchmarks/any_load.py [SPLIT [COUNT]]

COUNT networks with each kind of band, 30 by default, are drawn from the ranges in mixtures.py. Each figure is
an agent's regret divided by lyapunov's on the same episodes. The exit code is 1 if one is above its limit.
"""

import logging
import sys

import numpy as np
from mixtures import RANGES, random_networks

import cocomp

LIMITS = {"pathwise-shared": 0.9, "ppo-shared": 1.05}
# Training draws its networks with the seeds 0 and 3, and its settings were chosen on 1, 2 and 4.
SEEDS = {"validation": 1, "test": 5}


def ratios(scenario: cocomp.NetworkScenario, split: str) -> list[float]:
    episodes = max(1000 // (scenario.users * (scenario.helpers + 1)), 10)
    planner, *agents = cocomp.compare(["lyapunov", *LIMITS], scenario, episodes=episodes, split=split)
    found = [agent.mean_regret_j / planner.mean_regret_j for agent in agents]
    cells = [f"{scenario.users} × {scenario.helpers}", f"{1e3 * planner.mean_regret_j:.2f}"]
    print(f"| {' | '.join([*cells, *(f'{ratio:.2f}' for ratio in found)])} |", flush=True)
    return found


if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    split, count = [*sys.argv[1:], *("test", 30)[len(sys.argv) - 1 :]]
    failed = False
    for env_id in RANGES:
        print(f"\n| around {env_id} | lyapunov, mJ | {' | '.join(LIMITS)} |\n|---|--:|--:|--:|")
        table = np.array([ratios(each, split) for each in random_networks(env_id, int(count), SEEDS[split])])
        for name, summary in (("median", np.median), ("worst", np.max)):
            print(f"| {name} | | {' | '.join(f'{ratio:.2f}' for ratio in summary(table, axis=0))} |")
        failed |= bool((table > list(LIMITS.values())).any())
    sys.exit(int(failed))
