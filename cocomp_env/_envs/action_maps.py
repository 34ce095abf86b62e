"""The conversions of actions that the Gymnasium and the PettingZoo wrappers share."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cocomp_base.arrays import Actions, Floats
from cocomp_base.errors import InputError
from cocomp_env._wrapper_utils import Env


def action_table(actions: ArrayLike | None, default: Actions) -> Actions:
    if actions is None:
        return default
    try:
        table = np.array(actions, np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape[1:] != default.shape[1:] or not len(table) or not (np.abs(table) <= 1).all():
        raise InputError(
            f"actions must be rows of {default.shape[1]} numbers from -1 to 1; got {actions!r:.60}"
        )
    return table


def chosen_action(table: Actions, choice: ArrayLike) -> Floats:
    index = np.asarray(choice)
    if index.size != 1 or index.dtype.kind not in "iu" or not 0 <= index.item() < len(table):
        raise InputError(f"action must be a whole number from 0 to {len(table) - 1}; got {choice!r:.60}")
    return table[index.item()].copy()


def scaled_space(space: gym.Space[Any], unwrapped_space: gym.Space[Any]) -> gym.Space[Any]:
    if space != unwrapped_space:
        raise InputError(
            f"ScaledActions gives the environment's own actions, and what it wraps takes {space}; put it "
            "inside the wrappers that change actions"
        )
    # A saved model keeps its action space, so this mark tells evaluation that it needs the wrapper.
    marked = copy.deepcopy(space)
    vars(marked)["cocomp_scaled"] = True
    return marked


def scaled_action(core: Env, action: ArrayLike) -> Floats:
    # The episode's own scenario and observation, whatever was assigned or wrapped since.
    simulator = core._simulator
    observations = simulator.observe(simulator.all_indices)
    return simulator.model.scale_actions(observations, simulator.model.checked_actions(action))[0]
