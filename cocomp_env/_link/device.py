"""Lanes that also observe a log's recent past."""

import numpy as np

from cocomp_base.arrays import EnvIndices, Floats, Observations
from cocomp_base.checks import check_memory
from cocomp_base.compiler import kernel
from cocomp_env._link.sampling import HELPER
from cocomp_env._link.simulator import LinkSimulator
from cocomp_env._link.state import EpisodeRows
from cocomp_env._model import SystemModel
from cocomp_env._window_offsets import places
from oracle import InstanceBatch
from oracle._internal import records

# A time this close to a sample's start, as a share of a sample, is that start.
_SLACK = 1e-6


@kernel
def recall(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    samples: int,
    pasts: Floats,
    env_indices: EnvIndices,
    rows: Observations,
) -> None:
    """Write the availability at the start of each recent sample. Only epochs that have begun are read."""
    count = rows.shape[1]
    for i in range(len(env_indices)):
        episode, row = episodes[env_indices[i]], rows[i]
        sample_s = episode.deadline_s / samples
        present = int(episode.time_s / sample_s + _SLACK)
        epoch, began_s = episode.epoch, episode.time_s - episode.in_epoch_s
        for age in range(count):
            if episode.ended:
                free = 0.0
            elif age > present:
                free = pasts[env_indices[i], count - 1 + present - age]
            else:
                while epoch > episode.first and began_s > (present - age + _SLACK) * sample_s:
                    epoch -= 1
                    began_s -= epochs[epoch].duration_s
                free = epochs[epoch].availability
            row[count - 1 - age] = free


class DeviceSimulator(LinkSimulator):
    """Each lane keeps the samples before its episode. The later ones are the episode's own epochs."""

    def __init__(self, model: SystemModel, count: int, split: str, reward: str | None) -> None:
        self._count = model.scenario.history_samples
        check_memory(
            12 * count * self._count, f"{count:,} environments", "use fewer, or fewer history_samples"
        )
        super().__init__(model, count, split, reward)
        self.width -= self._count
        self._pasts = np.zeros((count, self._count - 1))

    def _look_back(self, env_indices: EnvIndices) -> None:
        windows = self.source.windows["start"]
        starts = windows[(places(self.state["key"][env_indices], HELPER) * len(windows)).astype(np.int64)]
        self._pasts[env_indices] = self.model.scenario._trace_splits.around(starts, self._count - 1, 0)

    def reset(self, env_indices: EnvIndices) -> None:
        super().reset(env_indices)
        self._look_back(env_indices)

    def begin_sample(self, batch: InstanceBatch, seed: int, first: int) -> None:
        super().begin_sample(batch, seed, first)
        self._look_back(self.all_indices)

    def replay(self, batch: InstanceBatch) -> None:
        # An instance has no past, and to seek one in the log by its samples would betray its future.
        super().replay(batch)
        self._pasts[:] = self.state["availability"][:, None]

    def observe(self, env_indices: EnvIndices) -> Observations:
        history = np.empty((len(env_indices), self._count), np.float32)
        recall(
            self.state,
            self.epochs,
            self.model.scenario._trace_splits.samples,
            self._pasts,
            env_indices,
            history,
        )
        return np.concatenate([super().observe(env_indices), history], axis=1)
