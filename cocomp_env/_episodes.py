"""Episodes played side by side: the one engine under every environment and under evaluation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocomp_env._kernels import dynamics, hindsight
from cocomp_env._kernels.observe import observe
from cocomp_env._kernels.records import EPISODE
from cocomp_env._observation import observation_names
from cocomp_env._scenario import Scenario
from cocomp_env._source import Source, check_memory
from oracle import Instance, InstanceBatch, _checks
from oracle._kernels.records import CONSTANTS, EPOCH, FLOW, OUTCOME, Records
from oracle._solve import solve_packed

Lanes = NDArray[np.int64]
#: A reward of -1 is this many joules.
REWARD_UNIT_J = 0.01
REWARDS = ("cost", "regret")
_NUMBERS = ("cost_j", "energy_j", "unfinished_bits", "oracle_cost_j", "regret_j")
_FLAGS = ("deadline_met", "oracle_feasible")
RESULTS = _NUMBERS + _FLAGS


def require_price(scenario: Scenario) -> float:
    if scenario.unfinished_j_per_bit is None:
        raise ValueError(
            "unfinished_j_per_bit must be a number here: under a hard deadline (None) a causal policy "
            "that misses it would cost infinity. The default is 5e-7"
        )
    return scenario.unfinished_j_per_bit


class Episodes:
    """A number of lanes, each playing one episode at a time.

    With ``reward=None`` the oracle is never asked, for callers that solve the instances themselves.
    """

    def __init__(self, source: Source, count: int, reward: str | None) -> None:
        require_price(source.scenario)
        self.source, self.rules = source, source.rules
        self.reward = None if reward is None else _checks.choice("reward", reward, REWARDS)
        self.width = len(observation_names(source.scenario))
        if reward is not None:
            lane_bytes = source.most_epochs * (2 * EPOCH.itemsize + FLOW.itemsize) + 8 * self.width
            check_memory(count * lane_bytes, f"{count:,} environments", "use fewer, or fewer epochs")
        self.all: Lanes = np.arange(count, dtype=np.int64)
        self.state = np.zeros(count, EPISODE)
        self.state["ended"] = True
        self._rest_starts, self._rest_constants = np.zeros(count + 1, np.int64), np.empty(count, CONSTANTS)
        self._outcomes = np.empty(count, OUTCOME)
        self._hold(np.empty(0, EPOCH), np.empty(count, CONSTANTS), given=True)

    def _hold(self, epochs: Records, constants: Records, *, given: bool) -> None:
        self.epochs, self.constants, self.given = epochs, constants, given
        room = len(epochs) if self.reward else 0
        self._rest_epochs, self._schedule = np.empty(room, EPOCH), np.empty(room, FLOW)

    def seed(self, lanes: Any, streams: Any, drawn: Any = 0) -> None:
        self.state["stream"][lanes], self.state["drawn"][lanes] = streams, drawn

    def draw(self, lanes: Lanes) -> None:
        """Start these lanes on new instances."""
        source = self.source
        if self.given:
            self._make_room_to_draw()
        dynamics.begin_drawn(
            self.state,
            self.epochs,
            self.constants,
            self.rules,
            lanes,
            source.constants,
            source.free,
            source.windows,
        )
        self._consult_oracle(lanes)

    def _make_room_to_draw(self) -> None:
        # Given instances stay in play behind the rows for drawn ones, whose positions are fixed.
        room = len(self.all) * self.source.most_epochs
        epochs = np.empty(room + len(self.epochs), EPOCH)
        epochs[room:] = self.epochs
        for name in ("first", "epoch", "stop"):
            self.state[name] += room
        self._hold(epochs, self.constants.copy(), given=False)

    def replay(self, batch: InstanceBatch) -> None:
        """Start every lane on its instance of a priced batch."""
        self._hold(batch._epochs, batch._constants, given=True)
        dynamics.begin_given(self.state, self.epochs, self.constants, self.rules, batch._starts)
        self._consult_oracle(self.all)

    def _solve_rests(self, lanes: Lanes) -> Records:
        starts, constants = self._rest_starts[: len(lanes) + 1], self._rest_constants
        hindsight.write_rests(
            self.state, self.epochs, self.constants, lanes, self._rest_epochs, starts, constants
        )
        outcomes = self._outcomes[: len(lanes)]
        solve_packed(self._rest_epochs, starts, constants, self._schedule, outcomes)
        return outcomes

    def _consult_oracle(self, lanes: Lanes) -> None:
        if self.reward:
            hindsight.keep_optimum(self.state, lanes, self._solve_rests(lanes))

    def step(
        self, lanes: Lanes, actions: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_], int]:
        """Rewards, which lanes end now, and how many. A lane that had ended stays as it is."""
        costs_j, ended = np.empty(len(lanes)), np.empty(len(lanes), np.bool_)
        count = dynamics.advance(
            self.state, self.epochs, self.constants, self.rules, lanes, actions, costs_j, ended
        )
        if count == dynamics.OVERFLOW:
            scenario = self.source.scenario
            raise OverflowError(
                f"the policy's radio energy overflows: it may send at up to helper_hz / cycles_per_bit "
                f"({scenario.helper_hz / scenario.cycles_per_bit:g} bit/s), far beyond what bandwidth_hz "
                f"({scenario.bandwidth_hz:g}) carries. Check that the constants are in SI units"
            )
        if count == dynamics.NAN_ACTION:
            raise ValueError("action holds NaN; it must be two numbers from -1 to 1: radio rate and CPU duty")
        if self.reward == "regret":
            rests_j, playing = np.zeros(len(lanes)), ~self.state["ended"][lanes]
            rests_j[playing] = self._solve_rests(lanes[playing])["cost_j"]
            costs_j += rests_j - self.state["rest_j"][lanes]
            self.state["rest_j"][lanes] = rests_j
        costs_j *= -1.0 / REWARD_UNIT_J
        return costs_j, ended, count

    def observe(self, lanes: Lanes) -> NDArray[np.float32]:
        rows = np.empty((len(lanes), self.width), np.float32)
        observe(self.state, self.epochs, self.constants, self.rules, lanes, rows)
        return rows

    def results(self, ended: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
        """The last info's entries for all lanes, and zero where ``ended`` is false."""
        numbers, flags = np.zeros((len(_NUMBERS), len(ended))), np.zeros((len(_FLAGS), len(ended)), np.bool_)
        hindsight.write_results(self.state, ended, numbers, flags)
        return dict(zip(RESULTS, (*numbers, *flags), strict=True))

    def instance(self, lane: int) -> Instance:
        starts = np.array([self.state["first"][lane], self.state["stop"][lane]])
        return InstanceBatch(self.epochs, starts, self.constants[lane : lane + 1])[0]


def checked_actions(actions: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Actions as the kernel's rows of float64."""
    try:
        array = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"action must be numbers of shape {shape}; got {actions!r:.60}") from None
    if array.shape != shape:
        raise ValueError(f"action must have shape {shape}, radio rate and CPU duty; got shape {array.shape}")
    return array.reshape(-1, 2)
