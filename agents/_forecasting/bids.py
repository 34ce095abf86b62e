"""From the oracle's plans for several futures to one action.

Each future's plan bids for a rate. As a newsvendor stocks, we take the highest rate whose last bit costs
less than the chance of needing it times the price of lacking it, and never less than the median bid.
"""

import math
from typing import Annotated, Any, NamedTuple, TypeAlias

from cocomp_base.arrays import Floats, Starts, record_dtype
from cocomp_base.compiler import kernel
from oracle._internal import physics, records

# What one future's plan says of the present. Beyond ``room_bps`` a sent bit would never be computed.
BID = record_dtype("radio_bps", "local_bps", "room_bps", uses_cpu=bool, spares_cpu=bool)
Bid: TypeAlias = Annotated[Any, BID]
Bids: TypeAlias = Annotated[Any, list, BID]
# The helper is overfilled again at each step that allows it, so that risk counts several times.
_OVERFILLING = 4.0


class Hedge(NamedTuple):
    """How much uncertainty is feared. The defaults were found on training and validation stretches.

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
    epochs: records.Epochs, plan: records.Schedule, given: records.Constants, patience: float, bid: Bid
) -> None:
    top_bps, present_s = physics.local_bps(given), epochs[0].duration_s
    left_s = free_s = local_bits = 0.0
    for k in range(len(epochs)):
        left_s += epochs[k].duration_s
        free_s += epochs[k].duration_s * epochs[k].availability
        local_bits += plan[k].local_bits
    bid.radio_bps = plan[0].offloaded_bits / present_s
    # A local bit costs the same at any time, so it waits until it is known to be needed.
    bid.local_bps = min(max(local_bits - patience * top_bps * (left_s - present_s), 0.0) / present_s, top_bps)
    bid.room_bps = max(free_s * physics.helper_bps(given) - given.initial_buffer_bits, 0.0) / present_s
    bid.uses_cpu = local_bits >= 0.5 * top_bps * present_s
    bid.spares_cpu = local_bits < (1.0 - 1e-6) * top_bps * left_s


@kernel.inline
def _radio_bps(bids: Bids, chances: Floats, given: records.Constants, hedge: Hedge) -> float:
    price, rate_bps, most_bps, overfilled = given.unfinished_j_per_bit, 0.0, math.inf, 0.0
    for j in range(len(bids)):
        bid_bps, needed = bids[j].radio_bps, 0.0
        for i in range(len(bids)):
            needed += chances[i] * (bids[i].radio_bps >= bid_bps)
        if needed < 0.5:
            bid_bps = min(bid_bps, physics.rate_at_price(hedge.radio * price * needed, given))
        rate_bps = max(rate_bps, bid_bps)
        # A sent bit cannot be taken back, though the local CPU might have had time for it.
        overfilled += chances[j] * bids[j].spares_cpu
        if _OVERFILLING * price * overfilled > physics.local_j_per_bit(given) and bids[j].spares_cpu:
            most_bps = min(most_bps, bids[j].room_bps)
    return min(rate_bps, most_bps)


@kernel.inline
def _local_bps(bids: Bids, chances: Floats, given: records.Constants, hedge: Hedge) -> float:
    rate_bps = wasted_j_per_bit = 0.0
    for j in range(len(bids)):  # starting early is a waste only if the CPU would never have been needed
        wasted_j_per_bit += chances[j] * (not bids[j].uses_cpu) * physics.local_j_per_bit(given)
    for j in range(len(bids)):
        needed = 0.0
        for i in range(len(bids)):
            needed += chances[i] * (bids[i].local_bps >= bids[j].local_bps)
        if needed >= 0.5 or hedge.local * given.unfinished_j_per_bit * needed >= wasted_j_per_bit:
            rate_bps = max(rate_bps, bids[j].local_bps)
    return rate_bps


@kernel
def settle(
    hedge: Hedge,
    chances: Floats,
    epochs: records.Epochs,
    starts: Starts,
    constants: records.ConstantRows,
    schedule: records.Schedule,
    bids: Bids,
    rates_bps: Floats,
) -> None:
    """Write each row's radio and local rate. Its futures come bleakest first; ``bids`` is room for theirs."""
    for row in range(len(rates_bps)):
        given = constants[row * len(bids)]
        for j in range(len(bids)):
            first, stop = starts[row * len(bids) + j], starts[row * len(bids) + j + 1]
            _read_plan(epochs[first:stop], schedule[first:stop], given, hedge.patience, bids[j])
        rates_bps[row, 0] = _radio_bps(bids, chances, given, hedge)
        rates_bps[row, 1] = _local_bps(bids, chances, given, hedge)
