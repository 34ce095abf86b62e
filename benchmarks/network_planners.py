"""mpc and lyapunov against random actions, on random networks: python benchmarks/network_planners.py

It fails unless both beat ``random`` in every scenario, beyond the 95% interval of the paired episodes. The
planners were developed on the scenarios of seeds 0 and 1, so the default is another.
"""

import argparse
import logging
import sys
import time

import numpy as np

import cocomp
from cocomp_base.statistics import mean_interval

PLANNERS = ("mpc", "lyapunov")


def random_network(rng: np.random.Generator) -> cocomp.NetworkScenario:
    """Each constant is log-uniform over the range that a study might use."""

    def between(low: float, high: float, *shape: int) -> np.ndarray:
        return low * (high / low) ** rng.random(shape)

    users, helpers, slots = int(between(1, 9)), int(between(1, 4)), int(between(20, 120))
    slot_s, helper_hz, user_hz = between(1e-3, 1e-2), between(2e9, 2e10), between(3e8, 3e9)
    keys = {
        "channel_gain": between(5e-8, 3e-6, users, helpers),
        "bandwidth_hz": between(3e5, 5e6),
        "unfinished_j_per_bit": between(1e-7, 2e-6),
    }
    keys |= {"doppler_hz": between(3, 100)} if rng.random() < 0.75 else {"fading": "none"}
    idle_s, busy_s = slots * slot_s * between(0.05, 2, 2)
    if rng.random() < 0.2:
        keys["trace"], free = "cocomp:example", 0.6
    else:
        keys |= {"mean_idle_s": idle_s, "mean_busy_s": busy_s}
        free = idle_s / (idle_s + busy_s)
    load_bits = slots * slot_s * (user_hz + free * helper_hz * helpers / users) / 500 * between(0.25, 1)
    if rng.random() < 0.5:
        gap_slots = between(2, slots / 3)
        keys |= {
            "mean_gap_s": gap_slots * slot_s,
            "max_arrival_bits": 2 * load_bits / (1 + slots / gap_slots),
        }
    else:
        keys["load_bits"] = load_bits
    if rng.random() < 0.6:
        keys["buffer_bits"] = load_bits * between(0.05, 0.5)
    if rng.random() < 0.4:
        keys["delay_j_per_bit_s"] = between(1e-7, 3e-6)
    keys |= {"dvfs": rng.random() < 0.8, "slot_s": slot_s, "helper_hz": helper_hz, "user_hz": user_hz}
    return cocomp.NetworkScenario(users=users, helpers=helpers, slots=slots, **keys)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="of random scenarios")
    parser.add_argument("--seed", type=int, default=2, help="of random scenarios")
    parser.add_argument("--episodes", type=int, default=100)
    options = parser.parse_args()
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    rng, ratios, losses = np.random.default_rng(options.seed), [], 0
    print("| scenario | users × helpers | random's regret (mJ) | mpc × | lyapunov × | tuning (CPU s) |")
    print("|---|---|--:|--:|--:|--:|")
    for i in range(options.count):
        scenario, started = random_network(rng), time.process_time()
        policies = {"random": "random"} | {name: cocomp.load(name, scenario) for name in PLANNERS}
        tuning_s = time.process_time() - started
        random, *scores = cocomp.compare(policies, scenario, episodes=options.episodes, threads=1)
        ratios.append([score.mean_regret_j / random.mean_regret_j for score in scores])
        unclear = [mean_interval(score.cost_j - random.cost_j)[1] >= 0 for score in scores]
        cells = [f"{ratio:.3f}{' (unclear)' * flag}" for ratio, flag in zip(ratios[-1], unclear, strict=True)]
        size, losses = f"{scenario.users} × {scenario.helpers}", losses + sum(unclear)
        print(
            f"| {i} | {size} | {1e3 * random.mean_regret_j:.4g} | {' | '.join(cells)} | {tuning_s:.1f} |",
            flush=True,
        )
    for name, values in zip(PLANNERS, np.transpose(ratios), strict=True):
        print(f"{name}: median {np.median(values):.3f} of random's regret, worst {values.max():.3f}")
    sys.exit(bool(losses))


if __name__ == "__main__":
    main()
