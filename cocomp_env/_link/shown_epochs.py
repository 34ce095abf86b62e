"""Epochs as a forecast of only one part shows them.

An epoch ends when the helper switches or when data arrives. So the lengths of the true epochs would reveal
the part that is not shown. Here an epoch ends only at the shown part's events, and the other part is zero.
"""

import numpy as np

from cocomp_base.arrays import EnvIndices, Floats, Indices
from cocomp_base.compiler import kernel
from cocomp_env._link.state import EpisodeRows
from oracle._internal import records


@kernel
def _merge(
    episodes: EpisodeRows,
    epochs: records.Epochs,
    shows_arrivals: bool,
    env_indices: EnvIndices,
    merged: records.Epochs,
    index: Indices,
    offset_s: Floats,
) -> None:
    for env_idx in env_indices:
        first, stop = episodes[env_idx].first, episodes[env_idx].stop
        at = first - 1
        for k in range(first, stop):
            free = 0.0 if shows_arrivals else epochs[k].availability
            bits = epochs[k].arrival_bits if shows_arrivals else 0.0
            if k == first or bits > 0.0 or free != merged[at].availability:
                at += 1
                merged[at].duration_s, merged[at].availability, merged[at].arrival_bits = 0.0, free, bits
            index[k], offset_s[k] = at, merged[at].duration_s
            merged[at].duration_s += epochs[k].duration_s


class ShownEpochs:
    """A simulator's epochs, merged. Each true epoch has the index of its merged one, and its start in it."""

    def __init__(self, shows_arrivals: bool) -> None:
        self._shows_arrivals = shows_arrivals
        self._allocate(0)

    def _allocate(self, size: int) -> None:
        self.epochs = np.zeros(size, records.EPOCH)
        self._index, self._offset_s = np.zeros(size, np.int64), np.zeros(size)

    def update(self, episodes: EpisodeRows, epochs: records.Epochs, env_indices: EnvIndices) -> None:
        """Merge the epochs of episodes that are new or have changed."""
        if len(epochs) != len(self.epochs):  # all episodes have moved
            self._allocate(len(epochs))
            env_indices = np.arange(len(episodes))
        _merge(episodes, epochs, self._shows_arrivals, env_indices, self.epochs, self._index, self._offset_s)

    def positions(self, episodes: EpisodeRows) -> EpisodeRows:
        """A copy of some episodes, with their positions among the merged epochs."""
        moved, last = episodes.copy(), episodes["stop"] - 1
        present = np.minimum(episodes["epoch"], last)
        moved["epoch"], moved["stop"] = self._index[present], self._index[last] + 1
        moved["in_epoch_s"] += self._offset_s[present]
        return moved
