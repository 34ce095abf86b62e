"""The link's simulator for scenarios that observe a CPU log's recent past."""

import numpy as np

from cocomp_base.arrays import EnvIndices, Floats, Observations
from cocomp_base.checks import check_memory
from cocomp_base.compiler import kernel
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._link.sampling import HELPER
from cocomp_env._link.simulator import LinkSimulator
from cocomp_env._link.state import EpisodeRows
from cocomp_env._window_offsets import window_offsets
from oracle import InstanceBatch
from oracle._internal import records

# A time this close to a sample's start, as a share of a sample, is that start.
_SLACK = 1e-6


@kernel
def write_history(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    samples: int,
    earlier: Floats,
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
                free = earlier[env_indices[i], count - 1 + present - age]
            else:
                while epoch > episode.first and began_s > (present - age + _SLACK) * sample_s:
                    epoch -= 1
                    began_s -= epochs[epoch].duration_s
                free = epochs[epoch].availability
            row[count - 1 - age] = free


class DeviceSimulator(LinkSimulator):
    """Keeps the log's samples from before each episode. Later samples are read from the episode's epochs."""

    def __init__(self, model: BuiltInModel, count: int, split: str, reward: str | None) -> None:
        self._count = model.scenario.history_samples
        check_memory(
            12 * count * self._count, f"{count:,} environments", "use fewer, or fewer history_samples"
        )
        super().__init__(model, count, split, reward)
        self.width -= self._count
        self._earlier = np.zeros((count, self._count - 1))

    def _draw(self, env_indices: EnvIndices) -> None:
        super()._draw(env_indices)
        self._earlier[env_indices] = self._from_log(env_indices)[:, :-1]

    def _load(self, env_indices: EnvIndices, batch: InstanceBatch, from_series: bool) -> None:
        super()._load(env_indices, batch, from_series)
        # An instance has no past, and searching the log for its samples would reveal its future. So the
        # log's past is shown only if the episode's number gives it, and a sampler has kept its start.
        samples, present = self._from_log(env_indices), self.state["availability"][env_indices, None]
        self._earlier[env_indices] = np.where(
            from_series & (samples[:, -1:] == present), samples[:, :-1], present
        )

    def _from_log(self, env_indices: EnvIndices) -> Floats:
        """The log's availabilities up to the first sample of each episode's window."""
        windows = self.distribution.windows["start"]
        offsets = window_offsets(self.state["key"][env_indices], HELPER)
        starts = windows[(offsets * len(windows)).astype(np.int64)]
        return self.model.scenario._trace_splits.around(starts, self._count - 1, 1)

    def observe(self, env_indices: EnvIndices) -> Observations:
        history = np.empty((len(env_indices), self._count), np.float32)
        write_history(
            self.state,
            self.epochs,
            self.model.scenario._trace_splits.samples,
            self._earlier,
            env_indices,
            history,
        )
        return np.concatenate([super().observe(env_indices), history], axis=1)
