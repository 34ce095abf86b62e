"""Seeded random networks, ordinary and nasty, and a plain replay of a network's schedule."""

import numpy as np

from oracle import Network


def link_bits(network):
    signal_to_noise = network.max_power_w * network.channel_gain / network.noise_w
    return network.duration_s[:, None, None] * network.bandwidth_hz * np.log1p(signal_to_noise) / np.log(2)


def cpu_bits(network):
    """What each user, and each helper, can compute in each slot."""
    seconds_per_cycle = network.duration_s[:, None] / network.cycles_per_bit
    return seconds_per_cycle * network.user_hz, seconds_per_cycle * network.helper_hz * network.availability


def total_bits(network):
    return network.arrival_bits.sum() + network.initial_buffer_bits.sum()


def replay(network, offloaded_bits, local_bits, link_time_s=None):
    """A schedule's energy and delay in each slot, and its K + 1 queues. Asserts every constraint."""
    user_bits, helper_bits = cpu_bits(network)
    slack_bits, seconds = 1e-13 * total_bits(network), network.duration_s
    assert offloaded_bits.min() >= 0 and local_bits.min() >= 0  # noqa: PT018
    shares = np.ones_like(offloaded_bits) if link_time_s is None else link_time_s / seconds[:, None, None]
    assert (offloaded_bits <= shares * link_bits(network) * (1 + 1e-12)).all()
    assert (shares.sum(1) if network.shared_band else shares).max() <= 1 + 1e-12
    assert (local_bits <= user_bits * (1 + 1e-12)).all()
    waiting = np.cumsum(network.arrival_bits - offloaded_bits.sum(2) - local_bits, axis=0)
    held = [network.initial_buffer_bits]
    for received_bits, free_bits in zip(offloaded_bits.sum(1), helper_bits, strict=True):
        held.append(np.maximum(held[-1] + received_bits - free_bits, 0))
    assert waiting.min() >= -slack_bits
    assert (np.array(held) <= network.buffer_bits + slack_bits).all()
    queues = np.hstack([np.vstack([0 * waiting[0], np.maximum(waiting, 0)]), held])
    rate_bps = offloaded_bits / np.where(offloaded_bits > 0, shares * seconds[:, None, None], 1)
    growth = np.expm1(np.log(2) * rate_bps / network.bandwidth_hz)
    radio_w = shares * network.noise_w * growth / np.where(offloaded_bits > 0, network.channel_gain, 1)
    load = local_bits / np.where(local_bits > 0, user_bits, 1) if network.dvfs else 1
    local_j = local_bits * network.cycles_per_bit * network.joules_per_cycle * load**2
    delay_w = network.delay_j_per_bit_s * queues[1:].sum(1)
    return seconds * (radio_w.sum((1, 2)) + delay_w) + local_j.sum(1), queues


def misstated_j(network, offloaded_bits, local_bits, cost_j, link_time_s=None):
    """How far a replay's cost is from ``cost_j``, beyond the price of the bits that count as rounding."""
    stage_j, queues = replay(network, offloaded_bits, local_bits, link_time_s)
    rounding_bits, price = 2e-12 * total_bits(network), network.unfinished_j_per_bit
    assert price is not None or queues[-1].sum() <= rounding_bits
    worth_j = rounding_bits * ((price or 0) + network.delay_j_per_bit_s * network.deadline_s)
    return max(abs(stage_j.sum() + (price or 0) * queues[-1].sum() - cost_j) - worth_j, 0)


def ordinary(rng, slots=8, users=2, helpers=2, **changes):
    fields = {
        "duration_s": rng.uniform(1e-3, 4e-3, slots),
        "arrival_bits": rng.uniform(0, 3e4, (slots, users)) * (rng.random((slots, users)) < 0.4),
        "availability": rng.integers(2, size=(slots, helpers)),
        "channel_gain": 3e-7 * rng.exponential(size=(slots, users, helpers)),
        "buffer_bits": 2e4,
        "initial_buffer_bits": rng.uniform(0, 1e4, helpers),
        "dvfs": True,
        "delay_j_per_bit_s": 1e-6,
        "unfinished_j_per_bit": 2e-7,
    }
    return Network(**fields | changes)


def _pick(rng, *choices):
    """One of some (probability, value) pairs."""
    return choices[np.searchsorted(np.cumsum([probability for probability, _ in choices]), rng.random())][1]


