"""The figures of docs/lookahead.md that its sweep does not give, and its picture.

python benchmarks/lookahead.py agents FOLDER pathwise|ppo  trains with the default settings on Network
python benchmarks/lookahead.py value FOLDER                brackets the value of knowing the helpers' CPUs
python benchmarks/lookahead.py picture SWEEP_FOLDER        draws docs/figures/lookahead.png
"""

import logging
import sys
from pathlib import Path

import cocomp

BLIND = cocomp.Scenario.named("CoComp/Network-v0")
SCENARIOS = {
    "availability": BLIND.replace(lookahead_s=BLIND.deadline_s, lookahead_of="availability"),
    "40ms": BLIND.replace(lookahead_s="40 ms"),
}
EPISODES = 2000


def in_mj(mean_j: float, ci_j: tuple[float, float]) -> str:
    return f"{1e3 * mean_j:.2f} mJ ({1e3 * ci_j[0]:.2f} to {1e3 * ci_j[1]:.2f})"


def agents(folder: str, algorithm: str) -> None:
    logging.disable(logging.WARNING)  # and with it the comparison with the planners, which the sweep makes
    settings = {"pathwise": cocomp.PathwiseSettings(), "ppo": cocomp.Settings()}[algorithm]
    for name, scenario in SCENARIOS.items():
        agent = cocomp.train(scenario, settings, out=Path(folder, f"{algorithm}-{name}"))
        score = cocomp.evaluate(agent, scenario, episodes=EPISODES)
        print(f"{algorithm}, {name}: {in_mj(score.mean_regret_j, score.regret_ci_j)}", flush=True)


def value(folder: str) -> None:
    knowing = SCENARIOS["availability"]
    bound_with = cocomp.regret_bound(knowing, episodes=EPISODES // 2, effort=0.5)
    bound_without = cocomp.regret_bound(BLIND, episodes=EPISODES // 2)
    print(bound_with, bound_without, sep="\n", flush=True)
    agent_with = cocomp.evaluate(Path(folder, "pathwise-availability"), knowing, episodes=EPISODES // 2)
    agent_without = cocomp.evaluate("pathwise-shared", BLIND, episodes=EPISODES // 2)
    least, most = agent_with.minus(bound_without), agent_without.minus(bound_with)
    print(f"at least {in_mj(-least.mean_j, (-least.ci_j[1], -least.ci_j[0]))}")
    print(f"at most {in_mj(most.mean_j, most.ci_j)}")


if __name__ == "__main__":
    {"agents": agents, "value": value}[sys.argv[1]](*sys.argv[2:])
