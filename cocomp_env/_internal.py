"""What the layers above may import from this package besides its public names. Users must not rely on it."""

from typing import TYPE_CHECKING, Any

from cocomp_env._interfaces import Differentiable, DifferentiableSimulator, HasPenaltyTerms, Renderable
from cocomp_env._link import fluid_queue
from cocomp_env._link.model import LinkModel
from cocomp_env._link.rendering import draw_tunnel
from cocomp_env._model import MET_BITS, REWARDS, Simulator, SystemModel, schedule_actions
from cocomp_env._network.model import NetworkModel
from cocomp_env._network.observation_space import NetworkState
from cocomp_env._penalty_terms import PenaltyTerms
from cocomp_env._rollout.context import EnvContext
from cocomp_env._scenario import DEFAULT_ID, BaseScenario
from cocomp_env._settings import build_scenario, checked_settings, read_settings

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = [
    "DEFAULT_ID",
    "MET_BITS",
    "REWARDS",
    "BaseScenario",
    "Differentiable",
    "DifferentiableSimulator",
    "EnvContext",
    "HasPenaltyTerms",
    "LinkModel",
    "NetworkModel",
    "NetworkState",
    "PenaltyTerms",
    "Renderable",
    "Simulator",
    "SystemModel",
    "build_scenario",
    "checked_settings",
    "draw_tunnel",
    "fluid_queue",
    "read_settings",
    "schedule_actions",
    "vec_env",
]


def vec_env(*arguments: Any, **options: Any) -> "VecEnv":
    """A ``CoCompVecEnv``, whose module loads torch."""
    from cocomp_env._envs.sb3_vec_env import CoCompVecEnv

    return CoCompVecEnv(*arguments, **options)
