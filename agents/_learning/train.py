"""Starting and resuming training. torch is imported only for PPO, once the arguments are known to be good."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from agents._agent import Agent
from agents._defaults import models_of
from agents._files.agent_files import DESCRIPTION, WEIGHTS
from agents._files.checkpoint import Run, read_checkpoint, write_checkpoint
from agents._files.transfer import check_mixture
from agents._learning.callback import OnValidation, TrainingCallback
from agents._learning.trainers import check_training, expected_seconds, new_run, trainer_of
from agents._learning.warm_start import default_settings, fine_tuning_settings, start_from, starting_agent
from agents._settings import AnySettings, Settings, settings_from
from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.progress import log, long_task
from cocomp_env._internal import DEFAULT_ID, EnvContext, vec_env

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Folder = str | os.PathLike[str]
# What a run leaves beside its checkpoint. Replacing the run removes these, and nothing else.
_RESULTS = (DESCRIPTION, WEIGHTS, "curve.csv", "curve.png", "tensorboard/events.out.tfevents.*")
_LOCK = ".lock"


def make_vec_env(
    env: object = DEFAULT_ID,
    n_envs: int = 1,
    *,
    reward: str | None = None,
    split: str | None = None,
    seed: int | None = None,
) -> "VecEnv":
    """Create a fast Stable-Baselines3 ``VecEnv``, for training with an algorithm of your choice.

    Parameters
    ----------
    env : str, scenario or environment
        An environment id, a scenario, or an environment whose scenario is used.
    n_envs : int
        The number of sub-environments.
    reward : {"cost", "regret"}, optional
        By default the reward that ``env`` was given, or else ``"cost"``.
    split : {"train", "validation", "test"}, optional
        By default the split that ``env`` was given, or else ``"train"``.
    seed : int, optional
        Seeds the episodes.

    Returns
    -------
    stable_baselines3.common.vec_env.VecEnv

    Raises
    ------
    ValueError
        If ``env`` has wrappers that change observations, actions or rewards, since they would be lost.

    Examples
    --------
    >>> import cocomp
    >>> cocomp.make_vec_env("CoComp/Fading-v0", n_envs=8, seed=0).reset().shape
    (8, 12)
    """
    context = _unwrapped_context(
        env,
        "make_vec_env",
        "Wrap its result in a VecEnvWrapper, or pass wrapper_class to Stable-Baselines3's make_vec_env",
    )
    reward, split = context.reward if reward is None else reward, context.split if split is None else split
    made = vec_env(context.model, n_envs, reward, split, step_info=context.step_info)
    if seed is not None:
        made.seed(checks.integer("seed", seed, 0))
    return made


def _unwrapped_context(env: object, caller: str, advice: str) -> EnvContext:
    context = EnvContext(env)
    if wrappers := context.wrappers():
        raise InputError(
            f"{caller} creates new environments from the scenario, so it cannot apply {', '.join(wrappers)}. "
            f"{advice}. To do without the wrappers, pass env.unwrapped"
        )
    return context


def train(
    env: object = DEFAULT_ID,
    settings: AnySettings | None = None,
    *,
    seed: int = 0,
    start: Agent | Folder | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    on_validation: OnValidation | None = None,
) -> Agent:
    """Train an agent by PPO or by pathwise gradients.

    Parameters
    ----------
    env : str, scenario, environment or list of them
        What to train on. A ``reward`` or ``split`` that an environment was given is used. A list is a
        mixture of networks that differ in size, gains or load, and trains one agent for all of them.
    settings : Settings or PathwiseSettings, optional
        The hyperparameters. Their class chooses the algorithm, which by default is PPO.
    seed : int
        The same seed gives the same agent on the same kind of processor.
    start : Agent, str or path, optional
        An agent to train further: an object, a run's folder or a pretrained agent's name.
    out : str or path, optional
        A folder for the checkpoints and the agent.
    overwrite : bool
        Replace a run that is already in ``out``.
    tensorboard : bool
        Also write a TensorBoard log into ``out``.
    on_validation : callable, optional
        Called with each new point of the learning curve: a dict of ``steps``, ``mean_regret_j``,
        ``miss_rate`` and ``unavoidable_miss_rate``.

    Returns
    -------
    Agent
        The trained agent, for the first scenario of a mixture. It has the last weights or, if episodes have
        more than 200 steps, the best ones on validation; ``description["best_steps"]`` then says which.

    Raises
    ------
    ValueError
        If the settings do not suit the scenario, or if ``env`` has wrappers that training would lose.
    FileExistsError
        If ``out`` is not empty and ``overwrite`` is false, or if another training is writing to it.

    Examples
    --------
    >>> import cocomp
    >>> settings = cocomp.PathwiseSettings(steps=20_000, validation_episodes=100)
    >>> agent = cocomp.train("CoComp/OneShot-v0", settings)
    >>> first, *_, last = agent.description["curve"]
    >>> last["mean_regret_j"] < first["mean_regret_j"]
    True
    """
    if not isinstance(settings, AnySettings | None):
        raise InputTypeError(
            "settings must be an agents.Settings or PathwiseSettings, as in Settings(steps=100_000); "
            f"got {settings!r:.60}"
        )
    run = _new_run(env, settings, checks.integer("seed", seed, 0), start)
    check_training(run.scenarios, run.settings)
    folder = None if out is None else Path(out)
    _check_tensorboard(tensorboard, folder)
    if folder is None:
        return _run_training(run, None, tensorboard, on_validation)
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file; name a folder for the run")
    with _locked(folder):
        if not overwrite and any(not path.name.endswith((".partial", _LOCK)) for path in folder.iterdir()):
            raise FileExistsError(
                f"{folder} is not empty. Name another folder with --out, continue it with --resume, or "
                "replace the run with --overwrite"
            )
        write_checkpoint(run, folder)
        for stale in [path for pattern in _RESULTS for path in folder.glob(pattern)]:
            stale.unlink()
        return _run_training(run, folder, tensorboard, on_validation)


def _new_run(env: object, settings: AnySettings | None, seed: int, start: Agent | Folder | None) -> Run:
    scenarios = [model.scenario for model in models_of(env)]
    check_mixture(scenarios)
    advice = "Train with Stable-Baselines3 itself on the wrapped environment"
    contexts = [
        _unwrapped_context(each, "train", advice)
        for each in (env if isinstance(env, list | tuple) else [env])
    ]
    (reward, split), *others = {(context.reward, context.split) for context in contexts}
    if others:
        raise InputError(
            "the environments of this mixture differ in their reward or split; give them the same"
        )

    agent = None if start is None else starting_agent(start, scenarios[0])
    name = "an agent" if isinstance(start, Agent) else str(start)
    if agent is not None:
        settings = fine_tuning_settings(agent, name, settings or default_settings(agent), scenarios)
    settings = settings or Settings()
    settings = settings if reward is None else trainer_of(settings).with_reward(reward)
    run = new_run(scenarios[0], settings, seed, scenarios[1:])
    if split is not None and split != run.split:
        log.warning("This run trains on the %s split, so its scores on that split will be too good.", split)
        contexts[0].model.check(split)
        run.split = split
    return run if agent is None else start_from(agent, run, name, vars(settings).get("log_std_init"))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other trainings out of a folder. The system frees the lock of a process that is killed."""
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        raise FileExistsError(
            f"another training is writing to {folder}. Wait for it, or name another folder with --out"
        ) from None
    with lock:
        try:
            yield
        finally:
            with suppress(OSError):  # on Windows, releasing the lock removes its file
                (folder / _LOCK).unlink()


