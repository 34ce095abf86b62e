"""Starting and resuming training. torch is imported only for PPO, once the arguments are known to be good."""

import dataclasses
import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents._agent import Agent
from agents._files.agent_files import DESCRIPTION, WEIGHTS, Tensors
from agents._files.checkpoint import Run, read_checkpoint, write_checkpoint
from agents._learning.callback import OnValidation, TrainingCallback
from agents._learning.warm_start import start_from, starting_agent, usual_settings
from agents._settings import AnySettings, Settings, algorithm_of, settings_from
from cocomp_base import checks
from cocomp_base.keys import Default
from cocomp_base.progress import log
from cocomp_env._internal import DEFAULT_ID, BaseScenario, EnvContext, SystemModel, vec_env

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Folder = str | os.PathLike[str]
# What a run leaves beside its checkpoint. Replacing the run removes these, and nothing else.
_RESULTS = (DESCRIPTION, WEIGHTS, "curve.csv", "curve.png", "tensorboard/events.out.tfevents.*")


def make_vec_env(
    env: Any = DEFAULT_ID,
    n_envs: int = 1,
    *,
    reward: str | None = None,
    split: str | None = None,
    seed: int | None = None,
) -> "VecEnv":
    """A Stable-Baselines3 ``VecEnv`` for an id, a scenario or an environment.

    The ``reward`` and ``split`` are those that the environment was given, or else ``"cost"`` and ``"train"``.
    """
    setup = _bare(env, "make_vec_env")
    reward = setup.reward or Default("cost") if reward is None else reward
    made = vec_env(setup.model, n_envs, reward, setup.split or Default("train") if split is None else split)
    if seed is not None:
        made.seed(checks.integer("seed", seed, 0))
    return made


def _bare(env: Any, user: str) -> EnvContext:
    setup = EnvContext(env)
    if wrappers := setup.wrappers():
        log.warning("%s makes environments of its own, so it does not use %s.", user, ", ".join(wrappers))
    return setup


def train(
    env: Any = DEFAULT_ID,
    settings: AnySettings | None = None,
    *,
    seed: int = 0,
    start: Agent | Folder | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    on_validation: OnValidation | None = None,
) -> Agent:
    """Train an agent on an id, a scenario or an environment's scenario.

    :class:`Settings`, the default, choose Stable-Baselines3's PPO, and :class:`PathwiseSettings` pathwise
    gradients. With ``out``, checkpoints and the agent are written to that folder, and TensorBoard's log if
    asked for. ``on_validation`` is called with each new point of the learning curve.

    ``start`` is an agent, its folder or the name of a shipped one, to train further. A ``reward`` or
    ``split`` that the environment was given is used.
    """
    if not isinstance(settings, AnySettings | None):
        raise TypeError(
            "settings must be an agents.Settings or PathwiseSettings, as in Settings(steps=100_000); "
            f"got {settings!r:.60}"
        )
    setup = _bare(env, "train")
    scenario = setup.model.scenario
    agent = None if start is None else starting_agent(start, scenario)
    settings = settings or (Settings() if agent is None else usual_settings(agent, scenario))
    settings = settings.resolved(scenario) if isinstance(settings, Settings) else settings
    run = Run.new(scenario, _with_reward(settings, setup.reward), checks.integer("seed", seed, 0))
    if setup.split not in (None, run.split):
        log.warning("This run trains on the %s split, so its scores there will flatter it.", setup.split)
        setup.model.check(setup.split)
        run.split = setup.split
    if agent is not None:
        run = start_from(agent, run, "an agent" if isinstance(start, Agent) else str(start))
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
    return _finish(run, folder, tensorboard, on_validation)


def _with_reward(settings: AnySettings, reward: str | None) -> AnySettings:
    if reward is None:
        return settings
    if not isinstance(settings, Settings):
        log.info("Pathwise gradients are the same for both rewards, so reward=%r changes nothing.", reward)
    elif isinstance(settings.reward, Default):
        return dataclasses.replace(settings, reward=reward)
    elif settings.reward != reward:
        log.warning("The settings' reward, %r, wins over the environment's, %r.", settings.reward, reward)
    return settings


