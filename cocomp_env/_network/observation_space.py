"""The layout of a network's observation, and its conversion to SI units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._network import observation_kernel as at
from cocomp_env._network.distribution import mean_network
from cocomp_env._network.lookahead import ARRIVALS, AVAILABILITY, CHANNEL, efficiency_of, forecast_block
from cocomp_env._network.scenario import NetworkScenario

_CLOCK = ("time_left", "last_slots")
_HELPER = ("availability", "buffer", "fill", "backlog")
_USER = ("queue", "queue_now", "needed_rate", "load", "arrival")
_BY_USER = ("waiting_bits", "arrival_bits", "forecast_arrival_bits")
_BY_LINK = ("channel_gain", "link_bps", "mean_gain", "forecast_channel_gain")


class NetworkState(NamedTuple):
    """Observations in SI units. The last axes are by user, by helper, or by both.

    Attributes:
        waiting_bits: The users' queues, which include this slot's ``arrival_bits``.
        link_bps: Each link's rate at ``max_power_w``, of which an action asks a share.
    """

    left_s: Floats
    waiting_bits: Floats
    arrival_bits: Floats
    buffer_bits: Floats
    availability: Floats
    channel_gain: Floats
    link_bps: Floats


class ExtendedState(NetworkState):
    """A state with those of these fields that its scenario shows. A forecast has an axis for the slot."""

    mean_gain: Floats
    forecast_availability: Floats
    forecast_arrival_bits: Floats
    forecast_channel_gain: Floats


def _extended(state: NetworkState, fields: dict[str, Floats]) -> NetworkState:
    if fields:
        state = ExtendedState(*state)
        vars(state).update(fields)
    return state


class Layout:
    """Where things are in a scenario's observations. The first ``causal_size`` entries show no future."""

    def __init__(self, scenario: NetworkScenario) -> None:
        mean, shows_means = mean_network(scenario), scenario.distance_m is not None
        self._mean, self.shows_means, helpers = mean, shows_means, range(mean.helpers)
        links = [f"{kind}{h}" for kind in ("link", "mean_link")[: 1 + shows_means] for h in helpers]
        self.names = (
            *_CLOCK,
            *(f"helper{h}_{name}" for h in helpers for name in _HELPER),
            *(f"user{n}_{name}" for n in range(mean.users) for name in (*_USER, *links)),
        )
        shared, by_user = np.split(
            np.arange(len(self.names)), [at.CLOCK_SIZE + at.HELPER_SIZE * mean.helpers]
        )
        self._helpers = shared[at.CLOCK_SIZE :].reshape(mean.helpers, -1)
        self._users = by_user.reshape(mean.users, -1)
        self._links, self._mean_links = np.hsplit(self._users[:, at.LINKS :], [mean.helpers])
        #: For each user, the entries that it sees: the clock's, the helpers' and its own.
        self.views: Indices = np.hstack([np.tile(shared, (mean.users, 1)), self._users])
        helper_bps = mean.helper_hz / mean.cycles_per_bit
        pace_bps = mean.user_hz / mean.cycles_per_bit + helper_bps.sum() / (2 * mean.users)
        self.units = at.Units(
            pace_bps, pace_bps * mean.deadline_s / 4, helper_bps, helper_bps * mean.deadline_s / 8
        )
        self.causal_size, self.forecast = len(self.names), forecast_block(scenario, pace_bps)
        if block := self.forecast:
            self.names += block.names
            for entries in (block.mean_entries, block.slot_entries):
                for part, columns in block.columns.items():
                    own = self.causal_size + entries[columns].ravel()
                    own = np.tile(own, mean.users) if part == AVAILABILITY else own
                    self.views = np.hstack([self.views, own.reshape(mean.users, -1)])

    def bounds(self) -> tuple[Observations, Observations]:
        high = np.ones(self.causal_size, np.float32)
        high[self._users[:, at.LINKS :]] = at.LINK_LIMIT
        high = np.append(high, self.forecast.bounds()[1]) if self.forecast else high
        return np.zeros_like(high), high

    def efficiency(self, observation: NDArray[np.floating]) -> Floats:
        """By user and helper, the links' bit/s/Hz at full power."""
        return at.LINK_UNIT * observation.take(self._links, axis=-1).astype(np.float64)

    def mean_gain(self, observation: NDArray[np.floating]) -> Floats:
        """By user and helper, the links' mean power gains: the observed ones, or else the scenario's."""
        if not self.shows_means:
            return np.broadcast_to(self._mean.channel_gain[0], (*observation.shape[:-1], *self._links.shape))
        return self.gain_of(at.LINK_UNIT * observation.take(self._mean_links, axis=-1).astype(np.float64))

    def efficiency_of(self, gain: Floats) -> Floats:
        return efficiency_of(self._mean, gain)

    def gain_of(self, efficiency: Floats) -> Floats:
        return np.expm1(np.log(2.0) * efficiency) * (self._mean.noise_w / self._mean.max_power_w)

    def _optional_fields(self, observation: NDArray[np.floating]) -> dict[str, Floats]:
        fields = {"mean_gain": self.mean_gain(observation)} if self.shows_means else {}
        shown = self.forecast.decode(observation) if self.forecast else {}
        if AVAILABILITY in shown:
            fields["forecast_availability"] = shown[AVAILABILITY]
        if ARRIVALS in shown:
            fields["forecast_arrival_bits"] = shown[ARRIVALS]
        if CHANNEL in shown:
            gain = self.gain_of(shown[CHANNEL])
            fields["forecast_channel_gain"] = gain.reshape(*gain.shape[:-1], *self._links.shape)
        return fields

    def joint(self, observation: NDArray[np.floating]) -> NDArray[np.floating]:
        """One user's observations as the network's, with every user in that user's state."""
        values = np.zeros((*observation.shape[:-1], len(self.names)), observation.dtype)
        values[..., self.views] = observation[..., None, :]
        return values

    def decode_user(self, observation: NDArray[np.floating]) -> NetworkState:
        """:meth:`decode` for one user's observations. The result has no axis for the user."""
        if np.ptp(self._mean.user_hz):
            raise InputError(
                "the users differ in user_hz, which scales their observations, and one user's observation "
                "does not say whose it is; decode the environment's state() instead"
            )
        joint = self.joint(observation)
        fields = self.present(joint)._asdict() | self._optional_fields(joint)
        for name, values in fields.items():
            if name in _BY_USER + _BY_LINK:
                fields[name] = values[..., 0] if name in _BY_USER else values[..., 0, :]
        return _extended(NetworkState._make(map(fields.pop, NetworkState._fields)), fields)

    def decode(self, observation: NDArray[np.floating]) -> NetworkState:
        values, mean = np.asarray(observation), self._mean
        if mean.users > 1 and values.shape[-1:] == self.views.shape[1:]:
            return self.decode_user(values)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(
                f"an observation of {mean.users} users and {mean.helpers} helpers has {len(self.names)} "
                f"numbers, and one user's has {self.views.shape[1]}; got shape {values.shape}"
            )
        return _extended(self.present(values), self._optional_fields(values))

    def present(self, values: NDArray[np.floating]) -> NetworkState:
        """:meth:`decode` without its checks, and without the fields that only some scenarios have."""
        mean = self._mean

        def entries(indices: Indices | int) -> Floats:
            return values.take(indices, axis=-1).astype(np.float64)

        def bits(indices: Indices, unit_bits: Floats) -> Floats:
            squashed = entries(indices)
            return unit_bits * squashed / np.maximum(1.0 - squashed, 1e-8)

        efficiency = self.efficiency(values)
        return NetworkState(
            entries(at.TIME_LEFT) * mean.deadline_s,
            bits(self._users[:, at.QUEUE], self.units.queue_bits),
            bits(self._users[:, at.ARRIVAL], self.units.queue_bits),
            np.minimum(bits(self._helpers[:, at.BUFFER], self.units.buffer_bits), mean.buffer_bits),
            entries(self._helpers[:, at.AVAILABILITY]),
            self.gain_of(efficiency),
            efficiency * mean.bandwidth_hz,
        )
