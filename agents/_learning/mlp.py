"""A small tanh network with its backward pass. At this size it needs no more than NumPy."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Float32Array
from cocomp_base.compiler import kernel


@kernel
def _through_tanh(by_value: Float32Array, values: Float32Array) -> None:
    for i in range(by_value.shape[0]):
        for j in range(by_value.shape[1]):
            by_value[i, j] *= np.float32(1.0) - values[i, j] * values[i, j]


@dataclass
class MLP:
    """Standardised inputs, tanh layers and a linear one, in float32.

    Inside, an example is a column and ends in a 1, so that a layer is one product of matrices.

    Attributes:
        weights: For each layer, outputs × (inputs + 1). The last column is the bias.
        gradients: What :meth:`backward` has added up, in the same shapes.
    """

    mean: Float32Array
    scale: Float32Array
    weights: list[Float32Array]
    gradients: list[Float32Array] = field(init=False)

    def __post_init__(self) -> None:
        self.gradients = [np.zeros_like(weights) for weights in self.weights]

    @classmethod
    def fresh(cls, examples: Float32Array, sizes: list[int], generator: np.random.Generator) -> "MLP":
        """Layers of these sizes, for inputs like the examples. Its outputs start near zero."""
        weights = [
            np.pad(generator.normal(0.0, inputs**-0.5, (outputs, inputs)), [(0, 0), (0, 1)]).astype(
                np.float32
            )
            for inputs, outputs in pairwise([examples.shape[1], *sizes])
        ]
        weights[-1] *= 0.05
        return cls(examples.mean(0), 1 / np.maximum(examples.std(0), np.float32(0.1)), weights)

    @classmethod
    def of(cls, tensors: dict[str, Float32Array]) -> "MLP":
        """The inverse of :meth:`tensors`."""
        depth = sum(name.startswith("layer") for name in tensors) // 2
        weights = [np.c_[tensors[f"layer{i}.weight"], tensors[f"layer{i}.bias"]] for i in range(depth)]
        return cls(tensors["observation_mean"], tensors["observation_scale"], weights)

    def tensors(self) -> dict[str, Float32Array]:
        """A copy, named as in an agent's file."""
        tensors = {"observation_mean": self.mean, "observation_scale": self.scale}
        for i, weights in enumerate(self.weights):
            tensors |= {f"layer{i}.weight": weights[:, :-1], f"layer{i}.bias": weights[:, -1]}
        return {name: tensor.copy() for name, tensor in tensors.items()}

    def forward(self, rows: Float32Array) -> tuple[Float32Array, list[Float32Array]]:
        """The outputs for each row of inputs, and the activations that :meth:`backward` needs."""
        activations = [np.empty((weights.shape[1], len(rows)), np.float32) for weights in self.weights]
        for values in activations:
            values[-1] = 1.0
        inputs = np.subtract(rows.T, self.mean[:, None], out=activations[0][:-1])
        inputs *= self.scale[:, None]
        for weights, below, above in zip(self.weights, activations, activations[1:], strict=False):
            sums = np.matmul(weights, below, out=above[:-1])
            np.tanh(sums, out=sums)
        return activations[-1].T @ self.weights[-1].T, activations

    def backward(self, activations: list[Float32Array], by_output: NDArray[np.floating[Any]]) -> Float32Array:
        """From a loss's gradient in the outputs, add to ``gradients``, and return that in the inputs."""
        by_value = by_output.T.astype(np.float32)
        for i in reversed(range(len(self.weights))):
            self.gradients[i] += by_value @ activations[i].T
            by_value = self.weights[i][:, :-1].T @ by_value
            if i:
                _through_tanh(by_value, activations[i])
        by_value *= self.scale[:, None]
        return by_value.T
