"""The built-in policies by name: what builds each on which model, and loading one."""

import os
from pathlib import Path

import oracle
from agents._agent import Agent
from agents._dynamic_programming.causal_optimum import CausalOptimum
from agents._files.agent_files import read_agent
from agents._files.pretrained import FOLDERS, PRETRAINED, pretrained_folder
from agents._forecasting.mpc import ForecastMpc
from agents._forecasting.paper import PaperPredicted
from agents._heuristics.any_model import AllLocal, AllOffload, Random
from agents._heuristics.link import AllOut, ConstantRate
from agents._planners.convex import ConvexMpc, Greedy
from agents._planners.lyapunov import BestChannel, Lyapunov, RoundRobin
from agents._planners.mpc import LinkMpc
from agents._planners.network_mpc import NetworkMpc
from agents._policy import LinkPolicy, NonCausal, Policy, refuse
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env._internal import BaseScenario, ConvexModel, LinkModel, NetworkModel, SystemModel

# By name and model, the class of each policy that is not trained.
_CLASSES: dict[str, dict[type[SystemModel], type[Policy]]] = {
    "random": {LinkModel: Random, NetworkModel: Random, ConvexModel: Random},
    "all-local": {LinkModel: AllLocal, NetworkModel: AllLocal},
    "all-offload": {LinkModel: AllOffload, NetworkModel: AllOffload},
    "constant-rate": {LinkModel: ConstantRate},
    "all-out": {LinkModel: AllOut},
    "mpc": {LinkModel: LinkMpc, NetworkModel: NetworkMpc, ConvexModel: ConvexMpc},
    "greedy": {ConvexModel: Greedy},
    "forecast-mpc": {LinkModel: ForecastMpc, NetworkModel: ForecastMpc},
    "paper-predicted": {LinkModel: PaperPredicted},
    "lyapunov": {NetworkModel: Lyapunov},
    "round-robin": {NetworkModel: RoundRobin},
    "best-channel": {NetworkModel: BestChannel},
    "causal-optimal": {LinkModel: CausalOptimum},
}
#: The names of the causal policies. Those of the non-causal baselines are ``oracle.METHODS``.
POLICIES = (*_CLASSES, *PRETRAINED)


def why_unsupported(name: str, scenario: BaseScenario) -> str | None:
    """Why a built-in policy is not defined for a scenario. ``None`` if it is, or if the name is not ours."""
    model = SystemModel.of(scenario)
    if classes := _CLASSES.get(name):
        reason = classes.get(type(model), next(iter(classes.values())))._why_unsupported(model)
        return reason or (None if type(model) in classes else "it is made for the built-in models")
    if name in FOLDERS and type(model) not in FOLDERS[name]:
        shipped = "use ppo-regret or pathwise, or " if type(model) in FOLDERS["pathwise"] else ""
        return f"it is not shipped for this model; {shipped}make an agent with cocomp train"
    return LinkPolicy._why_unsupported(model) if name in oracle.METHODS[1:] else None


def require_supported(name: str, scenario: BaseScenario) -> None:
    refuse(name, why_unsupported(name, scenario))


def load(name_or_path: str | os.PathLike[str], env: object, *, transfer: bool = False) -> Policy:
    """Load a built-in policy or a trained agent.

    Parameters
    ----------
    name_or_path : str or path
        One of ``POLICIES``, or the folder of a trained agent. A name takes precedence, so write
        ``"./ppo"`` for a folder that is called ``ppo``.
    env : str, scenario or environment
        Where the policy will run.
    transfer : bool, default False
        Accept an agent that was trained with other constants. Without it, only the load, the helper's
        profile and the forecast's error may differ from its training.

    Returns
    -------
    Policy
        A causal policy with Stable-Baselines3's ``predict``. A planner is tuned for the scenario first.

    Raises
    ------
    ValueError
        If the name is unknown, or the policy does not support the scenario.
    FileNotFoundError
        If there is no agent at the path.

    Examples
    --------
    >>> import cocomp
    >>> import gymnasium as gym
    >>> env = gym.make("CoComp/OneShot-v0")
    >>> policy = cocomp.load("mpc", env)
    >>> action, state = policy.predict(env.reset(seed=0)[0])
    >>> action.shape
    (2,)
    """
    model, name = SystemModel.of(env), os.fspath(name_or_path)
    scenario, path = model.scenario, Path(name)
    if isinstance(name_or_path, str):
        require_supported(name, scenario)
        if name in _CLASSES:
            return _CLASSES[name][type(model)](scenario)
        if name in PRETRAINED:
            path = pretrained_folder(name, scenario)
        if name in oracle.METHODS:
            raise InputError(
                f"{name!r} needs the future, so it is no causal policy; use agents.non_causal({name!r})"
            )
    if not name or not path.exists():
        if isinstance(name_or_path, str) and path.stem == name:
            checks.choice("policy", name, (*POLICIES, *oracle.METHODS, "the path of a trained agent"))
        raise FileNotFoundError(f"there is no agent at {name}; name the folder that cocomp train wrote")
    return Agent(scenario, *read_agent(path, model, transfer=transfer, name=name))


def non_causal(method: str) -> NonCausal:
    """Return one of the oracle's methods as a baseline that knows the future.

    Parameters
    ----------
    method : str
        One of ``oracle.METHODS``.

    Returns
    -------
    NonCausal
        An object whose ``plan(instance)`` gives the action for each epoch or slot.

    Raises
    ------
    ValueError
        If the method is unknown.

    Examples
    --------
    >>> import cocomp
    >>> instance = cocomp.Instance(duration_s=[0.05, 0.05], availability=[1, 0], arrival_bits=[4e5, 0])
    >>> cocomp.non_causal("optimal").plan(instance).shape
    (2, 2)
    """
    return NonCausal(checks.choice("method", method, oracle.METHODS))
