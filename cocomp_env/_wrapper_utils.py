"""Looking through the wrappers of Gymnasium, Stable-Baselines3 and PettingZoo, in any process.

The last two are recognised by their attributes, so that they need not be imported.
"""

from collections.abc import Callable
from copy import copy
from multiprocessing.reduction import ForkingPickler
from typing import Any, Literal, TypeAlias, TypeVar

import gymnasium as gym

from cocomp_base.errors import InputError

#: An environment, a vector environment or a wrapper of any library. They have no common base class.
Env: TypeAlias = Any

#: What a wrapper does. A "monitor" only records, and an "adapter" only converts between interfaces.
#: "reward" changes the rewards, and "transform" the observations or actions. "unfitted" normalises
#: observations with statistics that have seen no data. An "unknown" wrapper may do anything.
Effect: TypeAlias = Literal["monitor", "adapter", "reward", "transform", "unfitted", "unknown"]

Result = TypeVar("Result")

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "pettingzoo.", "supersuit.", "cocomp_env.")
_MONITORS = {
    "Autoreset",
    "DataCollector",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "UniformInfo",
    "VecMonitor",
    "VecVideoRecorder",
}
_ADAPTERS = {
    "CoCompParallelEnv",
    "MarkovVectorEnv",
    "OrderEnforcingWrapper",
    "SB3VecEnvWrapper",
    "VecCheckNan",
    "aec_to_parallel_wrapper",
    "parallel_to_aec_wrapper",
}
_REWARDS = (gym.RewardWrapper, gym.vector.VectorRewardWrapper)
_TRANSFORMS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


def inner_attr(env: Env) -> str | None:
    """The attribute that holds what ``env`` wraps: one environment, or a list of sub-environments."""
    names = ("venv", "env", "aec_env", "par_env", "joint", "envs", "vec_envs")
    return next((name for name in names if name in getattr(env, "__dict__", ())), None)


def wrapper_stacks(env: Env) -> list[list[Env]]:
    """For each innermost environment in this process, the layers from ``env`` down to it."""
    if (name := inner_attr(env)) is None:
        return [[env]]
    inner = getattr(env, name)
    children = inner if isinstance(inner, list) else [inner]
    return [[env, *stack] for child in children for stack in wrapper_stacks(child)]


def has_workers(env: Env) -> bool:
    """Whether the sub-environments run in other processes, as in ``SubprocVecEnv`` and ``AsyncVectorEnv``."""
    return "processes" in getattr(env, "__dict__", ())


def _call_workers(env: Env, method: str, *arguments: object) -> list[Any]:
    return list((env.env_method if hasattr(env, "env_method") else env.call)(method, *arguments))


def map_workers(env: Env, function: Callable[[Env], Result]) -> list[Result]:
    """Apply a function to the whole environment of each worker process. It must not raise.

    A worker can return its environment, as ``__enter__`` does, but plain pickle fails on the lambdas and
    open files of common wrappers. So the worker is first told to send ``function(env)`` in its place.
    """
    _call_workers(env, "_pickle_envs_as", function)
    try:
        return _call_workers(env, "__enter__")
    finally:
        _call_workers(env, "_pickle_envs_as", None)


def pickle_envs_as(function: Callable[[Env], object] | None, kind: type[object] = gym.Env) -> None:
    """The worker's part of :func:`map_workers`. ``None`` restores plain pickling."""
    ForkingPickler.register(kind, lambda env: (copy, (function(env),)) if function else env.__reduce_ex__(4))
    for subclass in kind.__subclasses__():
        pickle_envs_as(function, subclass)


def unwrapped_attr(env: Env, name: str) -> list[Any]:
    """An attribute of each innermost environment, or ``None`` where it is missing."""
    cores = [stack[-1] for stack in wrapper_stacks(env)]
    if type(cores[0]).__name__ == "ProcConcatVec":
        raise InputError(
            "SuperSuit's worker processes cannot be reached. To score a model, build the same wrappers again "
            "with num_cpus=0; VecNormalize.load gives them saved statistics"
        )
    if not has_workers(cores[0]):
        return [getattr(getattr(core, "unwrapped", core), name, None) for core in cores]
    # Asking for a missing attribute would end the worker processes.
    present = all(_call_workers(cores[0], "has_wrapper_attr", name))
    return _call_workers(cores[0], "get_wrapper_attr", name) if present else [None]


def effect_of(wrapper: Env) -> Effect:
    kind, attributes = type(wrapper), vars(wrapper)
    name = kind.__name__ if kind.__module__.startswith(_LIBRARIES) else None
    if name in _MONITORS:
        return "monitor"
    if name in _ADAPTERS or inner_attr(wrapper) in ("envs", "vec_envs"):
        return "adapter"
    # VecNormalize has norm_obs.
    if isinstance(wrapper, _REWARDS) or name == "NormalizeReward" or not attributes.get("norm_obs", True):
        return "reward"
    if "obs_rms" in attributes:
        return "unfitted" if getattr(wrapper.obs_rms, "count", 1) < 1 else "transform"
    return (
        "transform"
        if isinstance(wrapper, _TRANSFORMS) or name in ("DiscreteActions", "ScaledActions")
        else "unknown"
    )


def describe_wrappers(env: Env) -> list[tuple[str, Effect]]:
    """The name and the effect of each wrapper but monitors and adapters, from the outside in."""
    return max(map(_describe_stack, wrapper_stacks(env)), key=len)


def _describe_stack(stack: list[Env]) -> list[tuple[str, Effect]]:
    *wrappers, core = stack
    remote = max(map_workers(core, describe_wrappers), key=len) if has_workers(core) else []
    # A subclass of our environment that overrides a step or a reset acts as a wrapper does.
    methods = [getattr(type(core), name, None) for name in ("reset", "step", "step_wait")]
    if any(method and not method.__module__.startswith(_LIBRARIES) for method in methods):
        wrappers.append(core)
    effects = [(type(wrapper).__name__, effect_of(wrapper)) for wrapper in wrappers]
    return [(name, effect) for name, effect in effects if effect not in ("monitor", "adapter")] + remote
