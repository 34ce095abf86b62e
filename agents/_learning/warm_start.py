"""Beginning a run from a trained agent."""

import dataclasses
import os
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._files.checkpoint import Run
from agents._registry import load
from agents._settings import AnySettings, PathwiseSettings, Settings, algorithm_of
from cocomp_env._internal import BaseScenario, SystemModel

#: Before the first update, a run's tensors hold the agent's under this prefix.
START = "start/"
# A trained network is knocked off its optimum by the rate that suits a fresh one.
_GENTLER = 0.2


def starting_agent(start: Any, scenario: BaseScenario) -> Agent:
    agent = load(start, scenario, transfer=True) if isinstance(start, str | os.PathLike) else start
    if not isinstance(agent, Agent):
        raise ValueError(
            f"{start!s:.60} is no trained agent; start from a run's folder, ppo-regret or pathwise"
        )
    seen = agent.description["observation"]
    if seen != list(SystemModel.of(scenario).without_history(len(seen)).observation_names):
        raise ValueError(
            "the agent to start from has other observations than this scenario; train from nothing"
        )
    return agent


def usual_settings(agent: Agent, scenario: BaseScenario) -> AnySettings:
    """The defaults of the algorithm that trained an agent."""
    return Settings().resolved(scenario) if "log_std" in agent._tensors else PathwiseSettings()


def start_from(agent: Agent, run: Run, name: str) -> Run:
    """The run with the agent's network. Settings that are at their defaults give way to it."""
    settings, usual, tensors = run.settings, usual_settings(agent, run.scenario), agent._tensors
    if type(settings) is not type(usual):
        raise ValueError(
            f"{name} was trained by {algorithm_of(usual)}, and only that can train it further; leave out "
            f"the options of {algorithm_of(settings)}, or start from another agent"
        )
    changes: dict[str, Any] = {
        "width": len(tensors["layer0.bias"]),
        "depth": sum(key.endswith(".bias") for key in tensors) - 1,
    }
    for key, value in changes.items():
        if getattr(settings, key) not in (value, getattr(usual, key)):
            raise ValueError(f"{name} has {key}={value}, which a run from it keeps; leave out {key}")
    if settings.learning_rate == usual.learning_rate:
        changes["learning_rate"] = _GENTLER * usual.learning_rate
    # An agent that has never seen a log's history begins by ignoring it.
    more = len(SystemModel.of(run.scenario).observation_names) - len(tensors["observation_mean"])
    tensors = tensors | {
        "observation_mean": np.pad(tensors["observation_mean"], (0, more), constant_values=0.5),
        "observation_scale": np.pad(tensors["observation_scale"], (0, more), constant_values=1),
        "layer0.weight": np.pad(tensors["layer0.weight"], ((0, 0), (0, more))),
    }
    return dataclasses.replace(
        run,
        settings=dataclasses.replace(settings, **changes),
        outputs=agent.description.get("outputs", "actions"),
        started_from=name,
        tensors={START + key: tensor for key, tensor in tensors.items()},
    )


def starting_tensors(run: Run) -> dict[str, Any]:
    return {key.removeprefix(START): tensor for key, tensor in run.tensors.items() if key.startswith(START)}
