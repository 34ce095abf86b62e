"""PPO's dense actor and critic: Stable-Baselines3's ``MlpPolicy`` with standardised inputs."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule

from agents._files.agent_files import Tensors, with_prefix
from agents._settings import ResolvedSettings
from cocomp_base.arrays import Float32Array


class _Standardised(BaseFeaturesExtractor):
    """A shift and scale of the observation, fixed before training and saved with the weights."""

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: Box) -> None:
        super().__init__(space, space.shape[0])
        self.register_buffer("mean", torch.zeros(space.shape))
        self.register_buffer("scale", torch.ones(space.shape))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) * self.scale


class _NumpyTanh(torch.autograd.Function):
    """torch's tanh is slow on some processors, where it takes a quarter of all training time."""

    @staticmethod
    def forward(context: Any, inputs: torch.Tensor) -> torch.Tensor:
        outputs = torch.from_numpy(np.tanh(inputs.detach().numpy()))
        context.save_for_backward(outputs)
        return outputs

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> torch.Tensor:
        return torch.ops.aten.tanh_backward(*gradients, *context.saved_tensors)


class _Tanh(torch.nn.Module):
    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return _NumpyTanh.apply(inputs)


class DensePolicy(ActorCriticPolicy):
    """Adds what training needs: conversion to and from plain arrays, and control of the actor and critic."""

    features_extractor: _Standardised

    def __init__(
        self, observations: Box, actions: Box, schedule: Schedule, use_sde: bool, settings: ResolvedSettings
    ) -> None:
        super().__init__(
            observations,
            actions,
            schedule,
            net_arch=[settings.width] * settings.depth,
            activation_fn=_Tanh,
            use_sde=use_sde,
            features_extractor_class=_Standardised,
            log_std_init=settings.log_std_init,
            optimizer_kwargs={"fused": True, "eps": 1e-5},
        )

    def standardise(self, examples: Float32Array) -> None:
        """Fit the scaling of the inputs."""
        observations = torch.from_numpy(examples)
        self.features_extractor.mean.copy_(observations.mean(0))
        self.features_extractor.scale.copy_(1 / observations.std(0).clamp(min=0.1))

    def _actor(self) -> dict[str, torch.Tensor]:
        scaling = self.features_extractor
        tensors = {
            "observation_mean": scaling.mean,
            "observation_scale": scaling.scale,
            "log_std": self.log_std,
        }
        layers = [layer for layer in self.mlp_extractor.policy_net if isinstance(layer, torch.nn.Linear)]
        for i, layer in enumerate([*layers, self.action_net]):
            tensors |= {f"layer{i}.{name}": tensor for name, tensor in layer.named_parameters()}
        return tensors

    def actor_tensors(self) -> Tensors:
        """The tensors of an agent's file."""
        return {name: _array(tensor) for name, tensor in self._actor().items()}

    @torch.no_grad()
    def load_actor(self, tensors: Tensors) -> None:
        for name, tensor in self._actor().items():
            tensor.copy_(torch.tensor(tensors[name]))

    def freeze_actor(self, frozen: bool) -> None:
        for tensor in self._actor().values():
            tensor.requires_grad_(isinstance(tensor, torch.nn.Parameter) and not frozen)

    @torch.no_grad()
    def scale_values(self, factor: float) -> None:
        for parameter in self.value_net.parameters():
            parameter.mul_(factor)

    def state_tensors(self) -> Tensors:
        """The actor, the critic and the optimiser, for a checkpoint."""
        tensors = {f"model/{name}": _array(tensor) for name, tensor in self.state_dict().items()}
        for name, parameter in self.named_parameters():
            for field, tensor in self.optimizer.state.get(parameter, {}).items():
                tensors[f"optimiser/{name}/{field}"] = _array(tensor)
        return tensors

    def restore(self, tensors: Tensors) -> None:
        def under(prefix: str) -> dict[str, torch.Tensor]:
            return {name: torch.tensor(array) for name, array in with_prefix(tensors, prefix).items()}

        self.load_state_dict(under("model/"))
        for name, parameter in self.named_parameters():
            self.optimizer.state[parameter].update(under(f"optimiser/{name}/"))


def _array(tensor: torch.Tensor) -> Float32Array:
    return tensor.detach().numpy().copy()
