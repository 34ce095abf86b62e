"""Model-predictive control (MPC) of a network: in each slot, solve the oracle on a nominal future."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from agents._planners.network_forecast import NetworkForecast
from agents._planners.tuning import cross_entropy_search
from agents._policy import NetworkPolicy
from cocomp_base.arrays import Actions, Floats, Indices, Observations
from cocomp_env import NetworkScenario
from cocomp_env._internal import NetworkModel
from oracle._internal import NetworkArrays

# The plan has the present slot and at most this many later stages, each longer than the one before.
_STAGES = 3
# Plans are solved only to this relative gap, since the forecast's error is far larger.
_GAP, _CERTAIN_GAP = 1e-3, 1e-9
# Within a forecast, each stage ends at most this many times as far ahead as the one before.
_GROWTH = 1.3
# With less trust than this, a forecast is ignored.
_NO_TRUST = 1e-3


class NetworkMargins(NamedTuple):
    """Safety margins: factors on the nominal future. The defaults change nothing.

    Attributes:
        availability, gain, arrivals: On the means of the helpers' availability, the gains and the arrivals.
        persistence: On the time for which a helper's present state is expected to last.
        delay: On the delay price, since a long stage hides the waiting within it.
        haste: On the local CPUs' planned speeds.
        trust: How far the plan moves from that future towards a forecast, if there is one. The most is 1.
    """

    availability: float = 1.0
    gain: float = 1.0
    arrivals: float = 1.0
    persistence: float = 1.0
    delay: float = 1.0
    haste: float = 1.0
    trust: float = 1.0


# The search starts from the best of these, with these standard deviations of the logarithms.
_STARTS = (
    NetworkMargins(0.2, persistence=0.3),
    NetworkMargins(0.02, gain=0.2, arrivals=0.4, persistence=0.7, haste=0.9),
    NetworkMargins(0.5, arrivals=0.7),
    NetworkMargins(gain=0.3, delay=3.0),
    NetworkMargins(),
)
_STEP = NetworkMargins(1.0, 0.7, 0.4, 0.8, 0.6, 0.15, 0.2)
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


def _stage_edges(slots: int, seen: int) -> Indices:
    """Where a plan's stages begin and end, in slots from now. A forecast covers ``seen`` later slots."""
    usual = np.rint(slots ** (np.arange(_STAGES + 1) / _STAGES))
    within = np.rint(np.geomspace(1, seen + 1, 1 + math.ceil(math.log(seen + 1, _GROWTH))))
    return np.unique([0, *within, *usual[usual > seen]]).astype(np.int64)


