"""Finding a policy by its name or path."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import oracle
from agents._agent import read_agent
from agents._causal_optimum import CausalOptimum
from agents._mpc import Mpc
from agents._policy import NonCausal, Policy
from agents._rules import AllOut, ConstantRate, Random
from cocomp_env import Scenario
from cocomp_env._scenario import scenario_of
from oracle import _checks

_BUILT: dict[str, Callable[[Scenario], Policy]] = {
    "random": Random,
    "constant-rate": ConstantRate,
    "all-out": AllOut,
    "mpc": Mpc,
    "causal-optimal": CausalOptimum,
}
SHIPPED = ("ppo", "ppo-regret")
#: The names of the causal policies. Those of the non-causal designs are ``oracle.METHODS``.
POLICIES = (*_BUILT, *SHIPPED)


def shipped_folder(name: str, scenario: Scenario) -> Path:
    """The shipped agent whose training was most like the scenario."""
    one_shot = "one-shot" if scenario.buffer_bits is None else "small-buffer"
    return (
        Path(__file__).with_name("trained") / (one_shot if scenario.mean_gap_s is None else "bursty") / name
    )


def load(name_or_path: str | os.PathLike[str], env: Any, *, transfer: bool = False) -> Policy:
    """A causal policy for an environment, its id or a scenario.

    It is one of :data:`POLICIES`, or the agent at a path. A name wins, so write ``./ppo`` for a folder.
    An agent trained under other constants is refused unless ``transfer`` is set; only the load, the
    helper's profile and the forecast's error may differ without it.
    """
    scenario, name = scenario_of(env), os.fspath(name_or_path)
    if isinstance(name_or_path, str):
        if name in _BUILT:
            return _BUILT[name](scenario)
        if name in SHIPPED:
            return read_agent(shipped_folder(name, scenario), scenario, transfer=transfer, name=name)
        if name in oracle.METHODS:
            raise ValueError(
                f"{name!r} needs the future, so it is no causal policy; use agents.non_causal({name!r})"
            )
    if not name or not Path(name).exists():
        if isinstance(name_or_path, str) and Path(name).stem == name:
            _checks.choice("policy", name, (*POLICIES, *oracle.METHODS, "the path of a trained agent"))
        raise FileNotFoundError(f"there is no agent at {name}; name the folder that cocomp train wrote")
    return read_agent(Path(name), scenario, transfer=transfer, name=name)


def non_causal(method: str) -> NonCausal:
    """The design of one of ``oracle.METHODS``, which is given whole instances."""
    return NonCausal(_checks.choice("method", method, oracle.METHODS))
