"""Dynamic programming for the best causal policy.

A state's cost to go is price × U + V. U, the bits that no policy could finish, has a table of its own.
V is the rest: the least mean of energy + price × the rise in U that the actions cause. So V stays as
small as an energy at any price, and so do the errors of its interpolation.

The grid measures waiting bits as a rate, bits / left, and buffered bits as a share of what the
helper could still compute. There V's kinks stay on fixed grid lines, and beyond the grid, where
no bit more can be finished, V is constant.
"""

import math
from typing import NamedTuple

from agents._dynamic_programming import time_grid
from agents._dynamic_programming.time_grid import AT_DECISION, BEFORE_EVENT, EXTRA_NODES, Grid, Nodes
from agents._dynamic_programming.unavoidable import least_later_bits, place_extra_nodes, weighted_bits
from cocomp_base.arrays import Float32Array, Floats
from cocomp_base.compiler import kernel
from cocomp_env._internal import fluid_queue
from oracle._internal import physics, records


class Decision(NamedTuple):
    """A state, and the tables of the two nearest channels, with axes (N or V, time, idle, rate, share)."""

    waiting_bits: float
    buffer_bits: float
    left_s: float
    idle: int
    nodes: Nodes
    table: Float32Array
    other_table: Float32Array
    other_weight: float


@kernel.inline
def _cell(nodes: Floats, knee: float, scale: float, value: float) -> tuple[int, float]:
    i = min(int(scale * value / (value + knee)), len(nodes) - 2)
    return i, (value - nodes[i]) / (nodes[i + 1] - nodes[i])


@kernel.inline
def _blend(plane: Float32Array, i: int, across: float, j: int, up: float) -> float:
    low = plane[i, j] + up * (plane[i, j + 1] - plane[i, j])
    high = plane[i + 1, j] + up * (plane[i + 1, j + 1] - plane[i + 1, j])
    return low + across * (high - low)


@kernel
def expected_cost_j(
    grid: Grid, constants: records.Constants, state: Decision, radio_bps: float, local_bps: float
) -> float:
    """The cost to go of holding these rates, less the present terms, which no action changes."""
    params, price, idle = grid.params[0], constants.unfinished_j_per_bit, state.idle
    rates = fluid_queue.Rates(radio_bps, local_bps, idle * physics.helper_bps(constants))
    hz, stop_s = time_grid.event_hz(params, idle), state.nodes[len(state.nodes) - 1].after_s
    full_s, dry_s = fluid_queue.phases(
        state.waiting_bits, state.buffer_bits, constants.buffer_bits, rates, stop_s
    )
    cost_j = fluid_queue.energy_j(
        constants, rates, -math.expm1(-hz * full_s) / hz, -math.expm1(-hz * dry_s) / hz
    )
    top_bps = grid.rates_bps[len(grid.rates_bps) - 1]
    for n in range(len(state.nodes)):
        node = state.nodes[n]
        time = grid.times[node.time_idx]
        waiting_bits, buffer_bits = fluid_queue.levels(
            state.waiting_bits, state.buffer_bits, rates, full_s, dry_s, node.after_s
        )
        cost_j += price * weighted_bits(grid, node, idle, waiting_bits, buffer_bits)
        if n < EXTRA_NODES:
            continue
        i, across = _cell(
            grid.rates_bps, params.rate_knee, params.rate_scale, min(waiting_bits * time.per_left, top_bps)
        )
        j, up = _cell(
            grid.shares, params.share_knee, params.share_scale, min(buffer_bits * time.per_room, 1.0)
        )
        for kind in range(2 if node.stop_weight > 0.0 else 1):
            value_j = _blend(state.table[kind, node.time_idx, idle], i, across, j, up)
            if state.other_weight > 0.0:
                other_j = _blend(state.other_table[kind, node.time_idx, idle], i, across, j, up)
                value_j += state.other_weight * (other_j - value_j)
            cost_j += value_j * (node.stop_weight if kind == AT_DECISION else node.event_weight)
    return cost_j


