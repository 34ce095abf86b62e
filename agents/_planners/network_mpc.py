"""Model-predictive control (MPC) of a network: in each slot, solve the oracle on a nominal future."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents._planners.network_forecast import NetworkForecast
from agents._planners.tuning import cross_entropy_search
from agents._policy import NetworkPolicy
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_env import NetworkScenario
from cocomp_env._internal import NetworkModel
from oracle._internal import NetworkArrays

# The plan has the present slot and at most this many later stages, each longer than the one before.
_STAGES = 3
# Plans are solved only to this relative gap, since the forecast's error is far larger.
_GAP = 1e-3


class NetworkMargins(NamedTuple):
    """Safety margins: factors on the nominal future. The defaults change nothing.

    Attributes:
        availability, gain, arrivals: On the means of the helpers' availability, the gains and the arrivals.
        persistence: On the time for which a helper's present state is expected to last.
        delay: On the delay price, since a long stage hides the waiting within it.
        haste: On the local CPUs' planned speeds.
    """

    availability: float = 1.0
    gain: float = 1.0
    arrivals: float = 1.0
    persistence: float = 1.0
    delay: float = 1.0
    haste: float = 1.0


# The search starts from the best of these, with these standard deviations of the logarithms.
_STARTS = (
    NetworkMargins(0.2, persistence=0.3),
    NetworkMargins(0.02, gain=0.2, arrivals=0.4, persistence=0.7, haste=0.9),
    NetworkMargins(0.5, arrivals=0.7),
    NetworkMargins(gain=0.3, delay=3.0),
    NetworkMargins(),
)
_STEP = NetworkMargins(1.0, 0.7, 0.4, 0.8, 0.6, 0.15)
# Found for the ids, with a longer search, by benchmarks/tune_mpc.py.
_IDS = {
    "CoComp/Fading-v0": NetworkMargins(0.01, gain=0.15, persistence=0.74, haste=0.95),
    "CoComp/Helpers-v0": NetworkMargins(0.11, gain=0.014, persistence=2.3, haste=0.89),
    "CoComp/Network-v0": NetworkMargins(0.003, 0.15, 0.3, 0.75, 1.4, 0.88),
    "CoComp/SharedBand-v0": NetworkMargins(0.048, 0.094, 0.43, 0.22, 1.3),
}
# Tuning plans for about this many links and CPUs in all, summed over its slots.
_TUNING_SIZE = 1_500_000


def _without_residue(bits: Floats) -> Floats:
    """Rounding leaves a minute fraction of a bit in an emptied queue, which is not worth a plan."""
    return np.where(bits < 1e-3, 0.0, bits)


class NetworkMpc(NetworkPolicy):
    """Solve the oracle on a forecast that has a few ever longer stages, and apply the plan's first slot.

    ``margins`` is a :class:`NetworkMargins` or, during tuning, a row of them for each episode.
    """

    def __init__(
        self,
        scenario: NetworkScenario,
        margins: ArrayLike | None = None,
        forecast: NetworkForecast | None = None,
    ) -> None:
        super().__init__(scenario)
        self._model.require_price()
        self._forecast = forecast or NetworkForecast.fit(self._model)
        if margins is None:
            shipped = {NetworkScenario.named(env_id): found for env_id, found in _IDS.items()}
            margins = shipped.get(scenario) or tuned_margins(self._model, self._forecast, _TUNING_SIZE)
        self._margins = np.atleast_2d(np.asarray(margins, np.float64))
        self.hedge = NetworkMargins(*self._margins[0].tolist())
        mean = NetworkArrays.of([self._model.mean])
        self._constants = NetworkArrays._make([*(by_slot[:, :0] for by_slot in mean[:4]), *mean[4:]])

    def _act(self, observations: Observations) -> Actions:
        left_s = self._model.decode(observations).left_s
        left = np.rint(left_s / self.scenario.slot_s).clip(1, self.scenario.slots).astype(np.int64)
        margins = np.broadcast_to(self._margins, (len(observations), len(self.hedge)))
        actions = np.empty((len(observations), self._model.action_size))
        for slots in np.unique(left).tolist():
            rows = left == slots
            actions[rows] = self._plan(observations[rows], margins[rows], slots)
        return actions

    def _plan(self, observations: Observations, margins: Floats, slots: int) -> Actions:
        state, forecast = self._model.decode(observations), self._forecast
        availability, gain, arrivals, persistence, delay, haste = margins.T[:, :, None, None]
        edges = np.unique(np.rint([0, *slots ** (np.arange(_STAGES + 1) / _STAGES)])).astype(np.int64)
        arrival_bits, helper_r, link_r = forecast.by_stage(self.scenario.slots - slots, edges)
        arrival_bits, helper_r = arrivals * arrival_bits, helper_r ** (1.0 / persistence)
        arrival_bits[:, 0] = _without_residue(state.waiting_bits)
        later_free = np.minimum(availability * forecast.availability, 1.0)
        mean_gain = self._model.mean_gain(observations)[:, None] if forecast.gain is None else forecast.gain
        later_gain, link_r = gain[..., None] * mean_gain, link_r[..., None]
        nominal = self._constants.take(np.zeros(len(observations), np.int64))._replace(
            duration_s=np.tile(np.diff(edges) * self.scenario.slot_s, (len(observations), 1)),
            arrival_bits=arrival_bits,
            availability=helper_r * state.availability[:, None] + (1.0 - helper_r) * later_free,
            channel_gain=link_r * state.channel_gain[:, None] + (1.0 - link_r) * later_gain,
            initial_buffer_bits=_without_residue(state.buffer_bits),
        )
        nominal.constants["delay_j_per_bit_s"] *= delay.ravel()
        plan = nominal.solve(gap=_GAP)
        return self._model.actions(state, plan.offloaded_bits[:, 0], haste[:, 0] * plan.local_bits[:, 0])


def tuned_margins(model: NetworkModel, forecast: NetworkForecast, size: int) -> Floats:
    """Search the margins that have an effect in a scenario, and leave the others at 1."""
    later_arrivals = bool((forecast.arrival_sums[-1] > forecast.arrival_sums[1]).any())
    tuned = np.array(NetworkMargins(arrivals=later_arrivals, delay=model.scenario.delay_j_per_bit_s > 0))
    size = size // 3 if model.scenario.shared_band else size  # its plans take longer to solve
    build = partial(NetworkMpc, model.scenario, forecast=forecast)
    return cross_entropy_search(
        "mpc", build, model, np.array(_STARTS) ** tuned, tuned * np.array(_STEP), size
    )
