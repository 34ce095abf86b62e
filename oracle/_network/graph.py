"""The network as a convex-cost flow through a time-expanded graph.

    user    ──queue──▶ ● ──queue──▶       Each slot has a node for each user, then one for each helper.
                       │ radio            Every node has a queue arc to its next slot and a CPU arc to
    helper  ──queue──▶ ● ──queue──▶       the sink. A radio arc joins each user to each helper.

The nodes of one more slot, past the deadline, belong to the sink. A node's potential is the cost of
one more bit there. An arc's marginal cost is COST on a queue, COST + CURVATURE × flow² on a CPU, and
COST × exp(CURVATURE × flow) on a radio.

The columns of ``Graph.arcs`` are all queues, all CPUs and all radios, the last in the order (slot, user,
helper). If the bands are shared, a column for each link's unused bits follows: see ``shared_band.py``.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, aligned_zeros
from cocomp_base.compiler import kernel
from oracle._mehrotra import CAPACITY, COST, CURVATURE, DIFFERENCE, LEVEL_ROUNDING, ROWS, zero_below
from oracle._network import physics
from oracle._network.records import Row
from oracle._network.semiseparable import WORK_ROWS
from oracle._network.size import Elimination, ports, semiseparable_rank

# Rows of ``Graph.nodes``.
(
    SUPPLY,
    POTENTIAL,
    POTENTIAL_STEP,
    FLOOR,  # no bit at this node costs less from here on
    CEILING,  # no bit at this user's node costs more
    EXCESS,  # the right-hand side of the Newton system, or scratch space
    SOLUTION,  # the solution of that system
    INVERSE_PIVOT,
    ONWARD,  # the share of an eliminated user node's weight that leads to its next slot
) = range(9)
# Rows of ``Graph.links``, which has a column for each radio if the bands are shared, and none otherwise.
SHARE, RATE, EFFECTIVE_RATE, SPARE_RATE, HELPER_WEIGHT, BAND_WEIGHT, LINK_BITS = range(7)
# Rows of ``Graph.bands``, which likewise has a column for each slot and helper.
MULTIPLIER, MULTIPLIER_STEP = range(2)


class Graph(NamedTuple):
    """The workspace for networks of one size. A slot has ``width`` nodes.

    The arrays from ``factor`` to ``extended`` hold the factorisation of the Newton system. The module
    that does the elimination describes them, and those that it does not use are empty.
    """

    arcs: Floats
    nodes: Floats
    links: Floats
    bands: Floats
    factor: Floats
    work: Floats
    coupling: Floats
    generators: Floats
    scratch: Floats
    extended: NDArray[np.complex128]
    senders: NDArray[np.uint32]
    receivers: NDArray[np.uint32]
    node_count: int
    users: int
    width: int


def empty_graph(slots: int, users: int, helpers: int, shared: bool, elimination: Elimination) -> Graph:
    width = users + helpers
    count, dense = slots * width, slots * ports(helpers, shared)
    slot, user, helper = np.indices((slots, users, helpers), np.uint32).reshape(3, -1)
    by_slot, is_dense, is_semiseparable, double_double = (elimination is way for way in Elimination)
    users_first, rank = is_dense or is_semiseparable, semiseparable_rank(users, helpers)
    factor = work = (count + width) * by_slot, width + 1
    if users_first:
        factor, work = ((dense + 1, dense), (dense, users)) if is_dense else ((rank, rank), (WORK_ROWS, rank))
    return Graph(
        arcs=aligned_zeros(ROWS, 2 * count + len(slot) * (1 + shared)),
        nodes=np.zeros((ONWARD + 1, count + width)),
        links=aligned_zeros(LINK_BITS + 1, len(slot) * shared),
        bands=np.zeros((MULTIPLIER_STEP + 1, slots * helpers * shared)),
        factor=aligned_zeros(*factor),
        work=aligned_zeros(*work),
        coupling=np.empty((slots * users_first, ports(helpers, shared), users)),
        generators=aligned_zeros(4 * is_semiseparable, dense, rank),
        scratch=np.empty((5, max(dense, users) * users_first)),
        extended=np.empty(((count + width) * double_double, width + 3), np.complex128),
        senders=slot * width + user,
        receivers=slot * width + users + helper,
        node_count=count,
        users=users,
        width=width,
    )


@kernel.inline
def is_shared(graph: Graph) -> bool:
    return graph.links.shape[1] > 0


@kernel.inline
def radio_arcs(graph: Graph) -> slice:
    return slice(2 * graph.node_count, 2 * graph.node_count + len(graph.senders))


@kernel.inline
def unused_arcs(graph: Graph) -> slice:
    """The columns of the links' unused bits, of which there are none unless the bands are shared."""
    return slice(2 * graph.node_count + len(graph.senders), graph.arcs.shape[1])


