"""The inputs and outputs of a network with shared weights, which has a row for each link.

A link's features are the scenario's constants and entries of the present observation. With look-ahead they
end in the forecast's means for the link, its user and its helper.
"""

import re
from collections.abc import Sequence

import numpy as np

from cocomp_base.arrays import Float32Array, Floats, Indices, Observations
from cocomp_base.compiler import kernel
from cocomp_env._internal import NetworkModel

_CONSTANTS = (
    "log_users",
    "log_helpers",
    "local_share",
    "user_load",
    "network_load",
    "mean_availability",
    "best_mean_link",
    "mean_link",
)
_OBSERVED = (
    "time_left",
    "last_slots",
    *(f"helper{{h}}_{name}" for name in ("availability", "buffer", "fill", "backlog")),
    *(f"user{{n}}_{name}" for name in ("queue", "queue_now", "needed_rate", "load", "arrival", "link{h}")),
)
FEATURE_NAMES = (*_CONSTANTS, *(name.format(n="", h="") for name in _OBSERVED))
_FORECAST_SERIES = {
    name.format(n=0, h=0): name for name in ("helper{h}_availability", "user{n}_arrival", "user{n}_link{h}")
}
_FORECAST_MEAN = re.compile(rf"({'|'.join(_FORECAST_SERIES)})(_mean\d+to\d+)")
LOG_USERS, LOG_HELPERS, _MEAN_LINK = 0, 1, _CONSTANTS.index("mean_link")
CONSTANT_COLUMNS = slice(len(_CONSTANTS))
#: The outputs of a link's row: one for the link, and one for its user's CPU.
LINK_OUTPUTS = 2


def forecast_features(observation_names: Sequence[str]) -> list[str]:
    """The features that a link has beyond ``FEATURE_NAMES``, as patterns of the observation's names."""
    found = (_FORECAST_MEAN.fullmatch(str(name)) for name in observation_names)
    return [_FORECAST_SERIES[match[1]] + match[2] for match in found if match]


def network_load(model: NetworkModel) -> float:
    """The mean number of bits that arrive in an episode, as a share of what all CPUs can compute."""
    mean = model.mean
    total_hz = mean.user_hz.sum() + mean.availability[0] @ mean.helper_hz
    return float(mean.arrival_bits.sum() * mean.cycles_per_bit / max(total_hz * mean.deadline_s, 1.0))


class LinkFeatures:
    """Converts between one scenario's observations and actions, and rows by link.

    Rows are ordered by environment, then by user, then by helper. An agent that was trained on observations
    with the names ``trained_on`` gets only the forecasts that those had.
    """

    def __init__(self, model: NetworkModel, trained_on: Sequence[str] | None = None) -> None:
        observed = *_OBSERVED, *forecast_features(trained_on or model.observation_names)
        self.width = len(_CONSTANTS) + len(observed)
        self._model, mean = model, model.mean
        self.users, self.helpers = mean.users, mean.helpers
        position = {name: i for i, name in enumerate(model.observation_names)}
        links = np.ndindex(self.users, self.helpers)
        self._positions = np.array([[position[name.format(n=n, h=h)] for name in observed] for n, h in links])

        # A user's queue is observed in units of this rate, which changes with the network's size.
        pace_bps = np.maximum(model.layout.units.pace_bps, 1.0)
        mean_link = self._efficiency(mean.channel_gain[0])
        constants = np.broadcast_arrays(
            np.log2(self.users),
            np.log2(self.helpers),
            (mean.user_hz / mean.cycles_per_bit / pace_bps)[:, None],
            np.log1p(mean.arrival_bits.sum(axis=0) / (pace_bps * mean.deadline_s))[:, None],
            np.log1p(network_load(model)),
            mean.availability[0],
            mean_link.max(),
            mean_link,
        )
        self._constants = np.stack(constants, axis=-1, dtype=np.float32).reshape(-1, len(_CONSTANTS))

    def _efficiency(self, gain: Floats) -> Floats:
        """Spectral efficiency at full power, in the observation's unit of 10 bit/s/Hz."""
        return 0.1 * np.log2(1.0 + gain * (self._model.mean.max_power_w / self._model.mean.noise_w))

    def features(self, observations: Observations) -> Float32Array:
        rows = np.empty((len(observations) * len(self._positions), self.width), np.float32)
        _gather(observations, self._positions, self._constants, rows)
        if self._model.layout.shows_means:
            rows[:, _MEAN_LINK] = self._efficiency(self._model.mean_gain(observations)).ravel()
        return rows

    def features_vjp(self, grad_features: Float32Array) -> Observations:
        """From a gradient in the features, return the gradient in the observations."""
        count = len(grad_features) // len(self._positions)
        grad_observations = np.zeros((count, self._model.feature_count), np.float32)
        _scatter(grad_features, self._positions, grad_observations)
        return grad_observations

    def outputs(self, rows: Float32Array | Floats) -> Floats:
        """Arrange rows by link in the order of an action. A CPU takes the output of its user's first link."""
        by_user = rows.reshape(-1, self.helpers, LINK_OUTPUTS)
        outputs = np.concatenate([by_user[:, :, 0], by_user[:, :1, 1]], axis=1, dtype=np.float64)
        return outputs.reshape(-1, self._model.action_size)

    def outputs_vjp(self, grad_outputs: Floats) -> Float32Array:
        """From a gradient in the result of :meth:`outputs`, return the gradient in its rows."""
        by_user = grad_outputs.reshape(-1, self.helpers + 1)
        rows = np.zeros((len(by_user), self.helpers, LINK_OUTPUTS), np.float32)
        rows[:, :, 0], rows[:, 0, 1] = by_user[:, :-1], by_user[:, -1]
        return rows.reshape(-1, LINK_OUTPUTS)


@kernel
def _gather(
    observations: Observations, positions: Indices, constants: Float32Array, rows: Float32Array
) -> None:
    links, first = constants.shape
    for i in range(len(observations)):
        for link in range(links):
            row = rows[i * links + link]
            for j in range(first):
                row[j] = constants[link, j]
            for j in range(positions.shape[1]):
                row[first + j] = observations[i, positions[link, j]]


@kernel
def _scatter(rows: Float32Array, positions: Indices, observations: Observations) -> None:
    links, first = len(positions), rows.shape[1] - positions.shape[1]
    for i in range(len(observations)):
        for link in range(links):
            for j in range(positions.shape[1]):
                observations[i, positions[link, j]] += rows[i * links + link, first + j]
