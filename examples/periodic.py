"""A workload whose past predicts its future: helpers that run a periodic job, and users who stream frames.

python examples/periodic.py
"""

import numpy as np

import cocomp


def periodic(network: cocomp.Network, rng: np.random.Generator) -> cocomp.Network:
    """Each helper is busy for half of every 16 slots, and each user gets 50 kb every 10, at random phases."""
    slot = np.arange(network.slots)[:, None]
    free = (slot + rng.integers(16, size=network.helpers)) % 16 < 8
    frames = (slot + rng.integers(10, size=network.users)) % 10 == 0
    return network.replace(availability=1.0 * free, arrival_bits=5e4 * frames)


def main(episodes: int = 200, **changes: object) -> cocomp.Comparison:
    scenario = cocomp.Scenario.named("CoComp/Network-v0", sampler=periodic, **changes)
    policy = cocomp.ForecastMpc(scenario, "autoregression")
    for part, r2 in policy.forecast_r2.items():
        print(f"{part}: R² is {r2[0]:.2f} one slot ahead, and {r2[-1]:.2f} at {len(r2)} slots")
    return cocomp.compare([policy, "mpc"], scenario, episodes=episodes)


if __name__ == "__main__":
    print(main())
