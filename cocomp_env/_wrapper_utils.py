"""Looking through wrappers: Gymnasium's, vector ones and Stable-Baselines3's, in any process."""

import gc
from typing import Any

import gymnasium as gym


def link_of(layer: Any) -> str | None:
    """The attribute that holds what a layer wraps. Stable-Baselines3 is known by it, to spare its import."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return "env"
    return "venv" if "venv" in getattr(layer, "__dict__", ()) else None


def chain(env: Any) -> list[Any]:
    """An environment's wrappers from the outside in, and then what they wrap."""
    layers = [env]
    while link := link_of(layers[-1]):
        layers.append(getattr(layers[-1], link))
    return layers


def members(base: Any) -> list[Any]:
    """The single environments of a ``DummyVecEnv`` or a ``SyncVectorEnv``."""
    return list(getattr(base, "__dict__", {}).get("envs", ()))


def is_remote(base: Any) -> bool:
    """Whether it is a ``SubprocVecEnv`` or an ``AsyncVectorEnv``."""
    return "processes" in getattr(base, "__dict__", ())


def ask(base: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of each environment in another process."""
    return list((base.env_method if hasattr(base, "env_method") else base.call)(method, *arguments))


def unwrapped_attr(env: Any, name: str) -> list[Any]:
    """An attribute of each innermost environment, or ``None`` where it lacks one."""
    base = chain(env)[-1]
    if is_remote(base):
        # Asking for what is not there would kill the processes.
        return ask(base, "get_wrapper_attr", name) if all(ask(base, "has_wrapper_attr", name)) else [None]
    cores = [chain(member)[-1] for member in members(base)] or [getattr(base, "unwrapped", base)]
    return [getattr(core, name, None) for core in cores]


def outermost(core: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """A worker process's whole environment. No wrapper tells what wraps it, so we search the heap."""
    wrappers = [thing for thing in gc.get_objects() if issubclass(type(thing), gym.Wrapper)]
    around = [wrapper for wrapper in wrappers if "env" in vars(wrapper) and wrapper.unwrapped is core]
    return max([core, *around], key=lambda layer: len(chain(layer)))
