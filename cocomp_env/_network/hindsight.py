"""What passes between episodes in play and the oracle. No observation reads any of it."""

import numpy as np

from cocomp_base.arrays import Actions, EnvIndices, Floats
from cocomp_base.compiler import kernel
from cocomp_env._network.dynamics import States
from oracle._internal import NetworkArrays, NetworkOptima


@kernel
def charge_regret(
    states: States, queue_bits: Floats, optima: NetworkOptima, env_indices: EnvIndices, costs_j: Floats
) -> None:
    """Write the rise in (cost so far − the oracle's + p·(x − x*)) since each lane was last charged.

    x* and p are the oracle's queues and node potentials. Over one slot that rise is the slot's share of the
    duality gap, so it is never negative. At the end p is 0, which leaves the regret.
    """
    for i in range(len(env_indices)):
        env_idx = env_indices[i]
        state, regret_j = states[env_idx], states[env_idx].cost_j
        for k in range(state.slot):
            regret_j -= optima.stage_cost_j[env_idx, k]
        for node in range(queue_bits.shape[1]):
            excess_bits = queue_bits[env_idx, node] - optima.queue_bits[env_idx, state.slot, node]
            regret_j += optima.potential_j_per_bit[env_idx, state.slot, node] * excess_bits
        costs_j[i], state.regret_j = regret_j - state.regret_j, regret_j


def rest_of(networks: NetworkArrays, queue_bits: Floats, env_indices: EnvIndices, slot: int) -> NetworkArrays:
    """What is left of the networks of some lanes, which are all at one slot."""
    whole, users = networks.take(env_indices), networks.size[1]
    by_slot = ("duration_s", "arrival_bits", "availability", "channel_gain")
    rest = whole._replace(**{name: getattr(whole, name)[:, slot:].copy() for name in by_slot})
    rest.arrival_bits[:, 0] += queue_bits[env_indices, :users]
    rest.initial_buffer_bits[:] = queue_bits[env_indices, users:]
    return rest


def actions_for(networks: NetworkArrays, offloaded_bits: Floats, local_bits: Floats) -> Actions:
    """By network and slot, the actions that ask for a schedule."""
    constants = networks.constants[:, None, None, None]
    signal = networks.channel_gain * constants["max_power_w"] / constants["noise_w"]
    link_bps = constants["bandwidth_hz"] * np.log1p(signal) / np.log(2.0)
    local_bps = networks.user_hz[:, None, :, None] / constants["cycles_per_bit"]
    wanted = ((offloaded_bits, link_bps), (local_bits[..., None], local_bps))
    seconds = np.concatenate([bits / np.maximum(most_bps, 1e-300) for bits, most_bps in wanted], axis=-1)
    shares = seconds.reshape(*networks.duration_s.shape, -1) / networks.duration_s[..., None]
    return 2.0 * np.minimum(shares, 1.0) - 1.0
