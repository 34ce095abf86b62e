"""The derivatives of the link's step and observation in its two queues and its action.

``grad_x`` is the derivative of the cost to go with respect to x, and ``costate`` holds those with respect
to the queues. The tests compare them with finite differences.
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
def _fluid_queue_vjp(
    episode: Episode, constants: records.Constants, rates: Rates, step_s: float, costate: Floats
) -> tuple[float, float]:
    """Carry ``costate`` from the step's end to its start, and return those in the radio and local rates."""
    radio_bps, local_bps, helper_bps = rates
    full_s, empty_s = phases(episode.waiting_bits, episode.buffer_bits, constants.buffer_bits, rates, step_s)
    _, buffer_bits = levels(episode.waiting_bits, episode.buffer_bits, rates, full_s, empty_s, step_s)
    grad_waiting = costate[WAITING]
    grad_buffer = costate[BUFFER] if buffer_bits > 0.0 else 0.0
    radio_w, local_j_per_bit = physics.radio_power_w(radio_bps, constants), physics.local_j_per_bit(constants)
    last_bps, last_w = radio_bps, radio_w
    if full_s < empty_s:
        last_bps, last_w = helper_bps, physics.radio_power_w(helper_bps, constants)
    if empty_s < step_s:
        # One more bit is served just before the queue empties, by radio and CPU in the ratio of their rates.
        grad_waiting = (last_w + last_bps * grad_buffer + local_bps * local_j_per_bit) / (
            last_bps + local_bps
        )
    grad_sent = grad_buffer - grad_waiting
    grad_radio = full_s * (physics.radio_j_per_bit(radio_w, constants) + grad_sent)
    if full_s < empty_s:
        # A fuller buffer or a faster radio ends the unthrottled phase sooner.
        grad_room = (radio_w - last_w) / (radio_bps - helper_bps) + grad_sent
        grad_buffer, grad_radio = grad_buffer - grad_room, grad_radio - full_s * grad_room
    costate[WAITING], costate[BUFFER] = grad_waiting, grad_buffer
    return grad_radio, empty_s * (local_j_per_bit - grad_waiting)


@kernel
def step_vjp(
    before: EpisodeRows,
    constants: records.ConstantRows,
    params: ScenarioParams,
    env_indices: EnvIndices,
    actions: Actions,
    costate: Floats,
    grad_action: Actions,
) -> None:
    for i in range(len(env_indices)):
        episode, link, row = before[i], constants[env_indices[i]], costate[env_indices[i]]
        step_s, within_epoch, _ = step_length(episode, params[0].decision_interval_s)
        if not within_epoch and episode.epoch + 1 == episode.stop:
            row[WAITING] = row[BUFFER] = link.unfinished_j_per_bit
        grad_radio, grad_local = _fluid_queue_vjp(
            episode, link, asked_rates(episode, link, actions[i]), step_s, row
        )
        grad_action[i, 0] = 0.5 * physics.helper_bps(link) * grad_radio * (abs(actions[i, 0]) <= 1.0)
        grad_action[i, 1] = 0.5 * physics.local_bps(link) * grad_local * (abs(actions[i, 1]) <= 1.0)


@kernel
def observe_vjp(
    before: EpisodeRows,
    constants: records.ConstantRows,
    env_indices: EnvIndices,
    grad_row: Observations,
    costate: Floats,
) -> None:
    for i in range(len(env_indices)):
        episode, link, grad = before[i], constants[env_indices[i]], grad_row[i]
        waiting_bits, buffer_bits = episode.waiting_bits, episode.buffer_bits
        unit_bits, helper_bits, local_bits = at.units(episode, link)
        load_bits = buffer_bits + max(waiting_bits - local_bits, 0.0)
        grad_load = grad[at.HELPER_LOAD] * saturate_grad(load_bits, 0.5 * helper_bits)
        costate[env_indices[i], WAITING] += (
            grad[at.WAITING] * saturate_grad(waiting_bits, unit_bits)
            + grad[at.NEEDED_RATE] * saturate_grad(waiting_bits, 0.5 * helper_bits)
            + grad[at.LOCAL_LOAD] * saturate_grad(waiting_bits, local_bits)
            + grad_load * (waiting_bits > local_bits)
        )
        costate[env_indices[i], BUFFER] += (
            grad[at.BUFFER] * saturate_grad(buffer_bits, unit_bits)
            + grad[at.BACKLOG] * saturate_grad(buffer_bits, 0.25 * helper_bits)
            + (grad[at.BUFFER_FILL] / link.buffer_bits if link.buffer_bits > 0.0 else 0.0)
            + grad_load
        )
