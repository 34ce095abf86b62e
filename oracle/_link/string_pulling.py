"""String pulling: the shortest path through a tunnel, by the funnel algorithm.

Points of the floor and ceiling come in order of time. Behind the funnel's apex the string is
final; from the apex run two chains, the taut paths to the latest floor and ceiling points. Each
point enters and leaves a chain once, so the work is linear whatever the tunnel's shape.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np

from cocomp_base.arrays import Floats, record_dtype
from cocomp_base.compiler import kernel
from oracle._link.records import Epochs

# ``epoch`` counts the epochs that have ended at this point.
POINT = record_dtype("time_s", "bits", epoch=np.int64)
Point: TypeAlias = Annotated[Any, POINT]
# A row of points for each of these.
Workspace: TypeAlias = Annotated[Any, list, POINT]
KNOTS, FLOOR, CEILING = range(3)

# Positions in the rows of the work array: the last knot, then each chain's first and last point.
Funnel: TypeAlias = tuple[int, int, int, int, int]


def workspace_from_python(epochs: int) -> Workspace:
    """Scratch memory for a string over up to this many epochs."""
    return np.empty((3, 2 * epochs + 3), POINT)


# For kernels. NumPy, unlike Numba, asks for huge pages, which saves a third of a long string's time.
workspace = kernel.allocating(workspace_from_python)


@kernel.inline
def _put(point: Point, time_s: float, bits: float, epoch: int) -> None:
    point.time_s, point.bits, point.epoch = time_s, bits, epoch


@kernel.inline
def _rise(start: Point, through: Point, time_s: float, bits: float) -> float:
    """Positive if (time_s, bits) lies above the line from ``start`` through ``through``."""
    return (bits - start.bits) * (through.time_s - start.time_s) - (through.bits - start.bits) * (
        time_s - start.time_s
    )


@kernel.inline
def _extend(work: Workspace, side: int, funnel: Funnel, time_s: float, bits: float, epoch: int) -> Funnel:
    """Add a point to the chain of ``side``, whose positions come first in ``funnel``."""
    knot, first, last, facing_first, facing_last = funnel
    chain, facing = work[side], work[FLOOR + CEILING - side]
    inward = 1.0 if side == FLOOR else -1.0
    while last > first and inward * _rise(chain[last - 1], chain[last], time_s, bits) >= 0.0:
        last -= 1
    if last == first:
        while (
            facing_first < facing_last
            and inward * _rise(facing[facing_first], facing[facing_first + 1], time_s, bits) > 0.0
        ):
            facing_first += 1
            knot += 1
            apex = facing[facing_first]
            _put(work[KNOTS, knot], apex.time_s, apex.bits, apex.epoch)
        apex = facing[facing_first]
        first = last = 0  # reuse the row's start, which is in the cache
        _put(chain[0], apex.time_s, apex.bits, apex.epoch)
    _put(chain[last + 1], time_s, bits, epoch)
    return knot, first, last + 1, facing_first, facing_last


@kernel.inline
def start(work: Workspace) -> Funnel:
    """Tie the string at the origin."""
    for row in range(3):
        _put(work[row, 0], 0.0, 0.0, 0)
    return 0, 0, 0, 0, 0


@kernel.inline
def pass_over(work: Workspace, funnel: Funnel, time_s: float, bits: float, epoch: int) -> Funnel:
    """Keep the string above a point of the floor."""
    return _extend(work, FLOOR, funnel, time_s, bits, epoch)


@kernel.inline
def pass_under(work: Workspace, funnel: Funnel, time_s: float, bits: float, epoch: int) -> Funnel:
    """Keep the string below a point of the ceiling."""
    knot, a, b, c, d = funnel
    knot, c, d, a, b = _extend(work, CEILING, (knot, c, d, a, b), time_s, bits, epoch)
    return knot, a, b, c, d


@kernel.inline
def finish(work: Workspace, funnel: Funnel, time_s: float, bits: float, epoch: int) -> int:
    """Tie the far end. Returns the number of straight segments between ``work[KNOTS]``."""
    knot, first, last, _, _ = pass_over(work, funnel, time_s, bits, epoch)
    for i in range(first + 1, last + 1):
        knot += 1
        point = work[FLOOR, i]
        _put(work[KNOTS, knot], point.time_s, point.bits, point.epoch)
    return knot


@kernel.inline
def segment(work: Workspace, i: int) -> tuple[float, float]:
    """The duration and the rate of a finished string's segment."""
    duration_s = work[KNOTS, i + 1].time_s - work[KNOTS, i].time_s
    bits = work[KNOTS, i + 1].bits - work[KNOTS, i].bits
    return duration_s, (bits / duration_s if duration_s > 0.0 and bits > 0.0 else 0.0)


@kernel.inline
def fill_bits(epochs: Epochs, work: Workspace, segments: int, bits: Floats) -> None:
    """Write what a finished string carries in each epoch."""
    for i in range(segments):
        _, rate_bps = segment(work, i)
        for k in range(work[KNOTS, i].epoch, work[KNOTS, i + 1].epoch):
            bits[k] = rate_bps * epochs[k].duration_s


@kernel
def pull(epochs: Epochs, floor_bits: Floats, ceiling_bits: Floats, work: Workspace, bits: Floats) -> None:
    """Write each epoch's ``bits`` on the string through any tunnel.

    The bounds hold at each epoch's end, and the string ends on the last point of the floor.
    """
    funnel, time_s, count = start(work), 0.0, len(epochs)
    for k in range(count - 1):
        time_s += epochs[k].duration_s
        funnel = pass_over(work, funnel, time_s, floor_bits[k], k + 1)
        funnel = pass_under(work, funnel, time_s, max(ceiling_bits[k], floor_bits[k]), k + 1)
    segments = finish(work, funnel, time_s + epochs[count - 1].duration_s, floor_bits[count - 1], count)
    fill_bits(epochs, work, segments, bits)
