"""The elimination of a dense Laplacian. As in ``by_slot.py``, every pivot is computed as a sum of weights.

``factor[i, j]`` is the weight between node i and an earlier node j. The sink is its last row, and its
diagonal holds the inverse pivots.
"""

from typing import TypeAlias

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._network.vectors import add, dot, flushed

Four: TypeAlias = tuple[float, float, float, float]


@kernel.inline
def _add_four(sums: Four, scale: float, row: Four) -> Four:
    return (
        sums[0] + scale * row[0],
        sums[1] + scale * row[1],
        sums[2] + scale * row[2],
        sums[3] + scale * row[3],
    )


@kernel.vectorised
def add_products(factor: Floats, first: int, stop: int, left: Floats, right: Floats, depth: int) -> None:
    """Add ``left[first:, :depth] @ right[:, :depth].T`` to up to four columns of ``factor[first:]``.

    This is most of the work. Sixteen sums at a time stay in registers, and need only eight loads a term.
    """
    last, last_right = len(left) - 1, len(right) - 1
    r0, r1, r2, r3 = right[0], right[min(1, last_right)], right[min(2, last_right)], right[min(3, last_right)]
    for i in range(first, len(left), 4):
        l0, l1, l2, l3 = left[i], left[min(i + 1, last)], left[min(i + 2, last)], left[min(i + 3, last)]
        s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0)
        for x in range(depth):
            column = r0[x], r1[x], r2[x], r3[x]
            s0, s1 = _add_four(s0, l0[x], column), _add_four(s1, l1[x], column)
            s2, s3 = _add_four(s2, l2[x], column), _add_four(s3, l3[x], column)
        for row, sums in ((i, s0), (i + 1, s1), (i + 2, s2), (i + 3, s3)):
            for offset in range(4):
                if row <= last and first + offset < stop:
                    factor[row, first + offset] += sums[offset]


@kernel.vectorised
def factorise(factor: Floats, scratch: Floats) -> None:
    """Eliminate the nodes in blocks of four, each of which first gathers what earlier nodes passed on."""
    size, shares, inverse_pivot = factor.shape[1], scratch[:4], scratch[4]
    for first in range(0, size, 4):
        stop = min(first + 4, size)
        for i in range(first, stop):
            for j in range(first):
                shares[i - first, j] = flushed(factor[i, j] * inverse_pivot[j])
        add_products(factor, first, stop, factor, shares, first)
        for j in range(first, stop):
            total = 0.0
            for row in range(j + 1, size + 1):
                total += factor[row, j]
            factor[j, j] = inverse_pivot[j] = 1.0 / total if total > 0.0 else 0.0
            for i in range(j + 1, stop):
                share = factor[i, j] * inverse_pivot[j]
                for row in range(i + 1, size + 1):
                    factor[row, i] += share * factor[row, j]


@kernel.on_demand
@kernel.vectorised
def solve(factor: Floats, values: Floats, gathered: Floats) -> None:
    """Replace the right-hand side in ``values`` by the solution. ``gathered`` is scratch space."""
    for i in range(factor.shape[1]):
        values[i], gathered[i] = (values[i] + dot(values[:i], factor[i])) * factor[i, i], 0.0
    for i in range(factor.shape[1] - 1, -1, -1):
        values[i] += gathered[i] * factor[i, i]
        add(gathered[:i], values[i], factor[i])
