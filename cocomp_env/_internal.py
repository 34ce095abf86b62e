"""What the layers above may import from this package besides its public names. Users must not rely on it."""

from typing import TYPE_CHECKING, Any

from cocomp_env._built_in.model import BuiltInModel, schedule_actions
from cocomp_env._convex.adapter import ConvexModel
from cocomp_env._convex.declaration import NoScheduleError
from cocomp_env._convex.model import MODEL_ID
from cocomp_env._interfaces import Differentiable, DifferentiableSimulator, HasPenaltyTerms, Renderable
from cocomp_env._link import fluid_queue
from cocomp_env._link.model import LinkModel
from cocomp_env._link.rendering import draw_tunnel
from cocomp_env._model import SystemModel
from cocomp_env._network.lookahead import sample_series
from cocomp_env._network.model import NetworkModel
from cocomp_env._network.observation_space import NetworkState
from cocomp_env._network.simulator import NetworkSimulator
from cocomp_env._penalty_terms import PenaltyTerms
from cocomp_env._rollout.context import EnvContext
from cocomp_env._rollout.loop import (
    Act,
    Advance,
    Paths,
    Recording,
    Rows,
    Sample,
    check_not_below_oracle,
    no_progress,
    run_episodes,
    simulator_steps,
)
from cocomp_env._rollout.trials import check_same_episodes, passes_on_regret
from cocomp_env._rollout.wrapped import wrapped_steps
from cocomp_env._scenario import DEFAULT_ID, BaseScenario
from cocomp_env._settings import build_scenario, checked_settings, is_built_in_key, names_model, read_settings
from cocomp_env._simulator import MET_BITS, REWARDS, Results, Simulator
from cocomp_env._source import KeptDraws, Series
from cocomp_env._tasks import HasFlows, schedule_tasks
from cocomp_env._trace_episodes import episode_offsets, with_perturbed_load
from cocomp_env.forecasts._fitted import fit_examples

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def vec_env(*arguments: Any, **options: Any) -> "VecEnv":
    """A ``CoCompVecEnv``, whose module loads torch."""
    from cocomp_env._envs.sb3_vec_env import CoCompVecEnv

    return CoCompVecEnv(*arguments, **options)
