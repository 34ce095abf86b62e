"""Stepping a user's wrapped environment for the rollout loop, and leaving it as it was."""

import copy
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from cocomp_base.errors import InputError
from cocomp_env._rollout.context import EnvContext
from cocomp_env._rollout.loop import EpisodeRecorder, Recording, Rows, Steps
from cocomp_env._wrapper_utils import (
    Env,
    has_workers,
    inner_attr,
    is_recorder,
    is_transparent,
    map_workers,
    wrapper_stacks,
)

# The public attributes with which Stable-Baselines3 and Gymnasium freeze running statistics.
_SWITCHES = ("training", "update_running_mean")
# By class: a monitor writes no file and may be reset at any time, and scaled rewards stay multiples.
_SETTINGS: dict[str, dict[str, object]] = {
    "Monitor": {"results_writer": None, "allow_early_resets": True},
    "VecMonitor": {"results_writer": None},
    "VecNormalize": {"clip_reward": np.inf},
}
# Rewards are multiples of ours if the cosine between the two series is within this of 1.
_REWARD_ROUNDING = 1e-10

#: A function that is told the rewards of each step, outside the wrappers.
OnReward = Callable[[Any], None]


def wrapped_steps(context: EnvContext, recording: Recording, reward: str | None) -> Steps:
    """The user's environment, whose innermost environments run the recording's episodes with this reward."""
    with _eval_mode(context.env) as frozen:
        masking = {}
        for stack in wrapper_stacks(frozen):
            core, present = stack[-1], stack[-1]._simulator
            recorder = EpisodeRecorder(
                recording, len(present.all_indices), reward if present.reward else None
            )
            recorder.paths.update({env_idx: [] for env_idx in present.paths})  # for render
            core._simulator, core._model = recorder, recording.sample.model
            for layer in [layer for layer in stack if "action_masks" in dir(layer)][:1]:
                masking[id(layer)] = layer.action_masks
        recording.action_masks = list(masking.values())
        on_reward = _reward_check(context.wrappers(), recording) if context.wrappers() else lambda _: None
        yield from _steps_of(frozen)(frozen, recording.sample.seed, on_reward)


