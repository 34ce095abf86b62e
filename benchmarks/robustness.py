"""Solve nasty instances, then the states that policies reach, and check each answer.

    python benchmarks/robustness.py [--model link|network|shared-band] [--count N] [--states N] [--seed N]

It uses the tests' generator and their replay of a schedule, so it needs the ``dev`` extra.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import reached_states

import oracle

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import instances
import networks
import reference


def rounding_j(instance: oracle.Instance) -> float:
    """The price of the bits that the oracle counts as rounding, or cannot send in a nanosecond epoch."""
    bits = 1e-12 * (instance.arrival_bits.sum() + instance.initial_buffer_bits) + 1e-9
    return bits * (5e-8 if instance.unfinished_j_per_bit is None else instance.unfinished_j_per_bit)


def replay_failures(members: list[oracle.Instance], solved: oracle.BatchSolution, every: int) -> int:
    """How many schedules break a constraint, or do not cost what they say."""
    failures = 0
    for i in np.flatnonzero(np.isfinite(solved.cost_j))[::every]:
        epochs = slice(*solved.starts[i : i + 2])
        try:
            replayed_j = reference.replayed_cost(
                members[i], solved.offloaded_bits[epochs], solved.local_bits[epochs]
            )
        except AssertionError:
            replayed_j = np.inf
        failures += abs(replayed_j - solved.cost_j[i]) > 1e-6 * solved.cost_j[i] + rounding_j(members[i])
    return failures


def check(name: str, members: list[oracle.Instance]) -> int:
    """Print a line for each method, and return the number of failures."""
    batch, failures = oracle.InstanceBatch.from_instances(members), 0
    priced = np.isfinite(batch.unfinished_j_per_bit)
    slack_j = np.array([rounding_j(member) for member in members])
    best = oracle.solve_batch(batch)
    gaps = best.gap_j[best.gap_j > 0] / best.cost_j[best.gap_j > 0]
    print(f"{len(batch):,} {name} instances; {len(gaps):,} with a gap, at most {gaps.max(initial=0):.2g}")
    for method in oracle.METHODS:
        oracle.solve(oracle.Instance([1], [1], [1]), method)  # compile outside the timing
        began = time.perf_counter()
        solved = oracle.solve_batch(batch, method, threads=1)
        each_us = 1e6 * (time.perf_counter() - began) / len(batch)
        counts = {
            "priced but infinite": np.count_nonzero(priced & ~np.isfinite(solved.cost_j)),
            "below the optimum": np.count_nonzero(solved.cost_j < best.cost_j * (1 - 1e-6) - slack_j),
            "failed replays": replay_failures(members, solved, 1 if method == "optimal" else 10),
        }
        found = ", ".join(f"{count} {what}" for what, count in counts.items())
        print(f"  {method:<12} {each_us:5.1f} µs each, {np.isinf(solved.cost_j).sum():,} infeasible; {found}")
        failures += int(sum(counts.values()))
    return failures


def check_networks(members: Iterator[oracle.Network]) -> int:
    """Print what was found, and return the number of failures."""
    counts = dict.fromkeys(("solved", "infeasible", "unproven", "failed replays"), 0)
    largest_gap = 0.0
    for network in members:
        try:
            best = oracle.solve(network)
            error_j = networks.misstated_j(
                network, best.offloaded_bits, best.local_bits, best.cost_j, best.link_time_s
            )
            counts["failed replays" if error_j > 1e-9 * best.cost_j else "solved"] += 1
            largest_gap = max(largest_gap, best.gap_j and best.gap_j / best.cost_j)
        except oracle.InfeasibleError:
            counts["infeasible"] += 1
        except oracle.SolverError:
            counts["unproven"] += 1
        except AssertionError:
            counts["failed replays"] += 1
    found = ", ".join(f"{count:,} {what}" for what, count in counts.items())
    print(f"networks: {found}; largest gap {largest_gap:.2g}")
    return counts["unproven"] + counts["failed replays"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=("link", "network", "shared-band"), default="link")
    parser.add_argument("--count", type=int, default=100_000, help="nasty instances")
    parser.add_argument(
        "--states", "--played", type=int, help="reached states: a million, or 50,000 on networks"
    )
    parser.add_argument("--users", type=int, help="the most users of a nasty network: 4")
    parser.add_argument("--seed", type=int, default=3)
    options = parser.parse_args()
    if options.states is None:
        options.states = 1_000_000 if options.model == "link" else 50_000
    if options.count < 1 or min(options.states, options.seed) < 0:
        parser.error("--count must be at least 1, and --states and --seed at least 0")
    if options.users is not None and (options.users < 1 or options.model == "link"):
        parser.error("--users must be at least 1, and needs --model network or --model shared-band")
    rng = np.random.default_rng(options.seed)
    if options.model != "link":
        shared, limits = options.model == "shared-band", (25, (options.users or 4) + 1, 4)
        failures = check_networks(networks.nasty(rng, shared, limits) for _ in range(options.count))
        run = partial(reached_states.run_network, shared_band=shared)
        sys.exit(1 if failures + reached_states.check(run, options.states, options.seed) else 0)
    bursty = [instances.nasty(rng) for _ in range(options.count)]
    one_shot = [
        x.replace(arrival_bits=np.append(x.arrival_bits.sum(), 0 * x.arrival_bits[1:])) for x in bursty[::5]
    ]
    failures = check("bursty", bursty) + check("one-shot", one_shot)
    sys.exit(
        1 if failures + reached_states.check(reached_states.run_link, options.states, options.seed) else 0
    )


if __name__ == "__main__":
    main()
