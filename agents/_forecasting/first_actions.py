"""Combining the first actions of several plans, one for each possible future, into one action.

This is the newsvendor rule: take the highest planned rate whose last bit costs less than the probability
of needing it times the price of an unfinished bit, and never less than the median planned rate.
"""

import math
from typing import Annotated, Any, NamedTuple, TypeAlias

from cocomp_base.arrays import Floats, Starts, record_dtype
from cocomp_base.compiler import kernel
from oracle._internal import physics, records

# The first action of one future's plan. Beyond ``room_bps`` a sent bit would never be computed.
FIRST_ACTION = record_dtype("radio_bps", "local_bps", "room_bps", uses_cpu=bool, spares_cpu=bool)
FirstAction: TypeAlias = Annotated[Any, FIRST_ACTION]
FirstActions: TypeAlias = Annotated[Any, list, FIRST_ACTION]
# The helper is overfilled again at each step that allows it, so that risk counts several times.
_OVERFILLING = 4.0


class ForecastMargins(NamedTuple):
    """Safety margins against forecast errors. The defaults were tuned on training and validation splits.

    Attributes:
        radio: A bit that should have been sent by now costs this many unfinished ones.
        local: The same for a bit that should have been computed locally.
        patience: This share of the local CPU's later time is counted on before it starts.
        spread: A factor on the forecaster's errors.
        arrivals: A factor on the mean of the data still to come.
    """

    radio: float = 0.7
    local: float = 2.0
    patience: float = 0.8
    spread: float = 1.0
    arrivals: float = 1.0


@kernel.inline
def _read_plan(
    epochs: records.Epochs,
    plan: records.Schedule,
    link: records.Constants,
    patience: float,
    action: FirstAction,
) -> None:
    top_bps, present_s = physics.local_bps(link), epochs[0].duration_s
    left_s = free_s = local_bits = 0.0
    for k in range(len(epochs)):
        left_s += epochs[k].duration_s
        free_s += epochs[k].duration_s * epochs[k].availability
        local_bits += plan[k].local_bits
    action.radio_bps = plan[0].offloaded_bits / present_s
    # A local bit costs the same at any time, so it waits until it is known to be needed.
    action.local_bps = min(
        max(local_bits - patience * top_bps * (left_s - present_s), 0.0) / present_s, top_bps
    )
    action.room_bps = max(free_s * physics.helper_bps(link) - link.initial_buffer_bits, 0.0) / present_s
    action.uses_cpu = local_bits >= 0.5 * top_bps * present_s
    action.spares_cpu = local_bits < (1.0 - 1e-6) * top_bps * left_s


@kernel.inline
def _radio_bps(
    firsts: FirstActions, weights: Floats, link: records.Constants, margins: ForecastMargins
) -> float:
    price, rate_bps, most_bps, overfilled = link.unfinished_j_per_bit, 0.0, math.inf, 0.0
    for j in range(len(firsts)):
        planned_bps, needed = firsts[j].radio_bps, 0.0
        for i in range(len(firsts)):
            needed += weights[i] * (firsts[i].radio_bps >= planned_bps)
        if needed < 0.5:
            planned_bps = min(planned_bps, physics.rate_at_price(margins.radio * price * needed, link))
        rate_bps = max(rate_bps, planned_bps)
        # A sent bit cannot be taken back, though the local CPU might have had time for it.
        overfilled += weights[j] * firsts[j].spares_cpu
        if _OVERFILLING * price * overfilled > physics.local_j_per_bit(link) and firsts[j].spares_cpu:
            most_bps = min(most_bps, firsts[j].room_bps)
    return min(rate_bps, most_bps)


@kernel.inline
def _local_bps(
    firsts: FirstActions, weights: Floats, link: records.Constants, margins: ForecastMargins
) -> float:
    rate_bps = wasted_j_per_bit = 0.0
    for j in range(len(firsts)):  # starting early is a waste only if the CPU would never have been needed
        wasted_j_per_bit += weights[j] * (not firsts[j].uses_cpu) * physics.local_j_per_bit(link)
    for j in range(len(firsts)):
        needed = 0.0
        for i in range(len(firsts)):
            needed += weights[i] * (firsts[i].local_bps >= firsts[j].local_bps)
        if needed >= 0.5 or margins.local * link.unfinished_j_per_bit * needed >= wasted_j_per_bit:
            rate_bps = max(rate_bps, firsts[j].local_bps)
    return rate_bps


@kernel
def aggregate_actions(
    margins: ForecastMargins,
    weights: Floats,
    epochs: records.Epochs,
    starts: Starts,
    constants: records.ConstantRows,
    schedule: records.Schedule,
    firsts: FirstActions,
    rates_bps: Floats,
) -> None:
    """Write each row's two rates. Its futures come in order of rising capacity; ``firsts`` is scratch."""
    for row in range(len(rates_bps)):
        link = constants[row * len(firsts)]
        for j in range(len(firsts)):
            first, stop = starts[row * len(firsts) + j], starts[row * len(firsts) + j + 1]
            _read_plan(epochs[first:stop], schedule[first:stop], link, margins.patience, firsts[j])
        rates_bps[row, 0] = _radio_bps(firsts, weights, link, margins)
        rates_bps[row, 1] = _local_bps(firsts, weights, link, margins)
