"""The observation kernel. It reads the queues and the present slot, and nothing of a later one."""

from typing import NamedTuple

from cocomp_base.arrays import EnvIndices, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._network.dynamics import States
from cocomp_env._saturation import saturate
from oracle._internal import NetworkArrays
from oracle._internal import network_physics as physics

# An observation is the clock's entries, then each helper's, then each user's, which end with its links
# and, if they vary from episode to episode, with the links' mean gains.
TIME_LEFT, LAST_SLOTS, CLOCK_SIZE = range(3)
AVAILABILITY, BUFFER, FILL, BACKLOG, HELPER_SIZE = range(5)
QUEUE, QUEUE_NOW, NEEDED_RATE, LOAD, ARRIVAL, LINKS = range(6)
# A link is observed as its bit/s/Hz at full power, in this unit and up to this limit.
LINK_UNIT, LINK_LIMIT = 10.0, 8.0


class Units(NamedTuple):
    """The scales of observed bits. They depend on the scenario alone, so that a policy can undo them.

    Attributes:
        pace_bps: By user, its CPU's speed and an even share of half the helpers'.
        queue_bits: By user, a quarter of an episode at that pace.
        helper_bps, buffer_bits: By helper, its speed when free, and an eighth of an episode at that speed.
    """

    pace_bps: Floats
    queue_bits: Floats
    helper_bps: Floats
    buffer_bits: Floats


@kernel
def observe(
    states: States,
    networks: NetworkArrays,
    queue_bits: Floats,
    mean_gain: Floats,
    units: Units,
    env_indices: EnvIndices,
    rows: Observations,
) -> None:
    users, helpers = len(units.pace_bps), len(units.helper_bps)
    means = (rows.shape[1] - CLOCK_SIZE - helpers * HELPER_SIZE) // users - LINKS - helpers
    for i in range(len(env_indices)):
        env_idx, row = env_indices[i], rows[i]
        state, constants = states[env_idx], networks.constants[env_idx]
        running, slot = not state.ended, state.slot - state.ended
        duration_s = networks.duration_s[env_idx, slot]
        left_s = running * max(state.deadline_s - state.time_s, duration_s)
        row[TIME_LEFT], row[LAST_SLOTS] = left_s / state.deadline_s, duration_s / max(left_s, duration_s)

        at, buffered_bits = CLOCK_SIZE, 0.0
        for h in range(helpers):
            bits, size_bits = queue_bits[env_idx, users + h], networks.buffer_bits[env_idx, h]
            row[at + AVAILABILITY] = running * networks.availability[env_idx, slot, h]
            row[at + BUFFER] = saturate(bits, units.buffer_bits[h])
            row[at + FILL] = bits / size_bits if size_bits > 0.0 else 1.0
            row[at + BACKLOG] = saturate(bits, 0.5 * units.helper_bps[h] * left_s)
            at, buffered_bits = at + HELPER_SIZE, buffered_bits + bits

        per_link_bit = running / (LINK_UNIT * duration_s * constants.bandwidth_hz)
        for n in range(users):
            arrival_bits = running * networks.arrival_bits[env_idx, slot, n]
            bits, pace_bps = queue_bits[env_idx, n] + arrival_bits, units.pace_bps[n]
            row[at + QUEUE] = saturate(bits, units.queue_bits[n])
            row[at + QUEUE_NOW] = saturate(bits, 4.0 * pace_bps * duration_s)
            row[at + NEEDED_RATE] = saturate(bits, pace_bps * left_s)
            row[at + LOAD] = saturate(bits + buffered_bits / users, pace_bps * left_s)
            row[at + ARRIVAL] = saturate(arrival_bits, units.queue_bits[n])
            for h in range(helpers):
                most_bits = physics.link_bits(
                    networks.channel_gain[env_idx, slot, n, h], duration_s, constants
                )
                row[at + LINKS + h] = min(most_bits * per_link_bit, LINK_LIMIT)
            at += LINKS + helpers
            for h in range(means):
                most_bits = physics.link_bits(mean_gain[env_idx, n, h], duration_s, constants)
                row[at + h] = min(most_bits * per_link_bit, LINK_LIMIT)
            at += means
