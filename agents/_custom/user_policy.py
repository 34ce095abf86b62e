"""Calling a user's policy: with its recurrent state, in batches if it takes them, and behind its wrappers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from cocomp_base.arrays import BoolArray, Indices
from cocomp_base.plugins import PluginError, source_location, wrap_user_errors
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


@dataclass(frozen=True)
class UserPolicy:
    """An object with Stable-Baselines3's ``predict``, or a function of one observation.

    Where users act alone they all share it, unless it is a dict with one for each.

    Attributes:
        context: The environment whose wrappers it runs behind.
        paired: Whether the user gave it together with that environment.
        is_plugin: Whether it was named as ``file.py:name``, so that its errors become one message.
        factory: What made it for its scenario, and can make it for another.
    """

    name: str
    policy: Any
    context: EnvContext
    paired: bool = False
    is_plugin: bool = False
    factory: object = None

    def reporting_errors(self) -> AbstractContextManager[None]:
        return wrap_user_errors(self.name) if self.is_plugin else nullcontext()

    def rollout(self, sample: Sample, paths: Paths, advance: Advance) -> Results:
        """Run the whole sample in one pass. Row i stays one sub-environment, which restarts when it ends.

        The results also hold ``saw_future``, a single flag.
        """
        context = self.context
        sample = sample._replace(model=sample.model.without_history(len(context.model.observation_names)))
        policies = self.policy if isinstance(self.policy, Mapping) else {self.name: self.policy}

        # Wrappers get the regret reward only if they pass it on, which makes the policy non-causal.
        shows_regret = context.reward == "regret" and passes_on_regret(context, sample.split)
        reward = "regret" if shows_regret else "cost" if context.wrappers(rewards=True) else None

        def run(acts: Sequence[Act], n_envs: int, through_env: bool) -> Results:
            act, recording = _interleaved(acts), Recording(sample, paths, saw_future=shows_regret)
            if through_env:
                steps = wrapped_steps(context.env, recording, reward)
            else:
                act = _per_user(act, sample.model.user_views) if context.users else act
                steps = simulator_steps(recording, n_envs)
            results = run_episodes(act, steps, recording, advance)
            return results | {"saw_future": np.array([recording.saw_future])}

        with self.reporting_errors():
            if all(hasattr(policy, "predict") for policy in policies.values()):
                n_envs = int(np.clip(500_000 // sample.model.work_per_instance, 1, min(sample.count, 1024)))
                with suppress(_NotBatchedError):
                    acts = [_Caller(*named, context).batched for named in policies.items()]
                    return run(acts, n_envs, bool(context.wrappers()))
            # Step the user's own environment, because an unbatched policy may call fork() on it.
            acts = [_Caller(*named, context).row_by_row for named in policies.items()]
            return run(acts, 1, bool(context.wrappers()) or isinstance(context.env, gym.Env))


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

    def __init__(self, name: str, policy: Any, context: EnvContext) -> None:
        self._name, self._space, self._predicts = name, context.spaces()[1], hasattr(policy, "predict")
        self._shape = self._space.shape or ()
        self._function = policy.predict if self._predicts else policy
        offered = ("state", "episode_start", "deterministic") if self._predicts else ("episode_start",)
        self._options = [name for name in offered if _accepts(self._function, name, in_kwargs=self._predicts)]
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
        answer = self._function(observation, **{name: options[name] for name in self._options})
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