def _reward_check(wrappers: list[str], recording: Recording) -> OnReward:
    """Watch whether each sub-environment's rewards outside the wrappers stay a multiple of its own."""
    count = sum(len(recorder.rewards) for recorder in recording.recorders)
    sums = np.zeros((3, count))
    caveat = (
        f"The rewards outside {', '.join(wrappers)} are not a multiple of the environment's own. The cost "
        "and the oracle leave that change out. To make it part of the problem, write a cocomp.Model."
    )

    def compare(rewards: Any) -> None:
        ours, rewards = np.concatenate([each.rewards for each in recording.recorders]), np.ravel(rewards)
        # Where users act alone, several consecutive rows belong to one sub-environment.
        theirs = np.bincount(np.arange(len(rewards)) * count // len(rewards), rewards, count)
        sums[:] += ours * theirs, ours * ours, theirs * theirs
        for recorder in recording.recorders:
            recorder.rewards[:] = 0.0
        aligned = sums[0] >= (1 - _REWARD_ROUNDING) * np.sqrt(sums[1] * sums[2])
        recording.caveats = [] if (aligned & ((sums[1] > 0) == (sums[2] > 0))).all() else [caveat]

    return compare


@contextmanager
def _eval_mode(env: Env) -> Iterator[Env]:
    """The environment with frozen statistics, writing nothing, and wholly in this process.

    The wrappers themselves are stepped, and not copies, because a user's function may refer to one. Their
    attributes are put back afterwards, so that neither training nor the next policy's score is disturbed.
    """
    layers = {id(layer): layer for stack in wrapper_stacks(env) for layer in stack}
    stepped = [layer for layer in layers.values() if not has_workers(layer) and not is_recorder(layer)]
    saved = [(layer, dict(vars(layer))) for layer in stepped]
    shared = layers | {
        id(kept): kept for _, state in saved for kept in map(state.get, ("_simulator", "_model"))
    }
    try:
        for layer, attributes in saved:
            settings: dict[str, object] = {
                name: False for name in _SWITCHES if name in dir(layer) and getattr(layer, name) is True
            }
            for kind in type(layer).__mro__:
                settings |= _SETTINGS.get(kind.__name__, {})
            for name, value in attributes.items():
                with suppress(Exception):  # an open file, for example, can only be shared
                    setattr(layer, name, copy.deepcopy(value, shared))
            if name := inner_attr(layer):
                settings[name] = _stepped(getattr(layer, name))
            for name, value in settings.items():
                setattr(layer, name, value)
        yield _stepped(env)
    finally:
        for layer, attributes in saved:
            for name in vars(layer).keys() - attributes.keys():
                delattr(layer, name)
            vars(layer).update(attributes)


def _stepped(env: Env) -> Env:
    """What evaluation steps in place of an environment, or of a list of them."""
    if isinstance(env, list):
        return [_stepped(each) for each in env]
    if has_workers(env):
        return _local_copy(env)
    return _stepped(getattr(env, str(inner_attr(env)))) if is_recorder(env) else env


def _local_copy(env: Env) -> Env:
    """A vector environment in this process, with copies of the sub-environments of worker processes.

    Stepping the workers themselves would add the test episodes to the logs and statistics of a training.
    """
    copies = map_workers(env, _pickled) if is_transparent(env) else [f"{type(env).__name__} changes them"]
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

    try:
        with _eval_mode(env) as frozen:
            return cloudpickle.dumps(frozen)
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


def _steps_of(env: Env) -> Callable[[Env, int, OnReward], Steps]:
    if isinstance(env, gym.Env | VectorEnv):
        return _gymnasium_steps if isinstance(env, gym.Env) else _vector_steps
    if hasattr(env, "agent_iter"):
        raise InputError(
            "a wrapped AEC environment, whose users take turns, cannot be scored. Apply the wrappers to "
            "cocomp.parallel_env() itself, or pass pettingzoo.utils.aec_to_parallel(env)"
        )
    return _sb3_steps if hasattr(env, "step_wait") else _pettingzoo_steps


def _gymnasium_steps(env: Env, seed: int, on_reward: OnReward) -> Steps:
    (observation, _), start = env.reset(seed=seed), True
    while True:
        actions = yield stack(env.observation_space, [observation]), np.array([start])
        observation, reward, terminated, truncated, _ = env.step(actions[0])
        on_reward(reward)
        if start := bool(terminated or truncated):
            observation, _ = env.reset()


def _vector_steps(env: Env, seed: int, on_reward: OnReward) -> Steps:
    (observations, _), starts = env.reset(seed=seed), np.ones(env.num_envs, np.bool_)
    mode, ended = _autoreset_mode(env), ~starts
    while True:
        observations, rewards, terminated, truncated, _ = env.step((yield observations, starts))
        on_reward(rewards)
        ended_before, ended = ended, np.logical_or(terminated, truncated)
        starts = ended_before if mode is AutoresetMode.NEXT_STEP else ended
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})


def _sb3_steps(env: Env, seed: int, on_reward: OnReward) -> Steps:
    with suppress(AttributeError):  # SuperSuit's cannot be seeded
        env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, np.bool_)
    while True:
        observations, rewards, dones, _ = env.step((yield observations, starts))
        on_reward(rewards)
        starts = np.asarray(dones, np.bool_)


def _pettingzoo_steps(env: Env, seed: int, on_reward: OnReward) -> Steps:
    """Each user has a row."""
    (observations, _), users, start = env.reset(seed=seed), env.possible_agents, True
    while True:
        batch = stack(env.observation_space(users[0]), [observations[user] for user in users])
        actions = yield batch, np.full(len(users), start)
        observations, rewards, terminated, truncated, _ = env.step(dict(zip(users, actions, strict=True)))
        on_reward(list(rewards.values()))
        if start := all(terminated[user] or truncated[user] for user in users):
            observations, _ = env.reset()