@kernel
def _better(
    grid: Grid,
    constants: records.Constants,
    state: Decision,
    best: tuple[float, float, float],
    radio_bps: float,
    local_bps: float,
) -> tuple[float, float, float]:
    """The cheaper of ``best``, a (cost, radio rate, local rate), and these rates brought into range."""
    radio_bps = min(max(radio_bps, 0.0), physics.helper_bps(constants))
    local_bps = min(max(local_bps, 0.0), physics.local_bps(constants))
    if radio_bps == best[1] and local_bps == best[2]:
        return best
    cost_j = expected_cost_j(grid, constants, state, radio_bps, local_bps)
    return (cost_j, radio_bps, local_bps) if cost_j < best[0] else best


@kernel
def _descend(
    grid: Grid,
    constants: records.Constants,
    state: Decision,
    best: tuple[float, float, float],
    step: float,
    finest: float,
) -> tuple[float, float, float]:
    """Pattern search along each rate and along their fixed sum, where the cost has its kinks."""
    needed_bps = state.waiting_bits / state.left_s
    scale_bps = max(best[1] + best[2], min(needed_bps, physics.helper_bps(constants)))
    direction, failures = 0, 0
    for _ in range(300):
        move_bps = step * scale_bps * (1 - 2 * (direction % 2))
        radio_move = move_bps if direction < 4 else 0.0
        local_move = 0.0 if direction < 2 else -move_bps
        if 2 <= direction < 4:  # stay on the diagonal at a bound of the local rate
            local_move = min(max(local_move, -best[2]), physics.local_bps(constants) - best[2])
            radio_move = -local_move
        tried = _better(grid, constants, state, best, best[1] + radio_move, best[2] + local_move)
        if tried[0] < best[0]:
            best, failures = tried, 0
            continue
        direction, failures = (direction + 1) % 6, failures + 1
        if failures == 6:
            step, failures = step / 3.0, 0
            if step < finest:
                break
    # Rates that just finish in time lie on a kink, which a search only comes near.
    needed_bps *= 1.0 + 1e-6
    best = _better(grid, constants, state, best, needed_bps - best[2], best[2])
    return _better(grid, constants, state, best, best[1], needed_bps - best[1])


@kernel
def _scan(
    grid: Grid, constants: records.Constants, state: Decision, points: int
) -> tuple[float, float, float]:
    """The best of a coarse set of actions, since the cost has plateaus and need not be convex."""
    best, needed_bps = (math.inf, -1.0, -1.0), state.waiting_bits / state.left_s
    top_bps = min(physics.helper_bps(constants), 8.0 * needed_bps)
    all_out_bps = state.idle * physics.helper_bps(constants), physics.local_bps(constants)
    best = _better(grid, constants, state, best, all_out_bps[0], all_out_bps[1])
    for i in range(points):
        for duty in range(2):
            best = _better(grid, constants, state, best, top_bps * i / points, duty * needed_bps)
    return best