def resume(
    out: Folder,
    *,
    steps: int | None = None,
    tensorboard: bool = False,
    on_validation: OnValidation | None = None,
) -> Agent:
    """Go on from a run's last checkpoint, with its optimiser and schedule, on fresh episodes.

    ``steps`` raises the run's total, so that a finished one trains further.
    """
    tuning = {} if steps is None else {"steps": steps}
    return resume_as_asked(Path(out), None, tuning, None, tensorboard, on_validation)


def resume_as_asked(
    out: Path,
    scenario: BaseScenario | None,
    tuning: dict[str, Any],
    seed: int | None,
    tensorboard: bool,
    on_validation: OnValidation | None,
) -> Agent:
    """:func:`resume` for a command that may repeat its scenario, settings and seed, and only add steps."""
    run = read_checkpoint(out, scenario)
    stored, algorithm = dataclasses.asdict(run.settings), algorithm_of(run.settings)
    if tuning.get("algorithm", algorithm) != algorithm:
        raise ValueError(
            f"the run in {out} is trained by {algorithm}, and --resume keeps that; leave out the options of "
            f"{tuning['algorithm']}, or start another run"
        )
    asked = dataclasses.asdict(settings_from(stored | tuning)) | {"seed": run.seed if seed is None else seed}
    if asked["steps"] > stored["steps"]:
        stored["steps"] = asked["steps"]
        run.settings = dataclasses.replace(run.settings, steps=asked["steps"])
    for name, value in (stored | {"seed": run.seed}).items():
        if asked[name] != value:
            raise ValueError(
                f"the run in {out} has {name}={value}, and --resume keeps its settings and schedule; "
                f"leave out {name}={asked[name]}, or start another run"
            )
    if run.steps_done >= run.settings.total_steps:
        log.info("The run is finished. To train it further, raise its total with --steps.")
    log.info("Resuming %s at %s of %s steps.", out, f"{run.steps_done:,}", f"{run.settings.total_steps:,}")
    return _finish(run, out, tensorboard, on_validation)


def check_training(scenario: BaseScenario, settings: AnySettings) -> None:
    """Refuse a run that is past a limit, or whose trace is too short."""
    model = SystemModel.of(scenario)
    inputs = len(model.observation_names)
    if isinstance(settings, Settings):
        settings = settings.resolved(scenario)
        model.make_simulator(settings.n_envs, "train", settings.reward)
        checks.check_memory(8 * settings.rollout_steps * (inputs + 8), "a rollout", "lower n_envs or n_steps")
    else:
        model.check("train")
        step_bytes = 4 * (inputs + settings.width * settings.depth) + 16 * model.action_size + 200
        batch_bytes = settings.batch_episodes(model) * model.mean_steps * step_bytes
        checks.check_memory(batch_bytes, "a batch of episodes", "lower n_envs or width")
    model.check("validation")


def _check_tensorboard(wanted: bool, folder: Path | None) -> None:
    if wanted and folder is None:
        raise ValueError("tensorboard needs a folder to write to; pass out too")
    if wanted and find_spec("tensorboard") is None:
        raise ValueError("TensorBoard is an optional extra. Install it with: pip install tensorboard")


def _finish(run: Run, folder: Path | None, tensorboard: bool, on_validation: OnValidation | None) -> Agent:
    _check_tensorboard(tensorboard, folder)
    learn: Callable[[Run, TrainingCallback], Tensors]
    if isinstance(run.settings, Settings):
        from agents._learning.ppo import learn
    else:
        from agents._learning.pathwise import learn

    for leftover in folder.glob(".*.partial") if folder else ():  # of a write that was killed
        leftover.unlink()
    callback = TrainingCallback(run, folder, tensorboard, on_validation)
    with callback.watching():
        actor = learn(run, callback)
    agent = Agent(run.scenario, actor, run.describe())
    if folder is not None:
        agent.save(folder, overwrite=True)
    return agent
