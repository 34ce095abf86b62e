"""SOAP (Vyas and others, arXiv 2409.11321): Adam in the eigenbasis of each layer's gradients."""

import math
from dataclasses import dataclass

import numpy as np

from cocomp_base.arrays import Float32Array

_BETA1, _BETA2 = 0.9, 0.99
_EIGENBASIS_INTERVAL = 20
# A gradient is clipped to this multiple of the mean norm, so that one rare episode cannot wreck a network.
_CLIP = 2.0
_LEAST_NORM = 1e-30


@dataclass
class _Layer:
    """Running means of the gradient G, its square in the eigenbasis, G Gᵀ and Gᵀ G; and their eigenvectors.

    The names of the fields are keys in checkpoints.
    """

    momentum: Float32Array
    squares: Float32Array
    left: Float32Array
    right: Float32Array
    left_axes: Float32Array
    right_axes: Float32Array

    def direction(self, gradient: Float32Array, updates: int) -> Float32Array:
        self.momentum += (1 - _BETA1) * (gradient - self.momentum)
        self.left += (1 - _BETA2) * (gradient @ gradient.T - self.left)
        self.right += (1 - _BETA2) * (gradient.T @ gradient - self.right)
        if updates % _EIGENBASIS_INTERVAL == 1:
            self._update_eigenbasis()
        self.squares += (1 - _BETA2) * (self._to_eigenbasis(gradient) ** 2 - self.squares)
        deviation = np.sqrt(self.squares / (1 - _BETA2**updates)) + 1e-7
        steps = self._to_eigenbasis(self.momentum) / (1 - _BETA1**updates) / deviation
        return self.left_axes @ steps @ self.right_axes.T

    def _to_eigenbasis(self, matrix: Float32Array) -> Float32Array:
        return self.left_axes.T @ matrix @ self.right_axes

    def _update_eigenbasis(self) -> None:
        left, right = (np.linalg.eigh(moments)[1] for moments in (self.left, self.right))
        # Carry the second moments over to the new basis, weighted by its overlap with the old one.
        self.squares[:] = (left.T @ self.left_axes) ** 2 @ self.squares @ (self.right_axes.T @ right) ** 2
        self.left_axes[:], self.right_axes[:] = left, right


def global_norm(gradients: list[Float32Array]) -> float:
    return math.hypot(*(np.linalg.norm(gradient.astype(np.float64)) for gradient in gradients))


class Soap:
    """An optimiser that updates float32 matrices in place. The scale of the gradients does not matter."""

    def __init__(self, weights: list[Float32Array]) -> None:
        self._weights = weights
        self._layers = [
            _Layer(
                *(np.zeros(shape, np.float32) for shape in ((m, n), (m, n), (m, m), (n, n))),
                *(np.eye(size, dtype=np.float32) for size in (m, n)),
            )
            for m, n in map(np.shape, weights)
        ]
        self._state = {"updates": np.zeros(1, np.float32), "usual_norm": np.zeros(1, np.float32)} | {
            f"{i}/{name}": array
            for i, layer in enumerate(self._layers)
            for name, array in vars(layer).items()
        }

    @property
    def updates(self) -> int:
        return int(self._state["updates"][0])

    def tensors(self, prefix: str) -> dict[str, Float32Array]:
        """The optimiser's state, for a checkpoint."""
        return {prefix + name: array for name, array in self._state.items()}

    def restore(self, tensors: dict[str, Float32Array], prefix: str) -> None:
        for name, array in self.tensors(prefix).items():
            array[:] = tensors[name]

    def step(self, gradients: list[Float32Array], rate: float) -> None:
        """Take one step, unless the gradients vanish or overflow, and clear them."""
        norm = global_norm(gradients)
        if _LEAST_NORM < norm < math.inf:
            mean_norm = float(self._state["usual_norm"][0]) or norm
            self._state["usual_norm"][0] = mean_norm + (1 - _BETA1) * (
                min(norm, _CLIP * mean_norm) - mean_norm
            )
            self._state["updates"] += 1
            for weights, layer, gradient in zip(self._weights, self._layers, gradients, strict=True):
                weights -= rate * layer.direction(gradient / max(mean_norm, norm / _CLIP), self.updates)
        for gradient in gradients:
            gradient[:] = 0.0