@kernel.inline
def links_of(graph: Graph, band: int) -> range:
    """The radios into one helper in one slot."""
    helpers = graph.width - graph.users
    first = band // helpers * helpers * graph.users + band % helpers
    return range(first, first + helpers * graph.users, helpers)


@kernel.inner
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


@kernel.inner
def build(graph: Graph, network: Row, tolerance_bits: float) -> None:
    """Set supplies, capacities and energy costs, after :func:`price_queues`.

    An arc that no bit can reach gets no capacity, or the flow would have no interior. Nor does an arc
    carry bits that would be cheaper left waiting. Bounds that merely follow from others are doubled,
    so that they are never tight. Amounts under ``tolerance_bits`` count as zero.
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
        initial_bits = zero_below(tolerance_bits, network.initial_buffer_bits[helper])
        least_bits = most_bits = initial_bits
        for k, duration_s in enumerate(network.duration_s):
            node = k * width + users + helper
            free_hz = network.helper_hz[helper] * network.availability[k, helper]
            free_bits = zero_below(tolerance_bits, physics.cpu_bits(free_hz, duration_s, constants))
            room_bits = 2.0 * zero_below(LEVEL_ROUNDING * least_bits, limit_bits - least_bits + free_bits)
            most_bits, all_bits = min(most_bits, limit_bits), initial_bits
            nats_per_bit = 1.0 / physics.bits_per_nat(duration_s, constants)
            for user in range(users):
                sender, gain = k * width + user, network.channel_gain[k, user, helper]
                radio = 2 * count + (k * users + user) * helpers + helper
                top_price = 2.0 * (ceiling[sender] - floor[node])
                slot_bits = physics.radio_bits_at(top_price, gain, duration_s, constants)
                bits = zero_below(tolerance_bits, min(slot_bits, room_bits, capacity[sender]))
                # On a shared band a link may send its few bits at a high rate, in a short time.
                capacity[radio] = slot_bits if is_shared(graph) and bits > 0.0 else bits
                cost[radio] = physics.first_bit_j(gain, constants) if bits > 0.0 else 0.0
                curvature[radio] = nats_per_bit
                most_bits += bits
                all_bits += 0.5 * capacity[sender]
            least_bits, most_bits = max(least_bits - free_bits, 0.0), min(most_bits, all_bits)
            supply[node] = initial_bits if k == 0 else 0.0
            capacity[node] = limit_bits if limit_bits < most_bits else 2.0 * most_bits
            capacity[count + node] = min(free_bits, 2.0 * most_bits)
            cost[count + node] = curvature[count + node] = 0.0
    for unused in range(2 * count + len(graph.senders), len(capacity)):
        curvature[unused] = 0.0


@kernel.vectorised
def set_differences(graph: Graph, potential: Floats) -> None:
    """Set the potential difference along each queue, CPU and radio arc."""
    count, difference = graph.node_count, graph.arcs[DIFFERENCE]
    later, cpus, links = (
        potential[graph.width :],
        difference[count:],
        graph.arcs[DIFFERENCE, radio_arcs(graph)],
    )
    for node in range(count):
        difference[node] = potential[node] - later[node]
        cpus[node] = potential[node]
    for link in range(len(links)):
        links[link] = potential[graph.senders[link]] - potential[graph.receivers[link]]
