"""The kernels that reset and step the link's sub-environments."""

import math

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Starts
from cocomp_base.compiler import kernel
from cocomp_base.random import fold_in
from cocomp_env._link.fluid_queue import Rates, energy_j, levels, phases, queued_bit_s, sent_bits
from cocomp_env._link.observation_kernel import channel_feature
from cocomp_env._link.sampling import Windows, draw
from cocomp_env._link.state import Episode, EpisodeRows, ScenarioParams, ScenarioParamsRow
from oracle._internal import physics, records

# A tick this close to an event, as a share of the clock's interval, is that event.
TICK_SLACK = 1e-9
# The square of an energy must still fit a float, for variances.
MAX_ENERGY_J = 1e140
NAN_ACTION, OVERFLOW = -1, -2


@kernel.inline
def _begin(
    episode: Episode, epochs: records.Epochs, constants: records.Constants, params: ScenarioParams
) -> None:
    episode.epoch, episode.ticks, episode.ended = episode.first, 0, False
    episode.time_s = episode.in_epoch_s = episode.spell_s = episode.energy_j = episode.cost_j = 0.0
    episode.offloaded_bits = episode.queued_bit_s = 0.0
    first = epochs[episode.first]
    episode.epoch_s, episode.availability, episode.waiting_bits = (
        first.duration_s,
        first.availability,
        first.arrival_bits,
    )
    episode.buffer_bits = constants.initial_buffer_bits
    episode.arrived_bits = episode.waiting_bits + episode.buffer_bits
    episode.channel = channel_feature(constants.channel_gain, params.channel_gain)


@kernel
def reset_drawn(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    params: ScenarioParamsRow,
    env_indices: EnvIndices,
    defaults: records.ConstantRows,
    free: Floats,
    windows: Windows,
    row_epochs: int,
) -> None:
    """Draw each sub-environment's next instance into its row of ``epochs``, and start it."""
    for env_idx in env_indices:
        episode = episodes[env_idx]
        episode.key = fold_in(episode.stream, episode.episode_index)
        episode.episode_index += 1
        constants[env_idx] = defaults[0]
        episode.first = env_idx * row_epochs
        count = draw(episode.key, params[0], free, windows, epochs[episode.first :], constants[env_idx])
        episode.stop, episode.deadline_s = episode.first + count, params[0].deadline_s
        episode.ends_when_done = params[0].mean_gap_s == math.inf
        _begin(episode, epochs, constants[env_idx], params[0])


@kernel
def reset_given(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    params: ScenarioParamsRow,
    env_indices: EnvIndices,
    given_epochs: records.Epochs,
    given_starts: Starts,
    given_constants: records.ConstantRows,
    row_epochs: int,
) -> None:
    """Copy each sub-environment's instance into its row of ``epochs``, and start it."""
    for i in range(len(env_indices)):
        env_idx = env_indices[i]
        episode = episodes[env_idx]
        episode.key = fold_in(episode.stream, episode.episode_index)
        episode.episode_index += 1
        constants[env_idx] = given_constants[i]
        episode.first = env_idx * row_epochs
        episode.stop = episode.first + given_starts[i + 1] - given_starts[i]
        for k in range(episode.stop - episode.first):
            epochs[episode.first + k] = given_epochs[given_starts[i] + k]
        deadline_s, later_bits = 0.0, 0.0
        for k in range(episode.first, episode.stop):
            deadline_s += epochs[k].duration_s
            later_bits += epochs[k].arrival_bits if k > episode.first else 0.0
        # The last digits of the sum depend on the future epochs, so they are rounded away.
        if abs(deadline_s - params[0].deadline_s) <= 1e-10 * deadline_s:
            episode.deadline_s = params[0].deadline_s
        else:
            digit_s = 10.0 ** (math.floor(math.log10(deadline_s) + 1e-9) - 10)
            episode.deadline_s = math.floor(deadline_s / digit_s + 0.5) * digit_s
        episode.ends_when_done = params[0].mean_gap_s == math.inf and later_bits == 0.0
        _begin(episode, epochs, constants[env_idx], params[0])


