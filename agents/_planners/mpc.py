"""Model-predictive control (MPC) of the link: at each decision, solve the oracle on a nominal future."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from agents._planners.link_means import LinkMeans
from agents._planners.nominal_forecast import NOMINAL, TAIL_EPOCHS, write_instances
from agents._planners.tuning import can_tune, nelder_mead_search
from agents._policy import LinkPolicy
from cocomp_base.arrays import Actions, BoolArray, Floats, Observations
from cocomp_env import Scenario
from oracle._internal import PackedSolver

#: Each epoch's duration, availability and arrival, from the present one on.
Forecast = tuple[Floats, Floats, Floats]


class LinkMargins(NamedTuple):
    """Safety margins: how the nominal future differs from the means. The defaults change nothing.

    Attributes:
        idle, busy: The present idle or busy period lasts this many times its mean length.
        availability, arrivals: Factors on the helper's later capacity, and on the data still to come.
        distrust: A forecast's free cycles count exp(−distrust × forecast_error).
        haste: Unless the future is certain, the local CPU runs this many times faster than planned.
        reserve: The helper is taken to be busy for this many mean busy periods before the deadline.
        trust: With a forecast, the weight of the plan that uses it. The rest goes to the plan that does not.
    """

    idle: float = 1.0
    busy: float = 1.0
    availability: float = 1.0
    arrivals: float = 1.0
    distrust: float = 0.0
    haste: float = 1.0
    reserve: float = 0.0
    trust: float = 1.0


# Found for the three ids, on validation instances, by benchmarks/tune_mpc.py.
_ONE_SHOT = LinkMargins(idle=0.83, busy=1.7, availability=0.33, distrust=0.82, haste=1.1)
_SMALL_BUFFER = LinkMargins(idle=0.92, busy=1.4, availability=0.36, distrust=0.62, haste=2.0)
_BURSTY = LinkMargins(idle=0.39, busy=0.15, availability=0.096, arrivals=0.2, distrust=0.58, haste=2.3)
_IDS = {Scenario(): _ONE_SHOT, Scenario(buffer_bits=5e4): _SMALL_BUFFER, Scenario(mean_gap_s=0.02): _BURSTY}
# Where many periods average out, it is best to trust the means, and to finish early.
_EARLY = LinkMargins(distrust=0.5, haste=1.5, reserve=6.0)
# Where a helper's load drifts, it is best to expect more of the same.
_STEADY = LinkMargins(busy=15.0, availability=0.8, distrust=0.5, haste=1.5)
_RANGE = 1e-3, 1e3
# Elsewhere each trial of the tuning runs about this many steps; a bursty plan takes longer to solve.
_ONE_SHOT_STEPS, _BURSTY_STEPS, _TRIALS = 24_000, 6_000, 50
_FORECASTER_SLOWDOWN = 6
# It needs some episodes to meet the rare miss. On very long ones it only chooses between its starting points.
_MIN_EPISODES, _LONG_STEPS = 300, 2_000


class LinkMpc(LinkPolicy):
    """Solve the oracle on a nominal future, and apply the plan's first rates.

    A short or noisy forecast can mislead, so those rates are averaged with those of the planner without it.
    """

    name = "mpc"

    def __init__(self, scenario: Scenario, margins: LinkMargins | None = None) -> None:
        super().__init__(scenario)
        self._model.require_price()
        self._means = LinkMeans.of(self._model)
        shown = scenario.lookahead_of if scenario.lookahead_s else None
        #: Whether a forecast leaves out something that is random.
        self._hidden = shown == ("arrivals",) or (shown == ("availability",) and self._means.arrival_bps > 0)
        self._unseen = self._hidden or scenario.lookahead_s < scenario.deadline_s
        self._blind = None
        if scenario.lookahead_s and (self._unseen or scenario.forecast_error):
            self._blind = LinkMpc(scenario.replace(lookahead_s=0))
        self._set_margins(margins or _IDS.get(scenario) or self._tuned_margins())

    def _set_margins(self, margins: LinkMargins) -> Self:
        self.hedge, means, scenario = margins, self._means, self.scenario
        self._nominal = nominal = np.zeros(1, NOMINAL)
        nominal["idle_spell_s"], nominal["busy_spell_s"] = (
            margins.idle * means.idle_s,
            margins.busy * means.busy_s,
        )
        nominal["reserve_s"] = margins.reserve * means.busy_s
        nominal["availability"] = min(margins.availability * means.availability, 1.0)
        nominal["arrival_bps"] = margins.arrivals * means.arrival_bps
        nominal["forecast_trust"] = math.exp(-margins.distrust * scenario.forecast_error)
        nominal["slack_s"] = 1e-6 * scenario.deadline_s  # above the rounding of float32 observations
        return self

    def _act(self, observations: Observations) -> Actions:
        state = self._model.decode(observations)
        return self._act_on(
            state,
            self._completed(
                state, state.forecast_duration_s, state.forecast_availability, state.forecast_arrival_bits
            ),
        )

    def _act_on(self, state: Any, forecast: Forecast) -> Actions:
        actions, certain = self._plan(state, forecast)
        if self._blind is None:
            return actions
        nothing = np.empty((len(actions), 0))
        without = self._blind._plan(state, (nothing, nothing, nothing))[0]
        trust = np.where(certain, 1.0, min(self.hedge.trust, 1.0))[:, None]
        return trust * actions.clip(-1.0, 1.0) + (1.0 - trust) * without.clip(-1.0, 1.0)

    def _completed(self, state: Any, spans_s: Floats, free: Floats, bits: Floats) -> Forecast:
        """The forecast's durations, availabilities and arrivals, with nominal values for a hidden part."""
        nominal = self._nominal[0]
        if bits.shape != spans_s.shape:  # what an epoch is expected to bring arrives at its end
            return spans_s, free, nominal["arrival_bps"] * np.roll(spans_s, 1, axis=1)
        if free.shape == spans_s.shape:
            return spans_s, free, bits
        # The helper's present period ends at a further event, after which it has its mean availability.
        ends_s, now = spans_s.cumsum(axis=1), state.availability[:, None]
        spell_s = now * nominal["idle_spell_s"] + (1.0 - now) * nominal["busy_spell_s"]
        ends_s = np.hstack([ends_s, np.minimum(spell_s, ends_s[:, -1:])])
        order = ends_s.argsort(axis=1, kind="stable")
        at_ends = np.take_along_axis(np.pad(bits[:, 1:], [(0, 0), (0, 2)]), order, axis=1)
        ends_s = np.take_along_axis(ends_s, order, axis=1)
        free = np.where(ends_s <= spell_s, now, nominal["availability"])
        return np.diff(ends_s, axis=1, prepend=0.0), free, np.roll(at_ends, 1, axis=1)

    def _plan(self, state: Any, forecast: Forecast) -> tuple[Actions, BoolArray]:
        """The plan's first actions, and for each whether the future is certain."""
        count = len(state.left_s)
        room = int(np.count_nonzero(forecast[0])) + count * (2 + TAIL_EPOCHS)
        solver, certain = PackedSolver(count, room), np.empty(count, np.bool_)
        present = state.left_s, state.waiting_bits, state.availability
        write_instances(self._nominal, *present, *forecast, solver.epochs, solver.starts, certain)
        certain &= not self._hidden
        solver.constants[:] = self._model.constants(state.channel_gain)
        solver.constants["initial_buffer_bits"] = state.buffer_bits
        solver.solve(count)
        first = solver.starts[:-1]
        flows, duration_s = solver.schedule[first], solver.epochs["duration_s"][first]
        haste = np.where(certain, 1.0, self.hedge.haste)
        radio_bps, local_bps = flows["offloaded_bits"] / duration_s, haste * flows["local_bits"] / duration_s
        return self._model.actions(radio_bps, local_bps), certain

    def _tuned_margins(self, forecaster: object = None) -> LinkMargins:
        """``forecaster`` identifies a source of forecasts that is no part of the scenario."""
        scenario, means, blind, bursty = self.scenario, self._means, self._blind, self._means.arrival_bps > 0
        default = _BURSTY if bursty else _ONE_SHOT if scenario.buffer_bits is None else _SMALL_BUFFER
        if not ((self._unseen or blind) and can_tune(self.name, self._model)):
            return default
        # Only the margins that have an effect are tuned.
        names = ["idle", "busy", "availability", "reserve", *["arrivals"] * bursty] * self._unseen
        names += ["distrust"] * bool(blind and scenario.forecast_error) + ["haste"] + ["trust"] * bool(blind)

        def margins(parameters: Floats) -> LinkMargins:
            return default._replace(**dict(zip(names, parameters.clip(*_RANGE).tolist(), strict=True)))

        def build(parameters: Floats) -> LinkMpc:
            return copy.copy(self)._set_margins(margins(parameters))

        episodes = (_BURSTY_STEPS if bursty else _ONE_SHOT_STEPS) / means.steps
        episodes /= _FORECASTER_SLOWDOWN if forecaster else 1
        count = math.ceil(max(episodes, min(2 * episodes, _MIN_EPISODES)))
        starts = [default, _EARLY, _STEADY, *(default._replace(trust=trust) for trust in (0.5, 0.0) if blind)]
        rows = np.array([[getattr(start, name) or _RANGE[0] for name in names] for start in starts])
        trials = min(_TRIALS, 12 * len(names)) if means.steps < _LONG_STEPS else 0
        return margins(nelder_mead_search(self.name, build, self._model, rows, count, trials, forecaster))
