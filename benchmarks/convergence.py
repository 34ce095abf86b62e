"""The causal optimum as its grid is refined: python benchmarks/convergence.py"""

import logging

import agents
import cocomp_bench
from cocomp_base.statistics import mean_interval
from cocomp_bench.benchmark import _suite
from cocomp_env import Scenario

RESOLUTIONS = (0.5, 1.0, 1.5)
EPISODES, ORACLE_EPISODES = 100_000, 2_000_000

if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    print("| scenario | resolution | regret (mJ) | change | predicted cost | measured cost |")
    print("|---|--:|--:|--:|--:|--:|")
    for env_id in _suite.ENV_IDS:
        scenario, coarser = Scenario.named(env_id), None
        # Most of a measured cost's noise is the oracle's, whose mean is cheap to refine.
        best_j = cocomp_bench.evaluate(
            "optimal", scenario, episodes=ORACLE_EPISODES, split="validation"
        ).cost_j
        for resolution in RESOLUTIONS:
            policy = agents.CausalOptimum(scenario, resolution)
            score = cocomp_bench.evaluate(policy, scenario, episodes=EPISODES, split="validation")
            regret_j = score.mean_regret_j
            half_j = (
                sum((mean_interval(values)[1] - values.mean()) ** 2 for values in (best_j, score.regret_j))
                ** 0.5
            )
            change = f"{regret_j / coarser - 1:+.2%}" if coarser else ""
            measured = f"{1e3 * (best_j.mean() + regret_j):.2f} ± {1e3 * half_j:.2f}"
            cells = (
                resolution,
                f"{1e3 * regret_j:.3f}",
                change,
                f"{1e3 * policy.predicted_cost_j:.2f}",
                measured,
            )
            print(f"| {env_id.removeprefix('CoComp/')} | {' | '.join(map(str, cells))} |", flush=True)
            coarser = regret_j
