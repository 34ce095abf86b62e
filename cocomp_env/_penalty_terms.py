"""The martingale differences from which the information-relaxation bound builds its penalty.

Take any function g of an observation, with a value for each queue. At the end of each slot, the sum of
weight × g(state) over that slot's states is the expected g after the next random events, less the g
that they really led to. Charged on the queues, it has mean zero for every causal policy, whatever g is.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Actions, Floats, Indices, Observations
from oracle._internal import NetworkArrays

#: A causal policy, from rows of observations to rows of actions.
ReferencePolicy = Callable[[Observations], Actions]
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class PenaltyTerms(NamedTuple):
    """For B episodes of a reference policy, each cut into K slots, with Q queues.

    Attributes:
        networks: The instances, as slotted networks that allow all that any policy could do.
        cost_j, queue_bits: B, and B × K × Q. The reference policy's cost, and its queues at each slot's end.
        states: The observation of each state that the random events led to, or could have led to.
        places, weights: For each state, the index of its slot among the B × K, ascending, and its weight.
    """

    networks: NetworkArrays
    cost_j: Floats
    queue_bits: Floats
    states: Observations
    places: Indices
    weights: Floats

    def parts(self, size: int) -> "Iterator[PenaltyTerms]":
        """The same episodes, ``size`` at a time."""
        count, slots, _ = self.queue_bits.shape
        for first in range(0, count, size):
            part = slice(first, first + size)
            rows = slice(*self.places.searchsorted([slots * part.start, slots * part.stop]))
            episodes = self.networks.take(part), self.cost_j[part], self.queue_bits[part]
            yield PenaltyTerms(
                *episodes, self.states[rows], self.places[rows] - slots * first, self.weights[rows]
            )


def shifted_kronecker(generator: np.random.Generator, shape: tuple[int, ...], step: float = GOLDEN) -> Floats:
    """A randomly shifted Kronecker (quasi-Monte Carlo) sequence along the second axis.

    Each number is uniform on [0, 1), so a mean over them is unbiased, and
    the errors of neighbours cancel.
    """
    shifts = generator.random((shape[0], 1, *shape[2:]))
    values = shifts + step * np.arange(shape[1]).reshape(-1, *[1] * (len(shape) - 2))
    return values - np.floor(values)


class TermAccumulator:
    """States and their weights, as they are gathered."""

    def __init__(self) -> None:
        self._states: list[Observations] = []
        self._places: list[Indices] = []
        self._terms: list[tuple[Indices, Floats | float]] = []
        self._count = 0

    def add(self, states: Observations, places: Indices) -> Indices:
        """Add states, and return their row numbers."""
        self._states.append(states)
        self._places.append(places)
        self._count += len(places)
        return np.arange(self._count - len(places), self._count)

    def add_difference(self, rows: Indices, present: Indices, weight: Floats | float) -> None:
        """Charge weight × (g at ``rows`` − g at ``present``)."""
        self._terms += [(rows, weight), (present.copy(), -weight)]

    def finish(self, networks: NetworkArrays, cost_j: Floats, queue_bits: Floats) -> PenaltyTerms:
        weights = np.zeros(self._count)
        for rows, weight in self._terms:
            weights[rows] += weight
        places = np.concatenate(self._places)
        order = places.argsort(kind="stable")
        states = np.concatenate(self._states).take(order, axis=0)
        return PenaltyTerms(networks, cost_j.copy(), queue_bits, states, places[order], weights[order])
