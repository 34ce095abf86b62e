"""Solve the states that play itself produces, on random scenarios, and check each answer.

Rounding leaves such states a hair from a full buffer or an empty queue, where drawn instances never are.
"""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scenarios import random_scenario

import agents
from agents._planners.mpc import Hedge, Mpc
from cocomp_env import REWARD_UNIT_J, Scenario
from cocomp_env._internal import Simulator, SystemModel
from oracle import SolverError

# An episode of this many steps gets one lane; shorter ones get more.
STEPS = 1000


def wide_scenario(rng: np.random.Generator) -> Scenario:
    """Nine in ten are bursty, since one-shot data has a closed form."""
    scenario = random_scenario(rng, reach=rng.uniform(1, 3))
    while scenario.mean_gap_s is None and rng.random() < 0.9:
        scenario = random_scenario(rng, reach=rng.uniform(1, 3))
    log = {"mean_idle_s": 0.02, "mean_busy_s": 0.02, "trace": rng.random(200) ** 10 ** rng.uniform(-2, 2)}
    for changes in (
        {"buffer_bits": 0, "initial_buffer_bits": 0},
        {"user_hz": 0},
        {"joules_per_cycle": 0},
        log,
    ):
        scenario = scenario.replace(**changes) if rng.random() < 0.08 else scenario
    return scenario


def players(simulator: Simulator, rng: np.random.Generator) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    model = simulator.model

    def scaled(draw: Callable[[tuple[int, int]], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        return lambda env_indices: model.scale_actions(
            simulator.observe(env_indices), draw((len(env_indices), 2))
        )

    def built_in(name: str) -> Callable[[np.ndarray], np.ndarray]:
        policy = Mpc(model.scenario, Hedge()) if name == "mpc" else agents.load(name, model.scenario)
        return lambda env_indices: policy.predict(simulator.observe(env_indices))[0]

    return {
        "uniform": scaled(lambda shape: rng.uniform(-1, 1, shape)),
        "corners": scaled(lambda shape: rng.choice([-1.0, -0.3, 1.0], shape)),
        "oracle": simulator.oracle_actions,
        "mpc": built_in("mpc"),
        "all-out": built_in("all-out"),
        "constant-rate": built_in("constant-rate"),
    }


def solve_neighbours(simulator: Simulator, env_indices: np.ndarray, rng: np.random.Generator) -> None:
    """Move queues to a hair from empty or full, and epochs to a hair from their end, and solve those too."""
    state, kept = simulator.state, simulator.state[env_indices]
    hair = 10 ** rng.uniform(-16.5, -8, (3, len(env_indices)))
    limit_bits = np.minimum(simulator.constants["buffer_bits"][env_indices], 2 * kept["arrived_bits"])
    edges = [kept["buffer_bits"], limit_bits * hair[0], limit_bits * (1 - hair[0])]
    state["buffer_bits"][env_indices] = np.choose(rng.choice(3, len(env_indices), p=[0.2, 0.2, 0.6]), edges)
    state["waiting_bits"][env_indices] *= np.where(rng.random(len(env_indices)) < 0.2, hair[1], 1)
    ending = rng.random(len(env_indices)) < 0.2
    state["in_epoch_s"][env_indices[ending]] = (kept["epoch_s"] * (1 - np.maximum(hair[2], 1e-15)))[ending]
    simulator.oracle_actions(env_indices)
    state[env_indices] = kept


def play(scenario: Scenario, rng: np.random.Generator, counts: Counter[str]) -> None:
    """Each step solves what is left. Its regret cannot be negative if both answers are optimal."""
    model = SystemModel.of(scenario)
    simulator = model.make_simulator(max(round(STEPS / model.mean_steps), 1), "train", "regret")
    choices = players(simulator, rng)
    for name, act in choices.items():
        simulator.begin_series(int(rng.integers(2**31)), 0)
        env_indices = simulator.all_indices
        while len(env_indices):
            if rng.random() < 0.25:
                solve_neighbours(simulator, env_indices, rng)
                counts.update(solves=len(env_indices), neighbours=len(env_indices))
            state = simulator.state[env_indices]
            # Now and then another player steps in, so that each meets the others' states.
            actions = (act if rng.random() < 0.8 else choices["corners"])(env_indices)
            try:
                rewards, ended, _ = simulator.step(env_indices, actions)
            except OverflowError:  # of a rule that ignores the channel
                counts[f"batches that {name} overflowed"] += 1
                break
            after = simulator.state[env_indices]
            bits = after["arrived_bits"] + model.mean_load_bits
            slack_j = 2e-6 * state["rest_j"] + 4e-12 * bits * scenario.unfinished_j_per_bit
            counts["negative regrets"] += np.count_nonzero(rewards * REWARD_UNIT_J > slack_j)
            counts["solves"] += len(env_indices)
            env_indices = env_indices[~ended]


def check(solves: int, rng: np.random.Generator) -> int:
    """Print what was found, and return the number of failures."""
    counts = Counter({"solves": 0, "neighbours": 0, "scenarios": 0, "unproven": 0, "negative regrets": 0})
    while counts["solves"] < solves:
        scenario = wide_scenario(rng)
        counts["scenarios"] += 1
        try:
            with warnings.catch_warnings(action="ignore"):
                play(scenario, rng, counts)
        except SolverError as error:
            counts["unproven"] += 1
            print(f"  {scenario}: {error}")
    print("played states:", ", ".join(f"{count:,} {what}" for what, count in counts.items()))
    return counts["unproven"] + counts["negative regrets"]
