"""The network as a flow through time.

    user    ──queue──▶ ● ──queue──▶       Each slot has a node for each user, then one for each helper.
                       │ radio            Every node has a queue arc to its next slot and a CPU arc to
    helper  ──queue──▶ ● ──queue──▶       the ground; radio arcs join each user to each helper.

Arcs lie in that order: all queues, all CPUs, all radios. The nodes of one more slot, past the
deadline, are ground. A node's potential is the cost of one more bit there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import CAPACITY, COST, CURVATURE, DIFFERENCE, LEVEL_ROUNDING, ROWS, zero_below
from oracle._network import physics
from oracle._network.records import Row

# Rows of ``Graph.nodes``.
(
    SUPPLY,
    POTENTIAL,
    POTENTIAL_STEP,
    INVERSE_PIVOT,
    FLOOR,  # no bit at this node costs less from here on ...
    CEILING,  # ... nor, at a user, more
    SCRATCH,
) = range(7)


class Graph(NamedTuple):
    """The workspace for networks of one size. A slot has ``width`` nodes."""

    arcs: Floats
    nodes: Floats
    band: Floats
    falls: Floats
    senders: NDArray[np.uint32]
    receivers: NDArray[np.uint32]
    node_count: int
    users: int
    width: int


def empty_graph(slots: int, users: int, helpers: int) -> Graph:
    width = users + helpers
    count = slots * width
    slot, user, helper = np.indices((slots, users, helpers), np.uint32).reshape(3, -1)
    return Graph(
        arcs=np.empty((ROWS, 2 * count + len(slot))),
        nodes=np.zeros((SCRATCH + 1, count + width)),
        band=np.empty((count + width, width + 1)),
        falls=np.zeros((count + width, width + 1)),
        senders=slot * width + user,
        receivers=slot * width + users + helper,
        node_count=count,
        users=users,
        width=width,
    )


@kernel
def price_queues(graph: Graph, network: Row, charge_j_per_bit: Floats, price: float) -> None:
    """Set the queues' costs, and from them each node's floor and ceiling."""
    slots, width = len(network.duration_s), graph.width
    cost, floor, ceiling = graph.arcs[COST], graph.nodes[FLOOR], graph.nodes[CEILING]
    least = 0.0
    for k in range(slots - 1, -1, -1):
        wait_j = physics.queue_j_per_bit(network.duration_s[k], False, network.constants)
        wait_j += price if k + 1 == slots else 0.0
        cheapest = math.inf
        for member in range(width):
            node = k * width + member
            cost[node] = wait_j + (charge_j_per_bit[k, member] if len(charge_j_per_bit) else 0.0)
            graph.arcs[CURVATURE, node] = 0.0
            ceiling[node] = cost[node] + ceiling[node + width]
            cheapest = min(cheapest, cost[node])
        least = min(least + cheapest, 0.0)
        for member in range(width):
            floor[k * width + member] = least


@kernel
def build(graph: Graph, network: Row, tolerance_bits: float) -> None:
    """Lay out supplies, capacities and energies, after :func:`price_queues`.

    An arc that no bit can reach gets no capacity, or the flow would have no interior; nor does an
    arc carry bits that would be cheaper left waiting. Bounds that merely follow from others are
    doubled, so that they are never tight. Amounts under ``tolerance_bits`` count as none.
    """
    users, width, count, constants = graph.users, graph.width, graph.node_count, network.constants
    capacity, cost, curvature = graph.arcs[CAPACITY], graph.arcs[COST], graph.arcs[CURVATURE]
    supply, floor, ceiling = graph.nodes[SUPPLY], graph.nodes[FLOOR], graph.nodes[CEILING]
    for user in range(users):
        arrived_bits = 0.0
        for k, duration_s in enumerate(network.duration_s):
            node = k * width + user
            supply[node] = zero_below(tolerance_bits, network.arrival_bits[k, user])
            arrived_bits += supply[node]
            capacity[node] = 2.0 * arrived_bits
            full_bits = physics.cpu_bits(network.user_hz[user], duration_s, constants)
            bits = physics.local_bits_at(2.0 * ceiling[node], full_bits, constants)
            cpu = count + node
            capacity[cpu] = zero_below(tolerance_bits, min(bits, capacity[node]))
            cost[cpu] = physics.local_j_per_bit(0.0, full_bits, constants)
            rise = physics.local_j_per_bit(1.0, full_bits, constants) - cost[cpu]
            curvature[cpu] = rise if capacity[cpu] > 0.0 else 0.0
    helpers = width - users
    for helper in range(helpers):
        limit_bits = zero_below(tolerance_bits, network.buffer_bits[helper])
        least_bits = most_bits = initial_bits = zero_below(
            tolerance_bits, network.initial_buffer_bits[helper]
        )
        for k, duration_s in enumerate(network.duration_s):
            node = k * width + users + helper
            free_hz = network.helper_hz[helper] * network.availability[k, helper]
            free_bits = zero_below(tolerance_bits, physics.cpu_bits(free_hz, duration_s, constants))
            # Room that is lost in the rounding of the buffer's level leaves the flow no interior.
            room_bits = 2.0 * zero_below(LEVEL_ROUNDING * least_bits, limit_bits - least_bits + free_bits)
            most_bits, all_bits = min(most_bits, limit_bits), initial_bits
            steepness = 1.0 / physics.bits_per_nat(duration_s, constants)
            for user in range(users):
                sender, gain = k * width + user, network.channel_gain[k, user, helper]
                radio = 2 * count + (k * users + user) * helpers + helper
                bits = physics.radio_bits_at(
                    2.0 * (ceiling[sender] - floor[node]), gain, duration_s, constants
                )
                capacity[radio] = zero_below(tolerance_bits, min(bits, room_bits, capacity[sender]))
                cost[radio] = physics.first_bit_j(gain, constants) if capacity[radio] > 0.0 else 0.0
                curvature[radio] = steepness
                most_bits += capacity[radio]
                all_bits += 0.5 * capacity[sender]
            least_bits, most_bits = max(least_bits - free_bits, 0.0), min(most_bits, all_bits)
            supply[node] = initial_bits if k == 0 else 0.0
            capacity[node] = limit_bits if limit_bits < most_bits else 2.0 * most_bits
            capacity[count + node] = min(free_bits, 2.0 * most_bits)
            cost[count + node] = curvature[count + node] = 0.0


@kernel.vectorised
def set_differences(graph: Graph, potential: Floats) -> None:
    count, difference = graph.node_count, graph.arcs[DIFFERENCE]
    later, cpus, radios = potential[graph.width :], difference[count:], difference[2 * count :]
    for node in range(count):
        difference[node] = potential[node] - later[node]
        cpus[node] = potential[node]
    for radio in range(len(radios)):
        radios[radio] = potential[graph.senders[radio]] - potential[graph.receivers[radio]]


@kernel.fma
def dual_bound_j(graph: Graph, potential: Floats) -> float:
    """The Lagrangian dual at these potentials: a lower bound whatever they are."""
    arcs, count = graph.arcs, graph.node_count
    set_differences(graph, potential)
    bound_j = 0.0
    for node in range(count):
        bound_j += graph.nodes[SUPPLY, node] * potential[node]
    for arc in range(arcs.shape[1]):
        difference, cost, curvature, bits = (
            arcs[DIFFERENCE, arc],
            arcs[COST, arc],
            arcs[CURVATURE, arc],
            arcs[CAPACITY, arc],
        )
        if difference <= cost or bits == 0.0:
            continue
        if curvature == 0.0:
            bound_j += (cost - difference) * bits
        elif arc < 2 * count:
            bits = min(math.sqrt((difference - cost) / curvature), bits)
            bound_j += (cost + curvature * bits * bits / 3.0 - difference) * bits
        else:
            nats = min(math.log(difference / cost), curvature * bits)
            bound_j += (cost * physics.expm1(nats) - difference * nats) / curvature
    return bound_j
