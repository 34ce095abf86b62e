"""Turning a policy, in any form that a user may give, into one that ``rollout`` can run."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

import gymnasium as gym

import oracle
from agents._agent import Agent
from agents._custom.sb3_zip import load_archive
from agents._custom.wrapper_checks import check_wrappers, observation_width
from agents._dynamic_programming.causal_optimum import CausalOptimum
from agents._files.agent_files import DESCRIPTION, FORMAT_VERSION
from agents._files.checkpoint import CHECKPOINT, scenario_fields
from agents._policy import NonCausal, Policy
from agents._registry import POLICIES, load, non_causal, require_supported
from agents._rollout import ResolvedPolicy
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.files import read_json_object
from cocomp_base.plugins import Plugin
from cocomp_base.progress import log
from cocomp_env import CoCompEnv
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel

Loader = Callable[[str | os.PathLike[str]], object]


def resolve_policy(
    name: str,
    policy: object,
    context: EnvContext,
    *,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> ResolvedPolicy:
    """Build or load a policy, choose the environment that it runs in, and check that the two fit."""
    model = context.model
    load_named = partial(
        _load, scenario=model.scenario, transfer=transfer, unpickle=unpickle, threads=threads
    )
    if is_built_in(policy):
        return ResolvedPolicy(name, load_named(policy), EnvContext(model), single_pass=False)
    if isinstance(policy, ResolvedPolicy):  # resolved before, perhaps for another scenario of a study
        remake = policy.factory is not None and policy.context.model.scenario != model.scenario
        if policy.single_pass and not remake:
            _check_observations(name, policy.context.model, model)
            return policy
        policy = policy.factory if remake else policy.policy
    built = _build(name, policy, context, load_named)
    if built.paired:
        _check_paired_env(name, built.context.model, model, transfer)
    if isinstance(built.policy, NonCausal):
        require_supported(built.policy.method, model.scenario)
        return replace(built, context=EnvContext(model), single_pass=False)
    if isinstance(built.policy, Policy):
        return _resolve_policy_subclass(built, built.policy, model, transfer)
    return _resolve_team(built, load_named) if isinstance(built.policy, Mapping) else _resolve_callable(built)


def _build(name: str, given: object, context: EnvContext, load_named: Loader) -> ResolvedPolicy:
    """Import a plug-in, call a factory, unpack a pair ``(policy, env)``, and load a name or a path."""
    plugin = given if isinstance(given, Plugin) else Plugin.parse(given)
    policy: Any = plugin.load() if plugin else given
    built = ResolvedPolicy(name, policy, context, is_plugin=plugin is not None)
    parameters = _parameters(policy)
    with built.reporting_errors():
        if parameters[:1] == ["scenario"]:
            policy, built = policy(context.model.scenario), replace(built, factory=plugin or given)
        elif plugin and (inspect.isclass(policy) or (inspect.isfunction(policy) and not parameters)):
            policy = policy()
        if isinstance(policy, tuple) and len(policy) == 2:
            policy, built = policy[0], replace(built, context=EnvContext(policy[1]), paired=True)
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    return replace(built, policy=load_named(policy) if isinstance(policy, str | os.PathLike) else policy)


def _parameters(policy: object) -> list[str]:
    with suppress(TypeError, ValueError):
        if inspect.isclass(policy) or inspect.isfunction(policy) or isinstance(policy, partial):
            return list(inspect.signature(policy).parameters)
    return []


def _load(
    name: str | os.PathLike[str], scenario: BaseScenario, transfer: bool, unpickle: bool, threads: int | None
) -> object:
    """The policy of a built-in name or a path."""
    if isinstance(name, str) and name in oracle.METHODS:
        require_supported(name, scenario)
        return non_causal(name)
    if name == "oracle" and is_built_in(name):
        return non_causal("optimal")
    if name == "causal-optimal":
        return CausalOptimum(scenario, threads=threads)
    if Path(name).suffix == ".zip" and not Path(name).is_dir():
        return load_archive(Path(name), unpickle)
    return load(name, scenario, transfer=transfer)


def _resolve_policy_subclass(
    built: ResolvedPolicy, policy: Policy, model: SystemModel, transfer: bool
) -> ResolvedPolicy:
    """A ``Policy`` reads the unwrapped observations, unless the user paired it with wrappers."""
    if isinstance(policy, Agent) and policy.shares_weights and policy.scenario != model.scenario:
        built = replace(built, policy=(policy := policy.for_scenario(model.scenario, transfer=transfer)))
    made_for = SystemModel.of(policy.scenario)
    observed = model.without_history(len(made_for.observation_names))
    if policy.scenario != observed.scenario and not transfer:
        raise InputError(
            "this policy was made for another scenario, and would read observations by its constants. Pass "
            "policy.scenario as env, load the policy for this one, or set transfer=True"
        )
    _check_observations(built.name, made_for, model)
    if built.paired and built.context.wrappers():
        return _resolve_callable(built)
    # A user's subclass may keep state, so it runs on one thread as other users' policies do.
    is_built_in_class = type(policy).__module__.startswith("agents.") and observed is model
    return replace(built, context=EnvContext(observed), single_pass=not is_built_in_class)


def _resolve_callable(built: ResolvedPolicy) -> ResolvedPolicy:
    """A function, or an object with ``predict``."""
    name, policy, context = built.name, built.policy, built.context
    if not (hasattr(policy, "predict") or callable(policy)):
        raise (InputError if built.is_plugin else InputTypeError)(
            f"{name}: a policy is a name, a path, a function or an object with predict; got {policy!r:.60}"
        )
    if not built.paired and not context.wrappers():
        context = _context_for_width(context, observation_width(policy))
    elif (
        not built.paired
        and not hasattr(policy, "predict")
        and context.wrappers() != context.wrappers("reward")
    ):
        log.warning(
            "%s is a plain function, so it runs without the wrappers %s. To run it behind them, "
            "pass the pair (function, env).",
            name,
            ", ".join(context.wrappers()),
        )
        # It may call fork() on the innermost environment, so that one is stepped if it is wholly ours.
        core = context.env.unwrapped if isinstance(context.env, gym.Env) else None
        context = EnvContext(core if type(core) is CoCompEnv else context.model, per_user=bool(context.users))
    if hasattr(policy, "predict"):
        check_wrappers(name, policy, context)
    return replace(built, context=context)


def _context_for_width(context: EnvContext, width: int | None) -> EnvContext:
    """The view of an unwrapped environment that has as many numbers as a policy says that it observes."""
    model = context.model
    if (observed := model.without_history(width)) is not model:
        return EnvContext(observed)
    is_one_users = width == model.user_views.shape[1] != len(model.observation_names)
    return EnvContext(model, per_user=True) if is_one_users else context


def _resolve_team(built: ResolvedPolicy, load_named: Loader) -> ResolvedPolicy:
    """A dict with a policy for each user of a network."""
    context = built.context if built.context.users else EnvContext(built.context.model, per_user=True)
    if set(built.policy) != set(context.users):
        raise InputError(
            f"a dict of policies needs one for each of {', '.join(context.users)}; got "
            f"{list(built.policy)!r:.60}. To score several policies, use compare"
        )
    team = {}
    for user in context.users:
        member = _build(user, built.policy[user], context, load_named)
        if member.paired or isinstance(member.policy, Policy | NonCausal):
            raise InputError(
                f"the policy of {user} controls the whole network, or has its own environment. Score a "
                "built-in policy outside the dict, and give wrappers to the whole dict, as (dict, env)"
            )
        team[user] = _resolve_callable(replace(member, paired=True)).policy
    return replace(built, policy=team, context=context)


def _check_observations(name: str, made_for: SystemModel, model: SystemModel) -> None:
    if made_for.observation_names != model.without_history(len(made_for.observation_names)).observation_names:
        raise InputError(f"{name} was made for other observations than this scenario's; make it for this one")


def _check_paired_env(name: str, paired: SystemModel, model: SystemModel, transfer: bool) -> None:
    """Refuse the environment of a pair, unless its wrappers can be used in this scenario."""
    _check_observations(f"the environment of {name}", paired, model)
    changed = model.changed_keys(paired)
    if (keys := [key for key in changed if not key.startswith(model.transferable_keys)]) and not transfer:
        raise InputError(
            f"the environment of {name} has another {', '.join(keys)} than this scenario. Use its scenario, "
            "or score it all the same with --transfer (in Python, transfer=True)"
        )
    if changed:
        log.warning(
            "All policies run on one scenario, so %s does not get the %s of its own environment.",
            name,
            ", ".join(changed),
        )


def is_built_in(policy: object) -> TypeGuard[str]:
    if isinstance(policy, str) and policy == "oracle":  # as tables call "optimal", unless it names an agent
        return not Path(policy, DESCRIPTION).is_file()
    return isinstance(policy, str) and policy in (*POLICIES, *oracle.METHODS)


def training_fields(policy: Any) -> dict[str, Any] | None:
    """The scenario of an agent's folder as it is stored, or ``None`` for anything else."""
    if is_built_in(policy) or not isinstance(policy, str | os.PathLike):
        return None
    if not Path(policy, DESCRIPTION).is_file():  # an unfinished run has only its checkpoint
        return scenario_fields(Path(policy)) if Path(policy, CHECKPOINT).is_file() else None
    fields = read_json_object(Path(policy, DESCRIPTION), "agent description", FORMAT_VERSION).get("scenario")
    return fields if isinstance(fields, dict) else None  # loading the agent will say what is damaged


def trained_on(policy: Any) -> BaseScenario | None:
    """The scenario of a ``Policy`` or of an agent's folder, or ``None`` for anything else."""
    if isinstance(policy, Policy):
        return policy.scenario
    if (fields := training_fields(policy)) is None:
        return None
    try:
        return SystemModel.stored(fields).scenario
    except OSError:  # the trace's path is relative to another folder, and the checkpoint has it in full
        if not Path(policy, CHECKPOINT).is_file():
            raise
        return SystemModel.stored(scenario_fields(Path(policy))).scenario
