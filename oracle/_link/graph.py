"""One link as a flow through a time-expanded graph, and the Newton system of that flow.

    user    ──WAIT──▶ ● ──WAIT──▶        Arrivals enter at the user's nodes. LOCAL and COMPUTE lead
                      │ RADIO            from the user's and the helper's nodes to the sink, and so,
    helper  ──HOLD──▶ ● ──HOLD──▶        at a price, do the last WAIT and HOLD.

Each epoch is a stage of two nodes and five arcs. A node's potential is the cost of one more bit there.
"""

import math
from typing import Annotated, Any, TypeAlias

from cocomp_base.arrays import Floats, record_dtype
from cocomp_base.compiler import kernel
from oracle._link import physics
from oracle._link.records import Constants, Epochs
from oracle._mehrotra import (
    CAPACITY,
    COST,
    CURVATURE,
    DIFFERENCE,
    FLOW,
    LEVEL_ROUNDING,
    RHS,
    WEIGHT,
    zero_below,
)

# The arcs of epoch k are columns 5k to 5k + 4 of the ``arcs`` array.
RADIO, LOCAL, COMPUTE, WAIT, HOLD = range(5)

STAGE = record_dtype(
    *("user_supply", "helper_supply"),
    *("user", "helper", "user_step", "helper_step"),  # the potentials
    # The factorisation: each node's inverse pivot, the share of its weight that leads to the sink, the
    # user's share that leads to the helper, and the fill-in between the helper and the next user node.
    *("user_inverse", "helper_inverse", "user_to_sink", "helper_to_sink", "across", "diagonal"),
)
Stages: TypeAlias = Annotated[Any, list, STAGE]


@kernel
def build(
    epochs: Epochs,
    constants: Constants,
    top_bps: float,
    price: float,
    tolerance_bits: float,
    arcs: Floats,
    stages: Stages,
) -> None:
    """Set capacities, costs and supplies for a price of unfinished bits.

    An arc that no bit can reach gets no capacity, or the flow would have no interior. Amounts
    under ``tolerance_bits`` count as zero.
    """
    count, limit_bits = len(epochs), zero_below(tolerance_bits, constants.buffer_bits)
    rate_bps = min(top_bps, physics.rate_at_price(price, constants))
    local_price = physics.local_j_per_bit(constants)
    user_bps = physics.local_bps(constants) if local_price <= price else 0.0
    capacity, cost, arrived_bits = arcs[CAPACITY], arcs[COST], 0.0
    least_bits = most_bits = initial_bits = zero_below(tolerance_bits, constants.initial_buffer_bits)
    for k in range(count):
        epoch, stage, arc = epochs[k], stages[k], 5 * k
        stage.user_supply = zero_below(tolerance_bits, epoch.arrival_bits)
        stage.helper_supply = initial_bits if k == 0 else 0.0
        arrived_bits += stage.user_supply
        free_bits = zero_below(tolerance_bits, physics.free_bits(epoch, constants))
        # Bounds that merely follow from the supplies are doubled, so that they are never tight.
        capacity[arc + WAIT] = user_bits = 2.0 * arrived_bits
        room_bits = 2.0 * zero_below(LEVEL_ROUNDING * least_bits, limit_bits - least_bits + free_bits)
        radio_bits = zero_below(tolerance_bits, min(epoch.duration_s * rate_bps, room_bits, user_bits))
        least_bits = max(least_bits - free_bits, 0.0)
        most_bits = min(min(most_bits, limit_bits) + radio_bits, initial_bits + arrived_bits)
        capacity[arc + RADIO] = radio_bits
        capacity[arc + LOCAL] = zero_below(tolerance_bits, min(epoch.duration_s * user_bps, user_bits))
        capacity[arc + COMPUTE] = min(free_bits, 2.0 * most_bits)
        capacity[arc + HOLD] = limit_bits if limit_bits < most_bits else 2.0 * most_bits
        cost[arc + RADIO] = physics.first_bit_j(constants)
        cost[arc + LOCAL], cost[arc + COMPUTE] = local_price, 0.0
        cost[arc + WAIT] = cost[arc + HOLD] = price if k + 1 == count else 0.0
        # The radio's marginal cost is COST × exp(CURVATURE × flow), and the others' are constant.
        arcs[CURVATURE, arc + RADIO] = physics.LN2 / (constants.bandwidth_hz * epoch.duration_s)
        for linear in range(arc + 1, arc + 5):
            arcs[CURVATURE, linear] = 0.0


@kernel.inline
def set_differences(row: Floats, stages: Stages) -> None:
    next_user = next_helper = 0.0
    for k in range(len(stages) - 1, -1, -1):
        user, helper, arc = stages[k].user, stages[k].helper, 5 * k
        row[arc + RADIO], row[arc + LOCAL], row[arc + COMPUTE] = user - helper, user, helper
        row[arc + WAIT], row[arc + HOLD] = user - next_user, helper - next_helper
        next_user, next_helper = user, helper


