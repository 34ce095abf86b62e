"""The upper bound: a flow is trimmed to the real constraints, and the resulting schedule is costed."""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import CAPACITY
from oracle._network import physics
from oracle._network.graph import CEILING, SUPPLY, Graph, is_shared
from oracle._network.records import Row, Schedule
from oracle._network.time_division import split_slot

_split_slot = kernel.on_demand(split_slot)


@kernel.inner
def project(
    graph: Graph, network: Row, flow: Floats, scale: float, may_idle: bool, schedule: Schedule
) -> float:
    """Trim ``scale`` × ``flow`` to what queues, buffers and bands allow; return the unfinished bits.

    Helpers compute all that they can, unless they ``may_idle``.
    """
    users, width, count, constants = graph.users, graph.width, graph.node_count, network.constants
    helpers, capacity, queue_bits = width - users, graph.arcs[CAPACITY], schedule.queue_bits
    for member in range(width):
        queue_bits[0, member] = network.initial_buffer_bits[member - users] if member >= users else 0.0
    for k, duration_s in enumerate(network.duration_s):
        for user in range(users):
            waiting_bits, cpu = queue_bits[k, user] + network.arrival_bits[k, user], count + k * width + user
            bits = max(min(scale * flow[cpu], capacity[cpu], waiting_bits), 0.0)
            if network.arrival_bits[k, user] > graph.nodes[SUPPLY, cpu - count]:
                # The flow ignores a negligible arrival, but waiting may cost more than all the rest.
                full_bits = physics.cpu_bits(network.user_hz[user], duration_s, constants)
                most_bits = physics.local_bits_at(graph.nodes[CEILING, cpu - count], full_bits, constants)
                bits = max(min(bits + network.arrival_bits[k, user], most_bits, waiting_bits), bits)
            schedule.local_bits[k, user] = bits
            queue_bits[k + 1, user] = waiting_bits - bits
        for helper in range(helpers):
            free_hz = network.helper_hz[helper] * network.availability[k, helper]
            free_bits, free_share = physics.cpu_bits(free_hz, duration_s, constants), 1.0
            held_bits, limit_bits = queue_bits[k, users + helper], network.buffer_bits[helper]
            for user in range(users):
                radio = 2 * count + (k * users + user) * helpers + helper
                room_bits = limit_bits - held_bits + free_bits
                bits = max(
                    min(
                        scale * flow[radio], free_share * capacity[radio], queue_bits[k + 1, user], room_bits
                    ),
                    0.0,
                )
                if is_shared(graph) and bits > 0.0:
                    free_share -= bits / capacity[radio]
                schedule.offloaded_bits[k, user, helper] = bits
                queue_bits[k + 1, user] -= bits
                held_bits += bits
            if may_idle:
                cpu = count + k * width + users + helper
                free_bits = min(free_bits, max(flow[cpu], held_bits - limit_bits))
            queue_bits[k + 1, users + helper] = min(max(held_bits - free_bits, 0.0), limit_bits)
    left_bits = 0.0
    for bits in queue_bits[-1]:
        left_bits += bits
    return left_bits


@kernel.inner
def set_stage_costs(network: Row, schedule: Schedule) -> float:
    """Set the links' times and each slot's cost, without the final price. Return the energy."""
    constants, energy_j = network.constants, 0.0
    for k, duration_s in enumerate(network.duration_s):
        slot_j = queued_bits = 0.0
        for user, hz in enumerate(network.user_hz):
            full_bits = physics.cpu_bits(hz, duration_s, constants)
            slot_j += physics.local_j(schedule.local_bits[k, user], full_bits, constants)
        for helper in range(len(network.helper_hz)):
            bits, gains = schedule.offloaded_bits[k, :, helper], network.channel_gain[k, :, helper]
            times_s = schedule.link_time_s[k, :, helper]
            if constants.shared_band:
                _split_slot(bits, gains, duration_s, constants, times_s)
            for user in range(len(bits)):
                if not constants.shared_band:
                    times_s[user] = duration_s if bits[user] > 0.0 else 0.0
                slot_j += physics.radio_j(bits[user], gains[user], times_s[user], constants)
        for held_bits in schedule.queue_bits[k + 1]:
            queued_bits += held_bits
        delay_j = queued_bits * physics.queue_j_per_bit(duration_s, False, constants)
        schedule.stage_cost_j[k] = slot_j + delay_j
        energy_j += slot_j
    return energy_j
