"""The scenario key ``sampler``: a user's function that changes each instance before it is run."""

import dataclasses
import hashlib
import inspect
import math
import os
from collections.abc import Mapping
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_base.keys import Key
from cocomp_base.plugins import Plugin, PluginError, source_location, wrap_user_errors
from oracle import Instance, Network

SAMPLER_KEY = Key(
    None, "a function sampler(instance, rng) that returns the instance to run, or its name as file.py:name"
)
AnyInstance = Instance | Network
#: An entry of ``sampler_kwargs`` can be set on its own, by its name after this prefix.
ENTRY = "sampler_kwargs."
_NOT_STORED, _MOST_STORED_ITEMS = "not stored: ", 1000
# The fields that a sampler may change, and the sizes that it must keep.
_RANDOM_FIELDS = ("duration_s", "arrival_bits", "availability", "channel_gain")
_SIZES = {Instance: ("deadline_s",), Network: ("slots", "users", "helpers", "duration_s")}


def _checked_kwargs(name: str, value: object) -> dict[str, Any] | None:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a table of arguments; set one as {ENTRY}NAME. Got {value!r:.60}")
    return dict(value) if value else None


SAMPLER_KWARGS_KEY = Key(None, "a table of further arguments for the sampler", check=_checked_kwargs)


def with_entries(changes: dict[str, Any], kwargs: Mapping[str, Any] | None) -> dict[str, Any]:
    """Changes to a scenario that has these ``sampler_kwargs``, with single entries put into that table."""
    entries = {name.removeprefix(ENTRY): value for name, value in changes.items() if name.startswith(ENTRY)}
    others = {name: value for name, value in changes.items() if not name.startswith(ENTRY)}
    table = _checked_kwargs("sampler_kwargs", others.get("sampler_kwargs", kwargs)) or {}
    return others | {"sampler_kwargs": table | entries} if entries else others


def fixed_fields(kind: type[AnyInstance]) -> list[str]:
    """The names of an instance's constants."""
    return [field.name for field in dataclasses.fields(kind) if field.name not in _RANDOM_FIELDS]


class RecordedSampler(str):
    """The name of a sampler as a stored file gives it. It is never imported, since that would run code."""

    def refusal(self) -> ValueError:
        return InputError(
            f"this scenario was stored with the sampler {self}, and cocomp never imports code that a stored "
            "file names. Give it again with --scenario RUN --set sampler=FILE.py:NAME, with the run's folder "
            "as RUN, or do without it by sampler=none. In Python, pass a scenario that has the sampler"
        )


def _definition(sampler: Any) -> Any:
    """The function or class whose code a sampler runs."""
    while isinstance(sampler, partial):
        sampler = sampler.func
    return sampler if hasattr(sampler, "__qualname__") else type(sampler)


def sampler_name(sampler: object) -> str:
    """The name by which files and messages refer to a sampler."""
    if isinstance(sampler, str):
        return sampler
    return f"{_definition(sampler).__module__}:{_definition(sampler).__qualname__}"


def source_of(sampler: object) -> str:
    """The source code of a function or callable object; empty if Python does not have it."""
    try:
        return inspect.getsource(_definition(sampler))
    except (OSError, TypeError):
        return ""


