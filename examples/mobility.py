"""Moving users with path loss, and Rician fading with Clarke's spectrum: python examples/mobility.py"""

import numpy as np

import cocomp

SIDE_M = 30.0  # users start anywhere in a square of this size
HELPERS_M = np.array([[5.0, 15.0], [25.0, 15.0]])
HEIGHT_M = 8.0  # of the helpers' antennas
SPEED_M_PER_S = 3.0
WAVELENGTH_M = 0.125  # 2.4 GHz
RICIAN_K = 3.0  # the power of the line of sight over that of the scattered paths
PATHS = 32


def fades(time_s, cosine, rng):
    """Complex amplitudes of unit mean power, by slot, user and helper.

    `cosine` is that of the angle between each user's heading and its line of sight. The scattered paths come
    from uniformly random angles, which gives Clarke's Doppler spectrum.
    """
    doppler_hz = SPEED_M_PER_S / WAVELENGTH_M
    angles, phases = rng.uniform(0, 2 * np.pi, (2, *cosine.shape[1:], PATHS))
    turns = doppler_hz * time_s[:, None, None, None] * np.cos(angles)
    scattered = np.exp(1j * (2 * np.pi * turns + phases)).sum(axis=-1) / np.sqrt(PATHS)
    turns = doppler_hz * np.cumsum(cosine * np.diff(time_s, prepend=0)[:, None, None], axis=0)
    direct = np.exp(2j * np.pi * (turns + rng.random(cosine.shape[1:])))
    return (np.sqrt(RICIAN_K) * direct + scattered) / np.sqrt(RICIAN_K + 1)


def moving_users(network, rng):
    """The sampler: each user moves in a straight line, in a random direction."""
    time_s = np.cumsum(network.duration_s) - network.duration_s
    angle = rng.uniform(0, 2 * np.pi, network.users)
    heading = np.column_stack([np.cos(angle), np.sin(angle)])
    position_m = rng.uniform(0, SIDE_M, heading.shape) + SPEED_M_PER_S * time_s[:, None, None] * heading
    offset_m = HELPERS_M - position_m[:, :, None]  # by slot, user, helper and coordinate
    distance_m = np.hypot(np.linalg.norm(offset_m, axis=-1), HEIGHT_M)
    cosine = (offset_m * heading[:, None]).sum(axis=-1) / distance_m
    return network.replace(channel_gain=1e-3 * distance_m**-3 * np.abs(fades(time_s, cosine, rng)) ** 2)


def main(episodes=500, steps=1_000_000, slots=200):
    # The sampler replaces the gains. channel_gain still tells the agent what a typical one is.
    scenario = cocomp.NetworkScenario.named(
        "CoComp/Network-v0", slots=slots, slot_s="5 ms", channel_gain=3e-7, sampler=moving_users
    )
    agent = cocomp.train(scenario, cocomp.PathwiseSettings(steps=steps))
    scores = cocomp.compare({"pathwise": agent, "lyapunov": "lyapunov"}, scenario, episodes=episodes)
    print(scores)
    return scores


if __name__ == "__main__":
    main()
