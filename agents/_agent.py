"""A trained agent, which acts without torch."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from agents._files.agent_files import SCALED, SQUASHED, Tensors, write_agent
from agents._policy import Policy
from cocomp_base.arrays import Float32Array, Floats
from cocomp_base.compiler import kernel
from cocomp_env._internal import BaseScenario

_BLOCK_ROWS = 1024
# A tanh never reaches an end of the range, which is often the best action, so it is stretched past both.
_STRETCH = 1.04


@kernel
def _dense(inputs: Float32Array, weights: Float32Array, bias: Float32Array, outputs: Float32Array) -> None:
    """``outputs = inputs @ weights + bias``. Unlike in a matrix library, no row depends on its batch."""
    count, width = weights.shape
    for row in range(len(inputs)):
        x, y = inputs[row], outputs[row]
        for j in range(width):
            y[j] = bias[j]
        # Four inputs at a time, so that the sums are loaded and stored less often.
        for i in range(0, count - 3, 4):
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            for j in range(width):
                y[j] += (a * weights[i, j] + b * weights[i + 1, j]) + (
                    c * weights[i + 2, j] + d * weights[i + 3, j]
                )
        for i in range(count - count % 4, count):
            a = x[i]
            for j in range(width):
                y[j] += a * weights[i, j]


def squashed(outputs: NDArray[np.floating[Any]]) -> tuple[Floats, Floats]:
    """A network's outputs bent into -1 to 1, and the derivative of that."""
    bent = np.tanh(outputs, dtype=np.float64)
    shares = _STRETCH * bent
    return shares.clip(-1.0, 1.0), (_STRETCH - shares * bent) * (np.abs(shares) < 1.0)


class Agent(Policy):
    """A trained network: standardised observations, tanh layers, and a linear one.

    Attributes:
        description: What ``agent.json`` holds: scenario, observation layout, settings, seed, learning curve.
    """

    def __init__(self, scenario: BaseScenario, tensors: Tensors, description: dict[str, Any]) -> None:
        """Private: use :func:`agents.load` or :func:`agents.train`."""
        super().__init__(scenario)
        self.description, self._tensors = description, tensors
        depth = sum(name.endswith(".weight") for name in tensors)
        self._layers = [
            (np.array(tensors[f"layer{i}.weight"].T, order="C"), np.array(tensors[f"layer{i}.bias"]))
            for i in range(depth)
        ]
        self._generator = np.random.default_rng(description["seed"])

    def _outputs(self, observations: NDArray[np.float32]) -> Floats:
        outputs = np.empty((len(observations), self._model.action_size))
        for first in range(0, len(observations), _BLOCK_ROWS):
            mean = self._tensors["observation_mean"]  # shorter, if it trained without a log's history
            values = observations[first : first + _BLOCK_ROWS, : len(mean)] - mean
            values *= self._tensors["observation_scale"]
            for i, (weights, bias) in enumerate(self._layers):
                inputs = np.tanh(values, out=values) if i else values
                values = np.empty((len(inputs), len(bias)), np.float32)
                _dense(inputs, weights, bias, values)
            outputs[first : first + _BLOCK_ROWS] = values
        return outputs

    def _actions(self, observations: NDArray[np.float32], outputs: Floats) -> Floats:
        if (kind := self.description.get("outputs")) == SQUASHED:
            return self._model.scale_actions_with_grad(observations, squashed(outputs)[0])[0]
        return self._model.scale_actions(observations, outputs) if kind == SCALED else outputs

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._actions(observations, self._outputs(observations))

    def _explore(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        outputs = self._outputs(observations)
        if "log_std" in self._tensors:
            outputs = self._generator.normal(outputs, np.exp(self._tensors["log_std"]))
        return self._actions(observations, outputs)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``agent.safetensors`` and ``agent.json`` into a folder."""
        write_agent(Path(folder), self._tensors, self.description, overwrite)


def weights_digest(agent: Agent) -> str:
    return hashlib.sha256(safetensors.numpy.save(agent._tensors)).hexdigest()