def stored_kwargs(sampler: object, kwargs: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """A sampler's further arguments as JSON values, with those that a ``partial`` has bound."""
    bound = dict(enumerate(sampler.args)) | sampler.keywords if isinstance(sampler, partial) else {}
    return {str(name): _stored(value) for name, value in (bound | dict(kwargs or {})).items()} or None


def _stored(value: Any) -> Any:
    """A value as JSON or, if it has no such form, a text that tells it from others."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | str | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list | tuple) and len(value) <= _MOST_STORED_ITEMS:
        return list(map(_stored, value))
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        return {name: _stored(each) for name, each in value.items()}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype != object:
        return f"{_NOT_STORED}array {hashlib.sha256(array.tobytes()).hexdigest()[:20]}"
    return _NOT_STORED + (
        str(value) if isinstance(value, float | os.PathLike | date) else sampler_name(value)
    )


def split_position(result: Any) -> tuple[Any, Floats | None]:
    """The instance that a sampler returned, and its windows' positions in a recording if it gave any."""
    if not (isinstance(result, tuple) and len(result) == 2):
        return result, None
    position = np.ravel(result[1])
    if not (position.size and position.dtype.kind in "iuf" and np.all((position >= 0) & (position <= 1))):
        raise InputError(
            f"a position is a window's place in the recording, from 0 to 1; got {result[1]!r:.40}"
        )
    return result[0], position.astype(np.float64)


def stacked_positions(positions: list[Floats | None], name: str) -> Floats | None:
    """The positions of some episodes, with a column for each window."""
    if len({0 if position is None else len(position) for position in positions}) > 1:
        raise PluginError(f"{name} must return the same number of positions in every episode, or never any")
    return None if positions[0] is None else np.array(positions)


class Sampler:
    """A user's sampler, loaded, with the checks on what it returns."""

    def __init__(self, given: object, kwargs: Mapping[str, Any] | None) -> None:
        self.name, self._given, self._folder = sampler_name(given), given, str(Path.cwd())
        self.source = source_of(self.function)
        if not callable(self.function):
            raise InputError(
                f"sampler must be a function sampler(instance, rng), or its name as file.py:name or "
                f"module:name; got {given!r:.60}"
            )
        self.takes_split, self._repeats = "split" in inspect.signature(self.function).parameters, False
        self._kwargs = self._usable(kwargs or {})
        self.stored_kwargs = stored_kwargs(self.function, self._kwargs)

    def _usable(self, kwargs: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments to pass. Those that a file could not store must be bound by the sampler itself."""
        bound = stored_kwargs(self.function, None) or {}
        lost = [name for name, value in kwargs.items() if _NOT_STORED in repr(value)]
        for name in lost:
            if bound.get(name) != kwargs[name]:
                raise InputError(f"files cannot store {ENTRY}{name}; give it again, in Python")
        usable = {name: value for name, value in kwargs.items() if name not in lost}
        try:
            inspect.signature(self.function, follow_wrapped=False).bind(
                0, 0, **{"split": 0} if self.takes_split else {}, **usable
            )
        except TypeError as error:
            raise PluginError(
                f"the sampler {self.name}{source_location(self.function)} cannot be called with an instance, "
                f"rng and the sampler_kwargs {list(usable)}: {error}"
            ) from None
        return usable

    @cached_property
    def function(self) -> Any:
        plugin = Plugin.parse(self._given, Path(self._folder))
        return plugin.load() if plugin else self._given

    def __getstate__(self) -> dict[str, object]:
        # Another process may be unable to import a file's function by its module's name, so it loads it.
        return {name: value for name, value in vars(self).items() if name != "function"}

    def __call__(
        self, instance: AnyInstance, key: np.uint64, split: str, episode: int
    ) -> tuple[AnyInstance, Floats | None]:
        """One episode of the series whose random key is ``key``, with its positions in a recording."""
        where = f"in episode {episode} of the {split} split"

        def call() -> tuple[Any, Floats | None]:
            with wrap_user_errors(f"the sampler {self.name}, {where},"):
                options = self._kwargs | ({"split": split} if self.takes_split else {})
                rng = np.random.default_rng([int(key), episode])
                return split_position(self.function(instance, rng, **options))

        result, position = call()
        problem = _forbidden_change(instance, result)
        # No score relies on this check, but a sampler that ignores the seed makes a study irreproducible.
        if not problem and not self._repeats and call()[0] != result:
            problem = (
                "gave two different instances for the same seed. Take all random numbers from its argument "
                "rng, and keep no state between calls"
            )
        if problem:
            raise PluginError(f"the sampler {self.name}{source_location(self.function)}, {where}, {problem}")
        self._repeats = True
        return result, position


def changed_sizes(before: AnyInstance, after: AnyInstance) -> list[str]:
    """The first size or length of time in which two instances differ beyond rounding, if there is one."""
    for name in _SIZES[type(before)]:
        old, new = getattr(before, name), getattr(after, name)
        if old is not new and np.any(abs(new - old) > 1e-10 * old):
            return [name]
    return []


def _forbidden_change(before: AnyInstance, after: object) -> str | None:
    kind = type(before)
    if not isinstance(after, kind):
        return (
            f"returned {after!r:.40}. It must return the {kind.__name__} to run, as in instance.replace(...)"
        )
    for name in changed_sizes(before, after):
        old, new = getattr(before, name), getattr(after, name)
        return f"changed {name} from {old!s:.30} to {new!s:.30}. Set the size in the scenario instead"
    for name in fixed_fields(kind):
        old, new = getattr(before, name), getattr(after, name)
        if old is not new and not (np.array_equal(old, new) if isinstance(old, np.ndarray) else old == new):
            return (
                f"changed the constant {name}. A sampler may change arrival_bits, availability and "
                "channel_gain, with instance.replace(...); set constants in the scenario instead"
            )
    return None
