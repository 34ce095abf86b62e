"""The derivatives of the network's slot and observation in its queues and its action.

``grad_x`` is the derivative of the cost to go with respect to x, and ``costate`` holds those with respect
to the queues. The tests compare them with finite differences.
"""

import numpy as np

from cocomp_base.arrays import Actions, EnvIndices, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._network import observation_kernel as at
from cocomp_env._network.dynamics import States
from cocomp_env._network.slot import band_share, share_of
from cocomp_env._saturation import saturate_grad
from oracle._internal import NetworkArrays, time_division
from oracle._internal import network_physics as physics

# For each of a user's links and its CPU: the most that it can move, the request, what the user's queue
# leaves of that, the derivative in what is left, and on a shared band the bits moved and their time.
MOST, ASKED, FITTED, GRAD_FITTED, MOVED, TIME, TERMS = range(7)


@kernel.inline
def _write_requests(
    networks: NetworkArrays, row: int, slot: int, action: Floats, queue_bits: Floats, work: Floats
) -> None:
    users, helpers = len(work), networks.helper_hz.shape[1]
    constants, duration_s = networks.constants[row], networks.duration_s[row, slot]
    for n in range(users):
        requests, asked_bits = work[n], 0.0
        for h in range(helpers):
            requests[h, MOST] = physics.link_bits(
                networks.channel_gain[row, slot, n, h], duration_s, constants
            )
        requests[helpers, MOST] = physics.cpu_bits(networks.user_hz[row, n], duration_s, constants)
        for h in range(helpers + 1):
            requests[h, ASKED] = share_of(action[n * (helpers + 1) + h]) * requests[h, MOST]
            asked_bits += requests[h, ASKED]
        held_bits = queue_bits[n] + networks.arrival_bits[row, slot, n]
        for h in range(helpers + 1):
            requests[h, FITTED] = requests[h, ASKED] * (
                held_bits / asked_bits if asked_bits > held_bits else 1.0
            )


@kernel.inline
def _helper_vjp(
    networks: NetworkArrays, row: int, slot: int, h: int, buffer_bits: float, work: Floats, costate: Floats
) -> None:
    users, constants, duration_s = len(work), networks.constants[row], networks.duration_s[row, slot]
    free_hz = networks.availability[row, slot, h] * networks.helper_hz[row, h]
    spare_bits, sent_bits = physics.cpu_bits(free_hz, duration_s, constants) - buffer_bits, 0.0
    gains = networks.channel_gain[row, slot, :, h]
    share = band_share(work[:, h, FITTED], gains, duration_s, constants) if constants.shared_band else 0.0
    in_band = 1.0 / max(share, 1.0)
    for n in range(users):
        sent_bits += in_band * work[n, h, FITTED]
    room_bits = networks.buffer_bits[row, h] + spare_bits
    kept = room_bits / sent_bits if sent_bits > room_bits else 1.0
    for n in range(users):
        work[n, h, MOVED] = kept * in_band * work[n, h, FITTED]
    band_j_per_s = 0.0
    if constants.shared_band:
        band_j_per_s = time_division.split_slot(
            work[:, h, MOVED], gains, duration_s, constants, work[:, h, TIME]
        )
    # A band that is full transmits at full power for the whole slot, whatever its links' shares.
    fixed_energy = share > 1.0 and kept == 1.0

    grad_buffer, grad_room, grad_band = costate[users + h] if sent_bits >= spare_bits else 0.0, 0.0, 0.0
    for n in range(users):
        link = work[n, h]
        if fixed_energy or not link[MOST]:
            j_per_bit = 0.0
        elif (
            constants.shared_band
        ):  # by the envelope theorem, the split of the slot need not be differentiated
            j_per_bit = time_division.marginal_j_per_bit(gains[n], band_j_per_s, constants)
        else:
            j_per_bit = physics.radio_j_per_bit(link[MOVED], gains[n], duration_s, constants)
        link[GRAD_FITTED] = j_per_bit + grad_buffer - costate[n]
        # Trimmed requests share the room, so more of one is less of the others.
        grad_room += link[GRAD_FITTED] * (in_band * link[FITTED]) / sent_bits if kept < 1.0 else 0.0
    for n in range(users):
        work[n, h, GRAD_FITTED] = kept * (work[n, h, GRAD_FITTED] - grad_room)
        grad_band += work[n, h, GRAD_FITTED] * in_band * work[n, h, FITTED]
    # In the same way they share a full band's time.
    for n in range(users if share > 1.0 else 0):
        link = work[n, h]
        link[GRAD_FITTED] = in_band * (link[GRAD_FITTED] - grad_band / link[MOST]) if link[MOST] else 0.0
    costate[users + h] = grad_buffer - grad_room