def resume(
    out: Folder,
    *,
    env: object = None,
    steps: int | None = None,
    tensorboard: bool = False,
    on_validation: OnValidation | None = None,
) -> Agent:
    """Continue a run from its last checkpoint, with its optimiser and learning-rate schedule.

    Parameters
    ----------
    out : str or path
        The run's folder.
    env : str, scenario, environment or list of them, optional
        What the run trains on. It is needed only if the scenario has a sampler, since a checkpoint never
        causes code to be imported, or if its CPU log has moved.
    steps : int, optional
        A new, larger total of environment steps. With it, a finished run trains further. The learning
        rate and PPO's noise then fall as they would have in the rest of a run of that length.
    tensorboard, on_validation
        As for :func:`train`.

    Returns
    -------
    Agent

    Raises
    ------
    FileNotFoundError
        If the folder has no checkpoint.
    ValueError
        If the checkpoint is damaged, or ``env`` is not what the run began on.

    Examples
    --------
    >>> import cocomp
    >>> settings = cocomp.PathwiseSettings(steps=3000, validation_episodes=10)
    >>> _ = cocomp.train("CoComp/OneShot-v0", settings, out="run")
    >>> cocomp.resume("run", steps=9000).description["steps_done"] >= 9000
    True
    """
    hyperparameters = {} if steps is None else {"steps": steps}
    return resume_as_asked(Path(out), env, hyperparameters, None, tensorboard, on_validation)