class NetworkMpc(NetworkPolicy):
    """Solve the oracle on a forecast that has a few ever longer stages, and apply the plan's first slot.

    ``margins`` is a :class:`NetworkMargins` or, during tuning, a row of them for each episode.
    """

    name = "mpc"

    def __init__(
        self,
        scenario: NetworkScenario,
        margins: ArrayLike | None = None,
        forecast: NetworkForecast | None = None,
    ) -> None:
        super().__init__(scenario)
        self._model.require_price()
        self._forecast = forecast or NetworkForecast.fit(self._model)
        mean = NetworkArrays.of([self._model.mean])
        self._constants = NetworkArrays._make([*(by_slot[:, :0] for by_slot in mean[:4]), *mean[4:]])
        self._set_margins(self._default_margins() if margins is None else margins)

    def _set_margins(self, margins: ArrayLike) -> Self:
        """Margins that are left out at the end of a row are 1."""
        rows = np.atleast_2d(np.asarray(margins, np.float64))
        self._margins = np.pad(rows, [(0, 0), (0, len(_STEP) - rows.shape[1])], constant_values=1.0)
        self.hedge = NetworkMargins(*self._margins[0].tolist())
        return self

    def _default_margins(self) -> ArrayLike:
        if self._is_certain(self.scenario.slots):
            return NetworkMargins()
        if self._model.shows_future:
            return self._margins_with_forecast()
        shipped = {NetworkScenario.named(env_id): found for env_id, found in _IDS.items()}
        return shipped.get(self.scenario) or tuned_margins(self._model, self._forecast, _TUNING_SIZE)

    def _margins_with_forecast(self, forecaster: object = None) -> Floats:
        """Search from the margins of the planner without a forecast, which is a candidate itself."""
        blind = NetworkMpc(self.scenario.replace(lookahead_s=0), forecast=self._forecast).hedge
        tuned = _effective(self._model, self._forecast)
        starts = [blind._replace(trust=trust) for trust in (0.6, 1.0)] + list(_STARTS[2:4])
        return cross_entropy_search(
            self.name,
            lambda margins: copy.copy(self)._set_margins(margins),
            self._model,
            np.array(starts) ** tuned,
            0.7 * tuned * np.array(_STEP),
            _scaled(_TUNING_SIZE, self._model),
            fallback=np.array(blind._replace(trust=_NO_TRUST / 10)),
            forecaster=forecaster,
        )

    def _is_certain(self, slots: int) -> bool:
        """Whether observations show all of the future exactly, when this many slots are left."""
        block = self._model.layout.forecast
        random = {"availability", "channel", *["arrivals"] * self._forecast.has_later_arrivals}
        return bool(block and block.is_exact and random <= set(block.r2) and slots - 1 <= block.slots)

    def _act(self, observations: Observations) -> Actions:
        block = self._model.layout.forecast
        return self._act_on(observations, block.decode(observations) if block else {})

    def _slots_left(self, observations: Observations) -> Indices:
        left_s = self._model.layout.present(observations).left_s
        return np.rint(left_s / self.scenario.slot_s).clip(1, self.scenario.slots).astype(np.int64)

    def _act_on(self, observations: Observations, ahead: Mapping[str, Floats]) -> Actions:
        """``ahead`` is a forecast of some parts, each as rows × later slots × series."""
        left = self._slots_left(observations)
        margins = np.broadcast_to(self._margins, (len(observations), self._margins.shape[1]))
        actions = np.empty((len(observations), self._model.action_size))
        used = (margins[:, -1] >= _NO_TRUST) & (left > 1)
        for slots, uses in set(zip(left.tolist(), used.tolist(), strict=True)):
            rows = (left == slots) & (used == uses)
            own = {part: values[rows, : slots - 1] for part, values in ahead.items() if uses}
            actions[rows] = self._plan(observations[rows], own, margins[rows], slots)
        return actions

    def _plan(
        self, observations: Observations, ahead: Mapping[str, Floats], margins: Floats, slots: int
    ) -> Actions:
        state = self._model.layout.present(observations)
        certain = self._is_certain(slots) and (slots == 1 or bool(ahead))
        seen = max((values.shape[1] for values in ahead.values()), default=0)
        edges = np.arange(slots + 1) if certain else _stage_edges(slots, seen)
        margin = NetworkMargins(*(np.ones_like(margins) if certain else margins).T[:, :, None, None])
        arrival_bits, helper_r, link_r = self._forecast.by_stage(self.scenario.slots - slots, edges)
        mean_gain = self._forecast.gain
        mean_gain = self._model.mean_gain(observations)[:, None] if mean_gain is None else mean_gain

        def future(margin: Any) -> dict[str, Floats]:
            """By part: rows × stages × series, as expected from the present alone."""
            lasting, fading = helper_r ** (1.0 / margin.persistence), link_r[..., None]
            later_free = np.minimum(margin.availability * self._forecast.availability, 1.0)
            later_gain = np.expand_dims(margin.gain, -1) * mean_gain
            gain = fading * state.channel_gain[:, None] + (1.0 - fading) * later_gain
            return {
                "availability": lasting * state.availability[:, None] + (1.0 - lasting) * later_free,
                "arrivals": margin.arrivals * arrival_bits[None],
                "channel": gain.reshape(*gain.shape[:2], -1),
            }

        planned = future(margin)
        if ahead:
            correlation = {"availability": helper_r, "arrivals": np.zeros_like(link_r), "channel": link_r}
            usual, lags = future(NetworkMargins()), edges[1:][edges[1:] <= seen + 1] - 1
            for part, values in ahead.items():
                stages = planned[part][:, 1 : len(lags)]
                prior = usual[part][:, 1 : len(lags)], correlation[part][1 : len(lags)] ** 2
                stages[:] = self._with_forecast(part, stages, values, *prior, lags, margin.trust)

        planned["arrivals"][:, 0] = _without_residue(state.waiting_bits)
        nominal = self._constants.take(np.zeros(len(observations), np.int64))._replace(
            duration_s=np.tile(np.diff(edges) * self.scenario.slot_s, (len(observations), 1)),
            arrival_bits=planned["arrivals"],
            availability=planned["availability"],
            channel_gain=planned["channel"].reshape(len(observations), -1, *state.channel_gain.shape[1:]),
            initial_buffer_bits=_without_residue(state.buffer_bits),
        )
        nominal.constants["delay_j_per_bit_s"] *= np.ravel(margin.delay)
        plan = nominal.solve(gap=_CERTAIN_GAP if certain else _GAP)
        local_bits = np.reshape(margin.haste, (-1, 1)) * plan.local_bits[:, 0]
        return self._model.actions(state, plan.offloaded_bits[:, 0], local_bits)

    def _with_forecast(
        self,
        part: str,
        hedged: Floats,
        forecast: Floats,
        prior: Floats,
        prior_r2: Floats,
        lags: Indices,
        trust: ArrayLike,
    ) -> Floats:
        """A part's values in the stages that a forecast covers, whose edges are at ``lags`` in it.

        ``hedged`` and ``prior`` are what the present alone leads one to expect, with the margins and without.
        """
        lengths = np.diff(lags)[:, None]
        into, back = self._conversions(part, lengths)
        hedged, prior, means = (
            into(hedged),
            into(prior),
            np.add.reduceat(forecast, lags[:-1], axis=1) / lengths,
        )
        expected, skill = self._combined(part, means, prior, prior_r2, lags)
        # The margins guard against the unknown, so they shrink as the forecast explains more of it.
        target = expected + (1.0 - skill) * (hedged - prior)
        return back(hedged + np.minimum(trust, 1.0) * (target - hedged))

    def _conversions(self, part: str, slots: Indices) -> tuple[Callable[[Floats], Floats], ...]:
        """From a plan's numbers for stages of so many slots to a forecast's, and back into their range."""
        layout = self._model.layout
        if part == "channel":
            return layout.efficiency_of, lambda efficiency: layout.gain_of(np.maximum(efficiency, 0.0))
        if part == "arrivals":
            return lambda bits: bits / slots, lambda bits: _without_residue(bits * slots)
        return np.asarray, lambda free: free.clip(0.0, 1.0)

    def _combined(
        self, part: str, forecast: Floats, prior: Floats, prior_r2: Floats, lags: Indices
    ) -> tuple[Floats, Floats]:
        """The stages' expected values, and the share of the prior's error that the forecast removes."""
        assert self._model.layout.forecast is not None
        return self._model.layout.forecast.combined(part, forecast, prior, prior_r2)


def _effective(model: NetworkModel, forecast: NetworkForecast) -> Floats:
    """1 for each margin that has an effect in a scenario, and 0 for the others."""
    return np.array(
        NetworkMargins(arrivals=forecast.has_later_arrivals, delay=model.scenario.delay_j_per_bit_s > 0)
    )


def tuned_margins(model: NetworkModel, forecast: NetworkForecast, size: int) -> Floats:
    """Search the margins of the planner without look-ahead. Those without an effect stay at 1."""
    tuned, build = _effective(model, forecast), partial(NetworkMpc, model.scenario, forecast=forecast)
    starts, step = np.array(_STARTS) ** tuned, tuned * np.array(_STEP)
    return cross_entropy_search("mpc", build, model, starts[:, :-1], step[:-1], _scaled(size, model))


def _scaled(size: int, model: NetworkModel) -> int:
    return size // 3 if model.scenario.shared_band else size  # its plans take longer to solve
