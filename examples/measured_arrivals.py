"""Arrivals from a CSV file of requests: python examples/measured_arrivals.py REQUESTS.csv

The file's first column holds times such as 2023-11-16 18:17:03.98. Headings above them are skipped.
"""

import csv
import re
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

import cocomp

REQUEST_BITS = 4e5
TIME = "2023-11-16 18:17:03.98"
# The part of the recording that each split uses. No agent trains, and no planner tunes, on the test period.
PERIODS = {"train": (0.0, 0.6), "validation": (0.6, 0.8), "test": (0.8, 1.0)}


def read_times_s(path):
    """The seconds from the first request to each one, in order."""
    lines = Path(path).read_text("utf-8-sig", errors="replace").splitlines()
    # In a tie the comma loses, since it is then a decimal comma.
    delimiter = max(";\t,", key=lambda mark: sum(mark in line for line in lines))
    times = []
    for number, row in enumerate(csv.reader(lines, delimiter=delimiter), 1):
        text = row[0].strip() if row else ""
        if not "".join(row).strip() or not (times or text[:1].isdigit()):
            continue  # a blank row, or a heading
        if not re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d", text):
            raise ValueError(f"{path}, line {number}: column 1 needs a time such as {TIME}, not {text!r}")
        time = datetime.fromisoformat(text)
        times.append(time.replace(tzinfo=time.tzinfo or UTC))
    if not times:
        raise ValueError(f"{path} must be UTF-8 text, with times such as {TIME} in column 1")
    times.sort()
    return np.array([(time - times[0]).total_seconds() for time in times])


def measured_arrivals(network, rng, split, times_s):
    """The sampler: each user gets the requests of a random window of the split's period.

    It also returns the windows' positions, so that the intervals allow for windows that are alike.
    """
    begin_s, end_s = times_s[-1] * np.array(PERIODS[split])
    if end_s - begin_s < network.deadline_s:
        raise ValueError(f"the {split} period is shorter than an episode; use a longer recording")
    starts_s = rng.uniform(begin_s, end_s - network.deadline_s, network.users)
    edges_s = starts_s + np.append(0.0, np.cumsum(network.duration_s))[:, None]
    requests = np.diff(np.searchsorted(times_s, edges_s), axis=0)
    return network.replace(arrival_bits=REQUEST_BITS * requests), starts_s / times_s[-1]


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
        sampler=measured_arrivals,
        sampler_kwargs={"times_s": times_s},
    )
    agent = cocomp.train(scenario, cocomp.PathwiseSettings(steps=steps))
    scores = cocomp.compare({"pathwise": agent, "lyapunov": "lyapunov"}, scenario, episodes=episodes)
    print(scores)
    return scores


if __name__ == "__main__":
    try:
        main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
    except (OSError, ValueError) as error:
        sys.exit(f"Error: {error}")
