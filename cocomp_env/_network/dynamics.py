"""The kernels that reset and step a network's sub-environments."""

import math
from typing import Any, TypeAlias

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, record_dtype
from cocomp_base.compiler import kernel
from cocomp_base.random import fold_in
from cocomp_env._network.sampling import ProcessParams, draw, draw_mean_gains
from cocomp_env._network.slot import USAGE_SIZE, serve
from oracle._internal import NetworkArrays

EPISODE = record_dtype(
    "deadline_s",
    "time_s",
    "energy_j",
    "delay_j",
    "cost_j",
    "queued_bit_s",
    "step_charge_j",  # the last step's cost, or its regret under the regret reward
    "regret_j",  # what the regret reward has charged so far
    slot=np.int64,
    stream=np.uint64,  # the random key of this sub-environment's series of episodes
    episode_index=np.int64,
    solved=np.bool_,
    stepped=np.bool_,  # whether the last call to step found the episode running
    ended=np.bool_,
)
#: A record of ``EPISODE`` for each sub-environment.
States: TypeAlias = Any
NAN_ACTION = -1


@kernel
def draw_next(
    states: States,
    networks: NetworkArrays,
    process: ProcessParams,
    mean_gain: Floats,
    env_indices: EnvIndices,
) -> None:
    """Draw the next network of each sub-environment's series, with its mean gains."""
    for row in env_indices:
        key = fold_in(states[row].stream, states[row].episode_index)
        draw_mean_gains(key, process, mean_gain[row])
        random = networks.arrival_bits[row], networks.availability[row], networks.channel_gain[row]
        draw(key, process, 0, mean_gain[row], random[0], random[1], random[2])


@kernel
def reset(
    states: States, networks: NetworkArrays, queue_bits: Floats, usage: Floats, env_indices: EnvIndices
) -> None:
    users = networks.user_hz.shape[1]
    for env_idx in env_indices:
        state = states[env_idx]
        state.episode_index += 1
        state.slot, state.solved, state.ended = 0, False, False
        state.deadline_s = state.time_s = state.energy_j = state.delay_j = state.cost_j = state.regret_j = 0.0
        state.queued_bit_s, state.stepped = 0.0, False
        for n in range(users):
            for column in range(USAGE_SIZE):
                usage[env_idx, n, column] = 0.0
        for k in range(networks.duration_s.shape[1]):
            state.deadline_s += networks.duration_s[env_idx, k]
        for node in range(queue_bits.shape[1]):
            queue_bits[env_idx, node] = (
                0.0 if node < users else networks.initial_buffer_bits[env_idx, node - users]
            )


@kernel
def step(
    states: States,
    networks: NetworkArrays,
    queue_bits: Floats,
    flow_bits: Floats,
    time_s: Floats,
    usage: Floats,
    env_indices: EnvIndices,
    actions: Actions,
    costs_j: Floats,
    ended: BoolArray,
) -> int:
    """Step the running episodes. Return how many end, or NAN_ACTION with none stepped."""
    for i in range(len(env_indices)):
        for j in range(actions.shape[1]):
            if math.isnan(actions[i, j]):
                return NAN_ACTION
    count = 0
    for i in range(len(env_indices)):
        env_idx = env_indices[i]
        state, constants = states[env_idx], networks.constants[env_idx]
        costs_j[i], ended[i], state.stepped = 0.0, False, not state.ended
        if state.ended:
            continue
        energy_j = serve(
            networks,
            env_idx,
            state.slot,
            actions[i],
            queue_bits[env_idx],
            flow_bits[env_idx],
            time_s[env_idx],
            usage[env_idx],
        )
        duration_s, queued_bits = networks.duration_s[env_idx, state.slot], 0.0
        for node in range(queue_bits.shape[1]):
            queued_bits += queue_bits[env_idx, node]
        delay_j = constants.delay_j_per_bit_s * duration_s * queued_bits
        state.slot += 1
        state.ended = ended[i] = state.slot == networks.duration_s.shape[1]
        costs_j[i] = energy_j + delay_j + state.ended * constants.unfinished_j_per_bit * queued_bits
        state.time_s += duration_s
        state.energy_j += energy_j
        state.delay_j += delay_j
        state.queued_bit_s += duration_s * queued_bits
        state.cost_j += costs_j[i]
        state.step_charge_j = costs_j[i]
        count += state.ended
    return count
