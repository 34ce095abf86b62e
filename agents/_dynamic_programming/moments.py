"""The grid's records, and the mean over the time and the kind of the next event.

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

# The grid's axes have node i at knee × i / (stretch − i), so that finding a cell takes no search.
LAW = record_dtype(
    "rate_knee",
    "rate_stretch",
    "share_knee",
    "share_stretch",
    "busy_end_hz",
    "idle_end_hz",
    "arrival_hz",
    "helper_bps",
    "local_bps",
    "cell_bps",  # the last is the side of a cell of ``unavoidable_bits``
)
# A time of the grid, in order of time left. ``stop`` is the next tick, or else the deadline.
MOMENT = record_dtype("left_s", "per_left", "room_bits", "per_room", stop=np.int64)
# A later time as seen from a decision, with the weights that N and V have there, and U's own weight of N.
# Its table of U is that of ``moment``, times ``scale``.
NODE = record_dtype(
    "after_s", "left_s", "per_left", "scale", "event_weight", "stop_weight", "bits_weight", moment=np.int64
)
ProcessParams: TypeAlias = Annotated[Any, LAW]
LawRow: TypeAlias = Annotated[Any, list, LAW]
Moments: TypeAlias = Annotated[Any, list, MOMENT]
Node: TypeAlias = Annotated[Any, NODE]
Nodes: TypeAlias = Annotated[Any, list, NODE]
BEFORE_EVENT, AT_DECISION = range(2)
NEGLIGIBLE = 1e-5
# So many nodes come first that weigh U alone, at times that depend on the state.
PROBES = 2


class Grid(NamedTuple):
    """``unavoidable_bits`` has the axes (N or U, moment, idle, the user's own bits, the helper's load)."""

    law: LawRow
    moments: Moments
    rates_bps: Floats
    shares: Floats
    unavoidable_bits: Floats


Pair: TypeAlias = tuple[float, float]


@kernel.inline
def event_hz(law: ProcessParams, idle: int) -> float:
    return law.arrival_hz + (law.idle_end_hz if idle else law.busy_end_hz)


@kernel
def lay_nodes(grid: Grid, left_s: float, moment: int, idle: int, nodes: Nodes) -> tuple[int, float]:
    """Weigh the moments from ``moment``, the next, to the stop. Returns their count and N's weight now."""
    hz, stop = event_hz(grid.law[0], idle), grid.moments[moment].stop
    count, survival, before_s, present = 0, 1.0, 0.0, 0.0
    while moment >= stop and survival > NEGLIGIBLE:
        node = nodes[count]
        node.moment, node.after_s, node.stop_weight = moment, left_s - grid.moments[moment].left_s, 0.0
        node.left_s, node.per_left, node.scale = (
            grid.moments[moment].left_s,
            grid.moments[moment].per_left,
            1.0,
        )
        span = max(hz * (node.after_s - before_s), 1e-12)
        chance = -math.expm1(-span)
        early = survival * (1.0 - chance / span)
        if count:
            nodes[count - 1].event_weight += early
        else:
            present = early
        node.event_weight = survival * chance - early
        survival, before_s, count, moment = survival * (1.0 - chance), node.after_s, count + 1, moment - 1
    nodes[count - 1].stop_weight = survival
    for n in range(count):
        nodes[n].bits_weight = nodes[n].event_weight
    return count, present


def room_for_nodes(grid: Grid) -> Nodes:
    return np.empty(PROBES + len(grid.moments), NODE)


@kernel.inline
def settle(law: ProcessParams, present: Floats, later: Pair, arrived: Pair, stay: float) -> tuple[Pair, Pair]:
    """V and N of one cell, for a busy and an idle helper, where V = ``later`` + ``present`` × N.

    After an arrival the mean of V is ``arrived`` + ``stay`` × V.
    """
    switches = law.busy_end_hz / event_hz(law, 0), law.idle_end_hz / event_hz(law, 1)
    known = (1.0 - switches[0]) * arrived[0], (1.0 - switches[1]) * arrived[1]
    stays = (1.0 - switches[0]) * stay, (1.0 - switches[1]) * stay
    own = 1.0 - present[0] * stays[0], 1.0 - present[1] * stays[1]
    cross = present[0] * switches[0], present[1] * switches[1]
    given = later[0] + present[0] * known[0], later[1] + present[1] * known[1]
    scale = 1.0 / (own[0] * own[1] - cross[0] * cross[1])
    busy = scale * (own[1] * given[0] + cross[0] * given[1])
    idle = scale * (own[0] * given[1] + cross[1] * given[0])
    before = known[0] + stays[0] * busy + switches[0] * idle, known[1] + stays[1] * idle + switches[1] * busy
    return (busy, idle), before
