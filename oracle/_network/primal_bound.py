"""A flow played through the real constraints, which makes it a schedule and an upper bound."""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._mehrotra import CAPACITY
from oracle._network import physics
from oracle._network.graph import Graph
from oracle._network.records import Row, Schedule


@kernel
def project_to_feasible(
    graph: Graph, network: Row, flow: Floats, may_idle: bool, schedule: Schedule
) -> tuple[float, float]:
    """Trim ``flow`` to what queues and buffers allow; return its energy and the bits that it leaves.

    Helpers compute all they can, unless they ``may_idle``. Stage costs leave out the price.
    """
    users, width, count, constants = graph.users, graph.width, graph.node_count, network.constants
    helpers, capacity, queue_bits = width - users, graph.arcs[CAPACITY], schedule.queue_bits
    for member in range(width):
        queue_bits[0, member] = network.initial_buffer_bits[member - users] if member >= users else 0.0
    energy_j = left_bits = 0.0
    for k, duration_s in enumerate(network.duration_s):
        slot_j = left_bits = 0.0
        for user in range(users):
            waiting_bits, cpu = queue_bits[k, user] + network.arrival_bits[k, user], count + k * width + user
            schedule.local_bits[k, user] = bits = max(min(flow[cpu], capacity[cpu], waiting_bits), 0.0)
            full_bits = physics.cpu_bits(network.user_hz[user], duration_s, constants)
            slot_j += physics.local_j(bits, full_bits, constants)
            queue_bits[k + 1, user] = waiting_bits - bits
        for helper in range(helpers):
            free_hz = network.helper_hz[helper] * network.availability[k, helper]
            free_bits = physics.cpu_bits(free_hz, duration_s, constants)
            held_bits, limit_bits = queue_bits[k, users + helper], network.buffer_bits[helper]
            for user in range(users):
                radio = 2 * count + (k * users + user) * helpers + helper
                room_bits = limit_bits - held_bits + free_bits
                bits = max(min(flow[radio], capacity[radio], queue_bits[k + 1, user], room_bits), 0.0)
                schedule.offloaded_bits[k, user, helper] = bits
                slot_j += physics.radio_j(bits, network.channel_gain[k, user, helper], duration_s, constants)
                queue_bits[k + 1, user] -= bits
                held_bits += bits
            if may_idle:
                free_bits = min(
                    free_bits, max(flow[count + k * width + users + helper], held_bits - limit_bits)
                )
            queue_bits[k + 1, users + helper] = min(max(held_bits - free_bits, 0.0), limit_bits)
        for member in range(width):
            left_bits += queue_bits[k + 1, member]
        schedule.stage_cost_j[k] = slot_j + left_bits * physics.queue_j_per_bit(duration_s, False, constants)
        energy_j += slot_j
    return energy_j, left_bits
