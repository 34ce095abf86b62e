"""The neural networks of a penalty, which map an observation to an output for each queue."""

import numpy as np

from agents._defaults import DENSE, SHARED
from agents._files.agent_files import Tensors
from agents._nn.link_features import LinkFeatures
from agents._nn.link_gnn import Activations, LinkGNN
from agents._nn.mlp import MLP
from cocomp_base.arrays import Float32Array, Floats, Observations
from cocomp_env._internal import HasPenaltyTerms, NetworkModel

# With more queues than this, a dense network learns too slowly.
_MAX_DENSE_QUEUES = 6


def architecture(model: HasPenaltyTerms) -> str:
    """Whether the reference policy and the penalty's network are dense, or share weights over links."""
    return DENSE if model.queues <= _MAX_DENSE_QUEUES else SHARED


class SharedValues:
    """Adapts a :class:`LinkGNN`, which has two outputs for each link, to give one for each queue.

    A helper gets the mean of its links' first outputs. A user gets the second, which all its links share.
    """

    def __init__(self, model: HasPenaltyTerms, tensors: Tensors) -> None:
        self._network, self._links = LinkGNN.of(tensors), LinkFeatures(NetworkModel.of(model))
        self.weights, self.gradients = self._network.weights, self._network.gradients

    def tensors(self) -> Tensors:
        return self._network.tensors()

    def forward(self, observations: Observations) -> tuple[Float32Array, Activations]:
        rows, activations = self._network.forward(self._links.features(observations))
        by_link = rows.reshape(-1, self._links.users, self._links.helpers, 2)
        return np.hstack([by_link[:, :, 0, 1], by_link[..., 0].mean(axis=1)]), activations

    def backward(self, activations: Activations, grad_outputs: Floats) -> None:
        users = self._links.users
        by_link = np.zeros((len(grad_outputs), users, self._links.helpers, 2), np.float32)
        by_link[:, :, 0, 1], by_link[..., 0] = grad_outputs[:, :users], grad_outputs[:, None, users:] / users
        self._network.backward(activations, by_link.reshape(-1, 2))


ValueNetwork = MLP | SharedValues


def load_network(model: HasPenaltyTerms, tensors: Tensors) -> ValueNetwork:
    return MLP.of(tensors) if architecture(model) == DENSE else SharedValues(model, tensors)


def initial_network(
    model: HasPenaltyTerms, reference: Tensors, generator: np.random.Generator
) -> ValueNetwork:
    """A network that starts from the reference policy's hidden layers, whose features are already useful."""
    if architecture(model) == SHARED:
        network = SharedValues(model, reference)
        network.weights[-1] *= 0.05
        return network
    old, width = MLP.of(reference), 64 if model.queues == 2 else 96
    sizes = [max(len(weights), width) for weights in old.weights[:-1]] + [model.queues]
    weights = MLP.initialise(old.mean[None], sizes, generator).weights
    for new, known in zip(weights[:-1], old.weights, strict=False):
        units, inputs = len(known), known.shape[1] - 1
        new[:units] = 0.0
        new[:units, :inputs], new[:units, -1] = known[:, :-1], known[:, -1]
    return MLP(old.mean, old.scale, weights)
