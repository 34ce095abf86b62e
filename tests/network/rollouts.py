"""The networks under test."""

import gymnasium as gym
import numpy as np
import pytest

from cocomp_env import NetworkScenario

ODD = {
    "users": 2,
    "helpers": 2,
    "slots": 12,
    "slot_s": 0.005,
    "mean_gap_s": 0.015,
    "dvfs": False,
    "buffer_bits": [None, 0.0],
    "initial_buffer_bits": [3e4, 0.0],
    "channel_gain": [[1e-6, 0.0], [1e-9, 1e-7]],
    "user_hz": [0.0, 2e9],
    "helper_hz": [2e9, 6e9],
    "mean_busy_s": [0.01, 0.05],
    "delay_j_per_bit_s": 3e-6,
}
VARIANTS = {
    "fading": ("CoComp/Fading-v0", {}),
    "helpers": ("CoComp/Helpers-v0", {}),
    "network": ("CoComp/Network-v0", {"slots": 30}),
    "odd": ("CoComp/Fading-v0", ODD),
    "shared": ("CoComp/SharedBand-v0", {"users": 4, "slots": 20, "max_arrival_bits": 1e5}),
    "odd-shared": ("CoComp/Fading-v0", ODD | {"shared_band": True, "user_hz": 5e8, "channel_gain": 1e-7}),
    "logs": ("CoComp/Helpers-v0", {"trace": "cocomp:example", "slots": 20, "load_bits": None}),
}
every_variant = pytest.mark.parametrize("variant", VARIANTS)


def scenario(variant, **changes):
    env_id, keywords = VARIANTS[variant]
    return NetworkScenario.named(env_id, **keywords | changes)


def make(variant, **changes):
    env_id, keywords = VARIANTS[variant]
    return gym.make(env_id, **keywords | changes).unwrapped


def make_vec(variant, count, **changes):
    env_id, keywords = VARIANTS[variant]
    return gym.make_vec(env_id, count, **keywords | changes)


def random_actions(env, seed):
    return np.random.default_rng(seed).uniform(-1, 1, (100, *env.action_space.shape))


def actions_for(network, offloaded_bits, local_bits):
    """The actions that ask for a schedule, from Shannon's formula."""
    link_bps = (
        network.bandwidth_hz
        * np.log1p(network.max_power_w * network.channel_gain / network.noise_w)
        / np.log(2)
    )
    local_bps = np.broadcast_to(network.user_hz / network.cycles_per_bit, np.shape(local_bits))
    most_bits = np.dstack([link_bps, local_bps]) * network.duration_s[:, None, None]
    shares = np.dstack([offloaded_bits, local_bits]) / np.where(most_bits > 0, most_bits, 1)
    return 2 * shares.reshape(network.slots, -1) - 1
