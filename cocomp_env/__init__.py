"""Gymnasium environments for the offloading decision. Importing this registers their ids."""

import gymnasium as _gym

from cocomp_env._env import CoCompEnv
from cocomp_env._episodes import REWARD_UNIT_J
from cocomp_env._observation import decode
from cocomp_env._scenario import PRESETS as _PRESETS
from cocomp_env._scenario import Scenario
from cocomp_env._settings import load_scenario
from cocomp_env._vector import CoCompVectorEnv

ENV_IDS = tuple(_PRESETS)

for _id in ENV_IDS:
    _gym.register(
        _id, "cocomp_env:CoCompEnv", vector_entry_point="cocomp_env:CoCompVectorEnv", kwargs={"env_id": _id}
    )

__all__ = ["ENV_IDS", "REWARD_UNIT_J", "CoCompEnv", "CoCompVectorEnv", "Scenario", "decode", "load_scenario"]
