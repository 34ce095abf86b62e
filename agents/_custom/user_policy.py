"""Calling a user's policy: with its recurrent state, in batches if it takes them, and behind its wrappers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from cocomp_base.arrays import BoolArray, Indices
from cocomp_base.plugins import PluginError, source_location
from cocomp_base.progress import log
from cocomp_env._internal import (
    Act,
    Advance,
    EnvContext,
    Paths,
    Recording,
    Results,
    Rows,
    Sample,
    passes_on_regret,
    run_episodes,
    simulator_steps,
    wrapped_steps,
)


class _NotBatchedError(Exception):
    """A ``predict`` answered a batch with a single action."""


def user_rollout(
    name: str, policy: Any, context: EnvContext, sample: Sample, paths: Paths, advance: Advance
) -> Results:
    """Run the whole sample in one pass. Row i stays one sub-environment, which restarts when it ends.

    ``policy`` has Stable-Baselines3's ``predict``, or is a function of one observation. Where users act alone
    they all share it, unless it is a dict with one for each.
    """
    sample = sample._replace(model=sample.model.without_history(len(context.model.observation_names)))
    policies = policy if isinstance(policy, Mapping) else {name: policy}
    # Wrappers get the regret reward only if they pass it on, which makes the policy non-causal.
    shows_regret = context.reward == "regret" and passes_on_regret(context, sample.split)
    reward = "regret" if shows_regret else "cost" if context.wrappers() else None

    def run(n_envs: int, batched: bool) -> Results:
        recording = Recording(sample, paths, saw_future=shows_regret)
        callers = [
            _Caller(*named, context, recording, slice(i, None, len(policies)))
            for i, named in enumerate(policies.items())
        ]
        act = _interleaved([caller.batched if batched else caller.row_by_row for caller in callers])
        # An unbatched policy may call fork() on the user's own environment, so that one is stepped.
        if context.wrappers() or (isinstance(context.env, gym.Env) and not batched):
            steps = wrapped_steps(context, recording, reward)
        else:
            act = _per_user(act, sample.model.user_views) if context.users else act
            steps = simulator_steps(recording, n_envs)
        results = run_episodes(act, steps, recording, advance)
        return results | {
            "saw_future": np.array([recording.saw_future]),
            "caveats": np.array(recording.caveats),
        }

    if all(hasattr(each, "predict") for each in policies.values()):
        with suppress(_NotBatchedError):
            return run(
                int(np.clip(500_000 // sample.model.work_per_instance, 1, min(sample.count, 1024))), True
            )
    return run(1, False)


def _rows(batch: Rows, index: int | slice) -> Rows:
    if isinstance(batch, dict):
        return {name: _rows(part, index) for name, part in batch.items()}
    return tuple(_rows(part, index) for part in batch) if isinstance(batch, tuple) else batch[index]


def _interleaved(acts: Sequence[Act]) -> Act:
    """Give row i to policy i modulo their number."""

    def act(observations: Rows, starts: BoolArray) -> Rows:
        shares = [slice(i, None, len(acts)) for i in range(len(acts))]
        parts = [
            each(_rows(observations, rows), starts[rows]) for each, rows in zip(acts, shares, strict=True)
        ]
        return np.stack(parts, axis=1).reshape(len(starts), *parts[0].shape[1:])

    return act if len(acts) > 1 else acts[0]


def _per_user(user_act: Act, views: Indices) -> Act:
    """Split each network's observation into a row for each user, and join the users' actions."""

    def act(observations: Rows, starts: BoolArray) -> Rows:
        rows = observations[:, views].reshape(-1, views.shape[1])
        return user_act(rows, starts.repeat(len(views))).reshape(len(starts), -1)

    return act


def _accepts(function: Callable[..., object], name: str, *, in_kwargs: bool) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code has no signature
        return in_kwargs
    return name in parameters or (in_kwargs and any(p.kind is p.VAR_KEYWORD for p in parameters.values()))


class _Caller:
    """Calls a policy during one rollout, keeps its state between calls, and checks its actions."""

    def __init__(
        self, name: str, policy: Any, context: EnvContext, recording: Recording, rows: slice
    ) -> None:
        self._name, self._space, self._predicts = name, context.spaces()[1], hasattr(policy, "predict")
        self._shape = self._space.shape or ()
        self._function = policy.predict if self._predicts else policy
        offered = ("state", "episode_start", "deterministic") if self._predicts else ("episode_start",)
        self._options = [name for name in offered if _accepts(self._function, name, in_kwargs=self._predicts)]
        self._takes_masks = _accepts(self._function, "action_masks", in_kwargs=False)
        self._recording, self._rows = recording, rows
        self._states: dict[int | None, object] = {}

    def batched(self, observations: Rows, starts: BoolArray) -> Rows:
        first = not self._states
        actions = self._call(observations, starts.copy(), None)
        if first and actions.shape == self._shape:
            raise _NotBatchedError
        return self._checked(actions, (len(starts), *self._shape))

    def row_by_row(self, observations: Rows, starts: BoolArray) -> Rows:
        if len(starts) > 1 and not self._predicts and self._options:
            raise PluginError(
                f"{self._name} keeps a memory, and would meet {len(starts)} episodes at once; pair it "
                "with a single environment, or give it a predict that keeps a memory for each row"
            )
        actions = []
        for row, start in enumerate(starts.tolist()):
            action = self._call(_rows(observations, row), np.array([start]) if self._predicts else start, row)
            actions.append(self._checked(action, self._shape))
        return np.array(actions)

    def _call(self, observation: Rows, starts: BoolArray | bool, row: int | None) -> Rows:
        options = {"state": self._states.get(row), "episode_start": starts, "deterministic": True}
        options = {name: options[name] for name in self._options}
        if self._takes_masks and (methods := self._recording.action_masks):
            masks = np.vstack([method() for method in methods])[self._rows]
            options["action_masks"] = masks if row is None else masks[row]
        elif self._takes_masks and not self._states:
            log.warning("%s takes action_masks, but its environment has no method of that name.", self._name)
        answer = self._function(observation, **options)
        # A tuple of two is (action, state), unless it can only be an action of two numbers.
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        is_pair = is_pair and (
            isinstance(self._space, gym.spaces.Discrete) or answer[1] is None or np.ndim(answer[0]) > 0
        )
        action, self._states[row] = answer if is_pair else (answer, None)
        try:
            actions = np.asarray(action)
        except (TypeError, ValueError, RuntimeError):
            actions = np.asarray(None)
        if actions.dtype.kind not in "biuf":
            raise self._error(f"action must be numbers of shape {self._shape}; got {action!r:.60}")
        return actions

    def _checked(self, actions: Rows, shape: tuple[int, ...]) -> Rows:
        if actions.shape != shape:
            raise self._error(
                f"action must have shape {shape}; got shape {actions.shape}. A policy for discrete actions, "
                "or for one user of a network, needs its environment: pass the pair (policy, env)"
            )
        if np.count_nonzero(np.isnan(actions)):
            raise self._error("action holds NaN; look for a division by an observation that is 0")
        return actions

    def _error(self, problem: str) -> PluginError:
        return PluginError(f"{self._name}{source_location(self._function)}: {problem}")
