"""What passes between episodes in play and the oracle. No observation reads any of it."""

from cocomp_base.arrays import BoolArray, EnvIndices, Floats, Starts
from cocomp_base.compiler import kernel
from cocomp_env._link.state import EpisodeRows
from cocomp_env._model import MET_BITS
from oracle._internal import records

# Rows of the results array, in the order of the last info's numbers.
COST, ENERGY, UNFINISHED, ORACLE_COST, REGRET = range(5)
DEADLINE_MET, ORACLE_FEASIBLE = range(2)


@kernel
def write_rests(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    constants: records.ConstantRows,
    env_indices: EnvIndices,
    rest_epochs: records.Epochs,
    rest_starts: Starts,
    rest_constants: records.ConstantRows,
) -> None:
    """Lay out what is left of each lane's episode as an instance."""
    at = 0
    for i in range(len(env_indices)):
        episode = episodes[env_indices[i]]
        rest_constants[i] = constants[env_indices[i]]
        rest_constants[i].initial_buffer_bits = episode.buffer_bits
        for k in range(episode.stop - episode.epoch):
            rest_epochs[at + k] = epochs[episode.epoch + k]
        rest_epochs[at].duration_s -= episode.in_epoch_s
        rest_epochs[at].arrival_bits = episode.waiting_bits
        at += episode.stop - episode.epoch
        rest_starts[i + 1] = at


@kernel
def keep_optimum(episodes: EpisodeRows, env_indices: EnvIndices, outcomes: records.Outcomes) -> None:
    """Note the oracle's outcome for episodes that have just begun."""
    for i in range(len(env_indices)):
        episode = episodes[env_indices[i]]
        episode.oracle_cost_j = episode.rest_j = outcomes[i].cost_j
        episode.oracle_feasible = outcomes[i].feasible


@kernel
def write_results(episodes: EpisodeRows, ended: BoolArray, numbers: Floats, flags: BoolArray) -> None:
    """Fill the columns of the lanes that ``ended`` marks."""
    for env_idx in range(len(episodes)):
        if ended[env_idx]:
            episode = episodes[env_idx]
            numbers[COST, env_idx], numbers[ENERGY, env_idx] = episode.cost_j, episode.energy_j
            numbers[UNFINISHED, env_idx] = episode.waiting_bits + episode.buffer_bits
            numbers[ORACLE_COST, env_idx] = episode.oracle_cost_j
            numbers[REGRET, env_idx] = episode.cost_j - episode.oracle_cost_j
            flags[DEADLINE_MET, env_idx] = numbers[UNFINISHED, env_idx] < MET_BITS
            flags[ORACLE_FEASIBLE, env_idx] = episode.oracle_feasible
