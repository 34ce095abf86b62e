"""Where in a log each episode was drawn."""

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices
from cocomp_base.compiler import kernel
from cocomp_base.random import fold_in, uniform

Keys = NDArray[np.uint64]


@kernel
def _places(keys: Keys, path: Indices, found: Floats) -> None:
    for i in range(len(keys)):
        key = keys[i]
        for index in path:
            key = fold_in(key, index)
        found[i] = uniform(key, 0)


@kernel
def _episode_keys(stream: np.uint64, keys: Keys) -> None:
    for i in range(len(keys)):
        keys[i] = fold_in(stream, i)


def episode_keys(stream: np.uint64, count: int) -> Keys:
    """The keys of a stream's first episodes."""
    _episode_keys(np.uint64(stream), keys := np.empty(count, np.uint64))
    return keys


def places(keys: Keys, *path: int) -> Floats:
    """How far along a split's windows each episode lies, from 0 to 1.

    ``path`` leads from an episode's key to its helper's, whose first number picks the window.
    """
    _places(keys, np.array(path, np.int64), found := np.empty(len(keys)))
    return found
