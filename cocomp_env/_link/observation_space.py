"""The layout of the link's observation, and its conversion to SI units."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Observations
from cocomp_base.errors import InputError
from cocomp_env._link import observation_kernel as at
from cocomp_env._link.scenario import Scenario, mean_epochs, only_part

CAUSAL_NAMES = (
    "time_left",
    "waiting",
    "buffer",
    "availability",
    "spell",
    "channel",
    "buffer_fill",
    "needed_rate",
    "local_load",
    "helper_load",
    "backlog",
)
_MAX_SLOTS = 2000


def forecast_slots(scenario: Scenario) -> int:
    """How many epochs a forecast lists: the mean number in its window, and five deviations more."""
    if scenario.lookahead_s == 0:
        return 0
    mean = mean_epochs(scenario) * min(scenario.lookahead_s / scenario.deadline_s, 1.0)
    slots = math.ceil(mean + 5 * math.sqrt(mean) + 4)
    if slots > _MAX_SLOTS:
        raise InputError(
            f"a forecast may list {_MAX_SLOTS:,} epochs, and lookahead_s={scenario.lookahead_s:g} needs "
            f"{slots:,}; shorten it"
        )
    return slots


def observation_names(scenario: Scenario) -> tuple[str, ...]:
    """The name of each entry of a scenario's observations."""
    slots = [
        f"{field}_{slot}"
        for slot in range(forecast_slots(scenario))
        for field in ("forecast_duration", "forecast_availability", "forecast_arrival")
    ]
    forecast = ("forecast_free", "forecast_arrivals", *slots) if slots else ()
    return (
        *CAUSAL_NAMES,
        *forecast,
        *(f"history_{age}" for age in reversed(range(scenario.history_samples))),
    )


def bounds(scenario: Scenario) -> tuple[Observations, Observations]:
    size = len(observation_names(scenario))
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    low[at.CHANNEL], high[at.CHANNEL] = -at.CHANNEL_LIMIT, at.CHANNEL_LIMIT
    return low, high


class State(NamedTuple):
    """Observations in SI units. The last three have a column for each epoch of the forecast."""

    left_s: NDArray[np.float64]
    waiting_bits: NDArray[np.float64]
    buffer_bits: NDArray[np.float64]
    availability: NDArray[np.float64]
    channel_gain: NDArray[np.float64]
    forecast_duration_s: NDArray[np.float64]
    forecast_availability: NDArray[np.float64]
    forecast_arrival_bits: NDArray[np.float64]


class DeviceState(State):
    """A state whose ``history`` has a column for each recent sample's availability, the present one last."""

    history: NDArray[np.float64]


def decode(observation: NDArray[np.floating], scenario: Scenario) -> State:
    values = np.asarray(observation, np.float64)
    if not (count := scenario.history_samples):
        return _decode(values, scenario)
    state = DeviceState(*_decode(values[..., :-count], scenario))
    state.history = values[..., -count:].copy()
    return state


def _decode(values: NDArray[np.float64], scenario: Scenario) -> State:
    unit_bits = at.BITS_SHARE * scenario.deadline_s * scenario.helper_hz / scenario.cycles_per_bit

    def bits(squashed: NDArray[np.float64]) -> NDArray[np.float64]:
        return unit_bits * squashed / np.maximum(1.0 - squashed, 1e-8)

    def slots(field: int, hidden: bool = False) -> NDArray[np.float64]:
        return np.ascontiguousarray(values[..., at.SLOTS + field : 0 if hidden else None : at.SLOT_SIZE])

    return State(
        values[..., at.TIME_LEFT] * scenario.deadline_s,
        bits(values[..., at.WAITING]),
        np.minimum(
            bits(values[..., at.BUFFER]), math.inf if scenario.buffer_bits is None else scenario.buffer_bits
        ),
        values[..., at.AVAILABILITY].copy(),
        scenario.channel_gain * np.exp(at.CHANNEL_NEPERS * values[..., at.CHANNEL]),
        slots(at.SLOT_DURATION) * scenario.deadline_s,
        slots(at.SLOT_AVAILABILITY, only_part(scenario) == "arrivals"),
        bits(slots(at.SLOT_ARRIVAL, only_part(scenario) == "availability")),
    )
