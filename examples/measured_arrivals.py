"""Arrivals from a CSV file of requests: python examples/measured_arrivals.py REQUESTS.csv

The file has a header row, and its first column holds times such as 2023-11-16 18:17:03.98.
"""

import sys
from functools import partial

import numpy as np

import cocomp

REQUEST_BITS = 4e5
# The part of the recording that each split uses. No agent trains, and no planner tunes, on the test period.
PERIODS = {"train": (0.0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1.0)}


def read_times_s(path):
    stamps = np.loadtxt(path, "datetime64[ns]", delimiter=",", skiprows=1, usecols=0, quotechar='"')
    return np.sort(stamps - stamps.min()) / np.timedelta64(1, "s")


def measured_arrivals(network, rng, split, times_s):
    """The sampler: each user gets the requests of a random window of the split's period."""
    begin_s, end_s = times_s[-1] * np.array(PERIODS[split])
    if end_s - begin_s < network.deadline_s:
        raise ValueError(f"the {split} period is shorter than an episode; use a longer recording")
    starts_s = rng.uniform(begin_s, end_s - network.deadline_s, network.users)
    edges_s = starts_s + np.append(0.0, np.cumsum(network.duration_s))[:, None]
    requests = np.diff(np.searchsorted(times_s, edges_s), axis=0)
    return network.replace(arrival_bits=REQUEST_BITS * requests)


def main(path, episodes=500, steps=1_000_000, slots=100):
    times_s = read_times_s(path)
    scenario = cocomp.NetworkScenario.named(
        "CoComp/Network-v0",
        slots=slots,
        slot_s=0.1,
        mean_gap_s=0.4,
        max_arrival_bits=2 * REQUEST_BITS,
        mean_busy_s=0,  # edge servers that are always free
        buffer_bits=None,
        delay_j_per_bit_s=1e-7,
        sampler=partial(measured_arrivals, times_s=times_s),
    )
    agent = cocomp.train(scenario, cocomp.PathwiseSettings(steps=steps))
    scores = cocomp.compare({"pathwise": agent, "lyapunov": "lyapunov"}, scenario, episodes=episodes)
    print(scores)
    return scores


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
