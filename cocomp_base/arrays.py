"""Arrays and records as kernels exchange them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Float32Array: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
#: Of things laid end to end, thing ``i`` is at ``starts[i]:starts[i + 1]``.
Starts: TypeAlias = NDArray[np.int64]
#: The indices of some of the episodes that are played side by side.
EnvIndices: TypeAlias = NDArray[np.int64]
#: These two have a row for each lane that was asked for.
Actions: TypeAlias = NDArray[np.float64]
Observations: TypeAlias = NDArray[np.float32]


def record_dtype(*names: str, **others: Any) -> np.dtype:
    """A record of float64 fields, followed by ``others`` of the given types."""
    return np.dtype([(name, np.float64) for name in names] + list(others.items()), align=True)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.setflags(write=False)
    return view