def resume_as_asked(
    out: Path,
    env: object,
    hyperparameters: Mapping[str, object],
    seed: int | None,
    tensorboard: bool,
    on_validation: OnValidation | None,
) -> Agent:
    """:func:`resume` for a command that may repeat its scenario, settings and seed, and only add steps."""
    run = read_checkpoint(out, *(() if env is None else (model.scenario for model in models_of(env))))
    stored, algorithm = dataclasses.asdict(run.settings), run.settings.algorithm
    if hyperparameters.get("algorithm", algorithm) != algorithm:
        raise InputError(
            f"the run in {out} is trained by {algorithm}, and --resume keeps that; leave out the options of "
            f"{hyperparameters['algorithm']}, or start another run"
        )
    asked = dataclasses.asdict(settings_from({**stored, **hyperparameters})) | {
        "seed": run.seed if seed is None else seed
    }
    if asked["steps"] > stored["steps"]:
        stored["steps"] = asked["steps"]
        run.settings = dataclasses.replace(run.settings, steps=asked["steps"])
    for name, value in (stored | {"seed": run.seed}).items():
        if asked[name] != value:
            raise InputError(
                f"the run in {out} has {name}={value}, and --resume keeps its settings and schedule; "
                f"leave out {name}={asked[name]}, or start another run"
            )
    if run.steps_done >= run.settings.total_steps:
        log.info("The run is finished. To train it further, raise its total with --steps.")
    log.info("Resuming %s at %s of %s steps.", out, f"{run.steps_done:,}", f"{run.settings.total_steps:,}")
    with _locked(out):
        return _run_training(run, out, tensorboard, on_validation)


def _check_tensorboard(wanted: bool, folder: Path | None) -> None:
    if wanted and folder is None:
        raise InputError("tensorboard needs a folder to write to; pass out too")
    if wanted and find_spec("tensorboard") is None:
        raise InputError("TensorBoard is an optional extra. Install it with: pip install tensorboard")


def _run_training(
    run: Run, folder: Path | None, tensorboard: bool, on_validation: OnValidation | None
) -> Agent:
    _check_tensorboard(tensorboard, folder)
    for leftover in folder.glob(".*.partial") if folder else ():  # of a write that was killed
        leftover.unlink()
    with long_task("Training", expected_seconds(run), shorten="fewer --steps"):
        callback = TrainingCallback(run, folder, tensorboard, on_validation)
        with callback.resources:
            actor = trainer_of(run.settings).learn(run, callback)
        agent = callback.final_agent(actor)
    if folder is not None:
        agent.save(folder, overwrite=True)
    return agent
