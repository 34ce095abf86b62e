"""``mpc`` on a forecaster's predictions, where observations have no history and the policy keeps its own."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents._forecasting.part_forecasters import PartForecasters
from agents._planners.mpc import LinkMargins, LinkMpc
from agents._planners.network_mpc import NetworkMargins, NetworkMpc
from agents._policy import NO_LOOKAHEAD, Policy
from cocomp_base.arrays import Actions, BoolArray, Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._internal import LinkModel, NetworkModel, SystemModel, sample_series

# The single link has no slots, so its episodes are cut into this many.
_LINK_SLOTS, _LINK_EPISODES, _SEED = 50, 500, 2
# A time this close to a slot's start, as a share of a slot, is that start: observations are float32.
_SLACK = 1e-4


class WithMemory(Policy):
    """A planner whose state is what it has seen of the episode, by part."""

    name, __name__ = "forecast-mpc", "ForecastMpc"  # tables show the class that the user called
    _slots: int

    def __init__(
        self,
        env: object,
        forecaster: object = None,
        *,
        history_slots: int | None = None,
        horizon_slots: int | None = None,
    ) -> None:
        self._start(SystemModel.of(env).scenario)
        splits = self._series("train"), self._series("validation")
        self._forecasters = PartForecasters(forecaster, *splits, history_slots, horizon_slots)
        self.forecaster, self.forecast_r2 = self._forecasters.fitted, self._forecasters.r2
        self._tune()

    @classmethod
    def _why_unsupported(cls, model: SystemModel) -> str | None:
        if isinstance(model, NetworkModel) and model.scenario.slots == 1:
            return "an episode of one slot has no future"
        return NO_LOOKAHEAD if model.shows_future else None

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, Any]:
        """Return the action and the past, as :meth:`Policy.predict` does. Pass the past back as ``state``."""
        rows = np.atleast_2d(checked := self._checked(observation))
        slot, starting, present = self._present(rows)
        memory = self._forecasters.blank(len(rows), self._slots)
        for part, values in memory.items() if not starting.all() else ():
            if not isinstance(state, Mapping) or np.shape(state.get(part, ())) != values.shape:
                raise InputError(
                    "forecast-mpc predicts from what it has seen in the episode, so pass back its state: "
                    "action, state = policy.predict(observation, state)"
                )
            values[~starting] = state[part][~starting]
        self._forecasters.remember(memory, slot, present)
        actions = self._act_ahead(rows, self._forecasters.predict(memory, slot)).clip(-1.0, 1.0)
        return (actions if checked.ndim == 2 else actions[0]), memory

    @abstractmethod
    def _start(self, scenario: Any) -> None:
        """Set up the planner, without tuning it."""

    @abstractmethod
    def _tune(self) -> None: ...

    @abstractmethod
    def _series(self, split: str) -> Mapping[str, Floats]:
        """By part, episodes × slots × series."""

    @abstractmethod
    def _present(self, observations: Observations) -> tuple[Indices, BoolArray, Mapping[str, Floats]]:
        """Each row's slot, whether its episode starts, and by part its series' present values."""

    @abstractmethod
    def _act_ahead(self, observations: Observations, ahead: Mapping[str, Floats]) -> Actions: ...


class NetworkForecastMpc(WithMemory, NetworkMpc):
    def _start(self, scenario: Any) -> None:
        NetworkMpc.__init__(self, scenario, NetworkMargins())
        self._slots = scenario.slots

    def _tune(self) -> None:
        self._set_margins(self._margins_with_forecast(self._forecasters.digest))

    def _series(self, split: str) -> Mapping[str, Floats]:
        return sample_series(self.scenario, split)

    def _present(self, observations: Observations) -> tuple[Indices, BoolArray, Mapping[str, Floats]]:
        layout, slot = self._model.layout, self._slots - self._slots_left(observations)
        state, efficiency = layout.present(observations), layout.efficiency(observations)
        present = {"availability": state.availability, "arrivals": state.arrival_bits}
        return slot, slot == 0, present | {"channel": efficiency.reshape(len(slot), -1)}

    def _act_ahead(self, observations: Observations, ahead: Mapping[str, Floats]) -> Actions:
        return self._act_on(observations, ahead)

    def _combined(
        self, part: str, forecast: Floats, prior: Floats, prior_r2: Floats, lags: Indices
    ) -> tuple[Floats, Floats]:
        """This forecast has seen the present too, so it takes the prior's place."""
        r2 = np.add.reduceat(np.nan_to_num(self.forecast_r2[part][: lags[-1]]), lags[:-1]) / np.diff(lags)
        return forecast, ((r2[:, None] - prior_r2) / np.maximum(1.0 - prior_r2, 1e-9)).clip(0.0, 1.0)


class LinkForecastMpc(WithMemory, LinkMpc):
    """It forecasts only the availability, since the link's observations do not say what has arrived."""

    _slots = _LINK_SLOTS

    def _start(self, scenario: Any) -> None:
        LinkMpc.__init__(self, scenario, LinkMargins())

    def _tune(self) -> None:
        self._hidden, self._blind = True, LinkMpc(self.scenario)
        self._set_margins(self._tuned_margins(self._forecasters.digest))

    def _series(self, split: str) -> Mapping[str, Floats]:
        """The availability just before each slot's end, which is the last that the policy sees of it."""
        ends_s = (np.arange(1, _LINK_SLOTS + 1) - _SLACK) * self.scenario.deadline_s / _LINK_SLOTS
        batch = self._model.sample(_LINK_EPISODES, _SEED, split)
        rows = [each.availability[each.duration_s.cumsum().searchsorted(ends_s)] for each in batch]
        return {"availability": np.array(rows)[..., None]}

    def _clock(self, left_s: Floats) -> Floats:
        """The time so far, in slots."""
        return (1.0 - left_s / self.scenario.deadline_s) * _LINK_SLOTS

    def _present(self, observations: Observations) -> tuple[Indices, BoolArray, Mapping[str, Floats]]:
        state = self._model.decode(observations)
        time = self._clock(state.left_s)
        slot = np.minimum(time + _SLACK, _LINK_SLOTS - 1).astype(np.int64)
        return slot, time == 0.0, {"availability": state.availability[:, None]}

    def _act_ahead(self, observations: Observations, ahead: Mapping[str, Floats]) -> Actions:
        state = self._model.decode(observations)
        free, time = (
            np.c_[state.availability, ahead["availability"][..., 0]],
            self._clock(state.left_s)[:, None],
        )
        ends = np.minimum(np.floor(time + _SLACK) + 1 + np.arange(free.shape[1]), _LINK_SLOTS)
        spans_s = np.diff(ends, axis=1, prepend=time) * (self.scenario.deadline_s / _LINK_SLOTS)
        return self._act_on(state, self._completed(state, spans_s, free, state.forecast_arrival_bits))


def planner_with_memory(model: SystemModel) -> type[WithMemory] | None:
    """The planner for a model, unless its observations have a history or its future has no pattern."""
    if isinstance(model, LinkModel):
        return None if model.has_distribution or model.scenario.history_samples else LinkForecastMpc
    return NetworkForecastMpc if isinstance(model, NetworkModel) else None
