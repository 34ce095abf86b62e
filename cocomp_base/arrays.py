"""Types of the arrays and records that kernels take."""

import math
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Float32Array: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
#: Offsets into a concatenation: item ``i`` is at ``starts[i]:starts[i + 1]``.
Starts: TypeAlias = NDArray[np.int64]
#: Indices of sub-environments in a batch.
EnvIndices: TypeAlias = NDArray[np.int64]
#: These two have a row for each sub-environment that was asked for.
Actions: TypeAlias = NDArray[np.float64]
Observations: TypeAlias = NDArray[np.float32]
_Scalar = TypeVar("_Scalar", bound=np.generic)


def record_dtype(*names: str, **others: DTypeLike) -> np.dtype:
    """A record of float64 fields, followed by ``others`` of the given types."""
    return np.dtype([(name, np.float64) for name in names] + list(others.items()), align=True)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line. NumPy's own may not, which slows vectorised loops."""
    size = math.prod(shape)
    spare = np.zeros(size + 7)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    view = array.view()
    view.setflags(write=False)
    return view
