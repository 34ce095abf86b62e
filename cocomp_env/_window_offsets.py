"""Where in a CPU log each episode starts."""

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices
from cocomp_base.compiler import kernel
from cocomp_base.random import fold_in, uniform

Keys = NDArray[np.uint64]


@kernel
def _write_offsets(keys: Keys, path: Indices, offsets: Floats) -> None:
    for i in range(len(keys)):
        key = keys[i]
        for index in path:
            key = fold_in(key, index)
        offsets[i] = uniform(key, 0)


@kernel
def _episode_keys(series_key: np.uint64, keys: Keys) -> None:
    for i in range(len(keys)):
        keys[i] = fold_in(series_key, i)


def episode_keys(series_key: np.uint64, count: int) -> Keys:
    """The keys of a series' first episodes."""
    _episode_keys(np.uint64(series_key), keys := np.empty(count, np.uint64))
    return keys


def window_offsets(keys: Keys, *path: int) -> Floats:
    """How far along a split's windows each episode lies, from 0 to 1.

    ``path`` leads from an episode's key to its helper's, whose first number picks the window.
    """
    _write_offsets(keys, np.array(path, np.int64), offsets := np.empty(len(keys)))
    return offsets
