"""The bound beside the best known policy: python benchmarks/bracket.py [NAME...]

On a network that is the shipped pathwise agent, and on the link the dynamic program with a fine clock.
"""

import logging
import sys
import tempfile
import time
from unittest import mock

import agents
import cocomp_bench
from agents._bounds.penalty import reference_model
from agents._bounds.store import NAMES
from cocomp_base.statistics import mean_interval
from cocomp_bench._formatting import Unit
from cocomp_bench.benchmark._suite import SEED
from cocomp_env import Scenario

# A shared band takes longer to solve, so it gets fewer episodes.
EPISODES = dict.fromkeys(NAMES, 10_000) | {"SharedBand": 1000}
BEST = dict.fromkeys(NAMES[:3], "causal-optimal") | {"SharedBand": "pathwise-shared"}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown scenario {min(unknown)}; choose from {', '.join(NAMES)}")
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    print("| scenario | bound | policy | its regret | between them | share proven | CPU time of the bound |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for name in sys.argv[1:] or NAMES:
        scenario, unit = reference_model(Scenario.named(f"{name}-v0")).scenario, Unit("mJ", 1e-3)
        agents.regret_bound(scenario, episodes=2)  # so that compiling is not timed
        with tempfile.TemporaryDirectory() as empty, mock.patch.dict("os.environ", COCOMP_CACHE_DIR=empty):
            started = time.process_time()
            bound = agents.regret_bound(scenario, episodes=EPISODES[name], seed=SEED, threads=1)
            spent_s = time.process_time() - started
        policy = BEST.get(name, "pathwise")
        score = cocomp_bench.evaluate(policy, scenario, episodes=EPISODES[name], seed=SEED, threads=1)
        share = bound.regret_bound_j / score.mean_regret_j
        # The delta method for a ratio of paired means.
        half = mean_interval(bound.cost_j - bound.oracle_cost_j - share * score.regret_j)[1]
        cells = (
            name,
            unit.spread(bound.regret_bound_j, bound.regret_bound_ci_j),
            f"`{policy}`",
            unit.spread(score.mean_regret_j, score.regret_ci_j),
            unit.spread(*score.minus(bound)),
            f"{share:.1%} ± {100 * half / score.mean_regret_j:.1f}",
            f"{spent_s:.0f} s",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
