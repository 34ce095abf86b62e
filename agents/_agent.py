"""A trained agent, which acts without torch."""

import hashlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from agents._files.agent_files import SCALED, SQUASHED, Tensors, write_agent
from agents._files.transfer import check_transfer, shares_weights
from agents._nn.link_features import LinkFeatures
from agents._nn.link_gnn import LinkGNN
from agents._nn.mlp import MLP
from agents._policy import Policy
from cocomp_base.arrays import Actions, Float32Array, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env._internal import BaseScenario, Differentiable, NetworkModel, SystemModel

# Batches are evaluated in blocks of about this many rows, which fit in the processor's cache.
_BLOCK_ROWS = 1024
# tanh never reaches an end of the range, which is often the best action, so it is scaled past both ends.
_TANH_SCALE = 1.04


@kernel
def _dense(inputs: Float32Array, weights: Float32Array, bias: Float32Array, outputs: Float32Array) -> None:
    """``outputs = inputs @ weights + bias``. Unlike in BLAS, rounding does not depend on the batch."""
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


def _matmul(inputs: Float32Array, weights: Float32Array) -> Float32Array:
    outputs = np.empty((len(inputs), weights.shape[1]), np.float32)
    _dense(inputs, np.ascontiguousarray(weights), np.zeros(weights.shape[1], np.float32), outputs)
    return outputs


def squash(outputs: Float32Array | Floats) -> tuple[Floats, Floats]:
    """Map a neural network's outputs into [-1, 1], and return the derivative too."""
    tanh = np.tanh(outputs, dtype=np.float64)
    scaled = _TANH_SCALE * tanh
    return scaled.clip(-1.0, 1.0), (_TANH_SCALE - scaled * tanh) * (np.abs(scaled) < 1.0)


class _DenseOutputs:
    """The outputs of a multilayer perceptron over the whole observation."""

    block_size = _BLOCK_ROWS

    def __init__(self, tensors: Tensors) -> None:
        self._mlp = MLP.of(tensors)
        self._layers = [(each[:, :-1].T.copy(), each[:, -1].copy()) for each in self._mlp.weights]
        self.log_std = tensors.get("log_std")

    def __call__(self, observations: Observations) -> Float32Array:
        # The entries at the end may be a forecast's slots, or a history that the agent was not trained on.
        values = observations[:, : len(self._mlp.mean)] - self._mlp.mean
        values *= self._mlp.scale
        for i, (weights, bias) in enumerate(self._layers):
            inputs = np.tanh(values, out=values) if i else values
            values = np.empty((len(inputs), len(bias)), np.float32)
            _dense(inputs, weights, bias, values)
        return values


class _SharedOutputs:
    """The outputs of a network with shared weights, in the order of an action."""

    def __init__(self, tensors: Tensors, model: NetworkModel, observed: list[str] | None) -> None:
        self._network, self._links = LinkGNN.of(tensors), LinkFeatures(model, observed)
        links = self._links.users * self._links.helpers
        self.block_size = max(_BLOCK_ROWS // links, 1)
        self.log_std = None
        if "log_std" in tensors:
            self.log_std = self._links.outputs(np.tile(tensors["log_std"], (links, 1)))

    def __call__(self, observations: Observations) -> Floats:
        return self._links.outputs(self._network.forward(self._links.features(observations), _matmul)[0])


class Agent(Policy):
    """A trained neural-network policy. It needs no torch.

    Get one from :func:`cocomp.train` or :func:`cocomp.load`, and call :meth:`predict` for its actions.

    Attributes
    ----------
    scenario : Scenario or NetworkScenario
        The scenario that the agent acts in.
    description : dict
        The contents of ``agent.json``: the training scenario, settings, seed and learning curve.

    Examples
    --------
    >>> import cocomp
    >>> agent = cocomp.load("pathwise", "CoComp/Fading-v0")
    >>> agent.description["settings"]["steps"]
    8000000
    """

    def __init__(self, scenario: BaseScenario, tensors: Tensors, description: dict[str, Any]) -> None:
        super().__init__(scenario)
        self.description, self._tensors = description, tensors
        self._network = (
            _SharedOutputs(tensors, NetworkModel.of(scenario), description.get("observation"))
            if self.shares_weights
            else _DenseOutputs(tensors)
        )
        self._generator = np.random.default_rng(description["seed"])

    @property
    def shares_weights(self) -> bool:
        """Whether all links have the same weights, so that the agent fits a network of any size."""
        return shares_weights(self.description)

    def for_scenario(self, env: object, *, transfer: bool = False) -> "Agent":
        """Return this agent for another scenario, as :func:`cocomp.load` would from its folder.

        Parameters
        ----------
        env : str, scenario or environment
            Where the agent will act. With shared weights, it may have other numbers of users and helpers.
        transfer : bool
            Allow constants that differ from those in training.

        Returns
        -------
        Agent
            An agent with the same weights.

        Raises
        ------
        ValueError
            If the agent does not fit the scenario.
        """
        model = SystemModel.of(env)
        check_transfer("this agent", self.description, model, transfer)
        return Agent(model.scenario, self._tensors, self.description)

    def _outputs(self, observations: Observations) -> Floats:
        outputs, block = np.empty((len(observations), self._model.action_size)), self._network.block_size
        for first in range(0, len(observations), block):
            outputs[first : first + block] = self._network(observations[first : first + block])
        return outputs

    def _actions(self, observations: Observations, outputs: Floats) -> Actions:
        if (transform := self.description.get("outputs")) == SQUASHED:
            return Differentiable.of(self._model).scale_actions_with_grad(observations, squash(outputs)[0])[0]
        return self._model.scale_actions(observations, outputs) if transform == SCALED else outputs

    def _act(self, observations: Observations) -> Actions:
        return self._actions(observations, self._outputs(observations))

    def _explore(self, observations: Observations) -> Actions:
        outputs = self._outputs(observations)
        if self._network.log_std is not None:
            outputs = self._generator.normal(outputs, np.exp(self._network.log_std))
        return self._actions(observations, outputs)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``agent.safetensors`` and ``agent.json``.

        Parameters
        ----------
        folder : str or path
            Where to write. It is created if needed.
        overwrite : bool
            Replace an agent that is already there.

        Raises
        ------
        FileExistsError
            If the folder holds an agent and ``overwrite`` is false.
        """
        write_agent(Path(folder), self._tensors, self.description, overwrite)


def weights_digest(agent: Agent) -> str:
    return hashlib.sha256(safetensors.numpy.save(agent._tensors)).hexdigest()


def for_any_scenario(agent: Agent) -> Callable[[BaseScenario], Agent]:
    """A function that makes this agent again. It can be pickled without the agent's scenario."""
    return partial(Agent, tensors=agent._tensors, description=agent.description)
