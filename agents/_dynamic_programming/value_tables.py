"""The causal optimum's grid and its tables of values: building and caching them."""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from agents._dynamic_programming import bellman, unavoidable
from agents._dynamic_programming.time_grid import AT_DECISION, BEFORE_EVENT, PARAMS, TIME, Grid, empty_nodes
from cocomp_base.arrays import Float32Array, Floats
from cocomp_base.cache import Arrays, cached_arrays
from cocomp_base.checks import check_memory
from cocomp_base.compiler import fingerprint
from cocomp_base.errors import InputError
from cocomp_base.progress import progress_bar
from cocomp_base.threads import map_threads
from cocomp_env import Scenario
from cocomp_env._internal import LinkModel

# Cells along each axis at resolution 1.
_TIMES, _RATES, _SHARES, _CHANNELS, _SQUARES = 40, 64, 28, 18, 128
_MAX_TIMES = 250
# Channels are evenly spaced in this root of the fade, which is dense where most of them fall.
_FADE_ROOT, _FADE_RANGE = 7.0, (2e-5, 9.0)
_TOO_LARGE = "causal-optimal's tables", "lower the resolution or decide less often"


def _axis(cells: int, top: float, knee: float, kink: float = 0.0) -> tuple[Floats, float, float]:
    """Nodes from 0 to ``top`` that thin out past ``knee``, with that knee moved to put one on ``kink``."""
    node = round(cells * kink * (top + knee) / (top * (kink + knee)))
    if 0 < node < cells and node * top > cells * kink:
        knee = kink * top * (cells - node) / (node * top - cells * kink)
    scale, index = cells * (top + knee) / top, np.arange(cells + 1)
    return knee * index / (scale - index), knee, scale


def _grid_times(scenario: Scenario, params: NDArray[np.void], resolution: float) -> NDArray[np.void]:
    deadline_s = scenario.deadline_s
    interval_s = min(scenario.decision_interval_s or math.inf, deadline_s)
    events = deadline_s * (params["arrival_hz"] + max(params["idle_end_hz"], params["busy_end_hz"]))
    ticks = math.ceil(deadline_s / interval_s - 1e-6)
    if max(events, ticks) > _MAX_TIMES:
        raise InputError(
            f"causal-optimal handles up to {_MAX_TIMES} ticks or events in an episode, and this scenario has "
            f"{max(events, ticks):,.0f}; lengthen decision_interval_s, mean_idle_s, mean_busy_s or mean_gap_s"
        )
    cells = resolution * max(_TIMES, min(2 * events, 200))
    stops_s = [0.0, *(deadline_s - tick * interval_s for tick in reversed(range(ticks)))]
    left_s, stops = [0.0], [0]
    for low_s, high_s in zip(stops_s, stops_s[1:], strict=False):  # noqa: RUF007
        count = math.ceil(cells * (high_s - low_s) / deadline_s - 1e-6)
        stop = len(left_s) - 1
        left_s += np.linspace(low_s, high_s, max(count, 1) + 1)[1:].tolist()
        stops += [stop] * (len(left_s) - len(stops) - 1) + [len(left_s) - 1]
    times = np.zeros(len(left_s), TIME)
    times["left_s"], times["stop"] = left_s, stops
    limit_bits = math.inf if scenario.buffer_bits is None else scenario.buffer_bits
    times["room_bits"] = np.minimum(
        times["left_s"] * scenario.helper_hz / scenario.cycles_per_bit, limit_bits
    )
    for name, inverse in (("left_s", "per_left"), ("room_bits", "per_room")):
        np.divide(1.0, times[name], out=times[inverse], where=times[name] > 0)
    return times


def _periods_s(scenario: Scenario) -> tuple[float, float]:
    """The helper's mean busy and idle periods. The equations divide by both, so neither is 0 or infinite."""
    if scenario.mean_busy_s == 0:
        return scenario.deadline_s, 1e9 * scenario.deadline_s
    return scenario.mean_busy_s, scenario.mean_idle_s