def _at_the_edge(rng, network):
    """The same network with the load that just keeps every CPU, or else every link to it, full."""
    user_bits, helper_bits = cpu_bits(network)
    cleared = np.maximum(np.cumsum(helper_bits, axis=0) - network.initial_buffer_bits, 0)
    spare_bits, sent = np.diff(cleared, axis=0, prepend=0).clip(0), link_bits(network)
    if network.shared_band:
        # Each band goes to its best link, or is divided at random.
        shares = rng.random(sent.shape) ** 4 if rng.random() < 0.5 else sent == sent.max(1, keepdims=True)
        sent *= shares / shares.sum(1, keepdims=True)
    sent *= np.minimum(spare_bits / np.maximum(sent.sum(1), 1e-200), 1)[:, None]
    used_bits, arrival_bits = user_bits + sent.sum(2), np.zeros_like(user_bits)
    bursts = np.append(0, np.flatnonzero(rng.random(network.slots - 1) < rng.random()) + 1)
    arrival_bits[bursts] = np.add.reduceat(used_bits, bursts)
    excess = rng.choice([0, -1e-15, -1e-12, -1e-9, -1e-6, -1e-2, 1e-13, 1e-12, 1e-9, 1e-6])
    return network.replace(arrival_bits=arrival_bits * (1 + excess))


def nasty(rng, shared_band=False, limits=(25, 5, 4)):
    """Dead links, deep fades, zero, full and nearly full buffers, never-free helpers, loads at the edge.

    The slots, users and helpers are fewer than ``limits``.
    """
    slots, users, helpers = (int(n) for n in rng.integers(1, limits))
    links = slots, users, helpers
    duration_s = rng.dirichlet(np.ones(slots)) * 0.1 + 1e-9 if rng.random() < 0.5 else np.full(slots, 2e-3)
    if rng.random() < 0.2:
        duration_s = np.where(rng.random(slots) < 0.3, 10 ** rng.uniform(-9.5, -6, slots), duration_s)
    on, share = rng.integers(2, size=(slots, helpers)), rng.random((slots, helpers))
    availability = _pick(rng, (0.6, on), (0.25, share), (0.15, on * share**8)) * (rng.random(helpers) > 0.15)
    arrival_bits = rng.uniform(0, 4, (slots, users)) * (rng.random((slots, users)) < 0.4)
    arrival_bits *= duration_s.mean() * _pick(rng, (0.6, 2e6), (0.2, 2e7), (0.2, 10 ** rng.uniform(-2, 6)))
    if rng.random() < 0.2:
        arrival_bits *= 10 ** rng.uniform(-8, 0, (slots, users))
    gain = 10 ** rng.uniform(-8, -5, links[1:]) * rng.exponential(size=links)
    gain = _pick(
        rng, (0.5, gain), (0.25, gain * rng.random(links) ** 12), (0.25, 10 ** rng.uniform(-18, -3, links))
    )
    gain *= _pick(rng, (0.5, 1), (0.3, rng.random(links) < 0.6), (0.2, rng.random(links[1:]) < 0.6))
    sizes = np.inf, 0.0, rng.uniform(0, 1e5), 10 ** rng.uniform(-3, 6)
    buffer_bits = rng.choice(sizes, helpers)
    fullness = rng.choice([0, 0, 0, 0, 1, 1 - 10 ** rng.uniform(-15, -3), rng.random()], helpers)
    network = Network(
        duration_s,
        arrival_bits,
        availability,
        gain,
        max_power_w=_pick(rng, (0.75, 0.2), (0.23, 10 ** rng.uniform(-5, 6)), (0.02, 0.0)),
        buffer_bits=buffer_bits,
        initial_buffer_bits=fullness * np.minimum(buffer_bits, np.where(buffer_bits < np.inf, np.inf, 1e4)),
        helper_hz=rng.choice([5e9, 5e9, 1e9, 3e10], helpers),
        user_hz=rng.choice([1e9, 0.0, 1e7], users, p=[0.86, 0.07, 0.07]),
        dvfs=rng.random() < 0.5,
        delay_j_per_bit_s=_pick(rng, (0.5, 0.0), (0.3, 1e-6), (0.2, 10 ** rng.uniform(-12, -2))),
        bandwidth_hz=_pick(rng, (0.8, 1e6), (0.1, 2e5), (0.1, 2e7)),
        joules_per_cycle=_pick(rng, (0.9, 1e-10), (0.05, 0.0), (0.05, 1e-13)),
        unfinished_j_per_bit=_pick(
            rng, (0.45, None), (0.3, 5e-7), (0.24, 10 ** rng.uniform(-9, 0)), (0.01, 0.0)
        ),
        shared_band=shared_band,
    )
    return _at_the_edge(rng, network) if rng.random() < 0.4 else network
