"""The structured dtypes that the link's kernels take, so that they can read fields by name."""

from typing import Annotated, Any, TypeAlias

import numpy as np

from cocomp_base.arrays import record_dtype
from oracle._constants import CONSTANT_KEYS
from oracle._constants import ROUNDING as ROUNDING

EPOCH = record_dtype("duration_s", "availability", "arrival_bits")
# An unlimited buffer and a hard deadline are both ``inf`` here.
CONSTANTS = record_dtype(*CONSTANT_KEYS)
FLOW = record_dtype("offloaded_bits", "local_bits")
OUTCOME = record_dtype(
    "cost_j", "energy_j", "unfinished_bits", "gap_j", "unavoidable_bits", feasible=np.bool_, proven=np.bool_
)

# Type checkers cannot see a record's fields, so these name what an argument holds for the reader.
Epoch: TypeAlias = Annotated[Any, EPOCH]
Epochs: TypeAlias = Annotated[Any, list, EPOCH]
Constants: TypeAlias = Annotated[Any, CONSTANTS]
ConstantRows: TypeAlias = Annotated[Any, list, CONSTANTS]
Schedule: TypeAlias = Annotated[Any, list, FLOW]
Outcome: TypeAlias = Annotated[Any, OUTCOME]
Outcomes: TypeAlias = Annotated[Any, list, OUTCOME]

# The duality gap that the iterative methods aim for, as a share of the cost.
TARGET_GAP = 1e-10
