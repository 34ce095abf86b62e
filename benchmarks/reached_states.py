"""Solve the states that policies reach on random scenarios, and check each answer.

Rounding leaves such states just short of a full buffer or an empty queue, where drawn instances never are.
"""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scenarios import random_scenario

import agents
from agents._planners.mpc import LinkMargins, LinkMpc
from cocomp_env import REWARD_UNIT_J, NetworkScenario, Scenario
from cocomp_env._internal import NetworkSimulator, Simulator, SystemModel
from oracle import SolverError

Act = Callable[[np.ndarray], np.ndarray]
# About this many steps are run for each scenario and policy, in as many sub-environments as that takes.
LINK_STEPS, NETWORK_STEPS = 1000, 100


def link_scenario(rng: np.random.Generator) -> Scenario:
    """Nine in ten are bursty, since one-shot data has a closed form."""
    scenario = random_scenario(rng, reach=rng.uniform(1, 3))
    while scenario.mean_gap_s is None and rng.random() < 0.9:
        scenario = random_scenario(rng, reach=rng.uniform(1, 3))
    log = {"mean_idle_s": 0.02, "mean_busy_s": 0.02, "trace": rng.random(200) ** 10 ** rng.uniform(-2, 2)}
    no_buffer = {"buffer_bits": 0, "initial_buffer_bits": 0}
    for changes in (no_buffer, {"user_hz": 0}, {"joules_per_cycle": 0}, log):
        scenario = scenario.replace(**changes) if rng.random() < 0.08 else scenario
    return scenario


def network_scenario(rng: np.random.Generator, shared_band: bool) -> NetworkScenario:
    """Each change to the registered scenario is made in about a third of the draws."""
    changes = {
        "buffer_bits": rng.choice([0, 10 ** rng.uniform(2, 5)]),
        "max_arrival_bits": 10 ** rng.uniform(3, 5.5),
        "max_power_w": 10 ** rng.uniform(-4, 1),
        "delay_j_per_bit_s": rng.choice([0, 10 ** rng.uniform(-8, -3)]),
        "unfinished_j_per_bit": 10 ** rng.uniform(-8, -3),
        "user_hz": rng.choice([0, 1e8, 3e9]),
        "dvfs": False,
    }
    sizes = {"slots": rng.integers(2, 30), "users": rng.integers(1, 16), "helpers": rng.integers(1, 4)}
    chosen = {name: value for name, value in changes.items() if rng.random() < 1 / 3}
    return NetworkScenario.named("CoComp/SharedBand-v0", shared_band=shared_band, **sizes, **chosen)


def policies(
    simulator: Simulator, rng: np.random.Generator, built_in: dict[str, agents.Policy]
) -> dict[str, Act]:
    model = simulator.model

    def scaled(draw: Callable[[tuple[int, int]], np.ndarray]) -> Act:
        return lambda rows: model.scale_actions(simulator.observe(rows), draw((len(rows), model.action_size)))

    def predicting(policy: agents.Policy) -> Act:
        return lambda rows: policy.predict(simulator.observe(rows))[0]

    return {
        "uniform": scaled(lambda shape: rng.uniform(-1, 1, shape)),
        "corners": scaled(lambda shape: rng.choice([-1.0, -0.3, 1.0], shape)),
        "oracle": simulator.oracle_actions,
    } | {name: predicting(policy) for name, policy in built_in.items()}


def solve_link_neighbours(simulator: Simulator, rows: np.ndarray, rng: np.random.Generator) -> None:
    """Solve the states in which queues are almost empty or full, or epochs almost over."""
    state, kept = simulator.state, simulator.state[rows]
    sliver = 10 ** rng.uniform(-16.5, -8, (3, len(rows)))
    limit_bits = np.minimum(simulator.constants["buffer_bits"][rows], 2 * kept["arrived_bits"])
    edges = [kept["buffer_bits"], limit_bits * sliver[0], limit_bits * (1 - sliver[0])]
    state["buffer_bits"][rows] = np.choose(rng.choice(3, len(rows), p=[0.2, 0.2, 0.6]), edges)
    state["waiting_bits"][rows] *= np.where(rng.random(len(rows)) < 0.2, sliver[1], 1)
    ending = rng.random(len(rows)) < 0.2
    state["in_epoch_s"][rows[ending]] = (kept["epoch_s"] * (1 - np.maximum(sliver[2], 1e-15)))[ending]
    simulator.oracle_actions(rows)
    state[rows] = kept


