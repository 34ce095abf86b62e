"""The charge that takes from the oracle what it gains by knowing the future.

Information relaxation: Brown, Smith and Sun (2010), with the gradient penalties of Brown and Smith (2014).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents._agent import Agent
from agents._files.agent_files import SQUASHED, Tensors
from agents._learning.mlp import MLP
from cocomp_base.arrays import Float32Array, Floats
from cocomp_base.checks import check_memory
from cocomp_env import Scenario
from cocomp_env._internal import BaseScenario, HasPenaltyTerms, PenaltyTerms

GUIDE_TICKS = 40
# Outputs start near zero, where a bit is then worth a fifth of the most.
_OFFSET, _MOST_OUTPUT = -1.5, 60.0
# The network's activations for this many states fit in the processor's cache.
_PART_STATES = 2000
_CHUNK_NUMBERS, _CHUNK_EPISODES = 3_000_000, 256


def guided(scenario: BaseScenario) -> HasPenaltyTerms:
    """The model that the guide plays. The link's bound holds for any clock, so its guide has a fine one."""
    if isinstance(scenario, Scenario):
        scenario = scenario.replace(decision_interval_s=scenario.deadline_s / GUIDE_TICKS)
    return HasPenaltyTerms.of(scenario)


def chunk_episodes(model: HasPenaltyTerms) -> int:
    """How many episodes are played together. It depends on the scenario alone, never on the threads."""
    states, width = model.mean_steps * (model.queues + 3), len(model.observation_names)
    check_memory(50 * states * (width + 100), "the bound's states of one episode", "use a smaller scenario")
    return int(np.clip(_CHUNK_NUMBERS // (states * width), 1, _CHUNK_EPISODES))


class Charge(NamedTuple):
    """J/bit on each queue at each slot's end, B × K × Q; and what its derivative in the weights needs."""

    j_per_bit: Floats
    activations: list[Float32Array]
    slopes: Floats


@dataclass
class Penalty:
    """A guide, and a network's estimate of what one more bit in each queue costs from a state on.

    The better these two, the tighter the bound. It is valid whatever they are.
    """

    model: HasPenaltyTerms
    guide: Tensors
    network: MLP

    @classmethod
    def of(cls, model: HasPenaltyTerms, tensors: Tensors) -> "Penalty":
        """The inverse of :meth:`tensors`."""
        guide, network = (
            {name.removeprefix(part): tensor for name, tensor in tensors.items() if name.startswith(part)}
            for part in ("guide/", "network/")
        )
        return cls(model, guide, MLP.of(network))

    def tensors(self) -> Tensors:
        parts = {"guide": self.guide, "network": self.network.tensors()}
        return {f"{part}/{name}": tensor for part, own in parts.items() for name, tensor in own.items()}

    def penalty_terms(self, batch: Any, samples: int, generator: np.random.Generator) -> PenaltyTerms:
        guide = Agent(self.model.scenario, self.guide, {"seed": 0, "outputs": SQUASHED})
        return self.model.penalty_terms(batch, lambda seen: guide.predict(seen)[0], samples, generator)

    def charge(self, penalty_terms: PenaltyTerms) -> Charge:
        networks, (count, slots, queues) = penalty_terms.networks, penalty_terms.queue_bits.shape
        constants = networks.constants[0]
        # No bit costs more than one that waits to the end.
        most = (
            constants["unfinished_j_per_bit"]
            + constants["delay_j_per_bit_s"] * self.model.scenario.deadline_s
        )
        outputs, activations = self.network.forward(penalty_terms.states)
        shares = 1.0 / (1.0 + np.exp(-(outputs + _OFFSET).clip(-_MOST_OUTPUT, _MOST_OUTPUT)))
        terms = most * penalty_terms.weights[:, None] * shares
        sums = [np.bincount(penalty_terms.places, column, count * slots) for column in terms.T]
        j_per_bit = np.stack(sums, axis=1, dtype=np.float64).reshape(count, slots, queues)
        return Charge(j_per_bit, activations, terms * (1.0 - shares))


def in_parts(penalty_terms: PenaltyTerms, most_episodes: float = math.inf) -> Iterator[PenaltyTerms]:
    size = _PART_STATES * len(penalty_terms.cost_j) / max(len(penalty_terms.states), 1)
    return penalty_terms.parts(int(max(min(size, most_episodes), 1)))
