"""The physics of one step: two fluid queues, integrated exactly.

A step has up to three phases. The rates are those asked for until the buffer is full, at ``full_s``. The
radio is then throttled to the helper's speed until the user's queue is empty, at ``empty_s``. After that
only the helper works.
"""

from typing import NamedTuple

from cocomp_base.compiler import kernel
from oracle._internal import physics, records


class Rates(NamedTuple):
    radio_bps: float
    local_bps: float
    helper_bps: float


@kernel.inline
def phases(
    waiting_bits: float, buffer_bits: float, limit_bits: float, rates: Rates, step_s: float
) -> tuple[float, float]:
    """``full_s`` and ``empty_s``, neither past the step's end."""
    radio_bps, local_bps, helper_bps = rates
    full_s = step_s
    if (radio_bps - helper_bps) * step_s > limit_bits - buffer_bits:
        full_s = (limit_bits - buffer_bits) / (radio_bps - helper_bps)
    if (radio_bps + local_bps) * full_s > waiting_bits:
        empty_s = waiting_bits / (radio_bps + local_bps)
        return empty_s, empty_s
    waiting_bits -= (radio_bps + local_bps) * full_s
    if (helper_bps + local_bps) * (step_s - full_s) > waiting_bits:
        return full_s, full_s + waiting_bits / (helper_bps + local_bps)
    return full_s, step_s


@kernel.inline
def levels(
    waiting_bits: float, buffer_bits: float, rates: Rates, full_s: float, empty_s: float, after_s: float
) -> tuple[float, float]:
    """The waiting and the buffered bits at any time within the step."""
    full_s, empty_s = min(full_s, after_s), min(empty_s, after_s)
    moved_bits = sent_bits(rates, full_s, empty_s)
    return (
        max(waiting_bits - moved_bits - rates.local_bps * empty_s, 0.0),
        max(buffer_bits + moved_bits - rates.helper_bps * after_s, 0.0),
    )


@kernel.inline
def sent_bits(rates: Rates, full_s: float, empty_s: float) -> float:
    return rates.radio_bps * full_s + rates.helper_bps * (empty_s - full_s)


@kernel.inline
def _area(level_bits: float, slope_bps: float, span_s: float) -> float:
    """The integral of a queue that changes at a constant rate, and stays empty once it is."""
    if level_bits + slope_bps * span_s < 0.0:
        span_s = -level_bits / slope_bps
    return span_s * (level_bits + 0.5 * slope_bps * span_s)


@kernel.inline
def queued_bit_s(
    waiting_bits: float, buffer_bits: float, rates: Rates, full_s: float, empty_s: float, step_s: float
) -> float:
    """The integral of the waiting and the buffered bits over the step."""
    radio_bps, local_bps, helper_bps = rates
    later_waiting_bits, later_buffer_bits = levels(waiting_bits, buffer_bits, rates, full_s, empty_s, full_s)
    return (
        _area(waiting_bits, -radio_bps - local_bps, full_s)
        + _area(buffer_bits, radio_bps - helper_bps, full_s)
        + _area(later_waiting_bits, -helper_bps - local_bps, empty_s - full_s)
        + later_buffer_bits * (empty_s - full_s)
        + _area(later_buffer_bits, -helper_bps, step_s - empty_s)
    )


@kernel.inline
def energy_j(constants: records.Constants, rates: Rates, full_s: float, empty_s: float) -> float:
    """Energy at the rates really used."""
    spent_j = empty_s * rates.local_bps * physics.local_j_per_bit(constants)
    if full_s > 0.0:
        spent_j += full_s * physics.radio_power_w(rates.radio_bps, constants)
    if empty_s > full_s:
        spent_j += (empty_s - full_s) * physics.radio_power_w(rates.helper_bps, constants)
    return spent_j
