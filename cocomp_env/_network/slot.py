"""The physics of one slot."""

from cocomp_base.arrays import Floats
from cocomp_base.compiler import kernel
from oracle._internal import NetworkArrays, time_division
from oracle._internal import network_physics as physics

# The columns of a user's running totals, and its energy in the last slot.
ENERGY, OFFLOADED, ARRIVED, QUEUED, SLOT_ENERGY, USAGE_SIZE = range(6)


@kernel.inline
def share_of(action: float) -> float:
    return 0.5 * (min(max(action, -1.0), 1.0) + 1.0)


@kernel.inner
def band_share(bits: Floats, gains: Floats, duration_s: float, constants: physics.Constants) -> float:
    """The share of a slot that the links into one helper need for these bits, at full power."""
    share = 0.0
    for n in range(len(bits)):
        if bits[n] > 0.0:
            share += bits[n] / physics.link_bits(gains[n], duration_s, constants)
    return share


@kernel.inner
def _fit_bands(flow_bits: Floats, gains: Floats, duration_s: float, constants: physics.Constants) -> None:
    """Shrink the requests to each helper by one factor, until they fit in the slot at full power."""
    for h in range(gains.shape[1]):
        share = band_share(flow_bits[:, h], gains[:, h], duration_s, constants)
        for n in range(len(gains)):
            flow_bits[n, h] /= max(share, 1.0)


@kernel.inner
def _divide_bands(
    flow_bits: Floats, gains: Floats, duration_s: float, constants: physics.Constants, time_s: Floats
) -> None:
    """Split each band's time among the bits that really move, so that their energy is least."""
    for h in range(gains.shape[1]):
        time_division.split_slot(flow_bits[:, h], gains[:, h], duration_s, constants, time_s[:, h])


@kernel.inline
def serve(
    networks: NetworkArrays,
    row: int,
    slot: int,
    action: Floats,
    queue_bits: Floats,
    flow_bits: Floats,
    time_s: Floats,
    usage: Floats,
) -> float:
    """Apply an action in one slot of one network, and return the energy that it takes.

    ``queue_bits``, the N users' and then the H helpers', go from what is carried into the slot to what is
    carried out. ``flow_bits``, N × (H + 1), receives what each user moved on each link and on its own CPU.
    On a shared band ``time_s``, N × H, receives the time that each link transmits.
    ``usage``, N × USAGE_SIZE, has each user's totals, to which this slot's are added.
    """
    users, helpers = len(flow_bits), networks.helper_hz.shape[1]
    constants, duration_s = networks.constants[row], networks.duration_s[row, slot]

    # Each user's requests shrink by one factor to fit its queue.
    for n in range(users):
        queue_bits[n] += networks.arrival_bits[row, slot, n]
        asked_bits = 0.0
        for h in range(helpers + 1):
            if h < helpers:
                most_bits = physics.link_bits(networks.channel_gain[row, slot, n, h], duration_s, constants)
            else:
                most_bits = physics.cpu_bits(networks.user_hz[row, n], duration_s, constants)
            flow_bits[n, h] = share_of(action[n * (helpers + 1) + h]) * most_bits
            asked_bits += flow_bits[n, h]
        if asked_bits > queue_bits[n]:
            for h in range(helpers + 1):
                flow_bits[n, h] *= queue_bits[n] / asked_bits

    if constants.shared_band:
        _fit_bands(flow_bits, networks.channel_gain[row, slot], duration_s, constants)

    # Those to a helper shrink by one factor to fit its room, and it computes all that it can.
    for h in range(helpers):
        free_hz = networks.availability[row, slot, h] * networks.helper_hz[row, h]
        work_bits, size_bits = physics.cpu_bits(free_hz, duration_s, constants), networks.buffer_bits[row, h]
        room_bits, asked_bits = size_bits - queue_bits[users + h] + work_bits, 0.0
        for n in range(users):
            asked_bits += flow_bits[n, h]
        if asked_bits > room_bits:
            for n in range(users):
                flow_bits[n, h] *= room_bits / asked_bits
        level_bits = queue_bits[users + h] + min(asked_bits, room_bits) - work_bits
        queue_bits[users + h] = min(max(level_bits, 0.0), size_bits)

    if constants.shared_band:
        _divide_bands(flow_bits, networks.channel_gain[row, slot], duration_s, constants, time_s)

    # Only bits that moved leave a queue and cost energy.
    energy_j = 0.0
    for n in range(users):
        moved_bits = flow_bits[n, helpers]
        most_bits = physics.cpu_bits(networks.user_hz[row, n], duration_s, constants)
        user_j = physics.local_j(moved_bits, most_bits, constants)
        energy_j += user_j
        for h in range(helpers):
            gain = networks.channel_gain[row, slot, n, h]
            link_s = time_s[n, h] if constants.shared_band else duration_s
            link_j = physics.radio_j(flow_bits[n, h], gain, link_s, constants)
            energy_j, user_j, moved_bits = energy_j + link_j, user_j + link_j, moved_bits + flow_bits[n, h]
            usage[n, OFFLOADED] += flow_bits[n, h]
        queue_bits[n] = max(queue_bits[n] - moved_bits, 0.0)
        usage[n, SLOT_ENERGY] = user_j
        usage[n, ENERGY] += user_j
        usage[n, ARRIVED] += networks.arrival_bits[row, slot, n]
        usage[n, QUEUED] += duration_s * queue_bits[n]
    return energy_j
