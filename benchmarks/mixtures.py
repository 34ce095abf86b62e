"""The random networks that the general pretrained agents are trained on, and tested on.

Every key that such an agent accepts without ``transfer`` varies independently of the others.
"""

from typing import Any

import numpy as np

from cocomp import NetworkScenario

OWN_BANDS, SHARED_BAND = "CoComp/Network-v0", "CoComp/SharedBand-v0"
# The least and the most of each quantity, whose logarithm is uniform in between.
_COMMON_RANGES = {
    "helpers": (0.7, 5.4),
    "mean_gap_s": (0.012, 0.04),
    "mean_idle_s": (0.008, 0.05),
    "mean_busy_s": (0.006, 0.05),
    "near_m": (6.0, 20.0),
    "far_m": (20.0, 45.0),
    "median_gain": (6e-8, 1.3e-6),
}
RANGES = {
    OWN_BANDS: _COMMON_RANGES | {"users": (1.5, 24.4), "max_arrival_bits": (3e4, 2e5)},
    SHARED_BAND: _COMMON_RANGES | {"users": (1.5, 50.4), "max_arrival_bits": (2e4, 1.5e5)},
}


def random_networks(env_id: str, count: int, seed: int) -> list[NetworkScenario]:
    """A Latin hypercube sample, so that even a few networks cover each range evenly."""
    generator, columns = np.random.default_rng(seed), {}
    for name, (low, high) in RANGES[env_id].items():
        shares = (generator.permutation(count) + generator.random(count)) / count
        columns[name] = low * (high / low) ** shares
    draws = [{name: column[i] for name, column in columns.items()} for i in range(count)]
    return [NetworkScenario.named(env_id, **_keys(drawn, generator)) for drawn in draws]


def training_mixture(env_id: str, count: int, seed: int = 0) -> list[NetworkScenario]:
    """The registered scenario, and then random ones."""
    return [NetworkScenario.named(env_id), *random_networks(env_id, count - 1, seed)]


def _keys(drawn: dict[str, float], generator: np.random.Generator) -> dict[str, Any]:
    users, helpers = round(drawn["users"]), round(drawn["helpers"])
    keys = {name: drawn[name] for name in ("mean_gap_s", "mean_idle_s", "mean_busy_s", "max_arrival_bits")}
    keys["min_arrival_bits"] = keys["max_arrival_bits"] * max(generator.uniform(-0.8, 0.8), 0.0)
    if generator.random() < 0.3:  # the helpers differ, and some are always free
        keys["mean_busy_s"] *= generator.choice([0.0, 0.5, 1.0], helpers)
    if generator.random() < 0.5:
        keys["distance_m"] = np.array([drawn["near_m"], drawn["far_m"]])
        links = {}
    else:
        decades = generator.choice([0.0, 0.5, 0.5, 0.8]) * generator.uniform(-1, 1, (users, helpers))
        keys["channel_gain"] = drawn["median_gain"] * 10**decades
        links = {"distance_m": None}
    two_digits = np.vectorize(lambda value: float(f"{value:.1e}"))
    return {"users": users, "helpers": helpers} | links | {k: two_digits(v).tolist() for k, v in keys.items()}