@kernel
def improve(
    grid: Grid,
    constants: records.ConstantRows,
    time_idx: int,
    table: Float32Array,
    actions: Floats,
    nodes: Nodes,
    later_j: Floats,
    present: Floats,
) -> None:
    """Set ``later_j`` to V at one grid time, less ``present`` × N there.

    ``actions`` holds the best rates of the previous grid time, which are close, and is updated.
    """
    left_s, room_bits = grid.times[time_idx].left_s, grid.times[time_idx].room_bits
    for idle in range(2):
        count, present[idle] = time_grid.build_nodes(grid, left_s, time_idx - 1, idle, nodes[EXTRA_NODES:])
        used = nodes[: EXTRA_NODES + count]
        for i in range(len(grid.rates_bps)):
            for j in range(len(grid.shares)):
                waiting_bits, buffer_bits = grid.rates_bps[i] * left_s, grid.shares[j] * room_bits
                place_extra_nodes(grid, used, left_s, idle, waiting_bits, buffer_bits)
                state = Decision(waiting_bits, buffer_bits, left_s, idle, used, table, table, 0.0)
                earlier, beside = actions[idle, i, j], actions[idle, max(i - 1, 0), j]
                best = _scan(grid, constants[0], state, 1)
                best = _better(grid, constants[0], state, best, earlier[0], earlier[1])
                best = _better(grid, constants[0], state, best, beside[0], beside[1])
                cost_j, earlier[0], earlier[1] = _descend(grid, constants[0], state, best, 0.06, 0.005)
                least_bits = least_later_bits(grid, used, idle, waiting_bits, buffer_bits)
                later_j[idle, i, j] = cost_j - constants[0].unfinished_j_per_bit * least_bits


@kernel
def fill_time(
    grid: Grid, time_idx: int, later_j: Floats, present: Floats, arrival: Floats, table: Float32Array
) -> None:
    """Fill one grid time, where V = ``later_j`` + ``present`` × N and N is the mean of V after an event.

    After an arrival V is ``arrival @ V``. Arrivals only add bits, so substitution from the top of
    the rate axis leaves two unknowns at a time, one for each state of the helper.
    """
    params, values, before = grid.params[0], table[AT_DECISION, time_idx], table[BEFORE_EVENT, time_idx]
    for i in range(len(grid.rates_bps) - 1, -1, -1):
        for j in range(len(grid.shares)):
            busy_j = idle_j = 0.0
            for above in range(i + 1, len(grid.rates_bps) if params.arrival_hz else 0):
                busy_j += arrival[i, above] * values[0, above, j]
                idle_j += arrival[i, above] * values[1, above, j]
            later = later_j[0, i, j], later_j[1, i, j]
            now, mean = time_grid.solve_cell(params, present, later, (busy_j, idle_j), arrival[i, i])
            for idle in range(2):
                values[idle, i, j], before[idle, i, j] = now[idle], mean[idle]


@kernel
def choose(
    grid: Grid,
    constants: records.ConstantRows,
    tables: Float32Array,
    channels: Floats,
    left_s: Floats,
    waiting_bits: Floats,
    buffer_bits: Floats,
    availability: Floats,
    nodes: Nodes,
    rates_bps: Floats,
) -> None:
    """The best rates for states off the grid. ``channels`` are fractional indices into ``tables``."""
    last = len(grid.times) - 1
    for row in range(len(left_s)):
        rates_bps[row, 0] = rates_bps[row, 1] = 0.0
        waiting, buffered = waiting_bits[row], buffer_bits[row]
        if waiting == 0.0 or left_s[row] == 0.0:
            continue
        # A float32 observation puts a tick a little to either side of its grid time.
        time_idx = last - 1
        while time_idx > 0 and grid.times[time_idx].left_s > left_s[row] - 3e-7 * grid.times[last].left_s:
            time_idx -= 1
        idle, channel = int(availability[row]), int(channels[row])
        count, _ = time_grid.build_nodes(grid, left_s[row], time_idx, idle, nodes[EXTRA_NODES:])
        used = nodes[: EXTRA_NODES + count]
        place_extra_nodes(grid, used, left_s[row], idle, waiting, buffered)
        other, weight = tables[min(channel + 1, len(tables) - 1)], channels[row] - channel
        state = Decision(waiting, buffered, left_s[row], idle, used, tables[channel], other, weight)
        # The radio's cost bends within a bandwidth, so a narrow band needs finer steps.
        finest = min(max(0.004 * constants[row].bandwidth_hz * left_s[row] / waiting, 1e-5), 0.001)
        best = _descend(grid, constants[row], state, _scan(grid, constants[row], state, 5), 0.15, finest)
        rates_bps[row, 0], rates_bps[row, 1] = best[1], best[2]
