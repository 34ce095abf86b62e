"""Hashes that tell whether instances are the same."""

import dataclasses
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Starts

Hashes = NDArray[np.uint64]


def batch_arrays(batch: Any) -> list[NDArray[Any]]:
    """All the fields of a batch of links or networks."""
    return [getattr(batch, field.name) for field in dataclasses.fields(batch[0])] if len(batch) else []


def batch_digest(batch: Any) -> str:
    """An exact hash of some instances. Checkpoints store it, so it must not change."""
    digest = hashlib.sha256(batch.starts.tobytes())
    for array in batch_arrays(batch):
        digest.update(array.tobytes())
    return digest.hexdigest()[:20]


def instance_hashes(arrays: Iterable[NDArray[Any]], starts: Starts) -> Hashes:
    """A hash of each instance: the sum of its numbers' bits with random weights, modulo 2**64.

    Each array has a row for each instance, or for each slot as ``starts`` divides them. Numbers are rounded
    to six digits, since the machines of a cluster may differ in the last ones.
    """
    sizes, weights = np.diff(starts), np.random.PCG64(0)
    slots = np.arange(starts[-1]) - np.repeat(starts[:-1], sizes)
    by_slot = (np.random.PCG64(1).random_raw(sizes.max()) | 1)[slots]
    hashes = np.zeros(len(sizes), np.uint64)
    for array in arrays:
        bits = (np.asarray(array, np.float64).reshape(len(array), -1).view(np.uint64) + 2**31) >> 32
        rows = bits @ (weights.random_raw(bits.shape[1]) | 1)
        hashes += (
            rows * by_slot[0] if len(rows) == len(sizes) else np.add.reduceat(rows * by_slot, starts[:-1])
        )
    return hashes