def run_link(rng: np.random.Generator, counts: Counter[str]) -> None:
    """Each step solves the remaining problem. Its regret cannot be negative if both answers are optimal."""
    model = SystemModel.of(scenario := link_scenario(rng))
    simulator = model.make_simulator(max(round(LINK_STEPS / model.mean_steps), 1), "train", "regret")
    built_in = {name: agents.load(name, scenario) for name in ("all-out", "constant-rate")}
    choices = policies(simulator, rng, built_in | {"mpc": LinkMpc(scenario, LinkMargins())})
    for name, act in choices.items():
        simulator.begin_series(int(rng.integers(2**31)), 0)
        rows = simulator.all_indices
        while len(rows):
            if rng.random() < 0.25:
                solve_link_neighbours(simulator, rows, rng)
                counts.update(solves=len(rows))
            before = simulator.state[rows]
            # Now and then another policy takes a step, so that each meets the others' states.
            actions = (act if rng.random() < 0.8 else choices["corners"])(rows)
            try:
                rewards, ended, _ = simulator.step(rows, actions)
            except OverflowError:  # of a heuristic that ignores the channel
                counts[f"batches that {name} overflowed"] += 1
                break
            bits = simulator.state[rows]["arrived_bits"] + model.mean_load_bits
            slack_j = 2e-6 * before["oracle_cost_to_go_j"] + 4e-12 * bits * scenario.unfinished_j_per_bit
            counts["negative regrets"] += np.count_nonzero(rewards * REWARD_UNIT_J > slack_j)
            counts["solves"] += len(rows)
            rows = rows[~ended]


def run_network(rng: np.random.Generator, counts: Counter[str], shared_band: bool) -> None:
    """Solve the remaining problem at each step. No step's regret may be negative beyond the proven gap."""
    model = SystemModel.of(scenario := network_scenario(rng, shared_band))
    simulator: NetworkSimulator = model.make_simulator(NETWORK_STEPS // scenario.slots, "train", "regret")
    built_in = {name: agents.load(name, scenario) for name in ("all-offload", "all-local", "random")}
    choices, rows = policies(simulator, rng, built_in), simulator.all_indices
    for act in choices.values():
        simulator.begin_series(int(rng.integers(2**31)), 0)
        bits = simulator.networks.arrival_bits.sum(axis=(1, 2))
        slack_j = 1e-6 * simulator.optima.outcomes["cost_j"] + 4e-12 * bits * scenario.unfinished_j_per_bit
        for _ in range(scenario.slots):
            simulator.oracle_actions(rows)
            rewards, _, _ = simulator.step(rows, (act if rng.random() < 0.8 else choices["corners"])(rows))
            counts["negative regrets"] += np.count_nonzero(rewards * REWARD_UNIT_J > slack_j)
            counts["solves"] += len(rows)


def check(run: Callable[[np.random.Generator, Counter[str]], None], solves: int, seed: int) -> int:
    """Run random scenarios until there are enough solves. Print the counts, and return the failures."""
    counts = Counter({"solves": 0, "scenarios": 0, "unproven": 0, "negative regrets": 0})
    while counts["solves"] < solves:
        try:
            with warnings.catch_warnings(action="ignore"):
                run(np.random.default_rng([seed, counts["scenarios"]]), counts)
        except SolverError as error:
            counts["unproven"] += 1
            print(f"  scenario {counts['scenarios']}: {error}")
        counts["scenarios"] += 1
    print("reached states:", ", ".join(f"{count:,} {what}" for what, count in counts.items()))
    return counts["unproven"] + counts["negative regrets"]
