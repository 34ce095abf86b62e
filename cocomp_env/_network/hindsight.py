"""What passes between running episodes and the oracle. No observation reads any of this."""

import numpy as np

from cocomp_base.arrays import Actions, EnvIndices, Floats
from cocomp_base.compiler import kernel
from cocomp_env._network.dynamics import States
from cocomp_env._network.slot import SLOT_ENERGY
from oracle._internal import NetworkArrays, NetworkOptima
from oracle._internal import network_physics as physics

_RESIDUE_BITS = 1e-15


@kernel
def charge_regret(
    states: States, queue_bits: Floats, optima: NetworkOptima, env_indices: EnvIndices, costs_j: Floats
) -> None:
    """Write the rise in (cost so far − the oracle's + p·(x − x*)) since each episode was last charged.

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
        state.step_charge_j = costs_j[i]


@kernel.inline
def _oracle_energy_j(networks: NetworkArrays, optima: NetworkOptima, row: int, slot: int, n: int) -> float:
    """User ``n``'s energy in one slot of the oracle's schedule."""
    constants, duration_s = networks.constants[row], networks.duration_s[row, slot]
    most_bits = physics.cpu_bits(networks.user_hz[row, n], duration_s, constants)
    energy_j = physics.local_j(optima.local_bits[row, slot, n], most_bits, constants)
    for h in range(networks.helper_hz.shape[1]):
        bits, gain = optima.offloaded_bits[row, slot, n, h], networks.channel_gain[row, slot, n, h]
        time_s = optima.link_time_s[row, slot, n, h] if constants.shared_band else duration_s
        energy_j += physics.radio_j(bits, gain, time_s, constants)
    return energy_j


@kernel
def write_user_energy(networks: NetworkArrays, optima: NetworkOptima, energy_j: Floats) -> None:
    """Add each user's energy under the oracle's schedule to ``energy_j``, B × N."""
    for row in range(len(energy_j)):
        for slot in range(networks.duration_s.shape[1]):
            for n in range(energy_j.shape[1]):
                energy_j[row, n] += _oracle_energy_j(networks, optima, row, slot, n)


@kernel
def split_last_step(
    states: States,
    networks: NetworkArrays,
    queue_bits: Floats,
    flow_bits: Floats,
    time_s: Floats,
    usage: Floats,
    optima: NetworkOptima,
    as_regret: bool,
    env_indices: EnvIndices,
    parts_j: Floats,
) -> None:
    """Split the last step's cost or regret into a part for each user and, last, one for the helpers.

    A user's cost is its energy plus d x′, where x′ is its queue after the slot and d the cost of holding a
    bit. With Δ for the agent's value less the oracle's and p for the oracle's node potentials, its regret is
    Δ(cost) + p′ Δx′ − p Δx + Σₕ pₕ Δ(bits sent to h). On a shared band it also pays each band's
    multiplier on Δ(its time). The helpers' part is what remains.
    """
    users, helpers = networks.user_hz.shape[1], networks.helper_hz.shape[1]
    for i in range(len(env_indices)):
        row, state = env_indices[i], states[env_indices[i]]
        if not state.stepped:
            continue
        k = state.slot - 1
        holding = physics.queue_j_per_bit(networks.duration_s[row, k], state.ended, networks.constants[row])
        parts_j[i, users] = state.step_charge_j
        for n in range(users):
            part_j = usage[row, n, SLOT_ENERGY] + holding * queue_bits[row, n]
            if as_regret:
                potential, best_bits = optima.potential_j_per_bit[row], optima.queue_bits[row]
                before_bits = (
                    queue_bits[row, n] + flow_bits[row, n, helpers] - networks.arrival_bits[row, k, n]
                )
                for h in range(helpers):
                    before_bits += flow_bits[row, n, h]
                    more_bits = flow_bits[row, n, h] - optima.offloaded_bits[row, k, n, h]
                    part_j += potential[k, users + h] * more_bits
                    more_s = time_s[row, n, h] - optima.link_time_s[row, k, n, h]
                    part_j += optima.band_j_per_s[row, k, h] * more_s
                part_j -= _oracle_energy_j(networks, optima, row, k, n) + holding * best_bits[k + 1, n]
                part_j += potential[k + 1, n] * (queue_bits[row, n] - best_bits[k + 1, n])
                part_j -= potential[k, n] * (before_bits - best_bits[k, n])
            parts_j[i, n] = part_j
            parts_j[i, users] -= part_j


def remaining_networks(
    networks: NetworkArrays, queue_bits: Floats, env_indices: EnvIndices, slot: int
) -> NetworkArrays:
    """What remains of the networks of some sub-environments, which are all at one slot."""
    # Rounding can leave a residue in a queue that is too small for the solver to prove anything about.
    queue_bits = np.where(queue_bits > _RESIDUE_BITS, queue_bits, 0.0)
    whole, users = networks.take(env_indices), networks.size[1]
    by_slot = ("duration_s", "arrival_bits", "availability", "channel_gain")
    remaining = whole._replace(**{name: getattr(whole, name)[:, slot:].copy() for name in by_slot})
    remaining.arrival_bits[:, 0] += queue_bits[env_indices, :users]
    remaining.initial_buffer_bits[:] = queue_bits[env_indices, users:]
    return remaining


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
