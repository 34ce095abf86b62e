"""A forecaster for each part of a slotted future, which predicts each series from its own recent past."""

import hashlib
from collections.abc import Mapping

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env._internal import fit_examples

_HISTORY_SLOTS, _HORIZON_SLOTS, _EXAMPLES = 32, 25, 10_000


def explained(future: Floats, forecast: Floats, mean: Floats | float) -> Floats:
    """R² by horizon, of rows × horizons. It is NaN where the future does not vary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1.0 - ((future - forecast) ** 2).sum(axis=0) / ((future - mean) ** 2).sum(axis=0)


class PartForecasters:
    """Forecasters fitted on ``train``, which holds an array of episodes × slots × series for each part.

    A forecaster sees values from 0 to 1, as shares of the largest in training. Links differ in their mean,
    and that difference is taken out first. Before an episode's start, a history holds the series' mean. A
    part that never varies after the first slot gets no forecaster.

    Attributes:
        r2: By part, R² at each horizon on ``validation``.
        digest: A hash of the predictions there.
    """

    def __init__(
        self,
        forecaster: object,
        train: Mapping[str, Floats],
        validation: Mapping[str, Floats],
        history_slots: int | None,
        horizon_slots: int | None,
    ) -> None:
        slots = next(iter(train.values())).shape[1]
        horizon = min(_HORIZON_SLOTS, slots // 2) if horizon_slots is None else horizon_slots
        self._horizon = checks.integer("horizon_slots", horizon, 1, slots - 1)
        history = min(_HISTORY_SLOTS, slots - horizon) if history_slots is None else history_slots
        self._history = checks.integer("history_slots", history, 1, slots - horizon)
        if not isinstance(forecaster, Mapping):
            forecaster = dict.fromkeys(train, "autoregression" if forecaster is None else forecaster)
        parts = [checks.choice("part to forecast", part, train) for part in forecaster]
        if not (parts := [part for part in parts if np.ptp(train[part][:, 1:], axis=(0, 1)).any()]):
            raise InputError("none of these parts varies, so there is nothing to forecast; use mpc")
        self._means = {part: train[part][:, 1:].mean(axis=(0, 1)) for part in parts}
        self._scales = {part: 1.0 if part == "availability" else float(train[part].max()) for part in parts}
        self._shifts = {
            part: (mean - mean.mean()) * (part == "channel") for part, mean in self._means.items()
        }
        self.fitted, self.r2, digest = {}, {}, hashlib.sha256()
        for part in parts:
            self.fitted[part] = fit_examples(forecaster[part], *self._examples(part, train[part])[:2])
            past, future, mean = self._examples(part, validation[part])
            digest.update((forecast := self.fitted[part].predict(past).mean).tobytes())
            self.r2[part] = explained(future, forecast, mean)
        self.digest = digest.hexdigest()

    def _scaled(self, part: str, values: Floats) -> Floats:
        return (values - self._shifts[part]) / self._scales[part]

    def _examples(self, part: str, values: Floats) -> tuple[Floats, ...]:
        """Histories and futures at random places, and the mean of each one's series."""
        count, slots, width = values.shape
        values, mean = self._scaled(part, values), self._scaled(part, self._means[part])
        places = count, slots - self._horizon, width
        padded = np.concatenate([np.broadcast_to(mean, (count, self._history - 1, width)), values], axis=1)
        chosen = np.random.default_rng(0).permutation(np.prod(places))[:_EXAMPLES]
        episode, slot, series = np.unravel_index(chosen[:, None], places)
        rows = padded[episode, slot + np.arange(self._history + self._horizon), series]
        return *np.hsplit(rows, [self._history]), mean[series]

    def blank(self, count: int, slots: int) -> dict[str, Floats]:
        """By part, the memory of episodes of which nothing has been seen. Their slots are its last."""
        return {
            part: np.tile(mean, (count, self._history - 1 + slots, 1)) for part, mean in self._means.items()
        }

    def remember(self, memory: Mapping[str, Floats], slot: Indices, present: Mapping[str, Floats]) -> None:
        """Take each row's present values to hold from its ``slot`` on, until others are seen."""
        for part, values in memory.items():
            later = np.arange(values.shape[1]) >= self._history - 1 + slot[:, None]
            np.copyto(values, present[part][:, None], where=later[..., None])

    def predict(self, memory: Mapping[str, Floats], slot: Indices) -> dict[str, Floats]:
        """By part, rows × horizon × series, from the memory up to each row's ``slot``."""
        forecast, recent = {}, (slot[:, None] + np.arange(self._history))[..., None]
        for part, values in memory.items():
            past = self._scaled(part, np.take_along_axis(values, recent, axis=1)).swapaxes(1, 2)
            mean = self.fitted[part].predict(past.reshape(-1, self._history)).mean * self._scales[part]
            forecast[part] = mean.reshape(len(slot), -1, self._horizon).swapaxes(1, 2) + self._shifts[part]
        return forecast
