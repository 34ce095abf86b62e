"""Check the example models at full size.

    python benchmarks/own_models.py solves [NAME ...]     # 2,000 instances of each, without a failure
    python benchmarks/own_models.py policies [NAME ...]   # the regrets of the baselines and of default PPO

NAME is battery, deadlines, binary or network. Times are CPU seconds.
"""

import sys
import time
from pathlib import Path

import numpy as np

import cocomp
from cocomp_base.plugins import Plugin
from cocomp_env._internal import SystemModel

EXAMPLES = Path(__file__).parents[1] / "examples" / "models"
# The episodes on which the policies are compared. mpc takes seconds for one of the last two.
EPISODES = {"battery": 30, "deadlines": 30, "binary": 12, "network": 8}


def example(name: str) -> cocomp.Model:
    return Plugin(f"{name}.py:{name.title()}", EXAMPLES).load()()


def solves(name: str) -> None:
    model, start_s = example(name), time.process_time()
    score = cocomp.evaluate("random", model, episodes=2000, threads=1)
    exact = SystemModel.of(model).solve(model.instances(2000))["exact"]  # the oracle has kept these
    each_ms = (time.process_time() - start_s) / 2
    print(f"{name}: {score.episodes} solved, {exact.sum()} exactly, {each_ms:.0f} ms each", flush=True)
    if name == "network":
        networks = cocomp.Scenario.named("Network-v0").sample(100, seed=0)
        found_j = [1e-3 * model.solve(network_inputs(network)).cost for network in networks]
        error = np.abs(found_j / cocomp.solve_batch(networks).cost_j - 1).max()
        print(f"network: within {error:.1e} of the built-in oracle on 100 instances", flush=True)


def network_inputs(network: cocomp.Network) -> dict[str, np.ndarray]:
    noise = 2e-10 / network.channel_gain.reshape(network.slots, -1)
    return {"arrived": network.arrival_bits / 1e3, "free": 20 * network.availability, "noise": noise}


def policies(name: str) -> None:
    model, start_s = example(name), time.process_time()
    agent = cocomp.train(model)
    print(f"{name}: PPO trained for {time.process_time() - start_s:.0f} s", flush=True)
    scores = cocomp.Comparison()
    for label, policy in {"random": "random", "greedy": "greedy", "mpc": "mpc", "PPO": agent}.items():
        start_s = time.process_time()
        scores += cocomp.compare({label: policy}, model, episodes=EPISODES[name], threads=1)
        print(f"{label} ran for {time.process_time() - start_s:.0f} s", flush=True)
    print(scores)
    for other in scores[1:3]:
        print(f"PPO less {other.policy}: {scores[3].minus(other)}", flush=True)


if __name__ == "__main__":
    check = {"solves": solves, "policies": policies}[sys.argv[1]]
    for chosen in sys.argv[2:] or EPISODES:
        check(chosen)
