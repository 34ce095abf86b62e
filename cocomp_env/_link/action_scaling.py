"""Scaling a learner's outputs to the range of rates that can be optimal."""

import math

import numpy as np

from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._link.observation_kernel import CHANNEL, CHANNEL_NEPERS
from cocomp_env._link.observation_space import State
from oracle._internal import physics, records

# The best duty cycle is often the one that just finishes by the deadline. Exploration noise would never hit
# it exactly, so all outputs in this range map to it.
_DEAD_ZONE = -0.7, 0.0
# Above the rounding of float32 observations.
_MARGIN = 1.0 + 2e-6


@kernel
def scale_actions_with_grad(
    scenario_constants: records.ConstantRows,
    observations: Observations,
    outputs: Floats,
    actions: Actions,
    derivatives: Floats,
) -> None:
    """The radio's range ends where one more bit would cost more to send than to leave unfinished."""
    constants = scenario_constants[0]
    top_bps = physics.helper_bps(constants)
    for i in range(len(outputs)):
        # A better channel divides every cost, as a higher price would.
        fade = math.exp(CHANNEL_NEPERS * observations[i, CHANNEL])
        share = min(physics.rate_at_price(fade * constants.unfinished_j_per_bit, constants) / top_bps, 1.0)
        actions[i, 0], derivatives[i, 0] = share * (outputs[i, 0] + 1.0) - 1.0, share
        actions[i, 1], derivatives[i, 1] = outputs[i, 1], 1.0


def finishing_bps(state: State, constants: records.Constants, radio_bps: Floats) -> Floats:
    """The local rate that empties the user's queue at the deadline, beside the radio, if nothing changes."""
    left_s = np.maximum(state.left_s, 1e-100)
    helper_bps = state.availability * constants["helper_hz"] / constants["cycles_per_bit"]
    taken_bps = helper_bps + (constants["buffer_bits"] - state.buffer_bits) / left_s
    return _MARGIN * state.waiting_bits / left_s - np.minimum(radio_bps, taken_bps)


def dead_zone_map(duty: Floats, outputs: Floats) -> Floats:
    """Duties from 0 to 1 for outputs from −1 to 1, with the given duty in a dead zone below the middle."""
    low, high = _DEAD_ZONE
    below, above = (
        np.minimum(outputs - low, 0.0) / (1.0 + low),
        np.maximum(outputs - high, 0.0) / (1.0 - high),
    )
    return duty + below * duty + above * (1.0 - duty)


def actions_for(bits: Floats, max_bits: Floats) -> Actions:
    """The actions that ask the radio and the CPU for ``bits``, where an action of 1 moves ``max_bits``."""
    return np.clip(2.0 * bits / np.where(max_bits > 0, max_bits, 1.0) - 1.0, -1.0, 1.0)
