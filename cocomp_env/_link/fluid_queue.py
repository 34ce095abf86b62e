"""The physics of one step, integrated exactly.

A step has up to three phases: the rates asked for, until the buffer is full at ``full_s``; the
radio throttled to the helper's speed, until the user's queue is dry at ``dry_s``; the helper alone.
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
    """``full_s`` and ``dry_s``, neither past the step's end."""
    radio_bps, local_bps, helper_bps = rates
    full_s = step_s
    if (radio_bps - helper_bps) * step_s > limit_bits - buffer_bits:
        full_s = (limit_bits - buffer_bits) / (radio_bps - helper_bps)
    if (radio_bps + local_bps) * full_s > waiting_bits:
        dry_s = waiting_bits / (radio_bps + local_bps)
        return dry_s, dry_s
    waiting_bits -= (radio_bps + local_bps) * full_s
    if (helper_bps + local_bps) * (step_s - full_s) > waiting_bits:
        return full_s, full_s + waiting_bits / (helper_bps + local_bps)
    return full_s, step_s


@kernel.inline
def levels(
    waiting_bits: float, buffer_bits: float, rates: Rates, full_s: float, dry_s: float, after_s: float
) -> tuple[float, float]:
    """The waiting and the buffered bits at any time within the step."""
    full_s, dry_s = min(full_s, after_s), min(dry_s, after_s)
    sent_bits = rates.radio_bps * full_s + rates.helper_bps * (dry_s - full_s)
    return (
        max(waiting_bits - sent_bits - rates.local_bps * dry_s, 0.0),
        max(buffer_bits + sent_bits - rates.helper_bps * after_s, 0.0),
    )


@kernel.inline
def energy_j(constants: records.Constants, rates: Rates, full_s: float, dry_s: float) -> float:
    """Energy at the rates really used."""
    spent_j = dry_s * rates.local_bps * physics.local_j_per_bit(constants)
    if full_s > 0.0:
        spent_j += full_s * physics.radio_power_w(rates.radio_bps, constants)
    if dry_s > full_s:
        spent_j += (dry_s - full_s) * physics.radio_power_w(rates.helper_bps, constants)
    return spent_j
