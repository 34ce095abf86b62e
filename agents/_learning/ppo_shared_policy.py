"""PPO's actor and critic with shared weights, as a Stable-Baselines3 policy, optimiser and rollout buffer.

Both are the NumPy networks that pathwise training and saved agents use. torch differentiates PPO's loss as
far as their outputs, and their own backward passes do the rest.
"""

import math
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, RolloutBufferSamples, Schedule
from torch.distributions import Normal

from agents._files.agent_files import Tensors, with_prefix
from agents._learning.ppo_envs import PerLinkEnv
from agents._learning.soap import Soap
from agents._nn.link_features import LINK_OUTPUTS
from agents._nn.link_gnn import Graph, LinkGNN
from agents._settings import ResolvedSettings
from cocomp_base.arrays import Float32Array, Indices


class _NumpyNetwork(torch.autograd.Function):
    """Runs a :class:`LinkGNN` whose weights share their memory with some torch parameters."""

    @staticmethod
    def forward(context: Any, network: LinkGNN, features: torch.Tensor, *_: torch.Tensor) -> torch.Tensor:
        outputs, context.activations = network.forward(features.numpy())
        context.network = network
        return torch.from_numpy(outputs)

    @staticmethod
    def backward(context: Any, *grad_outputs: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        network = context.network
        network.gradients = [np.zeros_like(weights) for weights in network.weights]
        network.backward(context.activations, grad_outputs[0].numpy())
        return None, None, *map(torch.from_numpy, network.gradients)


class _LinkModule(torch.nn.Module):
    def __init__(self, inputs: int, sizes: list[int], generator: np.random.Generator) -> None:
        super().__init__()
        self.network = LinkGNN.initialise(np.zeros((1, inputs), np.float32), sizes, generator)
        self.weights = torch.nn.ParameterList(map(torch.from_numpy, self.network.weights))

    def forward(self, features: PyTorchObs) -> torch.Tensor:
        return _NumpyNetwork.apply(self.network, features, *self.weights)

    def load(self, tensors: Tensors) -> None:
        stored = LinkGNN.of(tensors)
        self.network.mean, self.network.scale = stored.mean, stored.scale
        for weights, values in zip(self.network.weights, stored.weights, strict=True):
            weights[:] = values


class _SoapOptimizer(torch.optim.Optimizer):
    """One SOAP optimiser for each group of parameters. It needs far fewer samples here than Adam."""

    def __init__(self, groups: Iterable[Iterable[torch.Tensor]], learning_rate: float) -> None:
        super().__init__([{"params": group} for group in groups], {"lr": learning_rate})
        self.soaps = [Soap([_matrix(p) for p in group["params"]]) for group in self.param_groups]

    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for soap, group in zip(self.soaps, self.param_groups, strict=True):
            if group["params"][0].grad is not None:
                soap.step([_matrix(parameter.grad) for parameter in group["params"]], float(group["lr"]))


def _matrix(tensor: torch.Tensor) -> Float32Array:
    return np.atleast_2d(tensor.detach().numpy())


class SharedPolicy(BasePolicy):
    """A Gaussian policy for the rows of a ``PerLinkEnv``. A batch must hold whole networks.

    If the rows have ``partners``, these explore with antithetic (opposite) noise, and the critic is trained
    on their differences. The second half of a training batch then holds the partners of the first half.
    """

    def __init__(
        self,
        observations: Box,
        actions: Box,
        schedule: Schedule,
        use_sde: bool,
        settings: ResolvedSettings,
        partners: Indices | None,
    ) -> None:
        super().__init__(observations, actions)
        self._partners = partners
        generator = np.random.default_rng(int(torch.randint(1 << 62, ())))
        hidden = [settings.width] * settings.depth
        self.actor = _LinkModule(observations.shape[0], [*hidden, LINK_OUTPUTS], generator)
        self.critic = _LinkModule(observations.shape[0], [*hidden, 1], generator)
        # Learned noise collapses in a long run, so without an entropy bonus it only follows its schedule.
        self._learns_noise = settings.ent_coef != 0
        self.log_std = torch.nn.Parameter(
            torch.full((LINK_OUTPUTS,), settings.log_std_init), self._learns_noise
        )
        groups = self.actor.parameters(), self.critic.parameters(), [self.log_std]
        self.optimizer: _SoapOptimizer = _SoapOptimizer(groups, schedule(1))

    def _distribution(self, features: PyTorchObs) -> Normal:
        return Normal(self.actor(features), self.log_std.exp())

    def forward(self, features: torch.Tensor, deterministic: bool = False) -> tuple[torch.Tensor, ...]:
        """Exploring needs all rows of the environment, in their order."""
        distribution = self._distribution(features)
        actions = distribution.mean if deterministic else distribution.sample()
        # What exploration costs cancels within an antithetic pair, but learning the noise needs that cost.
        if self._partners is not None and not (deterministic or self._learns_noise):
            noise = actions - distribution.mean
            actions = distribution.mean + (noise - noise[self._partners]) / math.sqrt(2)
        return actions, self.critic(features), _sum_of_used(features, distribution.log_prob(actions))

    def evaluate_actions(
        self, features: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor | None, ...]:
        distribution = self._distribution(features)
        log_probabilities = _sum_of_used(features, distribution.log_prob(actions))
        # Without an entropy bonus the entropy is only logged, and Stable-Baselines3 estimates it by itself.
        entropies = _sum_of_used(features, distribution.entropy()) if self._learns_noise else None
        values = self.critic(features)
        if self._partners is not None:
            values = values - values.roll(len(values) // 2, 0)
        return values, log_probabilities, entropies

    def predict_values(self, features: PyTorchObs) -> torch.Tensor:
        return self.critic(features)

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> torch.Tensor:
        distribution = self._distribution(observation)
        return distribution.mean if deterministic else distribution.sample()

    def standardise(self, examples: Float32Array) -> None:
        """Fit the scaling of the inputs."""
        for network in (self.actor.network, self.critic.network):
            network.standardise(examples)

    def actor_tensors(self) -> Tensors:
        """The tensors of an agent's file."""
        return self.actor.network.tensors() | {"log_std": self.log_std.detach().numpy().copy()}

    @torch.no_grad()
    def load_actor(self, tensors: Tensors) -> None:
        self.actor.load(tensors)
        self.critic.network.mean = self.actor.network.mean
        self.critic.network.scale = self.actor.network.scale
        self.log_std.copy_(torch.tensor(tensors["log_std"]))

    def freeze_actor(self, frozen: bool) -> None:
        self.actor.requires_grad_(not frozen)
        self.log_std.requires_grad_(self._learns_noise and not frozen)

    def scale_values(self, factor: float) -> None:
        self.critic.network.weights[-1] *= factor

    def state_tensors(self) -> Tensors:
        """The actor, the critic and the optimiser, for a checkpoint."""
        tensors = {f"actor/{name}": tensor for name, tensor in self.actor_tensors().items()}
        tensors |= {f"critic/{name}": tensor for name, tensor in self.critic.network.tensors().items()}
        for i, soap in enumerate(self.optimizer.soaps):
            tensors |= soap.tensors(f"optimiser/{i}/")
        return tensors

    def restore(self, tensors: Tensors) -> None:
        self.load_actor(with_prefix(tensors, "actor/"))
        self.critic.load(with_prefix(tensors, "critic/"))
        for i, soap in enumerate(self.optimizer.soaps):
            soap.restore(tensors, f"optimiser/{i}/")


def _sum_of_used(features: torch.Tensor, by_output: torch.Tensor) -> torch.Tensor:
    """Sum over each row's outputs. Only a user's first link sets the CPU, so others leave that out."""
    is_first_link = np.diff(Graph.of(features.numpy()).link_user, prepend=-1).astype(np.float32)
    return by_output[:, 0] + torch.from_numpy(is_first_link) * by_output[:, 1]


class NetworkRolloutBuffer(RolloutBuffer):
    """A buffer whose minibatches each hold all rows of ``batch_networks`` networks."""

    def __init__(self, *arguments: Any, env: PerLinkEnv, batch_networks: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._batch_networks, self._env = batch_networks, env
        self._sizes = np.tile(env.network_rows, self.buffer_size)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Subtract the partner's advantages, returns and values from each row's.

        That keeps the gradient's expected direction, and most of the variance from arrivals, fading and
        helpers cancels (Mao and others, arXiv 1807.02264). The critic learns what exploration does to the
        return. Fitted to whole returns, it would mostly learn how the queues correlate with the instance,
        which no action changes.
        """
        super().compute_returns_and_advantage(last_values, dones)
        if self._env.partners is not None:
            for array in (self.advantages, self.returns, self.values):
                array -= array[:, self._env.partners]

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        by_row: list[np.ndarray] = [
            array.reshape(-1, array.shape[-1]) for array in (self.observations, self.actions)
        ]
        by_row += [array.ravel() for array in (self.values, self.log_probs, self.advantages, self.returns)]
        together = 1 if self._env.partners is None else 2
        order = together * torch.randperm(len(self._sizes) // together).numpy()
        for firsts in order.reshape(-1, self._batch_networks // together):
            networks = np.add.outer(np.arange(together), firsts).ravel()
            sizes = self._sizes[networks]
            rows = np.repeat(self._starts[networks] - (np.cumsum(sizes) - sizes), sizes) + np.arange(
                sizes.sum()
            )
            yield RolloutBufferSamples(*(torch.from_numpy(array.take(rows, axis=0)) for array in by_row))
