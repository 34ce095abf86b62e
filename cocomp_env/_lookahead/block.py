"""The forecast of a slotted model: the only part of its observation that reads the future.

A *series* has one value in each slot, such as one helper's availability, and a *part* is a named group of
series. The block holds each series' means over windows that double in length, which suit a learner. Then it
holds the slots themselves, which a planner needs.
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cocomp_base.arrays import EnvIndices, Floats, Indices, Observations, record_dtype
from cocomp_base.compiler import kernel
from cocomp_base.errors import InputError
from cocomp_base.random import fold_in, normal

#: By part, an array of episodes × slots × series.
SeriesByPart = Mapping[str, Floats]
_SERIES = record_dtype("low", "high", "centre", "unit", "r2", squashed=np.bool_, noise_index=np.int64)
# A series' noise has an index beyond this one in its episode's key, far from those that draw the instance.
_NOISE_INDEX = 1 << 48
_MAX_ENTRIES = 1_000_000


class Part(NamedTuple):
    """How one part's series are observed. The numbers are one for all series, or one for each.

    Attributes:
        labels: The name of each series.
        low, high: The valid range, to which a noisy forecast is cut.
        centre, unit: A value x is observed as y = (x − centre) / unit, or as y / (1 + |y|) if it has no
            upper limit. Slots past the episode's end are observed as 0.
    """

    labels: Sequence[str]
    low: ArrayLike
    high: ArrayLike
    unit: ArrayLike
    centre: ArrayLike = 0.0


class Moments(NamedTuple):
    """By series: the mean, the standard deviation, and the correlation of neighbouring slots."""

    mean: Floats
    std: Floats
    correlation: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """From episodes × series × slots."""
        mean, variance = values.mean(axis=(0, 2)), values.var(axis=(0, 2))
        deviations = values - mean[:, None]
        covariance = np.einsum("bck,bck->c", deviations[..., 1:], deviations[..., :-1])
        covariance /= max(len(values) * (values.shape[2] - 1), 1)
        correlation = np.divide(covariance, variance, np.zeros_like(mean), where=variance > 0)
        return cls(mean, np.sqrt(variance), correlation.clip(-1.0, 1.0))


def window_edges(slots: int) -> list[int]:
    """0, 1, 2, 4, 8, … up to ``slots``."""
    return [0, *(1 << i for i in range((slots - 1).bit_length())), slots]


class ForecastBlock:
    """The layout of a forecast of ``slots`` slots of the parts in ``r2``. It holds no episode.

    ``training`` returns the series of some training instances. It is called only if a forecast is noisy.

    Attributes:
        columns: By part, its place among all the series.
        mean_entries, slot_entries: By series, the positions in the block of its means and of its slots.
    """

    def __init__(
        self,
        parts: Mapping[str, Part],
        r2: Mapping[str, float],
        slots: int,
        training: Callable[[], SeriesByPart],
    ) -> None:
        self.r2, self.slots, self._training = dict(r2), slots, training
        labels = [label for name in r2 for label in parts[name].labels]
        if len(labels) * slots > _MAX_ENTRIES:
            raise InputError(
                f"a forecast may hold {_MAX_ENTRIES:,} numbers, and {slots:,} slots of {len(labels):,} "
                "series are more; shorten the look-ahead, or name fewer parts in lookahead_of"
            )
        starts = np.cumsum([0, *(len(parts[name].labels) for name in r2)]).tolist()
        self.columns = {name: slice(*ends) for name, ends in zip(r2, pairwise(starts), strict=True)}
        self._series = np.zeros(len(labels), _SERIES)
        for name, columns in self.columns.items():
            series = self._series[columns]
            for field in ("low", "high", "unit", "centre"):
                series[field] = getattr(parts[name], field)
            # The noise of a series does not depend on which other parts are shown.
            first = _NOISE_INDEX + (zlib.crc32(name.encode()) << 24)
            series["r2"], series["noise_index"] = r2[name], first + np.arange(len(series))
        self._series["squashed"] = np.isinf(self._series["high"])
        self._edges = np.array(window_edges(slots))
        means = [f"{label}_mean{a + 1}to{b}" for label in labels for a, b in pairwise(self._edges.tolist())]
        self.names = (*means, *(f"{label}_ahead{k + 1}" for label in labels for k in range(slots)))
        self.mean_entries, self.slot_entries = (
            entries.reshape(len(labels), -1) for entries in np.split(np.arange(len(self.names)), [len(means)])
        )

    @property
    def is_exact(self) -> bool:
        return min(self.r2.values()) == 1.0

    @cached_property
    def moments(self) -> Moments:
        """Of the training instances. Their first slot is left out, since it is never forecast."""
        return Moments.of(self._stacked(self._training())[..., 1:])

    def _stacked(self, series: SeriesByPart) -> Floats:
        by_slot = np.concatenate([series[name] for name in self.r2], axis=2)
        return np.ascontiguousarray(by_slot.transpose(0, 2, 1), np.float64)

    def bounds(self) -> tuple[Observations, Observations]:
        series, bounds = self._series, np.empty((2, len(self.names)), np.float32)
        ends = (np.array([series["low"], series["high"]]) - series["centre"]) / series["unit"]
        ends = np.where(series["squashed"], np.sign(ends), ends)[..., None]
        bounds[:, self.mean_entries] = bounds[:, self.slot_entries] = ends
        return bounds[0], bounds[1]

    def forecasts(self, series: SeriesByPart, streams: NDArray[np.uint64], episodes: Indices) -> Floats:
        """What whole episodes will show, as episodes × series × slots.

        An episode's noise depends on its number and its random stream alone, and never on its instance.
        """
        values = self._stacked(series)
        if not self.is_exact:
            _add_errors(self._series, self.moments, streams, episodes, values)
        return values

    def appended(
        self, rows: Observations, forecasts: Floats, env_indices: EnvIndices, present: Indices
    ) -> Observations:
        """Each row, followed by the slots of ``forecasts[env_idx]`` after its ``present`` one."""
        longer = np.empty((len(rows), rows.shape[1] + len(self.names)), np.float32)
        longer[:, : rows.shape[1]] = rows
        _write_block(self._series, self._edges, forecasts, env_indices, present, rows.shape[1], longer)
        return longer

    def combined(self, part: str, forecast: Floats, prior: Floats, prior_r2: Floats) -> tuple[Floats, Floats]:
        """A part's expected values, and the share of the prior's error that the forecast removes.

        The prior is what the present alone leads one to expect, and explains ``prior_r2`` of the variance.
        The forecast's error is independent of it, so the two are combined as a Kalman filter would.
        """
        if (r2 := self.r2[part]) == 1.0:
            return forecast, np.ones_like(prior_r2)
        mean, gain = self.moments.mean[self.columns[part]], (1.0 - prior_r2) / (1.0 - r2 * prior_r2)
        return prior + gain * (forecast - mean - r2 * (prior - mean)), r2 * gain

    def decode(self, observation: NDArray[np.floating]) -> dict[str, Floats]:
        """By part, the values of its series, as … × slots × series, of observations that end in the block."""
        series, values = self._series, observation[..., -self.slot_entries.size :].astype(np.float64)
        values = values.reshape(*values.shape[:-1], -1, self.slots).swapaxes(-1, -2)
        values = values / np.maximum(1.0 - series["squashed"] * np.abs(values), 1e-8)
        values = series["centre"] + series["unit"] * values
        return {name: values[..., columns] for name, columns in self.columns.items()}


@kernel
def _add_errors(
    series: Any, moments: Moments, streams: NDArray[np.uint64], episodes: Indices, values: Floats
) -> None:
    """Replace x by μ + R² (x − μ) + √(R² (1 − R²)) σ ε, where ε is as autocorrelated as x."""
    for i in range(len(values)):
        for c in range(len(series)):
            one, mean, rho = series[c], moments.mean[c], moments.correlation[c]
            if one.r2 == 1.0:
                continue
            key = fold_in(fold_in(streams[i], episodes[i]), one.noise_index)
            scale, noise = math.sqrt(one.r2 * (1.0 - one.r2)) * moments.std[c], normal(key, 0)
            for k in range(1, values.shape[2]):
                noise = rho * noise + math.sqrt(1.0 - rho * rho) * normal(key, k)
                value = mean + one.r2 * (values[i, c, k] - mean) + scale * noise
                values[i, c, k] = min(max(value, one.low), one.high)


@kernel.inline
def _observed(one: Any, deviation: float) -> float:
    return deviation / (one.unit + one.squashed * abs(deviation))


@kernel
def _write_block(
    series: Any,
    edges: Indices,
    forecasts: Floats,
    env_indices: EnvIndices,
    present: Indices,
    first: int,
    rows: Observations,
) -> None:
    windows, slots = len(edges) - 1, edges[-1]
    for i in range(len(env_indices)):
        row = rows[i]
        for c in range(len(series)):
            one, later = series[c], forecasts[env_indices[i], c, present[i] + 1 :]
            at = first + len(series) * windows + c * slots
            for window in range(windows):
                total = 0.0
                for k in range(edges[window], edges[window + 1]):
                    deviation = later[k] - one.centre if k < len(later) else 0.0
                    row[at + k], total = _observed(one, deviation), total + deviation
                row[first + c * windows + window] = _observed(
                    one, total / (edges[window + 1] - edges[window])
                )
