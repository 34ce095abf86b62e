"""Gymnasium environments for the offloading decision. Importing this registers their ids."""

import gymnasium as _gym

from cocomp_base.shadowing import refuse_shadowing as _refuse_shadowing

_refuse_shadowing("oracle")
# ruff: noqa: E402

from cocomp_env import wrappers
from cocomp_env._convex import adapter as _adapter  # noqa: F401
from cocomp_env._convex.model import MODEL_ID as _MODEL_ID
from cocomp_env._convex.model import Model
from cocomp_env._decode import decode
from cocomp_env._envs.gym_env import CoCompEnv
from cocomp_env._envs.parallel import parallel_env
from cocomp_env._envs.vector_env import CoCompVectorEnv
from cocomp_env._link import model as _link_model  # noqa: F401 (importing a model makes it known)
from cocomp_env._link.scenario import Scenario
from cocomp_env._network import model as _network_model  # noqa: F401
from cocomp_env._network.scenario import NetworkScenario
from cocomp_env._scenario import PRESETS as _PRESETS
from cocomp_env._settings import load_scenario
from cocomp_env._simulator import REWARD_UNIT_J

ENV_IDS = tuple(_PRESETS)

for _id in (*ENV_IDS, _MODEL_ID):
    _gym.register(
        _id, "cocomp_env:CoCompEnv", vector_entry_point="cocomp_env:CoCompVectorEnv", kwargs={"env_id": _id}
    )

__all__ = [
    "ENV_IDS",
    "REWARD_UNIT_J",
    "CoCompEnv",
    "CoCompVectorEnv",
    "Model",
    "NetworkScenario",
    "Scenario",
    "decode",
    "load_scenario",
    "parallel_env",
    "wrappers",
]
