"""The grid's records, and the expectation over the time and the kind of the next event.

An action is held until the next event, which comes at an exponential time, or the next stop (a
tick or the deadline). So a value V of a decision with ``left`` seconds to go is

    V = E[what is spent] + ∫ ρ e^(−ρτ) N(left − τ, state at τ) dτ + e^(−ρ·stop) V(at the stop),

where ρ is the rate of events and N the mean of V over what the event turns out to be. The integral
takes N as linear between the grid's times.
"""

import math
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from cocomp_base.arrays import Floats, record_dtype
from cocomp_base.compiler import kernel

# The grid's axes have node i at knee × i / (scale − i), so that finding a cell takes no search.
PARAMS = record_dtype(
    "rate_knee",
    "rate_scale",
    "share_knee",
    "share_scale",
    "busy_end_hz",
    "idle_end_hz",
    "arrival_hz",
    "helper_bps",
    "local_bps",
    "cell_bps",  # the side of a cell of ``unavoidable_bits``
)
# A time of the grid, in order of time left. ``stop`` is the next tick, or else the deadline.
TIME = record_dtype("left_s", "per_left", "room_bits", "per_room", stop=np.int64)
# A quadrature node of the integral above, ``after_s`` after a decision. ``event_weight`` multiplies N there,
# and ``stop_weight`` V. For the unavoidable bits U (see unavoidable.py), ``bits_weight`` replaces
# ``event_weight``, and the table at ``time_idx`` is multiplied by ``scale``.
NODE = record_dtype(
    "after_s", "left_s", "per_left", "scale", "event_weight", "stop_weight", "bits_weight", time_idx=np.int64
)
Params: TypeAlias = Annotated[Any, PARAMS]
ParamsRow: TypeAlias = Annotated[Any, list, PARAMS]
Times: TypeAlias = Annotated[Any, list, TIME]
Node: TypeAlias = Annotated[Any, NODE]
Nodes: TypeAlias = Annotated[Any, list, NODE]
BEFORE_EVENT, AT_DECISION = range(2)
NEGLIGIBLE = 1e-5
# The first nodes of a list count only for U. Their times depend on the state.
EXTRA_NODES = 2


class Grid(NamedTuple):
    """The axes of the value tables, the scenario's parameters, and the table of unavoidable bits.

    That table has the axes (before an event or at a decision, time, idle, local bits, the helper's load).
    """

    params: ParamsRow
    times: Times
    rates_bps: Floats
    shares: Floats
    unavoidable_bits: Floats


Pair: TypeAlias = tuple[float, float]


@kernel.inline
def event_hz(params: Params, idle: int) -> float:
    return params.arrival_hz + (params.idle_end_hz if idle else params.busy_end_hz)


@kernel
def build_nodes(grid: Grid, left_s: float, time_idx: int, idle: int, nodes: Nodes) -> tuple[int, float]:
    """Write a node for each time from ``time_idx`` to the stop. Return their count and N's weight now."""
    hz, stop = event_hz(grid.params[0], idle), grid.times[time_idx].stop
    count, survival, before_s, present = 0, 1.0, 0.0, 0.0
    while time_idx >= stop and survival > NEGLIGIBLE:
        node, time = nodes[count], grid.times[time_idx]
        node.time_idx, node.after_s, node.stop_weight = time_idx, left_s - time.left_s, 0.0
        node.left_s, node.per_left, node.scale = time.left_s, time.per_left, 1.0
        span = max(hz * (node.after_s - before_s), 1e-12)
        probability = -math.expm1(-span)
        early = survival * (1.0 - probability / span)
        if count:
            nodes[count - 1].event_weight += early
        else:
            present = early
        node.event_weight = survival * probability - early
        survival, before_s, count, time_idx = (
            survival * (1.0 - probability),
            node.after_s,
            count + 1,
            time_idx - 1,
        )
    nodes[count - 1].stop_weight = survival
    for n in range(count):
        nodes[n].bits_weight = nodes[n].event_weight
    return count, present


def empty_nodes(grid: Grid) -> Nodes:
    return np.empty(EXTRA_NODES + len(grid.times), NODE)


@kernel.inline
def solve_cell(params: Params, present: Floats, later: Pair, arrived: Pair, stay: float) -> tuple[Pair, Pair]:
    """V and N of one cell, for a busy and an idle helper, where V = ``later`` + ``present`` × N.

    After an arrival the mean of V is ``arrived`` + ``stay`` × V.
    """
    switches = params.busy_end_hz / event_hz(params, 0), params.idle_end_hz / event_hz(params, 1)
    known = (1.0 - switches[0]) * arrived[0], (1.0 - switches[1]) * arrived[1]
    stays = (1.0 - switches[0]) * stay, (1.0 - switches[1]) * stay
    diagonal = 1.0 - present[0] * stays[0], 1.0 - present[1] * stays[1]
    cross = present[0] * switches[0], present[1] * switches[1]
    given = later[0] + present[0] * known[0], later[1] + present[1] * known[1]
    scale = 1.0 / (diagonal[0] * diagonal[1] - cross[0] * cross[1])
    busy = scale * (diagonal[1] * given[0] + cross[0] * given[1])
    idle = scale * (diagonal[0] * given[1] + cross[1] * given[0])
    before = known[0] + stays[0] * busy + switches[0] * idle, known[1] + stays[1] * idle + switches[1] * busy
    return (busy, idle), before
