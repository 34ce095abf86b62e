"""forecast-mpc beside the plain planner, and PPO, on logs: python benchmarks/devices.py LOG[:SAMPLES]...

With --ppo STEPS, PPO trains on each log, on all of them, and on each half of them for the other half.
"""

import argparse
import time
from pathlib import Path

from plain_planner import PlainPlanner

import agents
from cocomp_bench import compare, evaluate
from cocomp_env import Scenario

EPISODES, SEED = 4000, 1


def device(*logs):
    paths, _, samples = zip(*(log.partition(":") for log in logs), strict=True)
    return Scenario.named("CoComp/Device-v0", trace=list(paths), trace_samples=int(samples[0] or 50))


def show(log, scores, *more):
    cells = [
        f"{s.policy} {1e3 * s.mean_regret_j:.3f} ± {1e3 * (s.regret_ci_j[1] - s.mean_regret_j):.3f}"
        for s in scores
    ]
    print(Path(log).name, *cells, *more, sep=" | ", flush=True)


def planners(logs):
    for log in logs:
        began = time.process_time()
        planner = agents.ForecastMpc(scenario := device(log))
        evaluate(planner, scenario, episodes=2000, threads=1)
        spent = f"fit and 2,000 episodes {time.process_time() - began:.1f} s"
        policies = {"forecast-mpc": planner, "plain": PlainPlanner(scenario), "ppo-regret": "ppo-regret"}
        show(log, compare(policies, scenario, episodes=EPISODES, seed=SEED), spent, planner.forecaster.name)


def learners(logs, steps):
    settings = agents.Settings(steps=steps, validation_episodes=100)
    on_all, *on_halves = (agents.train(device(*some), settings) for some in (logs, logs[1::2], logs[::2]))
    for i, log in enumerate(logs):
        on_log = agents.train(device(log), settings)
        policies = {"this log": on_log, "all": on_all, "others": on_halves[i % 2]}
        show(log, compare(policies, device(log), episodes=EPISODES, seed=SEED, transfer=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+")
    parser.add_argument("--ppo", type=int, metavar="STEPS")
    given = parser.parse_args()
    learners(given.logs, given.ppo) if given.ppo else planners(given.logs)
