"""A network's penalty terms. Each slot's randomness is revealed in turn: channels, helpers, arrivals."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices
from cocomp_env._network import dynamics
from cocomp_env._network.lookahead import ARRIVALS, AVAILABILITY, CHANNEL
from cocomp_env._network.observation_kernel import observe
from cocomp_env._network.sampling import ProcessParams
from cocomp_env._network.simulator import NetworkSimulator
from cocomp_env._penalty_terms import (
    GOLDEN,
    PenaltyTerms,
    ReferencePolicy,
    TermAccumulator,
    shifted_kronecker,
)
from oracle._internal import NetworkArrays


def _flat(array: NDArray[Any]) -> NDArray[Any]:
    """A copy with a row for each episode and slot."""
    return array.reshape(-1, *array.shape[2:]).copy()


def _other_gains(
    process: ProcessParams, mean_gain: Floats, last_gain: Floats, power: Floats, angle: Floats
) -> tuple[Floats, Floats]:
    """The gains after an innovation e and after −e, from two uniform numbers."""
    kept = process.correlation**2
    old, new = kept * last_gain, (kept - 1.0) * mean_gain * np.log1p(-power)
    cross = 2.0 * np.sqrt(old * new) * np.cos(np.pi * angle)
    return np.maximum(old + new + cross, 0.0), np.maximum(old + new - cross, 0.0)


def penalty_terms(
    simulator: NetworkSimulator, policy: ReferencePolicy, samples: int, generator: np.random.Generator
) -> PenaltyTerms:
    real, process = simulator.networks, simulator.distribution.process
    env_indices, layout = simulator.all_indices, simulator.layout
    slots, users, helpers = real.size
    queue_bits = np.empty((len(env_indices), slots, users + helpers))
    for k in range(slots):
        simulator.step(env_indices, policy(simulator.observe(env_indices)))
        queue_bits[:, k] = simulator.queue_bits

    # Each slot but the first becomes a network of its own, in which nothing new has happened yet.
    every, terms = np.arange(len(env_indices) * (slots - 1)), TermAccumulator()
    by_slot = [_flat(array[:, :-1])[:, None] for array in real[:4]]
    staged = NetworkArrays._make([*by_slot, *(np.repeat(array, slots - 1, axis=0) for array in real[4:])])
    _, arrival_bits, free, gain = (array[:, 0] for array in by_slot)
    arrival_bits[:], mean_gain = 0.0, np.repeat(simulator.mean_gain, slots - 1, axis=0)
    clocks, carried_bits = np.zeros(len(every), dynamics.EPISODE), _flat(queue_bits[:, :-1])
    clocks["time_s"] = _flat(real.duration_s.cumsum(axis=1)[:, :-1])
    clocks["deadline_s"] = np.repeat(real.duration_s.sum(axis=1), slots - 1)
    # A slot's term is charged on the queues at the end of the slot before.
    slots_at = _flat(np.arange(len(env_indices) * slots).reshape(-1, slots)[:, :-1])

    # A part that is shown was known all along, so it has its new values from the start, and no term.
    known, means = {}, np.empty((len(every), 0), np.float32)
    if block := layout.forecast:
        known, (episodes, before) = block.r2, np.divmod(every, slots - 1)
        means = block.appended(means, simulator.forecasts, episodes, before + 1)[:, : block.mean_entries.size]
    if AVAILABILITY in known:
        free[:] = _flat(real.availability[:, 1:])
    if ARRIVALS in known:
        arrival_bits[:] = _flat(real.arrival_bits[:, 1:])

    def add_states(rows: Indices) -> Indices:
        seen = np.empty((len(rows), layout.causal_size), np.float32)
        observe(clocks, staged, carried_bits, mean_gain, layout.units, rows, seen)
        return terms.add(np.hstack([seen, means[rows]]) if known else seen, slots_at[rows])

    def draws(*shape: int, step: float = GOLDEN) -> Floats:
        numbers = shifted_kronecker(generator, (len(env_indices), (slots - 1) * samples, *shape), step)
        return numbers.reshape(-1, samples, *shape).swapaxes(0, 1)

    last_gain, gain[:] = gain.copy(), _flat(real.channel_gain[:, 1:])
    present = add_states(every)
    if process.fading and process.correlation**2 < 1.0 and CHANNEL not in known:
        for power, angle in zip(draws(users, helpers), draws(users, helpers, step=math.sqrt(2)), strict=True):
            for other_gain in _other_gains(process, mean_gain, last_gain, power, angle):
                gain[:] = other_gain
                terms.add_difference(add_states(every), present, 0.5 / samples)
        gain[:] = _flat(real.channel_gain[:, 1:])

    for h, now in enumerate(() if AVAILABILITY in known else _flat(real.availability[:, 1:]).T):
        probability = (1.0 - process.autocorrelation[h]) * np.abs(free[:, h] - process.idle_probability[h])
        switched, free[:, h] = now != free[:, h], 1.0 - free[:, h]
        other = add_states(every)
        terms.add_difference(other, present, probability - switched)
        free[:, h], present = now, np.where(switched, other, present)

    unknown_arrivals = process.arrival_probability and ARRIVALS not in known
    for n, now in enumerate(_flat(real.arrival_bits[:, 1:]).T if unknown_arrivals else ()):
        for share in draws():
            arrival_bits[:, n] = process.min_arrival_bits + share * (
                process.max_arrival_bits - process.min_arrival_bits
            )
            terms.add_difference(add_states(every), present, process.arrival_probability / samples)
        arrival_bits[:, n], arrived = now, np.flatnonzero(now)
        other = add_states(arrived)
        terms.add_difference(other, present[arrived], -1.0)
        present[arrived] = other
    return terms.finish(real, simulator.state["cost_j"], queue_bits)
