"""Backpropagation through time: run a neural network in the simulator, and differentiate the cost.

Nothing random depends on the actions, so an episode's cost is a differentiable function of the weights
(Alvo, Russo and Kanoria, arXiv 2306.11246).
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from agents._agent import squash
from agents._nn.link_features import LinkFeatures
from agents._nn.link_gnn import Activations, LinkGNN
from cocomp_base.arrays import Actions, EnvIndices, Float32Array, Floats, Observations
from cocomp_env._internal import Differentiable, DifferentiableSimulator


class Actor(Protocol):
    """A neural network from observations to one output for each entry of the action."""

    def forward(self, observations: Observations, /) -> tuple[Float32Array | Floats, Any]: ...

    def backward(self, activations: Any, grad_outputs: Floats, /) -> Observations: ...


class SharedActor(NamedTuple):
    """A network with shared weights, applied to the links of one scenario."""

    network: LinkGNN
    links: LinkFeatures

    def forward(self, observations: Observations) -> tuple[Floats, Activations]:
        rows, activations = self.network.forward(self.links.features(observations))
        return self.links.outputs(rows), activations

    def backward(self, activations: Activations, grad_outputs: Floats) -> Observations:
        grad = self.network.backward(activations, self.links.outputs_vjp(grad_outputs))
        return self.links.features_vjp(self.network.grad_features(grad))


class Step(NamedTuple):
    """One step of the sub-environments whose episodes had not ended.

    ``action_slopes`` holds the derivative of each action in the actor's output.
    """

    env_indices: EnvIndices
    snapshot: object
    activations: object
    actions: Actions
    action_slopes: Floats


def forward_pass(simulator: DifferentiableSimulator, actor: Actor, horizon: float = math.inf) -> list[Step]:
    """Run all sub-environments to the ends of their episodes, or for ``horizon`` steps."""
    model, env_indices = Differentiable.of(simulator.model), simulator.all_indices
    steps: list[Step] = []
    while len(env_indices) and len(steps) < horizon:
        observations = simulator.observe(env_indices)
        outputs, activations = actor.forward(observations)
        squashed, squash_slopes = squash(outputs)
        actions, slopes = model.scale_actions_with_grad(observations, squashed)
        snapshot = simulator.snapshot(env_indices)
        steps.append(Step(env_indices, snapshot, activations, actions, slopes * squash_slopes))
        _, ended, count = simulator.step(env_indices, actions)
        env_indices = env_indices[~ended] if count else env_indices
    return steps


def backward_pass(
    simulator: DifferentiableSimulator, actor: Actor, steps: list[Step], final_costate: Floats | float = 0.0
) -> Floats:
    """Add the gradient of the total cost, in joules, to the actor's gradients.

    The costate is the gradient of the cost to go in the queues, in J/bit. ``final_costate`` is assumed after
    the last step of an episode that has not ended. Returns each sub-environment's before the first step.
    """
    costate = np.zeros((len(simulator.all_indices), Differentiable.of(simulator.model).queues))
    costate[~simulator.state["ended"]] = final_costate
    for step in reversed(steps):
        grad_actions = simulator.step_vjp(step.env_indices, step.snapshot, step.actions, costate)
        grad_observations = actor.backward(step.activations, grad_actions * step.action_slopes)
        simulator.observe_vjp(step.env_indices, step.snapshot, grad_observations, costate)
    return costate
