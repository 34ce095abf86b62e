"""Calling a user's policy: with its memory, in batches if it takes them, and behind its wrappers."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from cocomp_base.arrays import BoolArray
from cocomp_base.plugins import PluginError, source_location, wrap_user_errors
from cocomp_env._internal import EnvContext, SystemModel


class _TakesNoBatchesError(Exception):
    """A ``predict`` answered a batch with a single action."""


def _takes(function: Callable[..., Any], name: str, *, among_any: bool) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled code has no signature
        return among_any
    return name in parameters or (among_any and any(p.kind is p.VAR_KEYWORD for p in parameters.values()))


def _row(batch: Any, index: int) -> Any:
    if isinstance(batch, dict):
        return {name: _row(part, index) for name, part in batch.items()}
    return tuple(_row(part, index) for part in batch) if isinstance(batch, tuple) else batch[index]


@dataclass(frozen=True)
class UserPolicy:
    """An object with Stable-Baselines3's ``predict``, or a function of one observation.

    In a PettingZoo environment all users share it, unless it is a dict of one for each.

    Attributes:
        setup: The environment whose wrappers it plays behind.
        plugged: Whether it was named as a plug-in, so that its errors become one message.
        maker: What made it for its scenario, and can for another.
    """

    name: str
    policy: Any
    setup: EnvContext
    plugged: bool = False
    maker: Any = None

    def play(
        self, model: SystemModel, split: str, seed: int, first: int, count: int, *watching: Any
    ) -> dict[str, NDArray[Any]]:
        """Its outcomes on some of a seed's instances, in one pass, so that its rows and memory stay whole."""
        deal = (
            model.without_history(len(self.setup.model.observation_names)),
            split,
            seed,
            first,
            count,
            *watching,
        )
        team = self.policy if isinstance(self.policy, Mapping) else {}
        members = [replace(self, name=user, policy=team[user]) for user in self.setup.users if team] or [self]
        with (
            wrap_user_errors(self.name) if self.plugged else nullcontext()
        ):  # its wrappers are the user's code too
            if all(hasattr(member.policy, "predict") for member in members):
                with suppress(_TakesNoBatchesError):
                    rows = int(np.clip(500_000 // model.work_per_instance, 1, min(count, 1024)))
                    return self.setup.play(_sharing([_Caller(own).together for own in members]), rows, *deal)
            return self.setup.play(_sharing([_Caller(own).in_turn for own in members]), 1, *deal)


def _sharing(acts: list[Callable[[Any, BoolArray], Any]]) -> Callable[[Any, BoolArray], Any]:
    """Deal the rows in turn to several policies."""

    def act(observations: Any, starts: BoolArray) -> NDArray[Any]:
        parts = [own(observations[i :: len(acts)], starts[i :: len(acts)]) for i, own in enumerate(acts)]
        return np.stack(parts, axis=1).reshape(len(starts), -1)

    return act if len(acts) > 1 else acts[0]


class _Caller:
    """One pass's calls, and the memory between them."""

    def __init__(self, own: UserPolicy) -> None:
        predicts = hasattr(own.policy, "predict")
        self._own, self._space, self._predicts = own, own.setup.spaces()[1], predicts
        self._function = own.policy.predict if predicts else own.policy
        offered = ("state", "episode_start", "deterministic") if predicts else ("episode_start",)
        self._options = [name for name in offered if _takes(self._function, name, among_any=predicts)]
        self._states: dict[int | None, Any] = {}

    def _ask(self, observation: Any, starts: Any, row: int | None) -> Any:
        options = {"state": self._states.get(row), "episode_start": starts, "deterministic": True}
        answer = self._function(observation, **{name: options[name] for name in self._options})
        paired = isinstance(answer, tuple) and len(answer) == 2
        paired = paired and (isinstance(self._space, Discrete) or answer[1] is None or np.ndim(answer[0]) > 0)
        action, self._states[row] = answer if paired else (answer, None)
        return action

    def together(self, observations: Any, starts: BoolArray) -> NDArray[Any]:
        first = not self._states
        actions = self._numbers(self._ask(observations, starts.copy(), None))
        if first and actions.shape == self._space.shape:
            raise _TakesNoBatchesError
        return self._checked(actions, (len(starts), *self._space.shape))

    def in_turn(self, observations: Any, starts: BoolArray) -> NDArray[Any]:
        if len(starts) > 1 and not self._predicts and self._options:
            raise PluginError(
                f"{self._own.name} keeps a memory, and would meet {len(starts)} episodes at once; pair it "
                "with a single environment, or give it a predict that keeps a memory for each row"
            )
        actions = []
        for row, start in enumerate(starts.tolist()):
            answer = self._ask(_row(observations, row), np.array([start]) if self._predicts else start, row)
            actions.append(self._checked(self._numbers(answer), self._space.shape))
        return np.array(actions)

    def _numbers(self, answer: Any) -> NDArray[Any]:
        try:
            actions = np.asarray(answer)
        except (TypeError, ValueError, RuntimeError):
            actions = np.asarray(None)
        if actions.dtype.kind not in "biuf":
            raise self._refusal(f"action must be numbers of shape {self._space.shape}; got {answer!r:.60}")
        return actions

    def _checked(self, actions: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        if actions.shape != shape:
            hint = (
                ""
                if actions.dtype.kind == "f"
                else ". A discrete policy plays as (policy, its wrapped environment)"
            )
            raise self._refusal(f"action must have shape {shape}; got shape {actions.shape}{hint}")
        if np.isnan(actions).any():
            raise self._refusal("action holds NaN; look for a division by an observation that is 0")
        return actions

    def _refusal(self, problem: str) -> ValueError:
        return PluginError(f"{self._own.name}{source_location(self._function)}: {problem}")
