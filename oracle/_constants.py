"""The constants of radio and CPUs, with the paper's values. Instances and scenarios share these keys."""

from cocomp_base.keys import quantity

CONSTANT_KEYS = {
    "buffer_bits": quantity(None, "b", "the helper's buffer Q; None is unlimited"),
    "initial_buffer_bits": quantity(0.0, "b", "bits already in that buffer"),
    "channel_gain": quantity(1e-6, "gain", "the power gain h²", positive=True),
    "bandwidth_hz": quantity(1e6, "Hz", "W", positive=True),
    "noise_w": quantity(1e-10, "W", "N₀", positive=True),
    "helper_hz": quantity(5e9, "Hz", "the helper's CPU frequency", positive=True),
    "user_hz": quantity(1e9, "Hz", "the user's CPU frequency"),
    "cycles_per_bit": quantity(500.0, "", "C", positive=True),
    "joules_per_cycle": quantity(1e-10, "J", "the local CPU's energy for a cycle"),
    "unfinished_j_per_bit": quantity(None, "J/bit", "the price of a late bit; None is a hard deadline"),
}

# A leftover below this share of all the bits is rounding, not unfinished work.
ROUNDING = 1e-12
# The interior-point methods treat amounts under this share of all the bits as zero.
ZERO_TOLERANCE = 1e-6 * ROUNDING
# The duality gap that every answer must reach, as a share of its cost.
PROMISED_GAP = 1e-6
