"""The training, validation and test splits, and their random keys."""

import numpy as np

from cocomp_base import checks

# Each split's part of a log, in fifths, oldest first.
SPLITS = {"train": (0, 3), "validation": (3, 4), "test": (4, 5)}


def split_key(generator: np.random.Generator, split: str) -> np.uint64:
    """The random key of a series of instances. Each split takes a different one from the generator."""
    return generator.bit_generator.random_raw(len(SPLITS))[list(SPLITS).index(split)]


def seeded_split_key(seed: int, split: str) -> np.uint64:
    return split_key(np.random.default_rng(checks.integer("seed", seed, 0)), split)
