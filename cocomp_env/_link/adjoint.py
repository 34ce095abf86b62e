"""The derivatives of the link's step and observation in its two queues and its action.

``by_x`` is the derivative of the cost to go in x. Tests hold all of them to finite differences.
"""

from cocomp_base.arrays import Actions, EnvIndices, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._link import observation_kernel as at
from cocomp_env._link.dynamics import asked_rates, step_length
from cocomp_env._link.fluid_queue import Rates, levels, phases
from cocomp_env._link.state import Episode, EpisodeRows, ScenarioParams
from cocomp_env._saturation import saturate_grad
from oracle._internal import physics, records

WAITING, BUFFER = range(2)


@kernel.inline
def _flow_back(
    episode: Episode, constants: records.Constants, rates: Rates, step_s: float, slopes: Floats
) -> tuple[float, float]:
    """Carry ``slopes`` from the step's end to its start, and return those in the radio and local rates."""
    radio_bps, local_bps, helper_bps = rates
    full_s, dry_s = phases(episode.waiting_bits, episode.buffer_bits, constants.buffer_bits, rates, step_s)
    _, buffer_bits = levels(episode.waiting_bits, episode.buffer_bits, rates, full_s, dry_s, step_s)
    by_waiting = slopes[WAITING]
    by_buffer = slopes[BUFFER] if buffer_bits > 0.0 else 0.0
    radio_w, local_j_per_bit = physics.radio_power_w(radio_bps, constants), physics.local_j_per_bit(constants)
    last_bps, last_w = radio_bps, radio_w
    if full_s < dry_s:
        last_bps, last_w = helper_bps, physics.radio_power_w(helper_bps, constants)
    if dry_s < step_s:
        # One more bit is served just before the queue runs dry, by radio and CPU in the ratio of their rates.
        by_waiting = (last_w + last_bps * by_buffer + local_bps * local_j_per_bit) / (last_bps + local_bps)
    by_sent = by_buffer - by_waiting
    by_radio = full_s * (physics.radio_j_per_bit(radio_w, constants) + by_sent)
    if full_s < dry_s:
        # A fuller buffer or a faster radio ends the unthrottled phase sooner.
        by_room = (radio_w - last_w) / (radio_bps - helper_bps) + by_sent
        by_buffer, by_radio = by_buffer - by_room, by_radio - full_s * by_room
    slopes[WAITING], slopes[BUFFER] = by_waiting, by_buffer
    return by_radio, dry_s * (local_j_per_bit - by_waiting)


@kernel
def step_vjp(
    before: EpisodeRows,
    constants: records.ConstantRows,
    params: ScenarioParams,
    env_indices: EnvIndices,
    actions: Actions,
    slopes: Floats,
    by_action: Actions,
) -> None:
    for i in range(len(env_indices)):
        episode, given, own = before[i], constants[env_indices[i]], slopes[env_indices[i]]
        step_s, ticked, _ = step_length(episode, params[0].decision_interval_s)
        if not ticked and episode.epoch + 1 == episode.stop:
            own[WAITING] = own[BUFFER] = given.unfinished_j_per_bit
        by_radio, by_local = _flow_back(episode, given, asked_rates(episode, given, actions[i]), step_s, own)
        by_action[i, 0] = 0.5 * physics.helper_bps(given) * by_radio * (abs(actions[i, 0]) <= 1.0)
        by_action[i, 1] = 0.5 * physics.local_bps(given) * by_local * (abs(actions[i, 1]) <= 1.0)


@kernel
def observe_vjp(
    before: EpisodeRows,
    constants: records.ConstantRows,
    env_indices: EnvIndices,
    by_row: Observations,
    slopes: Floats,
) -> None:
    for i in range(len(env_indices)):
        episode, given, by = before[i], constants[env_indices[i]], by_row[i]
        waiting_bits, buffer_bits = episode.waiting_bits, episode.buffer_bits
        unit_bits, helper_bits, local_bits = at.units(episode, given)
        load_bits = buffer_bits + max(waiting_bits - local_bits, 0.0)
        by_load = by[at.HELPER_LOAD] * saturate_grad(load_bits, 0.5 * helper_bits)
        slopes[env_indices[i], WAITING] += (
            by[at.WAITING] * saturate_grad(waiting_bits, unit_bits)
            + by[at.NEEDED_RATE] * saturate_grad(waiting_bits, 0.5 * helper_bits)
            + by[at.LOCAL_LOAD] * saturate_grad(waiting_bits, local_bits)
            + by_load * (waiting_bits > local_bits)
        )
        slopes[env_indices[i], BUFFER] += (
            by[at.BUFFER] * saturate_grad(buffer_bits, unit_bits)
            + by[at.BACKLOG] * saturate_grad(buffer_bits, 0.25 * helper_bits)
            + (by[at.BUFFER_FILL] / given.buffer_bits if given.buffer_bits > 0.0 else 0.0)
            + by_load
        )
