"""Operations on vectors, for kernels that create no arrays."""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel

#: Shares and weights below this count as zero, because arithmetic on subnormal floats is slow.
NEGLIGIBLE = 1e-100


@kernel.inline
def flushed(value: float) -> float:
    return value if abs(value) > NEGLIGIBLE else 0.0


@kernel.inline
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel.inline
def add(target: Floats, scale: float, row: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * row[i]


@kernel.inline
def multiply(target: Floats, left: Floats, right: Floats) -> None:
    for i in range(len(target)):
        target[i] = flushed(left[i] * right[i])


@kernel.inline
def fill(target: Floats, value: float) -> None:
    cells = target.flat
    for i in range(target.size):
        cells[i] = value
