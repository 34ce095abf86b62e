"""One search over PPO's settings, the same for both rewards: python benchmarks/tune_ppo.py [ENV_ID]"""

import logging
import sys

import agents
import cocomp_bench

START = {"learning_rate": 2e-3, "gae_lambda": 0.9}
# Each is one change from there.
CANDIDATES = [
    {},
    {"learning_rate": 1e-3},
    {"learning_rate": 4e-3},
    {"gae_lambda": 0.6},
    {"width": 48},
    {"log_std_init": -1.2},
]

if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    env_id = sys.argv[1] if len(sys.argv) > 1 else "CoComp/Bursty-v0"
    for change in CANDIDATES:
        for reward in ("regret", "cost"):
            # A seed that no shipped agent uses.
            agent = agents.train(env_id, agents.Settings(reward=reward, **START | change), seed=100)
            score = cocomp_bench.evaluate(agent, env_id, episodes=40_000, split="validation", threads=1)
            print(f"{reward:6} {change!s:28} {1e3 * score.mean_regret_j:.3f} mJ", flush=True)
