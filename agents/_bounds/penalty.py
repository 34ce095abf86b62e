"""The dual penalty, which charges the oracle for using its knowledge of the future.

Information relaxation: Brown, Smith and Sun (2010), with the gradient penalties of Brown and Smith (2014).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents._agent import Agent
from agents._bounds.value_networks import ValueNetwork, architecture, load_network
from agents._defaults import SHARED
from agents._files.agent_files import SQUASHED, Tensors, with_prefix
from agents._rollout import Sample
from cocomp_base.arrays import Floats
from cocomp_base.checks import check_memory
from cocomp_env._internal import BaseScenario, HasPenaltyTerms, PenaltyTerms

REFERENCE_TICKS = 40
# Outputs start near zero, which prices a bit at a fifth of the most.
_OFFSET, _MAX_OUTPUT = -1.5, 60.0
# The network's activations for this many states fit in the processor's cache.
_PART_STATES = 2000
_CHUNK_NUMBERS, _CHUNK_EPISODES = 3_000_000, 256


def reference_model(scenario: BaseScenario) -> HasPenaltyTerms:
    """The reference policy's model. The link's bound holds for any clock, so the link gets a fine one."""
    return HasPenaltyTerms.of(scenario).with_clock(REFERENCE_TICKS)


def chunk_episodes(model: HasPenaltyTerms) -> int:
    """How many episodes are simulated together. It depends on the scenario alone, never on the threads."""
    states, width = model.mean_steps * (model.queues + 3), model.feature_count
    state_bytes = 50 * (width + 100) + 600 * model.action_size * (architecture(model) == SHARED)
    check_memory(states * state_bytes, "the bound's states of one episode", "use a smaller scenario")
    return int(np.clip(_CHUNK_NUMBERS // (states * width), 1, _CHUNK_EPISODES))


class QueuePrices(NamedTuple):
    """The penalty's price on each queue at each slot's end, B × K × Q, and what its gradient needs."""

    j_per_bit: Floats
    activations: Any
    slopes: Floats


@dataclass
class Penalty:
    """A reference policy, and a network that estimates the cost to go of one more bit in each queue.

    The better these two, the tighter the bound. It is valid whatever their weights.
    """

    model: HasPenaltyTerms
    reference: Tensors
    network: ValueNetwork

    @classmethod
    def of(cls, model: HasPenaltyTerms, tensors: Tensors) -> "Penalty":
        """The inverse of :meth:`tensors`."""
        return cls(
            model, with_prefix(tensors, "guide/"), load_network(model, with_prefix(tensors, "network/"))
        )

    def tensors(self) -> Tensors:
        parts = {"guide": self.reference, "network": self.network.tensors()}
        return {f"{part}/{name}": tensor for part, group in parts.items() for name, tensor in group.items()}

    def penalty_terms(self, sample: Sample, draws: int, generator: np.random.Generator) -> PenaltyTerms:
        origin = sample.seed, sample.split, sample.first
        description = {"seed": 0, "outputs": SQUASHED, "settings": {"architecture": architecture(self.model)}}
        reference = Agent(self.model.scenario, self.reference, description)
        return self.model.penalty_terms(
            sample.batch, lambda seen: reference.predict(seen)[0], draws, generator, origin
        )

    def prices(self, terms: PenaltyTerms) -> QueuePrices:
        networks, (count, slots, queues) = terms.networks, terms.queue_bits.shape
        constants = networks.constants[0]
        # No bit costs more than one that waits to the end.
        most = self.model.require_price() + constants["delay_j_per_bit_s"] * self.model.scenario.deadline_s
        outputs, activations = self.network.forward(terms.states)
        shares = 1.0 / (1.0 + np.exp(-(outputs + _OFFSET).clip(-_MAX_OUTPUT, _MAX_OUTPUT)))
        weighted = most * terms.weights[:, None] * shares
        sums = [np.bincount(terms.places, column, count * slots) for column in weighted.T]
        j_per_bit = np.stack(sums, axis=1, dtype=np.float64).reshape(count, slots, queues)
        return QueuePrices(j_per_bit, activations, weighted * (1.0 - shares))


def in_parts(terms: PenaltyTerms, most_episodes: float = math.inf) -> Iterator[PenaltyTerms]:
    size = _PART_STATES * len(terms.cost_j) / max(len(terms.states), 1)
    return terms.parts(int(max(min(size, most_episodes), 1)))
