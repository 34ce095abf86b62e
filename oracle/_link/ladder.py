"""The problem as a flow on a ladder, and the linear algebra of that ladder.

    user    ──WAIT──▶ ● ──WAIT──▶        arrivals enter on the upper rail;
                      │ RADIO            LOCAL and COMPUTE lead from the two rails to the ground,
    helper  ──HOLD──▶ ● ──HOLD──▶        and so, at a price, do the last WAIT and HOLD.

Each epoch is a rung of five arcs. A node's potential is the cost of one more bit there.
"""

import math
from typing import Annotated, Any, TypeAlias

from cocomp_base.arrays import Floats, record_dtype
from cocomp_base.compiler import kernel
from oracle._link import physics
from oracle._link.records import Constants, Epochs

RADIO, LOCAL, COMPUTE, WAIT, HOLD = range(5)
# Rows of the arcs array, which has a column for each arc, five to an epoch. Rows, not records,
# so that loops over arcs use the processor's vector instructions.
(
    CAPACITY,
    FLOW,
    SLACK,
    LOWER,  # the multipliers of flow ≥ 0 ...
    UPPER,  # ... and of slack ≥ 0
    COST,  # marginal, at the present flow
    CURVATURE,
    TENSION,  # the fall in potential along the arc
    CONDUCTANCE,
    PUSH,
    PER_FLOW,
    PER_SLACK,
    FLOW_STEP,
    LOWER_STEP,
    UPPER_STEP,
    ALIVE,
) = range(16)
ROWS = 16
# Room under this share of what the buffer holds is lost in that level's rounding, so no step could use it.
_UNSEEN = 1e-14

RUNG = record_dtype(
    "user_supply",
    "helper_supply",
    "user",  # potentials
    "helper",
    "user_step",
    "helper_step",
    "user_resistance",  # the factorisation
    "helper_resistance",
    "user_grounded",
    "helper_grounded",
    "across",
    "diagonal",
    "steepness",  # radio cost grows as exp(steepness × flow)
)
Arcs: TypeAlias = Floats
Rungs: TypeAlias = Annotated[Any, list, RUNG]


@kernel.inline
def _beyond(dust_bits: float, bits: float) -> float:
    return bits if bits > dust_bits else 0.0


@kernel
def build(
    epochs: Epochs,
    constants: Constants,
    top_bps: float,
    price: float,
    dust_bits: float,
    arcs: Arcs,
    rungs: Rungs,
) -> None:
    """Lay out capacities, costs and supplies for a price of unfinished bits.

    An arc that no bit can reach gets no capacity, or the flow would have no interior. Amounts
    under ``dust_bits`` count as none.
    """
    count, limit_bits = len(epochs), _beyond(dust_bits, constants.buffer_bits)
    rate_bps = min(top_bps, physics.rate_at_price(price, constants))
    local_price = physics.local_j_per_bit(constants)
    user_bps = physics.local_bps(constants) if local_price <= price else 0.0
    arrived_bits = 0.0
    least_bits = most_bits = initial_bits = _beyond(dust_bits, constants.initial_buffer_bits)
    for k in range(count):
        epoch, rung, arc = epochs[k], rungs[k], 5 * k
        rung.user_supply = _beyond(dust_bits, epoch.arrival_bits)
        arrived_bits += rung.user_supply
        free_bits = _beyond(dust_bits, epoch.duration_s * epoch.availability * physics.helper_bps(constants))
        # Bounds that merely follow from the supplies are doubled, so that they are never tight.
        room_bits = 2.0 * _beyond(_UNSEEN * least_bits, limit_bits - least_bits + free_bits)
        radio_bits = _beyond(dust_bits, min(epoch.duration_s * rate_bps, room_bits, 2.0 * arrived_bits))
        least_bits = max(least_bits - free_bits, 0.0)
        most_bits = min(min(most_bits, limit_bits) + radio_bits, initial_bits + arrived_bits)
        arcs[CAPACITY, arc + RADIO] = radio_bits
        arcs[CAPACITY, arc + LOCAL] = _beyond(dust_bits, min(epoch.duration_s * user_bps, 2.0 * arrived_bits))
        arcs[CAPACITY, arc + COMPUTE] = min(free_bits, 2.0 * most_bits)
        arcs[CAPACITY, arc + WAIT] = 2.0 * arrived_bits
        arcs[CAPACITY, arc + HOLD] = limit_bits if limit_bits < most_bits else 2.0 * most_bits
        arcs[COST, arc + LOCAL], arcs[COST, arc + COMPUTE] = local_price, 0.0
        arcs[COST, arc + WAIT] = arcs[COST, arc + HOLD] = price if k + 1 == count else 0.0
        rung.helper_supply = initial_bits if k == 0 else 0.0
        rung.steepness = physics.LN2 / (constants.bandwidth_hz * epoch.duration_s)


