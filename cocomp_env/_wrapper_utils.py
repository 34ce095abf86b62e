"""Finding the layers of an environment of Gymnasium, Stable-Baselines3 or PettingZoo, in any process.

The classes of the last two are recognised by their names, so that they need not be imported.
"""

import gc
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import gymnasium as gym

from cocomp_base.errors import InputError

#: An environment, a vector environment or a wrapper of any library. They have no common base class.
Env: TypeAlias = Any

#: What a wrapper declares itself to be. A "transform" changes observations or actions, and one that is
#: "unfitted" normalises them with statistics that have seen no data. Every kind is stepped alike.
Kind: TypeAlias = Literal["reward", "transform", "unfitted", "other"]

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "pettingzoo.", "supersuit.", "cocomp_env.")
# These write videos and data sets, and have no switch to stop that.
_RECORDERS = ("DataCollector", "HumanRendering", "RecordVideo", "RenderCollection", "VecVideoRecorder")
# These only check, count or convert between interfaces.
_TRANSPARENT = (
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "UniformInfo"),
    *("Monitor", "VecCheckNan", "VecMonitor", "MarkovVectorEnv", "SB3VecEnvWrapper", "CoCompParallelEnv"),
    *("OrderEnforcingWrapper", "aec_to_parallel_wrapper", "parallel_to_aec_wrapper", *_RECORDERS),
)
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


def map_workers(env: Env, function: Callable[[Env], object]) -> list[Any]:
    """Apply a function to the outermost wrapper of each worker process. It must not raise.

    A worker can be asked for that wrapper, but dies if plain pickle fails on its lambdas or open files.
    """
    return _call_workers(env, "_apply_to_outermost", function, _call_workers(env, "__str__"))


def apply_to_outermost(core: Env, function: Callable[[Env], object], labels: list[str]) -> object:
    """The worker's part of :func:`map_workers`. ``labels`` holds the ``str`` of its outermost wrapper."""
    # An environment has no reference to its wrappers.
    stacks = [wrapper_stacks(each)[0] for each in gc.get_objects() if issubclass(type(each), gym.Env)]
    return function(max((s for s in stacks if s[-1] is core and str(s[0]) in labels), key=len)[0])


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


def _is_among(layer: Env, names: tuple[str, ...]) -> bool:
    return type(layer).__module__.startswith(_LIBRARIES) and type(layer).__name__ in names


def is_recorder(layer: Env) -> bool:
    return _is_among(layer, _RECORDERS)


def is_transparent(layer: Env) -> bool:
    """Whether a layer is known to change nothing. A subclass with a step or a reset of its own is not."""
    methods = [getattr(layer, name, None) for name in ("reset", "step", "step_async", "step_wait")]
    is_known = inner_attr(layer) in (None, "envs", "vec_envs") or _is_among(layer, _TRANSPARENT)
    return is_known and all(getattr(m, "__module__", "").startswith(_LIBRARIES) for m in methods if m)


def _kind(wrapper: Env) -> Kind:
    if statistics := vars(wrapper).get("obs_rms"):
        return "unfitted" if getattr(statistics, "count", 1) < 1 else "transform"
    if isinstance(wrapper, _TRANSFORMS):
        return "transform"
    return "reward" if isinstance(wrapper, gym.RewardWrapper | gym.vector.VectorRewardWrapper) else "other"


def describe_wrappers(env: Env) -> list[tuple[str, Kind]]:
    """The name and the kind of each layer that is not transparent, from the outside in."""
    stacks = []
    for stack in wrapper_stacks(env):
        remote = max(map_workers(stack[-1], describe_wrappers), key=len) if has_workers(stack[-1]) else []
        stacks.append([(type(one).__name__, _kind(one)) for one in stack if not is_transparent(one)] + remote)
    return max(stacks, key=len)
