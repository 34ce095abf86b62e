"""Random numbers as SplitMix64 hashes of a key and a counter.

So an episode depends on neither threads nor its neighbours, and scenarios that differ in one
constant share the rest of their luck.
"""

import math

import numpy as np

from cocomp_base.compiler import kernel


@kernel.inline
def fold_in(key: np.uint64, index: int) -> np.uint64:
    """The ``index``-th key below ``key``."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel.inline
def uniform(key: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(fold_in(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel.inline
def exponential(key: np.uint64, index: int) -> float:
    return -math.log(uniform(key, index))


@kernel.inner
def normal(key: np.uint64, index: int) -> float:
    return math.sqrt(2.0 * exponential(key, 2 * index)) * math.cos(math.tau * uniform(key, 2 * index + 1))
