"""Counter-based random numbers: each is the SplitMix64 hash of a key and an index.

An episode therefore depends on neither the threads nor the other episodes, and scenarios that differ
in one constant use common random numbers.
"""

import math

import numpy as np

from cocomp_base.compiler import kernel


@kernel.inline
def fold_in(key: np.uint64, index: int) -> np.uint64:
    """Derive a new key from ``key`` and ``index``."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel.inline
def uniform(key: np.uint64, index: int) -> float:
    """A uniform number strictly between 0 and 1."""
    return (float(np.int64(fold_in(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel.inline
def exponential(key: np.uint64, index: int) -> float:
    return -math.log(uniform(key, index))


@kernel.inner
def normal(key: np.uint64, index: int) -> float:
    return math.sqrt(2.0 * exponential(key, 2 * index)) * math.cos(math.tau * uniform(key, 2 * index + 1))