@kernel.fma
def factorise(weight: Floats, stages: Stages) -> None:
    """Eliminate the nodes of the weighted Laplacian in order of time.

    Each pivot is computed as a sum of weights (the star-mesh transform). Nothing is subtracted, so
    the result stays accurate however far apart the weights are.
    """
    user_sink = helper_sink = across = 0.0
    for k in range(len(stages)):
        stage, arc = stages[k], 5 * k
        wait, hold = weight[arc + WAIT], weight[arc + HOLD]
        user_sink += weight[arc + LOCAL]
        across += weight[arc + RADIO]
        total = user_sink + across + wait
        stage.user_inverse = 1.0 / total if total > 0.0 else 0.0
        stage.user_to_sink = user_sink * stage.user_inverse if total > 0.0 else 1.0
        stage.across = across * stage.user_inverse
        stage.diagonal = stage.across * wait
        helper_sink += weight[arc + COMPUTE] + stage.across * user_sink
        total = helper_sink + stage.diagonal + hold
        stage.helper_inverse = 1.0 / total if total > 0.0 else 0.0
        stage.helper_to_sink = helper_sink * stage.helper_inverse if total > 0.0 else 1.0
        user_sink = wait * stage.user_to_sink + stage.diagonal * stage.helper_to_sink
        helper_sink = hold * stage.helper_to_sink
        across = hold * stage.helper_inverse * stage.diagonal


@kernel.fma
def solve_newton_system(arcs: Floats, stages: Stages) -> None:
    """Find the steps of the potentials, and of their differences, under which bits are conserved."""
    flow, rhs, weight, step = arcs[FLOW], arcs[RHS], arcs[WEIGHT], arcs[DIFFERENCE]
    user_carry = helper_carry = 0.0
    for k in range(len(stages)):
        stage, arc = stages[k], 5 * k
        radio, wait, hold, local, compute = arc + RADIO, arc + WAIT, arc + HOLD, arc + LOCAL, arc + COMPUTE
        sent, waiting, held = flow[radio] + rhs[radio], flow[wait] + rhs[wait], flow[hold] + rhs[hold]
        user = stage.user_supply + user_carry - sent - waiting - (flow[local] + rhs[local])
        helper = stage.helper_supply + helper_carry + sent - held - (flow[compute] + rhs[compute])
        stage.user_step = user * stage.user_inverse
        stage.helper_step = (helper + stage.across * user) * stage.helper_inverse
        user_carry = waiting + weight[wait] * stage.user_step + stage.diagonal * stage.helper_step
        helper_carry = held + weight[hold] * stage.helper_step
    # Each potential's step is a weighted mean of later ones. Taking the differences from those
    # weights, and not by subtraction, keeps the flow exact on arcs of huge weight.
    user = helper = across = 0.0
    for k in range(len(stages) - 1, -1, -1):
        stage, arc = stages[k], 5 * k
        to_user = stage.diagonal * stage.helper_inverse
        to_helper = weight[arc + HOLD] * stage.helper_inverse
        diagonal = stage.helper_step - to_helper * across - stage.helper_to_sink * user
        step[arc + HOLD] = stage.helper_step + to_user * across - stage.helper_to_sink * helper
        step[arc + WAIT] = stage.user_step + stage.across * diagonal - stage.user_to_sink * user
        onward = weight[arc + WAIT] * stage.user_inverse
        helper = stage.helper_step + to_user * user + to_helper * helper
        across = stage.user_step - onward * diagonal - stage.user_to_sink * helper
        user = stage.user_step + stage.across * helper + onward * user
        stage.user_step, stage.helper_step = user, helper
        step[arc + RADIO], step[arc + LOCAL], step[arc + COMPUTE] = across, user, helper


@kernel
def dual_bound_j(arcs: Floats, stages: Stages) -> float:
    """The Lagrangian dual at the present potentials, which is a lower bound whatever they are."""
    bound_j = 0.0
    for k in range(len(stages)):
        stage, radio = stages[k], 5 * k + RADIO
        bound_j += stage.user_supply * stage.user + stage.helper_supply * stage.helper
        difference, cost, curvature = arcs[DIFFERENCE, radio], arcs[COST, radio], arcs[CURVATURE, radio]
        if difference > cost:
            bits = min(math.log(difference / cost) / curvature, arcs[CAPACITY, radio])
            bound_j += cost * math.expm1(curvature * bits) / curvature - difference * bits
        for arc in range(radio + 1, radio + 5):
            bound_j += arcs[CAPACITY, arc] * min(arcs[COST, arc] - arcs[DIFFERENCE, arc], 0.0)
    return bound_j
