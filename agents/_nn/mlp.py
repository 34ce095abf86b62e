"""A small multilayer perceptron with its backward pass. At this size NumPy is faster than torch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cocomp_base.arrays import Float32Array, Floats
from cocomp_base.compiler import kernel


@kernel
def tanh_backward(grad: Float32Array, outputs: Float32Array) -> None:
    """Turn a gradient in the outputs of tanh into the gradient in its inputs, in place."""
    for i in range(grad.shape[0]):
        for j in range(grad.shape[1]):
            grad[i, j] *= np.float32(1.0) - outputs[i, j] * outputs[i, j]


@dataclass
class Layers:
    """The parameters of a neural network, in float32.

    Attributes:
        mean, scale: Inputs are standardised as ``(input - mean) * scale``.
        weights: For each layer, a matrix of outputs × (inputs + 1). The last column is the bias.
        gradients: What the backward passes have added up, in the same shapes.
    """

    mean: Float32Array
    scale: Float32Array
    weights: list[Float32Array]
    gradients: list[Float32Array] = field(init=False)

    def __post_init__(self) -> None:
        self.gradients = [np.zeros_like(weights) for weights in self.weights]

    @staticmethod
    def random_weights(
        inputs: Sequence[int], outputs: Sequence[int], generator: np.random.Generator
    ) -> list[Float32Array]:
        """LeCun's initialisation, with zero biases and a small last layer."""
        weights = [
            np.pad(generator.normal(0.0, columns**-0.5, (rows, columns)), [(0, 0), (0, 1)]).astype(np.float32)
            for columns, rows in zip(inputs, outputs, strict=True)
        ]
        weights[-1] *= 0.05
        return weights

    @classmethod
    def of(cls, tensors: dict[str, Float32Array]) -> Self:
        """The inverse of :meth:`tensors`."""
        depth = sum(name.startswith("layer") for name in tensors) // 2
        weights = [np.c_[tensors[f"layer{i}.weight"], tensors[f"layer{i}.bias"]] for i in range(depth)]
        return cls(np.array(tensors["observation_mean"]), np.array(tensors["observation_scale"]), weights)

    def tensors(self) -> dict[str, Float32Array]:
        """A copy of the parameters, named as in an agent's file."""
        tensors = {"observation_mean": self.mean, "observation_scale": self.scale}
        for i, weights in enumerate(self.weights):
            tensors |= {f"layer{i}.weight": weights[:, :-1], f"layer{i}.bias": weights[:, -1]}
        return {name: tensor.copy() for name, tensor in tensors.items()}


class MLP(Layers):
    """Standardised inputs, tanh layers and a linear layer.

    Internally an example is a column that ends in a 1, so that each layer is one matrix product.
    """

    @classmethod
    def initialise(cls, examples: Float32Array, sizes: list[int], generator: np.random.Generator) -> Self:
        """Create layers of these sizes for inputs like the examples. The outputs start near zero."""
        weights = cls.random_weights([examples.shape[1], *sizes[:-1]], sizes, generator)
        return cls(examples.mean(0), 1 / np.maximum(examples.std(0), np.float32(0.1)), weights)

    def forward(self, rows: Float32Array) -> tuple[Float32Array, list[Float32Array]]:
        """Return the outputs for each row of inputs, and the activations for :meth:`backward`.

        A row's entries beyond the network's inputs are ignored.
        """
        activations = [np.empty((weights.shape[1], len(rows)), np.float32) for weights in self.weights]
        for values in activations:
            values[-1] = 1.0
        inputs = np.subtract(rows.T[: len(self.mean)], self.mean[:, None], out=activations[0][:-1])
        inputs *= self.scale[:, None]
        for weights, below, above in zip(self.weights, activations, activations[1:], strict=False):
            sums = np.matmul(weights, below, out=above[:-1])
            np.tanh(sums, out=sums)
        return activations[-1].T @ self.weights[-1].T, activations

    def backward(self, activations: list[Float32Array], grad_outputs: Floats | Float32Array) -> Float32Array:
        """Add a loss's gradient to ``gradients``, and return its gradient in the inputs."""
        grad = grad_outputs.T.astype(np.float32)
        for i in reversed(range(len(self.weights))):
            self.gradients[i] += grad @ activations[i].T
            grad = self.weights[i][:, :-1].T @ grad
            if i:
                tanh_backward(grad, activations[i])
        grad *= self.scale[:, None]
        return grad.T
