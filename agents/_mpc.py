"""Model-predictive control: the oracle, solved again at each decision on what is believed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents._kernels.beliefs import BELIEF, TAIL_EPOCHS, believe
from agents._policy import Policy
from cocomp_env import Scenario, decode
from cocomp_env._episodes import require_price
from cocomp_env._source import mean_availability
from oracle._instance import pack_constants
from oracle._kernels.records import EPOCH, FLOW, OUTCOME
from oracle._solve import solve_packed


class Hedge(NamedTuple):
    """How the planner's beliefs differ from plain expectations, which these defaults are.

    Attributes:
        idle, busy: The present spell lasts this many of its means.
        availability, arrivals: Factors on the helper's later capacity, and on the data still to come.
        distrust: A forecast's free cycles count exp(−distrust × forecast_error).
        haste: Unless the future is certain, the local CPU runs this many times faster than planned.
    """

    idle: float = 1.0
    busy: float = 1.0
    availability: float = 1.0
    arrivals: float = 1.0
    distrust: float = 0.0
    haste: float = 1.0


# Found on validation instances by benchmarks/tune_mpc.py.
_ONE_SHOT = Hedge(idle=0.83, busy=1.7, availability=0.33, distrust=0.82, haste=1.1)
_SMALL_BUFFER = Hedge(idle=0.92, busy=1.4, availability=0.36, distrust=0.62, haste=2.0)
_BURSTY = Hedge(idle=0.39, busy=0.15, availability=0.096, arrivals=0.2, distrust=0.58, haste=2.3)


class Mpc(Policy):
    """Solve the oracle on the forecast and on hedged expectations beyond it, and play its first rates."""

    def __init__(self, scenario: Scenario, hedge: Hedge | None = None) -> None:
        require_price(scenario)
        super().__init__(scenario)
        one_shot = _ONE_SHOT if scenario.buffer_bits is None else _SMALL_BUFFER
        self._hedge = hedge = hedge or (one_shot if scenario.mean_gap_s is None else _BURSTY)
        idle_s, busy_s = scenario.mean_idle_s, scenario.mean_busy_s
        if scenario._stretches is not None:
            idle_s = busy_s = scenario.deadline_s / scenario._stretches.samples
        mean_size_bits = (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
        self._belief = belief = np.zeros(1, BELIEF)
        belief["idle_spell_s"], belief["busy_spell_s"] = hedge.idle * idle_s, hedge.busy * busy_s
        belief["availability"] = min(hedge.availability * mean_availability(scenario), 1.0)
        belief["arrival_bps"] = hedge.arrivals * mean_size_bits / (scenario.mean_gap_s or math.inf)
        belief["forecast_trust"] = math.exp(-hedge.distrust * scenario.forecast_error)
        belief["slack_s"] = 1e-6 * scenario.deadline_s  # above the rounding of float32 observations

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        state, count = decode(observations, self.scenario), len(observations)
        room = np.count_nonzero(state.forecast_duration_s) + count * (1 + TAIL_EPOCHS)
        epochs, starts, certain = (
            np.empty(room, EPOCH),
            np.zeros(count + 1, np.int64),
            np.empty(count, np.bool_),
        )
        believe(
            self._belief,
            state.left_s,
            state.waiting_bits,
            state.availability,
            state.forecast_duration_s,
            state.forecast_availability,
            state.forecast_arrival_bits,
            epochs,
            starts,
            certain,
        )
        constants = np.repeat(pack_constants(self.scenario), count)
        constants["channel_gain"], constants["initial_buffer_bits"] = state.channel_gain, state.buffer_bits
        schedule = np.empty(room, FLOW)
        solve_packed(epochs, starts, constants, schedule, np.empty(count, OUTCOME))
        flows, duration_s = schedule[starts[:-1]], epochs["duration_s"][starts[:-1]]
        haste = np.where(certain, 1.0, self._hedge.haste)
        return self._actions(flows["offloaded_bits"] / duration_s, haste * flows["local_bits"] / duration_s)
