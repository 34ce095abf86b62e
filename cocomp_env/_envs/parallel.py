"""The way to the PettingZoo environment, which needs an optional extra."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cocomp_env._envs.pettingzoo_env import CoCompParallelEnv


def parallel_env(env_id: str = "CoComp/Network-v0", **arguments: Any) -> "CoCompParallelEnv":
    """A network as a PettingZoo parallel environment. It takes the arguments of ``gym.make``."""
    if find_spec("pettingzoo") is None:
        raise ModuleNotFoundError("PettingZoo is an optional extra. Install it with: pip install pettingzoo")
    from cocomp_env._envs.pettingzoo_env import CoCompParallelEnv

    return CoCompParallelEnv(env_id, **arguments)
