"""The records that kernels exchange, so that they read named fields."""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
Records: TypeAlias = Any


def floats(*names: str, **others: Any) -> np.dtype:
    """A record of float64 fields, followed by ``others`` of the given types."""
    return np.dtype([(name, np.float64) for name in names] + list(others.items()), align=True)


EPOCH = floats("duration_s", "availability", "arrival_bits")
# An unlimited buffer and a hard deadline are both ``inf`` here.
CONSTANTS = floats(
    "buffer_bits",
    "initial_buffer_bits",
    "channel_gain",
    "bandwidth_hz",
    "noise_w",
    "helper_hz",
    "user_hz",
    "cycles_per_bit",
    "joules_per_cycle",
    "unfinished_j_per_bit",
)
FLOW = floats("offloaded_bits", "local_bits")
OUTCOME = floats(
    "cost_j", "energy_j", "unfinished_bits", "gap_j", "unavoidable_bits", feasible=np.bool_, proven=np.bool_
)

# A leftover below this share of all the bits is rounding, not unfinished work.
ROUNDING = 1e-12
# Iterative solvers aim for the first duality gap, as a share of the cost, and must reach the second.
TARGET_GAP = 1e-10
PROMISED_GAP = 1e-6