@kernel.inline
def _user_vjp(requests: Floats, action: Floats, grad_action: Floats) -> float:
    """Write the gradient in a user's action. Return the one in its queue, through the trimmed requests."""
    asked_bits = fitted_bits = grad_all = 0.0
    for h in range(len(requests)):
        asked_bits, fitted_bits = asked_bits + requests[h, ASKED], fitted_bits + requests[h, FITTED]
        grad_all += requests[h, GRAD_FITTED] * requests[h, ASKED]
    kept, grad_queue = (
        (fitted_bits / asked_bits, grad_all / asked_bits) if fitted_bits < asked_bits else (1.0, 0.0)
    )
    for h in range(len(requests)):
        grad_action[h] = (
            0.5 * requests[h, MOST] * kept * (requests[h, GRAD_FITTED] - grad_queue) * (abs(action[h]) <= 1.0)
        )
    return grad_queue


@kernel.allocating
def step_vjp(
    before: States,
    queue_bits: Floats,
    networks: NetworkArrays,
    env_indices: EnvIndices,
    actions: Actions,
    costate: Floats,
) -> Actions:
    users, helpers = networks.user_hz.shape[1], networks.helper_hz.shape[1]
    work, grad_action = np.empty((users, helpers + 1, TERMS)), np.empty_like(actions)
    for i in range(len(env_indices)):
        env_idx, slot, grad_queue = env_indices[i], before[i].slot, costate[env_indices[i]]
        constants, last = networks.constants[env_idx], slot + 1 == networks.duration_s.shape[1]
        for node in range(users + helpers):
            grad_queue[node] += physics.queue_j_per_bit(networks.duration_s[env_idx, slot], last, constants)
        _write_requests(networks, env_idx, slot, actions[i], queue_bits[i], work)
        for h in range(helpers):
            _helper_vjp(networks, env_idx, slot, h, queue_bits[i, users + h], work, grad_queue)
        for n in range(users):
            cpu, first = work[n, helpers], n * (helpers + 1)
            cpu[GRAD_FITTED] = physics.local_j_per_bit(cpu[FITTED], cpu[MOST], constants) - grad_queue[n]
            grad_queue[n] += _user_vjp(work[n], actions[i, first:], grad_action[i, first:])
    return grad_action


@kernel
def observe_vjp(
    before: States,
    queue_bits: Floats,
    networks: NetworkArrays,
    units: at.Units,
    env_indices: EnvIndices,
    grad_row: Observations,
    costate: Floats,
) -> None:
    users, helpers = len(units.pace_bps), len(units.helper_bps)
    first_user = at.CLOCK_SIZE + helpers * at.HELPER_SIZE
    user_size = (grad_row.shape[1] - first_user) // users
    for i in range(len(env_indices)):
        env_idx, state, grad_queue = env_indices[i], before[i], costate[env_indices[i]]
        duration_s = networks.duration_s[env_idx, state.slot]
        left_s, buffered_bits, grad_buffered = max(state.deadline_s - state.time_s, duration_s), 0.0, 0.0
        for h in range(helpers):
            buffered_bits += queue_bits[i, users + h]
        for n in range(users):
            grad = grad_row[i, first_user + n * user_size :]
            bits, pace_bps = (
                queue_bits[i, n] + networks.arrival_bits[env_idx, state.slot, n],
                units.pace_bps[n],
            )
            grad_load = grad[at.LOAD] * saturate_grad(bits + buffered_bits / users, pace_bps * left_s)
            grad_buffered += grad_load / users
            grad_queue[n] += (
                grad[at.QUEUE] * saturate_grad(bits, units.queue_bits[n])
                + grad[at.QUEUE_NOW] * saturate_grad(bits, 4.0 * pace_bps * duration_s)
                + grad[at.NEEDED_RATE] * saturate_grad(bits, pace_bps * left_s)
                + grad_load
            )
        for h in range(helpers):
            grad = grad_row[i, at.CLOCK_SIZE + h * at.HELPER_SIZE :]
            bits, size_bits = queue_bits[i, users + h], networks.buffer_bits[env_idx, h]
            grad_queue[users + h] += (
                grad[at.BUFFER] * saturate_grad(bits, units.buffer_bits[h])
                + grad[at.BACKLOG] * saturate_grad(bits, 0.5 * units.helper_bps[h] * left_s)
                + (grad[at.FILL] / size_bits if size_bits > 0.0 else 0.0)
                + grad_buffered
            )
