"""Lyapunov's drift-plus-penalty (Neely, 2010), the usual baseline for queues with an energy cost."""

import math
from typing import NamedTuple

import numpy as np

from agents._planners.tuning import Parameters, tuned
from agents._policy import NetworkPolicy
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env import NetworkScenario
from cocomp_env._internal import NetworkModel
from oracle._internal import NetworkArrays
from oracle._internal import network_physics as physics

# Tuning plays this many user-slots for each of its trials.
_TUNING_SIZE, _TRIALS = 120_000, 60


class Weights(NamedTuple):
    """A bit out of a user's queue is worth that queue and its virtual bits, over V. A bit into a buffer
    costs ``buffer_weight`` × that buffer, over V.

    Attributes:
        v_bits2_per_j: V, which trades energy against the queues' drift.
        buffer_weight: Of the helpers' buffers in the Lyapunov function, beside 1 for the users' queues.
        placeholder_bits: Bits that each user only pretends to hold, so that a short queue still drains.
        ageing_bps: How fast those grow, in the manner of a delay-aware virtual queue.
    """

    v_bits2_per_j: float
    buffer_weight: float
    placeholder_bits: float
    ageing_bps: float


@kernel
def _minimise_bound(
    mean: NetworkArrays,
    weights: Weights,
    elapsed_s: Floats,
    waiting_bits: Floats,
    buffer_bits: Floats,
    availability: Floats,
    channel_gain: Floats,
    offloaded_bits: Floats,
    local_bits: Floats,
) -> None:
    """Drift + V × energy separates: each link and CPU works until one more bit costs what it is worth."""
    constants, slot_s = mean.constants[0], mean.duration_s[0, 0]
    count, users, helpers = channel_gain.shape
    for i in range(count):
        virtual_bits = weights.placeholder_bits + weights.ageing_bps * elapsed_s[i]
        for n in range(users):
            worth_j = (waiting_bits[i, n] + virtual_bits) / weights.v_bits2_per_j
            most_bits = physics.cpu_bits(mean.user_hz[0, n], slot_s, constants)
            local_bits[i, n] = physics.local_bits_at(worth_j, most_bits, constants)
            for h in range(helpers):
                gained_j = worth_j - weights.buffer_weight * buffer_bits[i, h] / weights.v_bits2_per_j
                work_bits = physics.cpu_bits(availability[i, h] * mean.helper_hz[0, h], slot_s, constants)
                offloaded_bits[i, n, h] = min(
                    physics.radio_bits_at(gained_j, channel_gain[i, n, h], slot_s, constants),
                    mean.buffer_bits[0, h] - buffer_bits[i, h] + work_bits,
                )


class Lyapunov(NetworkPolicy):
    """Minimise the bound on drift + V × energy in each slot. It needs no law of chance."""

    def __init__(self, scenario: NetworkScenario, weights: Parameters | None = None) -> None:
        super().__init__(scenario)
        self.weights = Weights(*map(float, weights or _tuned_weights(scenario)))
        self._mean = NetworkArrays.of([self._model.mean])

    def _act(self, observations: Observations) -> Actions:
        state = self._model.decode(observations)
        flows = np.empty_like(state.channel_gain), np.empty_like(state.waiting_bits)
        seen = state.waiting_bits, state.buffer_bits, state.availability, state.channel_gain
        _minimise_bound(self._mean, self.weights, self.scenario.deadline_s - state.left_s, *seen, *flows)
        return self._model.actions(state, *flows)


def _tuned_weights(scenario: NetworkScenario) -> Parameters:
    model = NetworkModel(scenario)
    # To begin with, a user's whole data is worth the most that a bit can cost.
    load_bits = max(float(model.mean.arrival_bits.sum()) / scenario.users, 1.0)
    top_j_per_bit = model.require_price() + scenario.delay_j_per_bit_s * scenario.deadline_s
    start = load_bits / (top_j_per_bit or 1e-30), 3.0, load_bits / 10, load_bits / 10 / scenario.deadline_s
    count = math.ceil(_TUNING_SIZE / (scenario.slots * scenario.users))
    return tuned(Lyapunov, scenario, (start,), count=count, trials=_TRIALS, step=1.0)
