"""Model-predictive control of a network: the oracle, solved again in each slot on what is believed."""

from typing import NamedTuple

import numpy as np

from agents._policy import NetworkPolicy
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_env import NetworkScenario
from oracle._internal import NetworkArrays

# The plan has the present slot and at most this many later stages, each longer than the one before.
_STAGES = 3
# Beliefs are rougher than this.
_GAP = 1e-3


class Hedge(NamedTuple):
    """Factors on the helpers' long-run availability and on the data still to come; 1 is the plain mean."""

    availability: float = 1.0
    arrivals: float = 1.0


# Found on validation instances by benchmarks/tune_mpc.py.
_ONE_SHOT, _STREAM = Hedge(0.0), Hedge(0.5, 0.7)


class NetworkMpc(NetworkPolicy):
    """Gains and availabilities are believed to decay to their means; the plan's first slot is played."""

    def __init__(self, scenario: NetworkScenario, hedge: Hedge | None = None) -> None:
        super().__init__(scenario)
        self._model.require_price()
        self._hedge = hedge or (_ONE_SHOT if scenario.mean_gap_s is None else _STREAM)
        mean = NetworkArrays.of([self._model.mean])
        self._constants = NetworkArrays._make([*(by_slot[:, :0] for by_slot in mean[:4]), *mean[4:]])

    def _act(self, observations: Observations) -> Actions:
        model = self._model
        left = np.rint(model.decode(observations).left_s / self.scenario.slot_s).clip(1).astype(np.int64)
        actions = np.empty((len(observations), model.action_size))
        for slots in np.unique(left).tolist():
            actions[left == slots] = self._plan(observations[left == slots], slots)
        return actions

    def _plan(self, observations: Observations, slots: int) -> Actions:
        model, mean = self._model, self._model.mean
        state = model.decode(observations)
        edges = np.append(0, np.unique(np.rint(np.geomspace(1, slots, _STAGES + 1)))).astype(np.int64)
        lengths = np.diff(edges)

        def believed(now: Floats, later: Floats, memory: Floats) -> Floats:
            """By network and stage, the mean of what decays from ``now`` to ``later``."""
            kept = np.add.reduceat(memory[..., None] ** np.arange(slots), edges[:-1], axis=-1) / lengths
            kept = np.moveaxis(kept, -1, 0)
            return np.ascontiguousarray(kept * now[:, None] + (1.0 - kept) * later)

        helper_memory, link_memory = model.memories
        arrival_bits = np.empty((len(observations), len(lengths), mean.users))
        arrival_bits[:] = self._hedge.arrivals * lengths[:, None] * mean.arrival_bits[-1]
        arrival_bits[:, 0] = state.waiting_bits
        later_free = np.minimum(self._hedge.availability * mean.availability[0], 1.0)
        beliefs = self._constants.take(np.zeros(len(observations), np.int64))._replace(
            duration_s=np.tile(lengths * self.scenario.slot_s, (len(observations), 1)),
            arrival_bits=arrival_bits,
            availability=believed(state.availability, later_free, helper_memory),
            channel_gain=believed(state.channel_gain, mean.channel_gain[0], link_memory),
            initial_buffer_bits=state.buffer_bits,
        )
        optima = beliefs.solve(gap=_GAP)
        return model.actions(state, optima.offloaded_bits[:, 0], optima.local_bits[:, 0])
