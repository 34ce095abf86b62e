"""Kernels that pass between running episodes and the oracle. No observation reads any of this."""

from cocomp_base.arrays import BoolArray, EnvIndices, Floats, Starts
from cocomp_base.compiler import kernel
from cocomp_env._link.fluid_queue import Rates, levels, queued_bit_s
from cocomp_env._link.state import EpisodeRows
from cocomp_env._simulator import MET_BITS
from oracle._internal import physics, records

# Rows of the results array, in the order of the last info's numbers.
COST, ENERGY, UNFINISHED, ORACLE_COST, REGRET = range(5)
DEADLINE_MET, ORACLE_FEASIBLE = range(2)


@kernel
def write_remaining(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    env_indices: EnvIndices,
    remaining_epochs: records.Epochs,
    remaining_starts: Starts,
    remaining_constants: records.ConstantRows,
) -> None:
    """Write what remains of each episode as an instance."""
    at = 0
    for i in range(len(env_indices)):
        episode = episodes[env_indices[i]]
        remaining_constants[i] = constants[env_indices[i]]
        remaining_constants[i].initial_buffer_bits = episode.buffer_bits
        for k in range(episode.stop - episode.epoch):
            remaining_epochs[at + k] = epochs[episode.epoch + k]
        remaining_epochs[at].duration_s -= episode.in_epoch_s
        remaining_epochs[at].arrival_bits = episode.waiting_bits
        at += episode.stop - episode.epoch
        remaining_starts[i + 1] = at


@kernel
def store_optimum(episodes: EpisodeRows, env_indices: EnvIndices, outcomes: records.Outcomes) -> None:
    """Store the oracle's outcome for episodes that have just begun."""
    for i in range(len(env_indices)):
        episode = episodes[env_indices[i]]
        episode.oracle_cost_j = episode.oracle_cost_to_go_j = outcomes[i].cost_j
        episode.oracle_feasible = outcomes[i].feasible


@kernel
def write_results(episodes: EpisodeRows, ended: BoolArray, numbers: Floats, flags: BoolArray) -> None:
    """Fill the columns of the sub-environments that ``ended`` marks."""
    for env_idx in range(len(episodes)):
        if ended[env_idx]:
            episode = episodes[env_idx]
            numbers[COST, env_idx], numbers[ENERGY, env_idx] = episode.cost_j, episode.energy_j
            numbers[UNFINISHED, env_idx] = episode.waiting_bits + episode.buffer_bits
            numbers[ORACLE_COST, env_idx] = episode.oracle_cost_j
            numbers[REGRET, env_idx] = episode.cost_j - episode.oracle_cost_j
            flags[DEADLINE_MET, env_idx] = numbers[UNFINISHED, env_idx] < MET_BITS
            flags[ORACLE_FEASIBLE, env_idx] = episode.oracle_feasible


@kernel
def write_queue_totals(
    epochs: records.Epochs,
    starts: Starts,
    constants: records.ConstantRows,
    offloaded_bits: Floats,
    local_bits: Floats,
    arrived_bits: Floats,
    total_bit_s: Floats,
) -> None:
    """Add up each instance's bits, and the integral of its queues under a schedule of constant rates."""
    for i in range(len(constants)):
        waiting_bits, buffer_bits = 0.0, constants[i].initial_buffer_bits
        arrived_bits[i], total_bit_s[i] = buffer_bits, 0.0
        for k in range(starts[i], starts[i + 1]):
            span_s, free_bps = epochs[k].duration_s, epochs[k].availability * physics.helper_bps(constants[i])
            rates = Rates(offloaded_bits[k] / span_s, local_bits[k] / span_s, free_bps)
            waiting_bits += epochs[k].arrival_bits
            arrived_bits[i] += epochs[k].arrival_bits
            total_bit_s[i] += queued_bit_s(waiting_bits, buffer_bits, rates, span_s, span_s, span_s)
            waiting_bits, buffer_bits = levels(waiting_bits, buffer_bits, rates, span_s, span_s, span_s)
