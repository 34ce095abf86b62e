"""Stepping a user's wrapped environment for the rollout loop, and leaving it as it was."""

import copy
import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from operator import getitem

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from cocomp_base.errors import InputError
from cocomp_env._rollout.loop import EpisodeRecorder, Recording, Rows, Steps
from cocomp_env._wrapper_utils import Env, effect_of, has_workers, inner_attr, map_workers, wrapper_stacks

# The switches with which Stable-Baselines3 and Gymnasium freeze running statistics.
_SWITCHES = ("training", "update_running_mean")


def wrapped_steps(env: Env, recording: Recording, reward: str | None) -> Steps:
    """The user's environment, whose innermost environments run the recording's episodes with this reward."""
    with _eval_mode(env) as frozen:
        for *_, core in wrapper_stacks(frozen):
            present = core._simulator
            recorder = EpisodeRecorder(
                recording, len(present.all_indices), reward if present.reward else None
            )
            recorder.paths.update({env_idx: [] for env_idx in present.paths})  # for render
            core._simulator, core._model = recorder, recording.sample.model
        if isinstance(frozen, gym.Env):
            yield from _gymnasium_steps(frozen, recording.sample.seed)
        elif isinstance(frozen, VectorEnv):
            yield from _vector_steps(frozen, recording.sample.seed)
        elif hasattr(frozen, "step_wait"):
            yield from _sb3_steps(frozen, recording.sample.seed)
        else:
            yield from _pettingzoo_steps(frozen, recording.sample.seed)


@contextmanager
def _eval_mode(env: Env) -> Iterator[Env]:
    """The environment with frozen statistics, without its monitors, and wholly in this process.

    The wrappers themselves are stepped, and not copies, because a user's function may refer to one. Their
    attributes are put back afterwards, so that neither training nor the next policy's score is disturbed.
    """
    layers = {id(layer): layer for stack in wrapper_stacks(env) for layer in stack}
    saved = [(layer, dict(vars(layer))) for layer in layers.values() if _is_stepped(layer)]
    shared = layers | {
        id(kept): kept for _, state in saved for kept in map(state.get, ("_simulator", "_model"))
    }
    try:
        for layer, attributes in saved:
            for name, value in attributes.items():
                with suppress(Exception):  # an open file, for example, can only be shared
                    setattr(layer, name, copy.deepcopy(value, shared))
            for name in _SWITCHES:
                if getattr(layer, name, None) is True:
                    setattr(layer, name, False)
            if name := inner_attr(layer):
                setattr(layer, name, _stepped(getattr(layer, name)))
        yield _stepped(env)
    finally:
        for layer, attributes in saved:
            for name in vars(layer).keys() - attributes.keys():
                delattr(layer, name)
            vars(layer).update(attributes)


def _is_stepped(layer: Env) -> bool:
    return not has_workers(layer) and effect_of(layer) != "monitor"


def _stepped(env: Env) -> Env:
    """What evaluation steps in place of an environment, or of a list of them."""
    if isinstance(env, list):
        return [_stepped(each) for each in env]
    if has_workers(env):
        return _local_copy(env)
    return env if _is_stepped(env) else _stepped(env.venv if inner_attr(env) == "venv" else env.env)


def _local_copy(env: Env) -> Env:
    """A vector environment in this process, with copies of the sub-environments of worker processes."""
    copies = map_workers(env, _pickled)
    if errors := [answer for answer in copies if isinstance(answer, str)]:
        raise InputError(
            f"the wrappers in the worker processes cannot be copied ({errors[0]}). Evaluate on the same "
            "wrappers in a DummyVecEnv or a SyncVectorEnv"
        )
    factories = [lambda pickled=pickled: pickle.loads(pickled) for pickled in copies]
    if isinstance(env, VectorEnv):
        return SyncVectorEnv(factories, autoreset_mode=_autoreset_mode(env))
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(list(factories))


def _pickled(env: Env) -> bytes | str:
    """A worker's environment in evaluation mode, or why it cannot be copied."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, part: object) -> object:
            # A wrapper's lambda may hold the monitor that it wraps, and so that monitor's open file.
            if isinstance(part, gym.Wrapper) and effect_of(part) == "monitor":
                return getitem, ([part.env], 0)
            return super().reducer_override(part)

    try:
        with _eval_mode(env) as frozen:
            Pickler(file := io.BytesIO()).dump(frozen)
        return file.getvalue()
    except Exception as error:
        return str(error)


def _autoreset_mode(env: VectorEnv) -> AutoresetMode:
    # Gymnasium 1.1 to 1.3 keep the mode in metadata that environments may share, so the attribute is safer.
    # SuperSuit's environments state no mode, and reset in the same step.
    base = env.unwrapped
    return getattr(base, "autoreset_mode", base.metadata.get("autoreset_mode", AutoresetMode.SAME_STEP))


def stack(space: gym.Space[object], items: list[object]) -> Rows:
    """Observations or actions of a space as one batch."""
    empty: Rows = create_empty_array(space, len(items))
    return concatenate(space, items, empty)


def _gymnasium_steps(env: Env, seed: int) -> Steps:
    (observation, _), start = env.reset(seed=seed), True
    while True:
        actions = yield stack(env.observation_space, [observation]), np.array([start])
        observation, _, terminated, truncated, _ = env.step(actions[0])
        if start := bool(terminated or truncated):
            observation, _ = env.reset()


def _vector_steps(env: Env, seed: int) -> Steps:
    (observations, _), starts = env.reset(seed=seed), np.ones(env.num_envs, np.bool_)
    mode, ended = _autoreset_mode(env), ~starts
    while True:
        observations, _, terminated, truncated, _ = env.step((yield observations, starts))
        ended_before, ended = ended, np.logical_or(terminated, truncated)
        starts = ended_before if mode is AutoresetMode.NEXT_STEP else ended
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})


def _sb3_steps(env: Env, seed: int) -> Steps:
    with suppress(AttributeError):  # SuperSuit's cannot be seeded
        env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, np.bool_)
    while True:
        observations, _, dones, _ = env.step((yield observations, starts))
        starts = np.asarray(dones, np.bool_)


def _pettingzoo_steps(env: Env, seed: int) -> Steps:
    """Each user has a row."""
    (observations, _), users, start = env.reset(seed=seed), env.possible_agents, True
    while True:
        batch = stack(env.observation_space(users[0]), [observations[user] for user in users])
        actions = yield batch, np.full(len(users), start)
        observations, _, terminated, truncated, _ = env.step(dict(zip(users, actions, strict=True)))
        if start := all(terminated[user] or truncated[user] for user in users):
            observations, _ = env.reset()