@kernel.inline
def step_length(episode: Episode, interval_s: float) -> tuple[float, bool, bool]:
    """The step's duration, whether it ends before the epoch does, and whether it ends on a clock tick."""
    step_s = episode.epoch_s - episode.in_epoch_s
    tick_s = (episode.ticks + 1) * interval_s - episode.time_s
    if tick_s < step_s - TICK_SLACK * interval_s:
        return tick_s, True, True
    return step_s, False, interval_s < math.inf and tick_s <= step_s + TICK_SLACK * interval_s


@kernel.inline
def asked_rates(episode: Episode, constants: records.Constants, action: Floats) -> Rates:
    top_bps = physics.helper_bps(constants)
    radio_bps = 0.5 * (min(max(action[0], -1.0), 1.0) + 1.0) * top_bps
    local_bps = 0.5 * (min(max(action[1], -1.0), 1.0) + 1.0) * physics.local_bps(constants)
    return Rates(radio_bps, local_bps, episode.availability * top_bps)


@kernel.inline
def _step(
    episode: Episode, epochs: records.Epochs, constants: records.Constants, interval_s: float, action: Floats
) -> float:
    """Hold an action until the next event or tick, and return what that cost."""
    step_s, within_epoch, ends_on_tick = step_length(episode, interval_s)
    episode.ticks += ends_on_tick
    rates = asked_rates(episode, constants, action)
    full_s, empty_s = phases(episode.waiting_bits, episode.buffer_bits, constants.buffer_bits, rates, step_s)
    episode.queued_bit_s += queued_bit_s(
        episode.waiting_bits, episode.buffer_bits, rates, full_s, empty_s, step_s
    )
    episode.offloaded_bits += sent_bits(rates, full_s, empty_s)
    waiting_bits, buffer_bits = levels(
        episode.waiting_bits, episode.buffer_bits, rates, full_s, empty_s, step_s
    )
    episode.waiting_bits = waiting_bits * (empty_s == step_s)
    episode.buffer_bits = min(buffer_bits, constants.buffer_bits)
    episode.full_s, episode.empty_s = full_s, empty_s
    cost_j = energy_j(constants, rates, full_s, empty_s)
    episode.energy_j += cost_j
    episode.time_s += step_s
    episode.spell_s += step_s
    episode.in_epoch_s = episode.in_epoch_s + step_s if within_epoch else 0.0
    episode.epoch += not within_epoch

    left_bits = episode.waiting_bits + episode.buffer_bits
    done = left_bits <= records.ROUNDING * episode.arrived_bits
    episode.ended = episode.epoch == episode.stop or (done and episode.ends_when_done)
    if episode.ended and done:
        episode.waiting_bits = episode.buffer_bits = 0.0
    elif episode.ended:
        cost_j += constants.unfinished_j_per_bit * left_bits
    elif not within_epoch:
        following = epochs[episode.epoch]
        episode.waiting_bits += following.arrival_bits
        episode.arrived_bits += following.arrival_bits
        episode.spell_s = episode.spell_s if following.availability == episode.availability else 0.0
        episode.epoch_s, episode.availability = following.duration_s, following.availability
    episode.cost_j += cost_j
    return cost_j


@kernel
def step(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    params: ScenarioParamsRow,
    env_indices: EnvIndices,
    actions: Actions,
    costs_j: Floats,
    ended: BoolArray,
) -> int:
    """Step the running episodes. Return how many end, NAN_ACTION (with none stepped) or OVERFLOW."""
    for i in range(len(env_indices)):
        if math.isnan(actions[i, 0]) or math.isnan(actions[i, 1]):
            return NAN_ACTION
    count, interval_s = 0, params[0].decision_interval_s
    for i in range(len(env_indices)):
        episode = episodes[env_indices[i]]
        costs_j[i], ended[i] = 0.0, False
        if not episode.ended:
            costs_j[i] = _step(episode, epochs, constants[env_indices[i]], interval_s, actions[i])
            if not episode.energy_j < MAX_ENERGY_J:
                return OVERFLOW
            ended[i] = episode.ended
            count += episode.ended
    return count
