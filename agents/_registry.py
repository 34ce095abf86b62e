"""Finding a policy by its name or path."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import oracle
from agents._agent import Agent
from agents._compatibility import require_supported
from agents._dynamic_programming.causal_optimum import CausalOptimum
from agents._files.agent_files import read_agent
from agents._forecasting.mpc import ForecastMpc
from agents._forecasting.paper import PaperPredicted
from agents._heuristics.any_model import AllLocal, AllOffload, Random
from agents._heuristics.link import AllOut, ConstantRate
from agents._planners.lyapunov import Lyapunov
from agents._planners.mpc import Mpc
from agents._planners.network_mpc import NetworkMpc
from agents._policy import NonCausal, Policy
from cocomp_base import checks
from cocomp_env import NetworkScenario, Scenario
from cocomp_env._internal import SystemModel

_BUILT: dict[str, Callable[[Any], Policy]] = {
    "random": Random,
    "all-local": AllLocal,
    "all-offload": AllOffload,
    "constant-rate": ConstantRate,
    "all-out": AllOut,
    "mpc": lambda scenario: (Mpc if isinstance(scenario, Scenario) else NetworkMpc)(scenario),
    "forecast-mpc": ForecastMpc,
    "paper-predicted": PaperPredicted,
    "lyapunov": Lyapunov,
    "causal-optimal": CausalOptimum,
}
PRETRAINED = ("ppo", "ppo-regret", "pathwise")
_NETWORKS = {(1, 1): "fading", (1, 3): "helpers", (4, 2): "network"}
#: The names of the causal policies. Those of the non-causal designs are ``oracle.METHODS``.
POLICIES = (*_BUILT, *PRETRAINED)


def pretrained_folder(name: str, scenario: Scenario | NetworkScenario) -> Path:
    """The shipped agent whose training was most like the scenario."""
    if isinstance(scenario, NetworkScenario):
        if not (kind := _NETWORKS.get((scenario.users, scenario.helpers))):
            raise ValueError(
                f"{name} is shipped for {', '.join(f'{n} × {h}' for n, h in _NETWORKS)} users × helpers, and "
                f"this network has {scenario.users} × {scenario.helpers}. Make an agent with cocomp train"
            )
    elif scenario.mean_gap_s is None:
        kind = "one-shot" if scenario.buffer_bits is None else "small-buffer"
    else:
        kind = "bursty"
    return Path(__file__).with_name("trained") / kind / name


def load(name_or_path: str | os.PathLike[str], env: Any, *, transfer: bool = False) -> Policy:
    """A causal policy for an environment, its id or a scenario.

    It is one of :data:`POLICIES`, or the agent at a path. A name wins, so write ``./ppo`` for a folder.
    An agent trained under other constants is refused unless ``transfer`` is set; only the load, the
    helper's profile and the forecast's error may differ without it.
    """
    model, name = SystemModel.of(env), os.fspath(name_or_path)
    scenario, path = model.scenario, Path(name)
    if isinstance(name_or_path, str):
        require_supported(name, scenario)
        if name in _BUILT:
            return _BUILT[name](scenario)
        if name in PRETRAINED:
            path = pretrained_folder(name, scenario)
        if name in oracle.METHODS:
            raise ValueError(
                f"{name!r} needs the future, so it is no causal policy; use agents.non_causal({name!r})"
            )
    if not name or not path.exists():
        if isinstance(name_or_path, str) and path.stem == name:
            checks.choice("policy", name, (*POLICIES, *oracle.METHODS, "the path of a trained agent"))
        raise FileNotFoundError(f"there is no agent at {name}; name the folder that cocomp train wrote")
    return Agent(scenario, *read_agent(path, model, transfer=transfer, name=name))


def non_causal(method: str) -> NonCausal:
    """The design of one of ``oracle.METHODS``, which is given whole instances."""
    return NonCausal(checks.choice("method", method, oracle.METHODS))
