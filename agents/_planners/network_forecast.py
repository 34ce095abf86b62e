"""A linear forecast of a network's arrivals, availabilities and gains, fitted on training instances."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env._internal import NetworkModel
from oracle._internal import NetworkArrays

# The fit reads about this many channel gains, in a number of episodes within this range.
_GAINS, _EPISODES, _SEED = 500_000, (4, 500), 1


def _running_sums(values: Floats) -> Floats:
    return np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])


def _autocorrelation(deviations: Floats) -> Floats:
    """By lag and series, from 0 to 1, of episodes × slots × series. A constant series has 1 at every lag."""
    slots = deviations.shape[1]
    power = (np.abs(np.fft.rfft(deviations, 2 * slots, axis=1)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power, axis=0)[:slots] / np.arange(slots, 0, -1)[:, None]
    ratios = np.divide(covariance, covariance[0], np.ones_like(covariance), where=covariance[0] > 1e-20)
    return ratios.clip(0.0, 1.0)


class NetworkForecast(NamedTuple):
    """Means and autocorrelations. What is x now is expected to be mean + r(lag) × (x − mean) later.

    Attributes:
        availability, gain: The means, by helper, and by user and helper. ``gain`` is ``None`` where each
            episode has its own mean gains, which the observations then show.
        arrival_sums: By slot and user, the mean bits that arrive before that slot.
        helper_sums, link_sums: By lag, the sum of r over all shorter lags; by helper, and for all links.
    """

    availability: Floats
    gain: Floats | None
    arrival_sums: Floats
    helper_sums: Floats
    link_sums: Floats

    @classmethod
    def fit(cls, model: NetworkModel) -> "NetworkForecast":
        networks, has_split = NetworkArrays.of([model.mean]), False
        count = int(np.clip(_GAINS // networks.channel_gain.size, *_EPISODES))
        with suppress(InputError):  # a short log has no training split, and tuning warns of that
            model.check("train")
            has_split = True
        if has_split:
            networks = NetworkArrays.of(model.sample(count, _SEED, "train"))
        availability, by_episode = networks.availability.mean(axis=(0, 1)), model.layout.shows_means
        gain = networks.channel_gain.mean(axis=1 if by_episode else (0, 1), keepdims=True)
        fades = (networks.channel_gain - gain) / np.maximum(gain, 1e-300)
        by_link = np.moveaxis(fades, 1, -1).reshape(-1, model.scenario.slots, 1)
        correlations = map(_autocorrelation, (networks.availability - availability, by_link))
        sums = map(_running_sums, (networks.arrival_bits.mean(axis=0), *correlations))
        return cls(availability, None if by_episode else gain, *sums)

    @property
    def has_later_arrivals(self) -> bool:
        return bool((self.arrival_sums[-1] > self.arrival_sums[1]).any())

    def free_slots(self, availability: Floats, slots: Indices) -> Floats:
        """By row and helper, the expected sum of the availability over a row's next ``slots``."""
        return slots[:, None] * self.availability + self.helper_sums[slots] * (
            availability - self.availability
        )

    def by_stage(self, slot: int, edges: Indices) -> tuple[Floats, Floats, Floats]:
        """Each stage's arrivals, and its mean r for helpers and links. ``edges`` are lags from ``slot``."""
        lengths = np.diff(edges)[:, None]
        helpers, links = (
            np.diff(sums[edges], axis=0) / lengths for sums in (self.helper_sums, self.link_sums)
        )
        return np.diff(self.arrival_sums[slot + edges], axis=0), helpers, links
