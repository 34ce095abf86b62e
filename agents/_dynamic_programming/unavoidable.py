"""U, the mean number of bits that no policy could finish from a state.

Keeping both CPUs at work leaves the least on every future, so U needs no search, and no channel.
It never falls when bits are added, or are moved from the user to the helper. Its table keeps that
order exactly: the cells are square, and cut along the diagonal on which the sum of bits is fixed.
Otherwise a high price would turn errors of interpolation into reasons to let a CPU idle.

The axes are the local bits, up to what the user can still compute, and the helper's load: its buffer
and the user's other bits. Both are rates, bits / left, so that the kinks stay on the grid's lines.
"""

import math

from agents._dynamic_programming import time_grid
from agents._dynamic_programming.time_grid import AT_DECISION, BEFORE_EVENT, EXTRA_NODES, Grid, Node, Nodes
from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel


@kernel.inline
def _at(grid: Grid, kind: int, node: Node, idle: int, waiting_bits: float, buffer_bits: float) -> float:
    table, cell_bps, t = grid.unavoidable_bits, grid.params[0].cell_bps, node.time_idx
    local_cells, load_cells = table.shape[3] - 1, table.shape[4] - 1
    cell_bits, per_cell = cell_bps * node.left_s, node.per_left / cell_bps
    local_bits = min(waiting_bits, local_cells * cell_bits)
    load_bits = buffer_bits + (waiting_bits - local_bits)
    beyond_bits = max(load_bits - load_cells * cell_bits, 0.0)
    local, load = local_bits * per_cell, (load_bits - beyond_bits) * per_cell
    i, j = min(int(local), local_cells - 1), min(int(load), load_cells - 1)
    across, up = local - i, load - j
    more_local, more_load = table[kind, t, idle, i + 1, j], table[kind, t, idle, i, j + 1]
    if across + up <= 1.0:
        corner = table[kind, t, idle, i, j]
        bits = corner + across * (more_local - corner) + up * (more_load - corner)
    else:
        corner = table[kind, t, idle, i + 1, j + 1]
        bits = corner + (1.0 - up) * (more_local - corner) + (1.0 - across) * (more_load - corner)
    return beyond_bits + node.scale * bits


@kernel.inline
def weighted_bits(grid: Grid, node: Node, idle: int, waiting_bits: float, buffer_bits: float) -> float:
    """A node's term in the mean of U, with these bits there."""
    bits = 0.0
    if node.bits_weight > 0.0:
        bits += node.bits_weight * _at(grid, BEFORE_EVENT, node, idle, waiting_bits, buffer_bits)
    if node.stop_weight > 0.0:
        bits += node.stop_weight * _at(grid, AT_DECISION, node, idle, waiting_bits, buffer_bits)
    return bits


@kernel
def place_extra_nodes(
    grid: Grid, nodes: Nodes, left_s: float, idle: int, waiting_bits: float, buffer_bits: float
) -> None:
    """Put the extra nodes at the times when CPUs at full speed would clear the helper's load, and all bits.

    A slower action lags most there, and may have caught up by the next grid time, where it would seem safe.
    """
    params = grid.params[0]
    helper_bps, hz = idle * params.helper_bps, time_grid.event_hz(params, idle)
    load_bits = buffer_bits + max(waiting_bits - params.local_bps * left_s, 0.0)
    clear_s = load_bits / helper_bps, (waiting_bits + idle * buffer_bits) / (helper_bps + params.local_bps)
    for n in range(EXTRA_NODES, len(nodes)):
        nodes[n].bits_weight = nodes[n].event_weight
    for k in range(EXTRA_NODES):
        extra, after_s, n = nodes[k], clear_s[k], EXTRA_NODES
        while n < len(nodes) and not after_s < nodes[n].after_s:
            n += 1
        extra.bits_weight = extra.event_weight = extra.stop_weight = extra.after_s = 0.0
        if n == len(nodes):
            continue
        extra.time_idx, extra.after_s, extra.left_s = nodes[n].time_idx + 1, after_s, left_s - after_s
        extra.per_left, extra.scale = 1.0 / extra.left_s, extra.left_s * grid.times[extra.time_idx].per_left
        # Each extra node takes half of what the trapezoid rule would give it, from its two neighbours.
        before_s = nodes[n - 1].after_s if n > EXTRA_NODES else 0.0
        rate = 0.25 * hz * math.exp(-hz * nodes[n].after_s)
        extra.bits_weight = rate * (nodes[n].after_s - before_s)
        nodes[n].bits_weight -= rate * (after_s - before_s)
        if n > EXTRA_NODES:
            nodes[n - 1].bits_weight -= rate * (nodes[n].after_s - after_s)


