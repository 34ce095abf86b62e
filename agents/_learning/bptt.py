"""Episodes played by a network, and the gradient of their cost, back through time.

Nothing random depends on the actions, so an episode's cost is a function of the weights
(Alvo, Russo and Kanoria, arXiv 2306.11246).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from agents._agent import squashed
from agents._learning.mlp import MLP
from cocomp_base.arrays import Actions, EnvIndices, Float32Array, Floats
from cocomp_env._internal import Differentiable, DifferentiableSimulator


class Step(NamedTuple):
    """One step of the lanes that were still in play. ``action_slopes`` are in the network's outputs."""

    env_indices: EnvIndices
    snapshot: Any
    activations: list[Float32Array]
    actions: Actions
    action_slopes: Floats


def forward_pass(simulator: DifferentiableSimulator, network: MLP) -> list[Step]:
    """Play episodes that have begun to their ends."""
    steps, env_indices = [], simulator.all_indices
    while len(env_indices):
        observations = simulator.observe(env_indices)
        outputs, activations = network.forward(observations)
        shares, share_slopes = squashed(outputs)
        actions, slopes = Differentiable.of(simulator.model).scale_actions_with_grad(observations, shares)
        steps.append(
            Step(env_indices, simulator.snapshot(env_indices), activations, actions, slopes * share_slopes)
        )
        _, ended, count = simulator.step(env_indices, actions)
        env_indices = env_indices[~ended] if count else env_indices
    return steps


def backward_pass(
    simulator: DifferentiableSimulator, network: MLP, steps: list[Step]
) -> Iterator[tuple[Step, Floats]]:
    """Add the gradient of the episodes' total cost, in joules, to ``network.gradients``.

    Yields each step, from the last, with the gradient of every lane's cost to go in the queues that it
    began with, in J/bit. That array is written over by the next.
    """
    slopes = np.zeros((len(simulator.all_indices), Differentiable.of(simulator.model).queues))
    for step in reversed(steps):
        by_action = simulator.step_vjp(step.env_indices, step.snapshot, step.actions, slopes)
        by_observation = network.backward(step.activations, by_action * step.action_slopes)
        simulator.observe_vjp(step.env_indices, step.snapshot, by_observation, slopes)
        yield step, slopes
