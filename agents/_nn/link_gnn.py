"""A graph neural network over the links of a network, with the same weights for every link.

The first layer embeds each link's features. Every further hidden layer sees the link, the mean over its
user's links, and the mean over its helper's links. No weight depends on the number of users or helpers.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from agents._nn.link_features import CONSTANT_COLUMNS, LOG_HELPERS, LOG_USERS
from agents._nn.mlp import Layers, tanh_backward
from cocomp_base.arrays import Float32Array, Indices
from cocomp_base.compiler import kernel
from cocomp_base.errors import InputError

Matmul = Callable[[Float32Array, Float32Array], Float32Array]


class Graph(NamedTuple):
    """The links of a batch of networks. Nodes are numbered with all users first, and then all helpers."""

    link_user: Indices
    link_helper: Indices
    inverse_degree: Float32Array
    users: int

    @classmethod
    def of(cls, features: Float32Array) -> "Graph":
        """Read the graph from rows of link features, which hold the size of their network."""
        return cls(*_number_nodes(features))

    def sum_by_node(self, by_link: Float32Array) -> Float32Array:
        by_node = np.zeros((len(self.inverse_degree), by_link.shape[1]), np.float32)
        _add_to_nodes(by_link, self.link_user, self.link_helper, by_node)
        return by_node

    def mean_by_node(self, by_link: Float32Array) -> Float32Array:
        by_node = self.sum_by_node(by_link)
        by_node *= self.inverse_degree
        return by_node

    def add_to_links(self, by_node: Float32Array, by_link: Float32Array) -> None:
        """Add to each link the rows of its user and of its helper."""
        _add_to_links(by_node, self.link_user, self.link_helper, by_link)


@kernel.allocating
def _number_nodes(features: Float32Array) -> tuple[Indices, Indices, Float32Array, int]:
    links = len(features)
    link_user, link_helper = np.empty(links, np.int64), np.empty(links, np.int64)
    link = all_users = all_helpers = 0
    while link < links:
        users, helpers = round(2.0 ** features[link, LOG_USERS]), round(2.0 ** features[link, LOG_HELPERS])
        if not 0 < users * helpers <= links - link:
            raise InputError("the rows of features must be the links of whole networks")
        for user in range(all_users, all_users + users):
            for helper in range(all_helpers, all_helpers + helpers):
                link_user[link], link_helper[link] = user, helper
                link += 1
        all_users, all_helpers = all_users + users, all_helpers + helpers
    inverse_degree = np.zeros((all_users + all_helpers, 1), np.float32)
    for link in range(links):
        link_helper[link] += all_users
        inverse_degree[link_user[link], 0] += 1
        inverse_degree[link_helper[link], 0] += 1
    for node in range(len(inverse_degree)):
        inverse_degree[node, 0] = 1 / inverse_degree[node, 0]
    return link_user, link_helper, inverse_degree, all_users


@kernel
def _add_to_nodes(by_link: Float32Array, users: Indices, helpers: Indices, by_node: Float32Array) -> None:
    for link in range(len(by_link)):
        row, user, helper = by_link[link], by_node[users[link]], by_node[helpers[link]]
        for j in range(len(row)):
            user[j] += row[j]
        for j in range(len(row)):
            helper[j] += row[j]


@kernel
def _add_to_links(by_node: Float32Array, users: Indices, helpers: Indices, by_link: Float32Array) -> None:
    for link in range(len(by_link)):
        row, user, helper = by_link[link], by_node[users[link]], by_node[helpers[link]]
        for j in range(len(row)):
            row[j] += user[j] + helper[j]


@kernel
def _standardise(features: Float32Array, mean: Float32Array, scale: Float32Array, out: Float32Array) -> None:
    """Each row of ``out`` ends in a 1, which multiplies the first layer's bias."""
    for link in range(len(features)):
        row, standardised = features[link], out[link]
        for j in range(len(row)):
            standardised[j] = (row[j] - mean[j]) * scale[j]
        standardised[len(row)] = 1.0


@kernel.fma
def _tanh_in_place(values: Float32Array) -> None:
    """Accurate to 3e-7, and several times as fast as NumPy's, which took a third of the training time.

    Lambert's continued fraction gives tanh(x / 2) as p / q, and the double-angle formula does the rest.
    """
    for i in range(len(values)):
        half = np.float32(0.5) * min(max(values[i], np.float32(-9.0)), np.float32(9.0))
        square = half * half
        p = half * (np.float32(135135) + square * (np.float32(17325) + square * (np.float32(378) + square)))
        q = np.float32(3150) + square * np.float32(28)
        q = np.float32(135135) + square * (np.float32(62370) + square * q)
        values[i] = (p + p) * q / (p * p + q * q)


def _tanh(sums: Float32Array) -> Float32Array:
    _tanh_in_place(sums.reshape(-1))
    return sums


