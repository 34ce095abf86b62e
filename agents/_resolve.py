"""From a policy in any form that a user may give, to what plays for it."""

import inspect
import os
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import oracle
from agents._compatibility import require_supported
from agents._custom.sb3_zip import load_archive
from agents._custom.user_policy import UserPolicy
from agents._custom.wrapper_checks import check_wrappers
from agents._dynamic_programming.causal_optimum import CausalOptimum
from agents._files.agent_files import DESCRIPTION, FORMAT_VERSION
from agents._files.checkpoint import read_checkpoint
from agents._policy import NonCausal, Policy
from agents._registry import POLICIES, load, non_causal
from cocomp_base.files import read_json_object
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log
from cocomp_env._internal import EnvContext, SystemModel


def resolve_policy(
    name: str,
    policy: Any,
    setup: EnvContext,
    *,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Any:
    """A built-in policy or design, or an :class:`UserPolicy`, once it is known to fit the environment."""
    model, scenario = setup.model, setup.model.scenario
    if isinstance(policy, UserPolicy):  # perhaps made for another scenario of a study
        if policy.maker is None or policy.setup.model.scenario == scenario:
            if not _observes_alike(policy.setup.model, model):
                raise ValueError(f"{name} was made for other observations than this scenario's")
            return policy
        policy = policy.maker
    plugin = policy if isinstance(policy, Plugin) else Plugin.parse(policy)
    given, policy = plugin or policy, plugin.load() if plugin else policy
    maker = given if _parameters(policy)[:1] == ["scenario"] else None
    with wrap_user_errors(name) if plugin else nullcontext():
        if maker is not None:
            policy = policy(scenario)
        elif plugin and (inspect.isclass(policy) or (inspect.isfunction(policy) and not _parameters(policy))):
            policy = policy()
        if paired := isinstance(policy, tuple) and len(policy) == 2:
            policy, setup = policy[0], EnvContext(policy[1])
    if paired:
        _check_lender(name, setup, model, transfer)
    if isinstance(policy, str | os.PathLike):
        policy = _named(policy, scenario, transfer, unpickle, threads)
    if isinstance(policy, Mapping) and setup.users:
        return UserPolicy(name, _team(policy, setup), setup, plugged=plugin is not None)
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    if not paired and not setup.wrappers() and (seen := model.without_history(_width(policy))) is not model:
        scenario, setup = seen.scenario, EnvContext(seen.scenario)
    if isinstance(policy, Policy) and policy.scenario != scenario and not transfer:
        raise ValueError(
            "this policy was made for another scenario, and would read observations by its constants. Pass "
            "policy.scenario as env, load the policy for this one, or set transfer=True"
        )
    if isinstance(policy, Policy) and not _observes_alike(SystemModel.of(policy.scenario), model):
        raise ValueError(f"{name} was made for other observations than this scenario's; load it for this one")
    if isinstance(policy, NonCausal):
        require_supported(policy.method, scenario)
        return policy
    if not (hasattr(policy, "predict") or callable(policy)):
        raise (ValueError if plugin else TypeError)(
            f"{name}: a policy is a name, a path, a function or an object with predict; got {policy!r:.60}"
        )
    if isinstance(policy, Policy) and not (paired and setup.wrappers()):  # it reads the bare observations
        if type(policy).__module__.startswith("agents.") and scenario is model.scenario:
            return policy
        setup = EnvContext(scenario)
    elif not hasattr(policy, "predict") and not paired and setup.wrappers():
        log.warning(
            "%s is a plain function, so it gets the bare environment, without %s. To play it behind them, "
            "pass the pair (function, env).",
            name,
            ", ".join(setup.wrappers()),
        )
        setup = EnvContext(scenario)
    if hasattr(policy, "predict"):
        check_wrappers(name, policy, setup)
    return UserPolicy(name, policy, setup, plugged=plugin is not None, maker=maker)


def _team(policies: Mapping[str, Any], setup: EnvContext) -> dict[str, Any]:
    """A policy for each user of a PettingZoo environment."""
    if set(policies) != set(setup.users):
        raise ValueError(
            f"a dict of policies needs one for each of {', '.join(setup.users)}; got {list(policies)!r:.60}"
        )
    players = {user: resolve_policy(user, policy, setup) for user, policy in policies.items()}
    for user, player in players.items():
        if not isinstance(player, UserPolicy) or player.setup is not setup:
            raise ValueError(f"the policy of {user} controls the whole network; score it alone, in no dict")
    return {user: player.policy for user, player in players.items()}


def _named(name: Any, scenario: Any, transfer: bool, unpickle: bool, threads: int | None) -> Any:
    if name in oracle.METHODS:
        return non_causal(name)
    if name == "causal-optimal":
        return CausalOptimum(scenario, threads=threads)
    if Path(name).suffix == ".zip" and not Path(name).is_dir():
        return load_archive(Path(name), unpickle)
    return load(name, scenario, transfer=transfer)


def _parameters(thing: Any) -> list[str]:
    """Those of a class or function. One that takes ``scenario`` makes a policy, and is none itself."""
    with suppress(TypeError, ValueError):
        if inspect.isclass(thing) or inspect.isfunction(thing) or isinstance(thing, partial):
            return list(inspect.signature(thing).parameters)
    return []


def _observes_alike(own: SystemModel, model: SystemModel) -> bool:
    return own.observation_names == model.without_history(len(own.observation_names)).observation_names


def _width(policy: Any) -> int | None:
    """How many numbers a policy was made to observe, if it says."""
    if isinstance(policy, Policy):
        return len(SystemModel.of(policy.scenario).observation_names)
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    return shape[-1] if shape else None


def _check_lender(name: str, setup: EnvContext, model: SystemModel, transfer: bool) -> None:
    """Refuse the environment of a pair, unless its wrappers may be used in a scenario."""
    if not _observes_alike(setup.model, model):
        raise ValueError(
            f"the environment of {name} has other observations than this scenario; give it one of these"
        )
    theirs, wanted = setup.model.scenario.to_dict(), model.scenario.to_dict()
    changed = [key for key in wanted if theirs[key] != wanted[key]]
    keys = [key for key in changed if not key.startswith(model.transferable_keys)]
    if keys and not transfer:
        raise ValueError(
            f"the environment of {name} has another {', '.join(keys)} than this scenario. Use its scenario, "
            "or score it all the same with --transfer (in Python, transfer=True)"
        )
    if changed:
        log.warning(
            "All policies play one scenario, so %s does not get the %s of its own environment.",
            name,
            ", ".join(changed),
        )


def trained_on(policy: Any) -> Any:
    """The scenario of a run's folder or of one of our policies, or ``None`` for anything else."""
    if isinstance(policy, Policy):
        return policy.scenario
    named = isinstance(policy, str) and policy in (*POLICIES, *oracle.METHODS)
    if named or not isinstance(policy, str | os.PathLike) or not Path(policy, DESCRIPTION).is_file():
        return None
    fields = read_json_object(Path(policy, DESCRIPTION), "agent description", FORMAT_VERSION).get("scenario")
    if not isinstance(fields, dict):
        return None  # loading it tells what is damaged
    try:
        return SystemModel.stored(fields).scenario
    except OSError:  # the trace's path is relative to another folder, and the checkpoint has it in full
        if not any(Path(policy).glob("checkpoint.*")):
            raise
        return read_checkpoint(Path(policy)).scenario
