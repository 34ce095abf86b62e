"""The layout of a network's observation, and its conversion to SI units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._network import observation_kernel as at
from oracle import Network

_CLOCK = ("time_left", "last_slots")
_HELPER = ("availability", "buffer", "fill", "backlog")
_USER = ("queue", "queue_now", "needed_rate", "load", "arrival")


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


class PathLossState(NetworkState):
    """A state that also has each link's ``mean_gain``, by user and helper."""

    mean_gain: Floats


class Layout:
    """Where things are in the observations of networks that have the constants of ``mean``."""

    def __init__(self, mean: Network, shows_means: bool) -> None:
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
        self._helpers, self._users = (
            shared[at.CLOCK_SIZE :].reshape(mean.helpers, -1),
            by_user.reshape(mean.users, -1),
        )
        self._links, self._mean_links = np.hsplit(self._users[:, at.LINKS :], [mean.helpers])
        #: For each user, the entries that it sees: the clock's, the helpers' and its own.
        self.views: Indices = np.hstack([np.tile(shared, (mean.users, 1)), self._users])
        helper_bps = mean.helper_hz / mean.cycles_per_bit
        pace_bps = mean.user_hz / mean.cycles_per_bit + helper_bps.sum() / (2 * mean.users)
        self.units = at.Units(
            pace_bps, pace_bps * mean.deadline_s / 4, helper_bps, helper_bps * mean.deadline_s / 8
        )

    def bounds(self) -> tuple[Observations, Observations]:
        high = np.ones(len(self.names), np.float32)
        high[self._users[:, at.LINKS :]] = at.LINK_LIMIT
        return np.zeros_like(high), high

    def efficiency(self, observation: NDArray[np.floating]) -> Floats:
        """By user and helper, the links' bit/s/Hz at full power."""
        return at.LINK_UNIT * observation.take(self._links, axis=-1).astype(np.float64)

    def mean_gain(self, observation: NDArray[np.floating]) -> Floats:
        """By user and helper, the links' mean power gains: the observed ones, or else the scenario's."""
        if not self.shows_means:
            return np.broadcast_to(self._mean.channel_gain[0], (*observation.shape[:-1], *self._links.shape))
        return self._gain(at.LINK_UNIT * observation.take(self._mean_links, axis=-1).astype(np.float64))

    def _gain(self, efficiency: Floats) -> Floats:
        return np.expm1(np.log(2.0) * efficiency) * (self._mean.noise_w / self._mean.max_power_w)

    def _with_means(self, state: NetworkState, mean_gain: Floats) -> NetworkState:
        if self.shows_means:
            state = PathLossState(*state)
            state.mean_gain = mean_gain
        return state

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
        state = self.decode(joint := self.joint(observation))
        for_user = {name: getattr(state, name)[..., 0] for name in ("waiting_bits", "arrival_bits")}
        for_links = {name: getattr(state, name)[..., 0, :] for name in ("channel_gain", "link_bps")}
        return self._with_means(state._replace(**for_user, **for_links), self.mean_gain(joint)[..., 0, :])

    def decode(self, observation: NDArray[np.floating]) -> NetworkState:
        values, mean = np.asarray(observation), self._mean
        if mean.users > 1 and values.shape[-1:] == self.views.shape[1:]:
            return self.decode_user(values)
        if values.shape[-1:] != (len(self.names),):
            raise InputError(
                f"an observation of {mean.users} users and {mean.helpers} helpers has {len(self.names)} "
                f"numbers, and one user's has {self.views.shape[1]}; got shape {values.shape}"
            )

        def entries(indices: Indices | int) -> Floats:
            return values.take(indices, axis=-1).astype(np.float64)

        def bits(indices: Indices, unit_bits: Floats) -> Floats:
            squashed = entries(indices)
            return unit_bits * squashed / np.maximum(1.0 - squashed, 1e-8)

        efficiency = self.efficiency(values)
        state = NetworkState(
            entries(at.TIME_LEFT) * mean.deadline_s,
            bits(self._users[:, at.QUEUE], self.units.queue_bits),
            bits(self._users[:, at.ARRIVAL], self.units.queue_bits),
            np.minimum(bits(self._helpers[:, at.BUFFER], self.units.buffer_bits), mean.buffer_bits),
            entries(self._helpers[:, at.AVAILABILITY]),
            self._gain(efficiency),
            efficiency * mean.bandwidth_hz,
        )
        return self._with_means(state, self.mean_gain(values)) if self.shows_means else state