class Activations(NamedTuple):
    """What the backward pass needs: each layer's input by link, and each hidden layer's mean by node."""

    graph: Graph
    by_link: list[Float32Array]
    by_node: list[Float32Array]


class LinkGNN(Layers):
    """Maps rows of link features to a row of outputs for each link.

    A row's first output belongs to the link. The others belong to its user, and are equal on all of that
    user's links. The columns of a later hidden layer's weights are for the link, the user, the helper and
    the bias.
    """

    @classmethod
    def initialise(cls, examples: Float32Array, sizes: list[int], generator: np.random.Generator) -> Self:
        """Create layers of these sizes for features like the examples. The outputs start near zero."""
        inputs = [examples.shape[1], *(3 * size for size in sizes[:-2]), sizes[-2]]
        network = cls(examples[0], examples[0], cls.random_weights(inputs, sizes, generator))
        network.standardise(examples)
        return network

    def standardise(self, examples: Float32Array) -> None:
        """Fit the scaling of the features."""
        self.mean = examples.mean(0, np.float64).astype(np.float32)
        self.scale = 1 / np.maximum(examples.std(0, np.float64), 0.1).astype(np.float32)
        # Training says nothing about a constant that it never varies, so the network ignores it.
        self.scale[CONSTANT_COLUMNS] *= np.ptp(examples[:, CONSTANT_COLUMNS], axis=0) > 0

    def forward(self, features: Float32Array, matmul: Matmul = np.matmul) -> tuple[Float32Array, Activations]:
        """Return the outputs, and the activations for :meth:`backward`."""
        graph, (first, *mixing, last) = Graph.of(features), self.weights
        inputs, users = np.empty((len(features), first.shape[1]), np.float32), graph.users
        _standardise(features, self.mean, self.scale, inputs)
        hidden = matmul(inputs, first.T)
        activations = Activations(graph, [inputs, _tanh(hidden)], [])
        for weights in mixing:
            of_link, of_user, of_helper, bias = _blocks(weights)
            means = graph.mean_by_node(hidden)
            messages = [matmul(means[:users], of_user.T), matmul(means[users:], of_helper.T) + bias]
            hidden = matmul(hidden, of_link.T)
            graph.add_to_links(np.concatenate(messages), hidden)
            activations.by_link.append(_tanh(hidden))
            activations.by_node.append(means)
        outputs = matmul(hidden, last[:, :-1].T) + last[:, -1]
        return _average_by_user(graph, outputs), activations

    def backward(self, activations: Activations, grad_outputs: Float32Array) -> Float32Array:
        """Add a loss's gradient to ``gradients``, and return its gradient in the first layer's sums."""
        graph, by_link, by_node = activations
        grad, users = _average_by_user(graph, grad_outputs.astype(np.float32, order="C")), graph.users
        self.gradients[-1][:, :-1] += grad.T @ by_link[-1]
        self.gradients[-1][:, -1] += np.ones(len(grad), np.float32) @ grad
        grad = grad @ self.weights[-1][:, :-1]
        for i in reversed(range(1, len(self.weights) - 1)):
            tanh_backward(grad, by_link[i + 1])
            grad_messages, means = graph.sum_by_node(grad), by_node[i - 1]
            grad_user, grad_helper = grad_messages[:users], grad_messages[users:]
            of_link, of_user, of_helper, bias = _blocks(self.gradients[i])
            of_link += grad.T @ by_link[i]
            of_user += grad_user.T @ means[:users]
            of_helper += grad_helper.T @ means[users:]
            bias += grad_helper.sum(axis=0)
            of_link, of_user, of_helper, _ = _blocks(self.weights[i])
            grad_means = np.concatenate([grad_user @ of_user, grad_helper @ of_helper])
            grad_means *= graph.inverse_degree
            grad = grad @ of_link
            graph.add_to_links(grad_means, grad)
        tanh_backward(grad, by_link[1])
        self.gradients[0] += grad.T @ by_link[0]
        return grad

    def grad_features(self, grad_first_layer: Float32Array) -> Float32Array:
        """Continue from the result of :meth:`backward` to the gradient in the features."""
        return grad_first_layer @ (self.weights[0][:, :-1] * self.scale)


def _blocks(weights: Float32Array) -> tuple[Float32Array, Float32Array, Float32Array, Float32Array]:
    width = weights.shape[1] // 3
    return weights[:, :width], weights[:, width : 2 * width], weights[:, 2 * width : -1], weights[:, -1]


def _average_by_user(graph: Graph, outputs: Float32Array) -> Float32Array:
    """Replace all columns but the first by their means by user. This linear map is its own transpose."""
    for column in outputs.T[1:]:
        means = np.bincount(graph.link_user, column) * graph.inverse_degree[: graph.users, 0]
        column[:] = means[graph.link_user]
    return outputs
