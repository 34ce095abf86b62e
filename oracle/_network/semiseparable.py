"""The elimination of a semiseparable Laplacian, in a time linear in its nodes.

Each node has three vectors, its *generators*. The weight between node j and a later node i is

    Σ OUTGOING[j] × DECAY[j] × DECAY[j + 1] × … × DECAY[i − 1] × INCOMING[i],

summed over the vectors' entries. Eliminating a node keeps that form, and changes only the later nodes'
OUTGOING. One square matrix, ``fill_in``, gathers these changes. This is the recursion of celerite
(Foreman-Mackey et al., 2017), except that every pivot is a sum of weights, as in ``by_slot.py``.
"""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._network.vectors import NEGLIGIBLE, add, dot, fill, flushed, multiply

# Along the first axis of ``generators``. LATER[j] · OUTGOING[j] is the weight from j to all later nodes.
INCOMING, OUTGOING, DECAY, LATER = range(4)
# Rows of ``work``. Nodes go in blocks of four, so that ``fill_in`` is read only twice for each block.
_BLOCK, _PROBES, _BLOCK_DECAY, _SINK_FILL = 0, 4, 8, 9
WORK_ROWS = _SINK_FILL + 1


@kernel.inline
def _gather(fill_in: Floats, probes: Floats, block: Floats) -> None:
    """Set ``block`` to ``probes @ fill_in``, for four rows."""
    for row in range(len(fill_in)):
        s0 = s1 = s2 = s3 = 0.0
        for x in range(len(fill_in)):
            weight = fill_in[row, x]
            s0, s1 = s0 + weight * probes[0, x], s1 + weight * probes[1, x]
            s2, s3 = s2 + weight * probes[2, x], s3 + weight * probes[3, x]
        block[0, row], block[1, row], block[2, row], block[3, row] = s0, s1, s2, s3


@kernel.inline
def _pass_on(fill_in: Floats, decay: Floats, block: Floats, inverse_pivot: Floats) -> None:
    """Decay ``fill_in``, and add to it what four eliminated nodes pass on."""
    for row in range(len(fill_in)):
        s0, s1 = block[0, row] * inverse_pivot[0], block[1, row] * inverse_pivot[1]
        s2, s3 = block[2, row] * inverse_pivot[2], block[3, row] * inverse_pivot[3]
        kept = decay[row]
        for x in range(len(fill_in)):
            added = NEGLIGIBLE + s0 * block[0, x] + s1 * block[1, x] + s2 * block[2, x] + s3 * block[3, x]
            fill_in[row, x] = kept * decay[x] * fill_in[row, x] + added


@kernel.vectorised
def factorise(
    generators: Floats, to_sink: Floats, inverse_pivot: Floats, fill_in: Floats, work: Floats
) -> None:
    """Set ``inverse_pivot``, and change OUTGOING to that of the moment when each node is eliminated."""
    incoming, outgoing, decay = generators[INCOMING], generators[OUTGOING], generators[DECAY]
    later, count = generators[LATER], len(incoming)
    block, probes, block_decay, sink_fill = (
        work[_BLOCK:],
        work[_PROBES:],
        work[_BLOCK_DECAY],
        work[_SINK_FILL],
    )
    fill(later[count - 1], 0.0)
    for i in range(count - 1, 0, -1):
        for x in range(len(fill_in)):
            later[i - 1, x] = flushed(decay[i - 1, x] * (incoming[i, x] + later[i, x]))
    fill(fill_in, 0.0)
    fill(sink_fill, 0.0)
    for first in range(0, count, 4):
        stop = min(first + 4, count)
        fill(block_decay, 1.0)
        for i in range(first, stop):
            multiply(probes[i - first], block_decay, incoming[i])
            multiply(block_decay, block_decay, decay[i])
        _gather(fill_in, probes, block)
        for i in range(first, stop):
            row = block[i - first]
            add(row, 1.0, outgoing[i])
            for j in range(first, i):
                add(row, dot(block[j - first], incoming[i]) * inverse_pivot[j], block[j - first])
            sink = to_sink[i] + dot(sink_fill, incoming[i])
            total = sink + dot(row, later[i])
            inverse_pivot[i] = 1.0 / total if total > 0.0 else 0.0
            for x in range(len(row)):
                outgoing[i, x] = row[x]
                sink_fill[x] = flushed(decay[i, x] * (sink_fill[x] + sink * inverse_pivot[i] * row[x]))
            for j in range(4):
                multiply(block[j], block[j], decay[i])
        if stop < count:
            _pass_on(fill_in, block_decay, block, inverse_pivot[first:])


@kernel.on_demand
@kernel.vectorised
def solve(generators: Floats, inverse_pivot: Floats, values: Floats, carried: Floats) -> None:
    """Replace the right-hand side in ``values`` by the solution. ``carried`` is scratch space."""
    incoming, outgoing, decay = generators[INCOMING], generators[OUTGOING], generators[DECAY]
    fill(carried, 0.0)
    for i in range(len(incoming)):
        values[i] = value = (values[i] + dot(carried, incoming[i])) * inverse_pivot[i]
        for x in range(len(carried)):
            carried[x] = flushed(decay[i, x] * (carried[x] + value * outgoing[i, x]))
    fill(carried, 0.0)
    for i in range(len(incoming) - 1, -1, -1):
        multiply(carried, carried, decay[i])
        values[i] += dot(carried, outgoing[i]) * inverse_pivot[i]
        add(carried, values[i], incoming[i])
