"""Starting and resuming training. torch is imported only once the arguments are known to be good."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents._agent import DESCRIPTION, WEIGHTS, Agent
from agents._checkpoint import Run, read_checkpoint, write_checkpoint
from agents._settings import Settings
from cocomp_env import Scenario
from cocomp_env._episodes import Episodes
from cocomp_env._scenario import ONE_SHOT, scenario_of
from cocomp_env._source import Source, check_memory
from oracle import _checks

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Folder = str | os.PathLike[str]
OnValidation = Callable[[dict[str, float]], None]
# What a run leaves beside its checkpoint. Replacing the run removes these, and nothing else.
_RESULTS = (DESCRIPTION, WEIGHTS, "curve.csv", "curve.png", "tensorboard/events.out.tfevents.*")


def make_vec_env(
    env: Any = ONE_SHOT, n_envs: int = 1, *, reward: str = "cost", seed: int | None = None
) -> "VecEnv":
    """A Stable-Baselines3 ``VecEnv`` on the training instances of an id, a scenario or an environment."""
    from agents._vec_env import CoCompVecEnv

    vec_env = CoCompVecEnv(scenario_of(env), n_envs, reward)
    if seed is not None:
        vec_env.seed(_checks.integer("seed", seed, 0))
    return vec_env


def train(
    env: Any = ONE_SHOT,
    settings: Settings | None = None,
    *,
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    on_validation: OnValidation | None = None,
) -> Agent:
    """Train Stable-Baselines3's PPO on an id, a scenario or an environment's scenario.

    With ``out``, checkpoints and the agent are written to that folder, and TensorBoard's log if asked
    for. ``on_validation`` is called with each new point of the learning curve.
    """
    if not isinstance(settings, Settings | None):
        raise TypeError(
            f"settings must be an agents.Settings, as in Settings(steps=100_000); got {settings!r:.60}"
        )
    run = Run(scenario_of(env), settings or Settings(), _checks.integer("seed", seed, 0))
    check_training(run.scenario, run.settings)
    folder = None if out is None else Path(out)
    _check_tensorboard(tensorboard, folder)
    if folder is not None:
        if folder.is_file():
            raise NotADirectoryError(f"{folder} is a file; name a folder for the run")
        if not overwrite and folder.exists() and any(path.suffix != ".partial" for path in folder.iterdir()):
            raise FileExistsError(
                f"{folder} is not empty. Name another folder with --out, go on with --resume, or replace the "
                "run with --overwrite"
            )
        write_checkpoint(run, folder)
        for stale in [path for pattern in _RESULTS for path in folder.glob(pattern)]:
            stale.unlink()
    return finish(run, folder, tensorboard, on_validation)


def resume(out: Folder, *, tensorboard: bool = False, on_validation: OnValidation | None = None) -> Agent:
    """Go on from a run's last checkpoint, with its optimiser and schedule, on fresh episodes."""
    return finish(read_checkpoint(Path(out)), Path(out), tensorboard, on_validation)


def check_training(scenario: Scenario, settings: Settings) -> None:
    """Refuse a run that is past a limit, or whose trace is too short."""
    episodes = Episodes(Source(scenario, "train"), settings.n_envs, settings.reward)
    Source(scenario, "validation")
    check_memory(8 * settings.rollout_steps * (episodes.width + 8), "a rollout", "lower n_envs or n_steps")


def _check_tensorboard(wanted: bool, folder: Path | None) -> None:
    if wanted and folder is None:
        raise ValueError("tensorboard needs a folder to write to; pass out too")
    if wanted and find_spec("tensorboard") is None:
        raise ValueError(
            "TensorBoard is an optional extra: in the checkout, run pip install '.[tensorboard]'"
        )


def finish(run: Run, folder: Path | None, tensorboard: bool, on_validation: OnValidation | None) -> Agent:
    _check_tensorboard(tensorboard, folder)
    from agents._ppo import learn

    for leftover in folder.glob(".*.partial") if folder else ():  # of a write that was killed
        leftover.unlink()
    agent = learn(run, folder, tensorboard, on_validation)
    if folder is not None:
        agent.save(folder, overwrite=True)
    return agent