def build_grid(scenario: Scenario, resolution: float) -> Grid:
    params = np.zeros(1, PARAMS)
    params["busy_end_hz"], params["idle_end_hz"] = np.reciprocal(_periods_s(scenario))
    params["arrival_hz"] = 1 / (scenario.mean_gap_s or math.inf)
    times = _grid_times(scenario, params[0], resolution)
    model = LinkModel.of(scenario)
    local_bps, top_bps = model.local_bps, model.local_bps + model.helper_bps
    load_bits = max(model.mean_load_bits, 1e-6 * top_bps * scenario.deadline_s)
    # Every tick interpolates once more, which blurs the values unless the cells shrink.
    ticks = len(np.unique(times["stop"])) - 1
    finer = min(max(ticks / 20, 1.0), 5.0) ** 0.5
    rates_bps, params["rate_knee"], params["rate_scale"] = _axis(
        max(round(resolution * finer * _RATES), 2), top_bps, 1.5 * load_bits / scenario.deadline_s, local_bps
    )
    room_bits = times["room_bits"][-1]
    shares, params["share_knee"], params["share_scale"] = _axis(
        max(round(resolution * finer * _SHARES * min(room_bits / load_bits, 1.0) ** 0.25), 1),
        1.0,
        2 * load_bits / max(room_bits, 1e-3 * load_bits),
    )
    # The square cells put a line on the local CPU's speed, unless that is next to nothing.
    squares = resolution * finer * _SQUARES
    local_cells = max(round(squares * local_bps / top_bps), 1)
    params["helper_bps"], params["local_bps"] = model.helper_bps, local_bps
    params["cell_bps"] = cell_bps = max(local_bps / local_cells, top_bps / (4 * squares))
    shape = (2, len(times), 2, local_cells + 1, max(math.ceil((top_bps - local_bps) / cell_bps), 1) + 1)
    check_memory(8 * math.prod(shape), *_TOO_LARGE)
    return Grid(params, times, rates_bps, shares, np.zeros(shape))


def fades(scenario: Scenario, resolution: float) -> Floats:
    """The grid's channels, as multiples of the mean gain."""
    if scenario.fading == "none":
        return np.ones(1)
    low, high = np.power(_FADE_RANGE, 1 / _FADE_ROOT)
    return np.linspace(low, high, max(round(resolution * _CHANNELS), 4)) ** _FADE_ROOT


def _sizes_bits(scenario: Scenario) -> Floats:
    """Equally likely sizes of an arrival, or the one size of one-shot data."""
    if scenario.mean_gap_s is None:
        return np.array([LinkModel.of(scenario).mean_load_bits])
    shares = (np.arange(256) + 0.5) / 256
    return scenario.min_arrival_bits + shares * (scenario.max_arrival_bits - scenario.min_arrival_bits)


def _interpolation_weights(nodes: Floats, values: Floats) -> Floats:
    """For each row of equally likely values, the weights that interpolation gives the nodes."""
    count, rows = len(nodes), len(values)
    position = np.interp(values, nodes, np.arange(count))
    cell = np.minimum(position.astype(np.int64), count - 2)
    flat, up = (cell + count * np.arange(rows)[:, None]).ravel(), (position - cell).ravel()
    weights = np.bincount(flat, 1 - up, rows * count) + np.bincount(flat + 1, up, rows * count)
    return weights.reshape(rows, count) / values.shape[1]


def _fill_unavoidable(scenario: Scenario, grid: Grid) -> None:
    params, table = grid.params[0], grid.unavoidable_bits
    sizes_bits = _sizes_bits(scenario) * (params["arrival_hz"] > 0)
    for idle, switch_hz in enumerate((params["busy_end_hz"], params["idle_end_hz"])):
        table[BEFORE_EVENT, 0, idle] = (
            sizes_bits.mean() * params["arrival_hz"] / (params["arrival_hz"] + switch_hz)
        )
    nodes, present = empty_nodes(grid), np.empty(2)
    for time_idx in range(1, len(grid.times)):
        steps_bits = np.arange(sum(table.shape[3:])) * params["cell_bps"] * grid.times["left_s"][time_idx]
        probabilities = np.trim_zeros(_interpolation_weights(steps_bits, sizes_bits[None])[0], "b")
        unavoidable.fill(
            grid, time_idx, probabilities, np.maximum(sizes_bits - steps_bits[-1], 0).mean(), nodes, present
        )


