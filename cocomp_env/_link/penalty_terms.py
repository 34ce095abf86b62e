"""The link's penalty terms, in continuous time, so that they hold however often a policy decides.

An event is charged g(before) − g(after) on the queues at that moment. The mean of these charges is offset by
the integral over time of rate × (g(after) − g(before)) × queues. A regular grid with a random shift gives
an unbiased estimate of that integral, because a policy cannot know the shift. Queues are charged only at
the ends of slots, so constant rates within a slot are optimal and the slotted network covers every policy.
"""

import math

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Indices
from cocomp_base.compiler import kernel
from cocomp_env._link.dynamics import asked_rates, step_length
from cocomp_env._link.fluid_queue import levels, phases
from cocomp_env._link.scenario import PARTS
from cocomp_env._link.simulator import LinkSimulator
from cocomp_env._link.state import EPISODE, EpisodeRows, ScenarioParamsRow
from cocomp_env._penalty_terms import PenaltyTerms, ReferencePolicy, TermAccumulator, shifted_kronecker
from oracle import Network
from oracle._internal import CONSTANT_KEYS, NetworkArrays, records

_MIN_CELLS, _CELLS_PER_EPOCH = 50, 4
# A spectral efficiency, in nats, that is never optimal. A higher one would overflow.
_MAX_NATS = 200.0
# A state at an epoch's end is placed just before it, so that its forecast is never empty.
_ALMOST = 1.0 - 1e-6


@kernel
def _write_queues(
    episodes: EpisodeRows,
    constants: records.ConstantRows,
    params: ScenarioParamsRow,
    env_indices: EnvIndices,
    actions: Actions,
    ends_s: Floats,
    epochs: Indices,
    written: Indices,
    queue_bits: Floats,
) -> None:
    """Write the queues at the slots' ends within the coming step. They do not depend on its length."""
    for i in range(len(env_indices)):
        env_idx, episode = env_indices[i], episodes[env_indices[i]]
        step_s, within_epoch, _ = step_length(episode, params[0].decision_interval_s)
        rates = asked_rates(episode, constants[env_idx], actions[i])
        while written[env_idx] < ends_s.shape[1] and epochs[env_idx, written[env_idx]] == episode.epoch:
            after_s = max(ends_s[env_idx, written[env_idx]] - episode.time_s, 0.0)
            if within_epoch and after_s > step_s:
                break
            bits = episode.waiting_bits, episode.buffer_bits
            full_s, empty_s = phases(bits[0], bits[1], constants[env_idx].buffer_bits, rates, after_s)
            row = queue_bits[env_idx, written[env_idx]]
            row[0], row[1] = levels(bits[0], bits[1], rates, full_s, empty_s, after_s)
            written[env_idx] += 1


def _slot_ends(
    simulator: LinkSimulator, cells: int, generator: np.random.Generator
) -> tuple[Floats, BoolArray, BoolArray]:
    """By episode and slot: when it ends, whether that is a grid point, and whether an epoch ends there.

    Further cuts at random times give all episodes equally many slots.
    """
    first, stop = simulator.state["first"][:, None], simulator.state["stop"][:, None]
    indices = first + np.arange((stop - first).max())
    real = indices < stop
    events_s = (simulator.epochs["duration_s"][np.where(real, indices, first)] * real).cumsum(axis=1)
    deadline_s = events_s[:, -1:]
    grid_s = deadline_s * (np.arange(cells) + generator.random((len(indices), 1))) / cells
    ends_s = np.hstack([grid_s, np.where(real, events_s, deadline_s * generator.random(indices.shape))])
    order = ends_s.argsort(axis=1, kind="stable")
    closes = np.hstack([np.zeros(grid_s.shape, np.bool_), real])
    return np.take_along_axis(ends_s, order, 1), order < cells, np.take_along_axis(closes, order, 1)


def _as_networks(simulator: LinkSimulator, ends_s: Floats, epochs: Indices) -> NetworkArrays:
    scenario, (count, slots) = simulator.model.scenario, ends_s.shape
    column, constants = np.zeros((slots, 1)), {name: getattr(scenario, name) for name in CONSTANT_KEYS}
    networks = NetworkArrays.like(Network(np.ones(slots), column, column, **constants), count)
    networks.duration_s[:] = np.maximum(np.diff(ends_s, prepend=0.0), 1e-17 * scenario.deadline_s)
    networks.availability[..., 0] = simulator.epochs["availability"][epochs]
    networks.arrival_bits[..., 0] = simulator.epochs["arrival_bits"][epochs] * (
        np.diff(epochs, prepend=-1) > 0
    )
    gain = simulator.constants["channel_gain"]
    networks.channel_gain[:] = gain[:, None, None, None]
    # An action asks for at most the free helper's speed.
    nats = math.log(2.0) * scenario.helper_hz / (scenario.cycles_per_bit * scenario.bandwidth_hz)
    networks.constants["max_power_w"] = scenario.noise_w / gain * math.expm1(min(nats, _MAX_NATS))
    return networks


