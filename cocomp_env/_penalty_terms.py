"""What chance did in some episodes, against what it was expected to do.

Take any function g of an observation, with a value for each queue. Then Σ weight × g(state), over the
states of one slot's end, is a charge on the bits that are queued there. Whatever g is, the charges
on a causal policy's queues add up to nothing on average.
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
    """For B episodes that a guide played, each cut into K slots, with Q queues.

    Attributes:
        networks: The instances, with all that any policy could do in them.
        cost_j, queue_bits: B, and B × K × Q. What the guide spent, and its queues at each slot's end.
        states: The observation of each state that chance brought the guide to, or could have.
        places, weights: For each state, one of the B × K ends of slots, in order, and its weight there.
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
            own = slice(first, first + size)
            rows = slice(*self.places.searchsorted([slots * own.start, slots * own.stop]))
            played = self.networks.take(own), self.cost_j[own], self.queue_bits[own]
            yield PenaltyTerms(
                *played, self.states[rows], self.places[rows] - slots * first, self.weights[rows]
            )


def spread(generator: np.random.Generator, shape: tuple[int, ...], step: float = GOLDEN) -> Floats:
    """Numbers that are each uniform on [0, 1), and evenly spread along the second axis.

    Each gives an unbiased sample of a mean, and the errors of neighbours cancel.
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
        """Returns the rows that these states get."""
        self._states.append(states)
        self._places.append(places)
        self._count += len(places)
        return np.arange(self._count - len(places), self._count)

    def weigh(self, rows: Indices, present: Indices, weight: Floats | float) -> None:
        """Charge weight × (g at ``rows`` − g at ``present``)."""
        self._terms += [(rows, weight), (present.copy(), -weight)]

    def close(self, networks: NetworkArrays, cost_j: Floats, queue_bits: Floats) -> PenaltyTerms:
        weights = np.zeros(self._count)
        for rows, weight in self._terms:
            weights[rows] += weight
        places = np.concatenate(self._places)
        order = places.argsort(kind="stable")
        states = np.concatenate(self._states).take(order, axis=0)
        return PenaltyTerms(networks, cost_j.copy(), queue_bits, states, places[order], weights[order])