@kernel
def least_later_bits(grid: Grid, nodes: Nodes, idle: int, waiting_bits: float, buffer_bits: float) -> float:
    """U over the later grid times, if both CPUs keep at work and the helper takes its buffer first."""
    params, total_bits = grid.params[0], 0.0
    for n in range(len(nodes)):
        node = nodes[n]
        spare_bits = idle * params.helper_bps * node.after_s - buffer_bits
        waiting = max(waiting_bits - params.local_bps * node.after_s - max(spare_bits, 0.0), 0.0)
        total_bits += weighted_bits(grid, node, idle, waiting, max(-spare_bits, 0.0))
    return total_bits


@kernel
def fill(grid: Grid, t: int, weights: Floats, more_bits: float, nodes: Nodes, present: Floats) -> None:
    """Fill one grid time. An arrival is k cells with probability ``weights[k]``, plus ``more_bits``."""
    params, left_s = grid.params[0], grid.times[t].left_s
    values, before = grid.unavoidable_bits[AT_DECISION, t], grid.unavoidable_bits[BEFORE_EVENT, t]
    local_cells, load_cells, cell_bits = values.shape[1] - 1, values.shape[2] - 1, params.cell_bps * left_s
    for idle in range(2):
        count, present[idle] = time_grid.build_nodes(grid, left_s, t - 1, idle, nodes)
        for i in range(local_cells + 1):
            for j in range(load_cells + 1):
                values[idle, i, j] = least_later_bits(grid, nodes[:count], idle, i * cell_bits, j * cell_bits)
    # Arrivals only add bits, so the cells that they lead to are solved first.
    for i in range(local_cells, -1, -1):
        for j in range(load_cells, -1, -1):
            busy_bits = idle_bits = more_bits
            stay = 0.0
            for k in range(len(weights)):
                local = min(i + k, local_cells)
                load = min(j + k - (local - i), load_cells)
                busy_bits += weights[k] * (i + j + k - local - load) * cell_bits
                idle_bits += weights[k] * (i + j + k - local - load) * cell_bits
                if local == i and load == j:
                    stay += weights[k]
                else:
                    busy_bits += weights[k] * values[0, local, load]
                    idle_bits += weights[k] * values[1, local, load]
            later = values[0, i, j], values[1, i, j]
            now, mean = time_grid.solve_cell(params, present, later, (busy_bits, idle_bits), stay)
            for idle in range(2):
                values[idle, i, j], before[idle, i, j] = now[idle], mean[idle]


@kernel
def at_start_bits(grid: Grid, idle: int, sizes_bits: Floats, buffer_bits: float, nodes: Nodes) -> float:
    """The mean of U at an episode's start, over equally likely sizes of its first data."""
    node, last, total_bits = nodes[0], len(grid.times) - 1, 0.0
    node.time_idx, node.scale = last, 1.0
    node.left_s, node.per_left = grid.times[last].left_s, grid.times[last].per_left
    for bits in sizes_bits:
        total_bits += _at(grid, AT_DECISION, node, idle, bits, buffer_bits)
    return total_bits / len(sizes_bits)
