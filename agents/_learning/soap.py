"""SOAP (Vyas and others, arXiv 2409.11321): Adam, along the principal axes of each layer's gradients."""

import math
from dataclasses import dataclass

import numpy as np

from cocomp_base.arrays import Float32Array

_MOMENTUM, _MEMORY = 0.9, 0.99
_NEW_AXES_EVERY = 20
# A gradient is cut to this multiple of the usual norm, so that one rare episode cannot wreck a network.
_CLIP = 2.0
_LEAST_NORM = 1e-30


@dataclass
class _Layer:
    """Running means of the gradient G, of its square along the axes, of G Gᵀ and of Gᵀ G; and the axes."""

    momentum: Float32Array
    squares: Float32Array
    left: Float32Array
    right: Float32Array
    left_axes: Float32Array
    right_axes: Float32Array

    def direction(self, gradient: Float32Array, updates: int) -> Float32Array:
        self.momentum += (1 - _MOMENTUM) * (gradient - self.momentum)
        self.left += (1 - _MEMORY) * (gradient @ gradient.T - self.left)
        self.right += (1 - _MEMORY) * (gradient.T @ gradient - self.right)
        if updates % _NEW_AXES_EVERY == 1:
            self._turn()
        self.squares += (1 - _MEMORY) * (self._along_axes(gradient) ** 2 - self.squares)
        spread = np.sqrt(self.squares / (1 - _MEMORY**updates)) + 1e-7
        steps = self._along_axes(self.momentum) / (1 - _MOMENTUM**updates) / spread
        return self.left_axes @ steps @ self.right_axes.T

    def _along_axes(self, matrix: Float32Array) -> Float32Array:
        return self.left_axes.T @ matrix @ self.right_axes

    def _turn(self) -> None:
        left, right = (np.linalg.eigh(moments)[1] for moments in (self.left, self.right))
        # Each new axis takes the old axes' squares, by how much it overlaps them.
        self.squares[:] = (left.T @ self.left_axes) ** 2 @ self.squares @ (self.right_axes.T @ right) ** 2
        self.left_axes[:], self.right_axes[:] = left, right


class Soap:
    """Moves some float32 matrices, in place, down noisy gradients of any scale.

    Attributes:
        state: All that it remembers, as float32 arrays. Write into them to go on from a checkpoint.
    """

    def __init__(self, weights: list[Float32Array]) -> None:
        self._weights = weights
        self._layers = [
            _Layer(
                *(np.zeros(shape, np.float32) for shape in ((m, n), (m, n), (m, m), (n, n))),
                *(np.eye(size, dtype=np.float32) for size in (m, n)),
            )
            for m, n in map(np.shape, weights)
        ]
        self.state = {"updates": np.zeros(1, np.float32), "usual_norm": np.zeros(1, np.float32)} | {
            f"{i}/{name}": array
            for i, layer in enumerate(self._layers)
            for name, array in vars(layer).items()
        }

    @property
    def updates(self) -> int:
        return int(self.state["updates"][0])

    def step(self, gradients: list[Float32Array], rate: float) -> None:
        """Take one step, unless the gradients vanish or overflow, and clear them."""
        norm = math.hypot(*(np.linalg.norm(gradient.astype(np.float64)) for gradient in gradients))
        if _LEAST_NORM < norm < math.inf:
            usual = float(self.state["usual_norm"][0]) or norm
            self.state["usual_norm"][0] = usual + (1 - _MOMENTUM) * (min(norm, _CLIP * usual) - usual)
            self.state["updates"] += 1
            for weights, layer, gradient in zip(self._weights, self._layers, gradients, strict=True):
                weights -= rate * layer.direction(gradient / max(usual, norm / _CLIP), self.updates)
        for gradient in gradients:
            gradient[:] = 0.0
