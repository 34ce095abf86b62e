"""The derivatives of the network's slot and observation in its queues and its action.

``by_x`` is the derivative of the cost to go in x. Tests hold all of them to finite differences.
"""

import numpy as np

from cocomp_base.arrays import Actions, EnvIndices, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._network import observation_kernel as at
from cocomp_env._network.dynamics import States
from cocomp_env._network.slot import share_of
from cocomp_env._saturation import saturate_grad
from oracle._internal import NetworkArrays
from oracle._internal import network_physics as physics

# For each of a user's links and its CPU: the most that it can move, the request, what the user's queue
# leaves of that, and the derivative in what is left.
MOST, ASKED, FITTED, BY_FITTED, TERMS = range(5)


@kernel.inline
def _ask(
    networks: NetworkArrays, row: int, slot: int, action: Floats, queue_bits: Floats, work: Floats
) -> None:
    users, helpers = len(work), networks.helper_hz.shape[1]
    constants, duration_s = networks.constants[row], networks.duration_s[row, slot]
    for n in range(users):
        own, asked_bits = work[n], 0.0
        for h in range(helpers):
            own[h, MOST] = physics.link_bits(networks.channel_gain[row, slot, n, h], duration_s, constants)
        own[helpers, MOST] = physics.cpu_bits(networks.user_hz[row, n], duration_s, constants)
        for h in range(helpers + 1):
            own[h, ASKED] = share_of(action[n * (helpers + 1) + h]) * own[h, MOST]
            asked_bits += own[h, ASKED]
        held_bits = queue_bits[n] + networks.arrival_bits[row, slot, n]
        for h in range(helpers + 1):
            own[h, FITTED] = own[h, ASKED] * (held_bits / asked_bits if asked_bits > held_bits else 1.0)


@kernel.inline
def _helper_back(
    networks: NetworkArrays, row: int, slot: int, h: int, buffer_bits: float, work: Floats, slopes: Floats
) -> None:
    users, constants, duration_s = len(work), networks.constants[row], networks.duration_s[row, slot]
    free_hz = networks.availability[row, slot, h] * networks.helper_hz[row, h]
    spare_bits, sent_bits = physics.cpu_bits(free_hz, duration_s, constants) - buffer_bits, 0.0
    for n in range(users):
        sent_bits += work[n, h, FITTED]
    room_bits = networks.buffer_bits[row, h] + spare_bits
    kept = room_bits / sent_bits if sent_bits > room_bits else 1.0
    by_buffer, by_room = slopes[users + h] if sent_bits >= spare_bits else 0.0, 0.0
    for n in range(users):
        link, gain = work[n, h], networks.channel_gain[row, slot, n, h]
        j_per_bit = (
            physics.radio_j_per_bit(kept * link[FITTED], gain, duration_s, constants) if link[MOST] else 0.0
        )
        link[BY_FITTED] = j_per_bit + by_buffer - slopes[n]
        # Trimmed requests share the room, so more of one is less of the others.
        by_room += link[BY_FITTED] * link[FITTED] / sent_bits if kept < 1.0 else 0.0
    for n in range(users):
        work[n, h, BY_FITTED] = kept * (work[n, h, BY_FITTED] - by_room)
    slopes[users + h] = by_buffer - by_room


@kernel.inline
def _user_back(own: Floats, action: Floats, by_action: Floats) -> float:
    """Returns what one more bit in the queue adds by way of trimmed requests, which share it."""
    asked_bits = fitted_bits = by_all = 0.0
    for h in range(len(own)):
        asked_bits, fitted_bits = asked_bits + own[h, ASKED], fitted_bits + own[h, FITTED]
        by_all += own[h, BY_FITTED] * own[h, ASKED]
    kept, by_queue = (
        (fitted_bits / asked_bits, by_all / asked_bits) if fitted_bits < asked_bits else (1.0, 0.0)
    )
    for h in range(len(own)):
        by_action[h] = 0.5 * own[h, MOST] * kept * (own[h, BY_FITTED] - by_queue) * (abs(action[h]) <= 1.0)
    return by_queue


@kernel.allocating
def step_vjp(
    before: States,
    queue_bits: Floats,
    networks: NetworkArrays,
    env_indices: EnvIndices,
    actions: Actions,
    slopes: Floats,
) -> Actions:
    users, helpers = networks.user_hz.shape[1], networks.helper_hz.shape[1]
    work, by_action = np.empty((users, helpers + 1, TERMS)), np.empty_like(actions)
    for i in range(len(env_indices)):
        env_idx, slot, own = env_indices[i], before[i].slot, slopes[env_indices[i]]
        constants, last = networks.constants[env_idx], slot + 1 == networks.duration_s.shape[1]
        for node in range(users + helpers):
            own[node] += physics.queue_j_per_bit(networks.duration_s[env_idx, slot], last, constants)
        _ask(networks, env_idx, slot, actions[i], queue_bits[i], work)
        for h in range(helpers):
            _helper_back(networks, env_idx, slot, h, queue_bits[i, users + h], work, own)
        for n in range(users):
            cpu, first = work[n, helpers], n * (helpers + 1)
            cpu[BY_FITTED] = physics.local_j_per_bit(cpu[FITTED], cpu[MOST], constants) - own[n]
            own[n] += _user_back(work[n], actions[i, first:], by_action[i, first:])
    return by_action


@kernel
def observe_vjp(
    before: States,
    queue_bits: Floats,
    networks: NetworkArrays,
    units: at.Units,
    env_indices: EnvIndices,
    by_row: Observations,
    slopes: Floats,
) -> None:
    users, helpers = len(units.pace_bps), len(units.helper_bps)
    for i in range(len(env_indices)):
        env_idx, state, own = env_indices[i], before[i], slopes[env_indices[i]]
        duration_s = networks.duration_s[env_idx, state.slot]
        left_s, buffered_bits, by_buffered = max(state.deadline_s - state.time_s, duration_s), 0.0, 0.0
        for h in range(helpers):
            buffered_bits += queue_bits[i, users + h]
        for n in range(users):
            by = by_row[i, at.CLOCK_SIZE + helpers * at.HELPER_SIZE + n * (at.LINKS + helpers) :]
            bits, pace_bps = (
                queue_bits[i, n] + networks.arrival_bits[env_idx, state.slot, n],
                units.pace_bps[n],
            )
            by_load = by[at.LOAD] * saturate_grad(bits + buffered_bits / users, pace_bps * left_s)
            by_buffered += by_load / users
            own[n] += (
                by[at.QUEUE] * saturate_grad(bits, units.queue_bits[n])
                + by[at.QUEUE_NOW] * saturate_grad(bits, 4.0 * pace_bps * duration_s)
                + by[at.NEEDED_RATE] * saturate_grad(bits, pace_bps * left_s)
                + by_load
            )
        for h in range(helpers):
            by = by_row[i, at.CLOCK_SIZE + h * at.HELPER_SIZE :]
            bits, size_bits = queue_bits[i, users + h], networks.buffer_bits[env_idx, h]
            own[users + h] += (
                by[at.BUFFER] * saturate_grad(bits, units.buffer_bits[h])
                + by[at.BACKLOG] * saturate_grad(bits, 0.5 * units.helper_bps[h] * left_s)
                + (by[at.FILL] / size_bits if size_bits > 0.0 else 0.0)
                + by_buffered
            )
