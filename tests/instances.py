"""Seeded random instances, ordinary and nasty."""

import numpy as np

from oracle import Instance


def ordinary(rng, *, bursty):
    count = int(rng.integers(2 if bursty else 1, 12))
    availability = (
        rng.random(count).round(2) if rng.random() < 0.4 else (np.arange(count) + rng.integers(2)) % 2
    )
    arrivals = rng.uniform(0, 1.5e5, count) * (rng.random(count) < 0.5) * bursty
    arrivals[0] = rng.uniform(0, 2e5 if bursty else 7e5)
    buffer_bits = [None, 0.0, rng.uniform(0, 1e5)][rng.integers(3)]
    room_bits = 1e5 if buffer_bits is None else buffer_bits
    return Instance(
        duration_s=rng.dirichlet(np.ones(count)) * 0.1 + 1e-5,
        availability=availability,
        arrival_bits=arrivals,
        buffer_bits=buffer_bits,
        initial_buffer_bits=rng.uniform(0, room_bits) * (rng.random() < 0.3),
        channel_gain=10 ** rng.uniform(-9, -5.5),
        unfinished_j_per_bit=[None, 5e-7, 2e-8][rng.choice(3, p=[0.4, 0.5, 0.1])],
    )


def nasty(rng):
    """Nanosecond epochs, deep fades, zero and full buffers, never-free helpers, loads at the edge."""
    count = int(rng.integers(2, 25))
    duration_s = rng.dirichlet(np.ones(count)) * 0.1 + 1e-9
    if rng.random() < 0.4:
        duration_s = np.where(rng.random(count) < 0.3, 10 ** rng.uniform(-9.5, -6, count), duration_s)
    availability = [
        rng.integers(2, size=count),
        rng.random(count),
        np.zeros(count),
        rng.random(count) ** 8 * rng.integers(2, size=count),
    ][rng.choice(4, p=[0.55, 0.25, 0.05, 0.15])]
    arrivals = rng.uniform(0, 1.5e5, count) * (rng.random(count) < 0.5)
    if rng.random() < 0.2:
        arrivals *= 10 ** rng.uniform(-8, 0, count)
    arrivals[rng.integers(1, count)] += rng.uniform(0, 1e4)
    buffer_bits = [None, 0.0, rng.uniform(0, 1e5), 10 ** rng.uniform(-3, 6)][rng.integers(4)]
    room_bits = 1e5 if buffer_bits is None else buffer_bits
    initial_bits = room_bits * [0.0, 1.0, rng.random()][rng.choice(3, p=[0.7, 0.1, 0.2])]
    user_hz = [1e9, 0.0, 1e7][rng.choice(3, p=[0.9, 0.05, 0.05])]
    if rng.random() < 0.5:
        # Scale the arrivals until the tightest suffix of them just fills the capacity that is left.
        helper_bits = np.cumsum((duration_s * availability * 1e7)[::-1])
        capacity = np.minimum(helper_bits, max(helper_bits[-1] - initial_bits, 0))
        capacity += np.cumsum(duration_s[::-1]) * user_hz / 500
        needed = np.cumsum(arrivals[::-1])
        edge = np.min(capacity[needed > 0] / needed[needed > 0])
        arrivals *= edge * (1 + rng.choice([0, -1e-15, -1e-12, -1e-9, -1e-6, -1e-2, 1e-13, 1e-9]))
    return Instance(
        duration_s,
        availability,
        arrivals,
        buffer_bits=buffer_bits,
        initial_buffer_bits=initial_bits,
        channel_gain=10 ** (rng.uniform(-14, -3) if rng.random() < 0.5 else rng.uniform(-8, -5)),
        bandwidth_hz=[1e6, 2e5, 2e7][rng.choice(3, p=[0.8, 0.1, 0.1])],
        user_hz=user_hz,
        joules_per_cycle=[1e-10, 0.0, 1e-13][rng.choice(3, p=[0.9, 0.05, 0.05])],
        unfinished_j_per_bit=[None, 5e-7, 10 ** rng.uniform(-9, 0), 0.0][
            rng.choice(4, p=[0.45, 0.35, 0.19, 0.01])
        ],
    )