def _fill(scenario: Scenario, grid: Grid, arrivals: list[Floats], fade: float, table: Float32Array) -> None:
    """One channel's table, backwards from the deadline."""
    constants, shape = LinkModel.of(scenario).constants(scenario.channel_gain * fade), table.shape[2:]
    table[:, 0] = 0.0
    actions, later_j, present = np.zeros((*shape, 2)), np.empty(shape), np.empty(2)
    nodes = empty_nodes(grid)
    for time_idx in range(1, len(grid.times)):
        bellman.improve(grid, constants, time_idx, table, actions, nodes, later_j, present)
        bellman.fill_time(grid, time_idx, later_j, present, arrivals[time_idx], table)


def start_costs_j(scenario: Scenario, grid: Grid, tables: Float32Array) -> Floats:
    """The expected cost of an episode, for each of the grid's channels."""
    sizes_bits, buffer_bits = _sizes_bits(scenario), scenario.initial_buffer_bits
    rates = _interpolation_weights(grid.rates_bps * scenario.deadline_s, sizes_bits[None])[0]
    shares = _interpolation_weights(grid.shares, np.array([[buffer_bits * grid.times["per_room"][-1]]]))[0]
    periods_s = np.array(_periods_s(scenario))
    states = periods_s / periods_s.sum()
    left_bits = states @ [
        unavoidable.at_start_bits(grid, idle, sizes_bits, buffer_bits, empty_nodes(grid)) for idle in range(2)
    ]
    rest_j = np.einsum("csij,s,i,j->c", tables[:, AT_DECISION, -1], states, rates, shares)
    return rest_j + LinkModel.of(scenario).require_price() * left_bits


def affordable(scenario: Scenario, resolutions: tuple[float, ...], factor: float) -> float | None:
    """The first of these resolutions whose tables take at most ``factor`` times the default work."""
    for resolution in resolutions:
        grid = build_grid(scenario, resolution)
        # A decision has a node for each grid time up to its stop.
        nodes = (np.arange(1, len(grid.times)) - grid.times["stop"][:-1]).sum()
        work = len(fades(scenario, resolution)) * nodes * len(grid.rates_bps) * len(grid.shares)
        if work <= factor * _CHANNELS * _TIMES**2 / 2 * _RATES * _SHARES:
            return resolution
    return None


def cache_key(scenario: Scenario, grid: Grid, channels: Floats) -> tuple[object, ...]:
    """The code that fills the tables, and all of its inputs."""
    code = fingerprint(sys.modules[__name__], bellman.improve, bellman.fill_time, unavoidable.fill)
    constants = LinkModel.of(scenario).constants(scenario.channel_gain * channels)
    inputs = grid.params, grid.times, grid.rates_bps, grid.shares, constants, _sizes_bits(scenario)
    return code, grid.unavoidable_bits.shape, [array.tolist() for array in inputs]


def value_tables(
    scenario: Scenario, grid: Grid, resolution: float, threads: int | None = None
) -> Float32Array:
    """A table for each channel, built or read from the cache. This also fills the grid's table of U."""
    channels = fades(scenario, resolution)
    shape = (len(channels), 2, len(grid.times), 2, len(grid.rates_bps), len(grid.shares))
    check_memory(12 * math.prod(shape), *_TOO_LARGE)

    def build() -> Arrays:
        tables = np.empty(shape, np.float32)
        _fill_unavoidable(scenario, grid)
        levels_bits = np.outer(np.maximum(grid.times["left_s"], 1e-40), grid.rates_bps)
        arrivals = [
            _interpolation_weights(bits, bits[:, None] + _sizes_bits(scenario)) for bits in levels_bits
        ]
        with progress_bar("Building causal-optimal's tables", len(channels)) as advance:

            def fill(channel: int) -> None:
                _fill(scenario, grid, arrivals, channels[channel], tables[channel])
                advance(1)

            map_threads(fill, range(len(channels)), threads)
        return {"tables": tables, "unavoidable_bits": grid.unavoidable_bits}

    arrays = cached_arrays("tables", cache_key(scenario, grid, channels), build)
    grid.unavoidable_bits[:] = arrays["unavoidable_bits"]
    return arrays["tables"]