@kernel.inline
def set_tensions(
    row: Floats, k: int, user: float, helper: float, next_user: float, next_helper: float
) -> None:
    arc = 5 * k
    row[arc + RADIO], row[arc + LOCAL], row[arc + COMPUTE] = user - helper, user, helper
    row[arc + WAIT], row[arc + HOLD] = user - next_user, helper - next_helper


@kernel.fma
def factorise(conductance: Floats, rungs: Rungs) -> None:
    """Eliminate the nodes in order of time, as in a network of resistors.

    The star-mesh transform only adds, multiplies and divides positive numbers, so it stays
    accurate however far apart the conductances drift.
    """
    user_ground = helper_ground = across = 0.0
    for k in range(len(rungs)):
        rung, arc = rungs[k], 5 * k
        wait, hold = conductance[arc + WAIT], conductance[arc + HOLD]
        user_ground += conductance[arc + LOCAL]
        across += conductance[arc + RADIO]
        total = user_ground + across + wait
        rung.user_resistance = 1.0 / total if total > 0.0 else 0.0
        rung.user_grounded = user_ground * rung.user_resistance if total > 0.0 else 1.0
        rung.across = across * rung.user_resistance
        rung.diagonal = rung.across * wait
        helper_ground += conductance[arc + COMPUTE] + rung.across * user_ground
        total = helper_ground + rung.diagonal + hold
        rung.helper_resistance = 1.0 / total if total > 0.0 else 0.0
        rung.helper_grounded = helper_ground * rung.helper_resistance if total > 0.0 else 1.0
        user_ground = wait * rung.user_grounded + rung.diagonal * rung.helper_grounded
        helper_ground = hold * rung.helper_grounded
        across = hold * rung.helper_resistance * rung.diagonal


@kernel.fma
def balance(arcs: Arcs, rungs: Rungs) -> None:
    """Find the potential steps, and the flow steps that they drive, which conserve bits."""
    flow, push, conductance, step = arcs[FLOW], arcs[PUSH], arcs[CONDUCTANCE], arcs[FLOW_STEP]
    user_carry = helper_carry = 0.0
    for k in range(len(rungs)):
        rung, arc = rungs[k], 5 * k
        radio, wait, hold = arc + RADIO, arc + WAIT, arc + HOLD
        local, compute = arc + LOCAL, arc + COMPUTE
        sent, waiting, held = flow[radio] + push[radio], flow[wait] + push[wait], flow[hold] + push[hold]
        user = rung.user_supply + user_carry - sent - waiting - (flow[local] + push[local])
        helper = rung.helper_supply + helper_carry + sent - held - (flow[compute] + push[compute])
        rung.user_step = user * rung.user_resistance
        rung.helper_step = (helper + rung.across * user) * rung.helper_resistance
        user_carry = waiting + conductance[wait] * rung.user_step + rung.diagonal * rung.helper_step
        helper_carry = held + conductance[hold] * rung.helper_step
    # Each potential step is a weighted mean of later ones. Taking their differences from those
    # weights, not by subtraction, keeps the flow exact on arcs of huge conductance.
    user = helper = across = 0.0
    for k in range(len(rungs) - 1, -1, -1):
        rung, arc = rungs[k], 5 * k
        to_user = rung.diagonal * rung.helper_resistance
        to_helper = conductance[arc + HOLD] * rung.helper_resistance
        diagonal = rung.helper_step - to_helper * across - rung.helper_grounded * user
        step[arc + HOLD] = rung.helper_step + to_user * across - rung.helper_grounded * helper
        step[arc + WAIT] = rung.user_step + rung.across * diagonal - rung.user_grounded * user
        onward = conductance[arc + WAIT] * rung.user_resistance
        helper = rung.helper_step + to_user * user + to_helper * helper
        across = rung.user_step - onward * diagonal - rung.user_grounded * helper
        user = rung.user_step + rung.across * helper + onward * user
        rung.user_step, rung.helper_step = user, helper
        step[arc + RADIO], step[arc + LOCAL], step[arc + COMPUTE] = across, user, helper
    for arc in range(len(step)):
        step[arc] = push[arc] + conductance[arc] * step[arc]


@kernel
def dual_bound_j(arcs: Arcs, rungs: Rungs, first_bit_j: float) -> float:
    """The Lagrangian dual at the present potentials: a lower bound whatever they are."""
    bound_j = 0.0
    for k in range(len(rungs)):
        rung, radio = rungs[k], 5 * k + RADIO
        bound_j += rung.user_supply * rung.user + rung.helper_supply * rung.helper
        tension = arcs[TENSION, radio]
        if tension > first_bit_j:
            bits = min(math.log(tension / first_bit_j) / rung.steepness, arcs[CAPACITY, radio])
            bound_j += first_bit_j * math.expm1(rung.steepness * bits) / rung.steepness - tension * bits
        for arc in range(radio + 1, radio + 5):
            bound_j += arcs[CAPACITY, arc] * min(arcs[COST, arc] - arcs[TENSION, arc], 0.0)
    return bound_j