def penalty_terms(
    simulator: LinkSimulator, policy: ReferencePolicy, samples: int, generator: np.random.Generator
) -> PenaltyTerms:
    scenario, constants, params = simulator.model.scenario, simulator.constants, simulator.params
    cells = max(_MIN_CELLS, math.ceil(_CELLS_PER_EPOCH * simulator.model.work_per_instance))
    ends_s, on_grid, closes = _slot_ends(simulator, cells, generator)
    epochs = simulator.state["first"][:, None] + closes.cumsum(axis=1) - closes
    networks, (count, slots) = _as_networks(simulator, ends_s, epochs), ends_s.shape

    env_indices, written, queue_bits = (
        simulator.all_indices,
        np.zeros(count, np.int64),
        np.zeros((count, slots, 2)),
    )
    while len(env_indices):
        actions = policy(simulator.observe(env_indices))
        _write_queues(
            simulator.state, constants, params, env_indices, actions, ends_s, epochs, written, queue_bits
        )
        env_indices = env_indices[~simulator.step(env_indices, actions)[1]]

    # The reference policy's state just before each slot's end, as an episode of its own.
    states, terms = np.zeros(ends_s.size, EPISODE), TermAccumulator()
    states["deadline_s"], states["time_s"] = scenario.deadline_s, ends_s.ravel()
    states["channel"], constants = np.repeat(simulator.state["channel"], slots), np.repeat(constants, slots)
    waiting_bits, states["buffer_bits"] = queue_bits.reshape(-1, 2).T
    free = networks.availability.ravel()
    # A part that is shown was known all along, so its events have no terms. The states include its forecast.
    known = (scenario.lookahead_of or PARTS) if scenario.lookahead_s else ()
    began_s = np.maximum.accumulate(np.pad(ends_s * closes, [(0, 0), (1, 0)])[:, :-1], axis=1)
    lengths_s = simulator.epochs["duration_s"][epochs]
    states["epoch"], states["in_epoch_s"] = (
        epochs.ravel(),
        np.minimum(ends_s - began_s, _ALMOST * lengths_s).ravel(),
    )
    states["first"], states["stop"] = (np.repeat(simulator.state[name], slots) for name in ("first", "stop"))

    def add_states(slots_at: Indices, availability: Floats, more_bits: Floats | float) -> Indices:
        states["availability"] = availability
        states["waiting_bits"][slots_at] = waiting_bits[slots_at] + more_bits
        return terms.add(simulator.observe_states(states, constants, slots_at), slots_at)

    present = add_states(np.arange(ends_s.size), free, 0.0)
    cell_s, grid = scenario.deadline_s / cells, np.flatnonzero(on_grid)
    mean_periods_s = (
        (scenario.mean_idle_s, scenario.mean_busy_s) if scenario.mean_busy_s else (math.inf, math.inf)
    )
    switched = np.diff(networks.availability[..., 0], append=networks.availability[:, -1]).ravel() != 0
    weights = on_grid.ravel() * cell_s / np.where(free, *mean_periods_s) - switched
    slots_at = np.flatnonzero(weights * ("availability" not in known))
    terms.add_difference(add_states(slots_at, 1.0 - free, 0.0), present[slots_at], weights[slots_at])
    if scenario.mean_gap_s is not None and "arrivals" not in known:
        least_bits, most_bits = scenario.min_arrival_bits, scenario.max_arrival_bits
        for share in shifted_kronecker(generator, (count, cells * samples)).reshape(-1, samples).T:
            rows = add_states(grid, free, least_bits + share * (most_bits - least_bits))
            terms.add_difference(rows, present[grid], cell_s / (scenario.mean_gap_s * samples))
        next_bits = np.pad(networks.arrival_bits[:, 1:, 0], [(0, 0), (0, 1)]).ravel()
        slots_at = np.flatnonzero(next_bits)
        terms.add_difference(add_states(slots_at, free, next_bits[slots_at]), present[slots_at], -1.0)
    return terms.finish(networks, simulator.state["cost_j"], queue_bits)
