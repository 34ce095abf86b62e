"""The pretrained agents with shared weights against the tuned mpc, on networks that they did not train on.

    python benchmarks/any_size.py [SPLIT [POLICY ...]]

Each network has CoComp/Network-v0's constants, and new gains between -70 and -60 dB. Regrets are in mJ.
"""

import logging
import sys

import numpy as np

import cocomp

SIZES = ((2, 1), (3, 4), (6, 2), (9, 1), (8, 4), (13, 3), (20, 5))

if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    split, *policies = sys.argv[1:] or ["test"]
    policies = policies or ["mpc", "ppo-shared", "pathwise-shared"]
    generator = np.random.default_rng(list(split.encode()))
    print(f"| users × helpers | {' | '.join(policies)} |\n|---|{'--:|' * len(policies)}")
    for users, helpers in SIZES:
        gains = 10 ** generator.uniform(-7, -6, (users, helpers))
        scenario = cocomp.NetworkScenario.named(
            "Network-v0", users=users, helpers=helpers, channel_gain=gains
        )
        scores = cocomp.compare(policies, scenario, episodes=max(600 // users, 40), split=split)
        cells = [f"{1e3 * score.mean_regret_j:.1f}" for score in scores]
        print(f"| {users} × {helpers} | {' | '.join(cells)} |", flush=True)
