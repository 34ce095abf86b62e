"""Starting a run from a trained agent's weights."""

import dataclasses
import os
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._defaults import DENSE, SHARED
from agents._files.agent_files import AS_ACTIONS, Tensors, with_prefix
from agents._files.checkpoint import Run
from agents._nn.link_features import LinkFeatures
from agents._registry import load
from agents._settings import AnySettings, PathwiseSettings, Settings
from cocomp_base.errors import InputError
from cocomp_base.progress import quietly
from cocomp_env._internal import BaseScenario, NetworkModel, SystemModel

# Before the first update, a run's tensors hold the agent's under this prefix.
_START = "start/"
# The learning rate that suits new weights would knock trained ones off their optimum.
_FINE_TUNING_RATE_FACTOR = 0.2


def starting_agent(start: Agent | str | os.PathLike[str], scenario: BaseScenario) -> Agent:
    agent = load(start, scenario, transfer=True) if isinstance(start, str | os.PathLike) else start
    if not isinstance(agent, Agent):
        raise InputError(
            f"{start!s:.60} is no trained agent; start from a run's folder, or a name such as ppo-regret"
        )
    return agent.for_scenario(scenario, transfer=True) if agent is start else agent


def default_settings(agent: Agent) -> AnySettings:
    """The default settings of the algorithm that trained an agent."""
    return Settings() if "log_std" in agent._tensors else PathwiseSettings()


def starting_algorithm(start: str, scenario: BaseScenario) -> str:
    with quietly():  # training loads the agent again, and reports then
        return default_settings(starting_agent(start, scenario)).algorithm


def fine_tuning_settings(
    agent: Agent, name: str, settings: AnySettings, scenarios: list[BaseScenario]
) -> AnySettings:
    """The settings with the agent's architecture, and by default a lower learning rate."""
    defaults, tensors = default_settings(agent), agent._tensors
    if settings.algorithm != defaults.algorithm:
        raise InputError(
            f"{name} was trained by {defaults.algorithm}, and only that can train it further; leave out "
            f"the options of {settings.algorithm}, or start from another agent"
        )
    kept: dict[str, Any] = {
        "architecture": SHARED if agent.shares_weights else DENSE,
        "width": len(tensors["layer0.bias"]),
        "depth": sum(key.endswith(".bias") for key in tensors) - 1,
    }
    for key, value in kept.items():
        if vars(settings)[key] not in (value, vars(defaults)[key]):
            raise InputError(f"{name} has {key}={value}, which a run from it keeps; leave out {key}")
    settings = dataclasses.replace(settings, **kept)
    rate = settings.learning_rate or _FINE_TUNING_RATE_FACTOR * settings.resolved(scenarios).learning_rate
    return dataclasses.replace(settings, learning_rate=rate)


def start_from(agent: Agent, run: Run, name: str, log_std: float | None) -> Run:
    """The run with the agent's weights. Inputs that the agent never learned from start with zero weights."""
    mean, scale, weights = (
        agent._tensors[key] for key in ("observation_mean", "observation_scale", "layer0.weight")
    )
    model = SystemModel.of(run.scenario)
    width = LinkFeatures(NetworkModel.of(model)).width if agent.shares_weights else model.feature_count
    more = width - len(mean)  # the scenario may add a log's history, or a forecast
    mean, scale = np.pad(mean, (0, more), constant_values=0.5), np.pad(scale, (0, more))
    weights = np.pad(weights, ((0, 0), (0, more)))
    tensors = agent._tensors | {
        "observation_mean": mean,
        "observation_scale": np.where(scale == 0, np.float32(1), scale),
        "layer0.weight": np.where(scale == 0, np.float32(0), weights),
    }
    if log_std is not None:
        tensors["log_std"] = np.full_like(tensors["log_std"], log_std)
    return dataclasses.replace(
        run,
        outputs=agent.description.get("outputs", AS_ACTIONS),
        started_from=name,
        tensors={_START + key: tensor for key, tensor in tensors.items()},
    )


def starting_tensors(run: Run) -> Tensors:
    return with_prefix(run.tensors, _START)
