"""The scenario key ``sampler``: a user's function that changes each instance before it is run."""

import dataclasses
import inspect
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from cocomp_base.errors import InputError
from cocomp_base.keys import Key
from cocomp_base.plugins import Plugin, PluginError, source_location, wrap_user_errors
from oracle import Instance, Network

SAMPLER_KEY = Key(
    None, "a function sampler(instance, rng) that returns the instance to run, or its name as file.py:name"
)
AnyInstance = Instance | Network
# The fields that a sampler may change, and the sizes that it must keep.
_RANDOM_FIELDS = ("duration_s", "arrival_bits", "availability", "channel_gain")
_SIZES = {Instance: ("deadline_s",), Network: ("slots", "users", "helpers", "duration_s")}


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


class Sampler:
    """A user's sampler, loaded, with the checks on what it returns."""

    def __init__(self, given: object) -> None:
        self.name, self._given, self._folder, self._calls = sampler_name(given), given, str(Path.cwd()), 0
        self.source = source_of(self.function)
        if not callable(self.function):
            raise InputError(
                f"sampler must be a function sampler(instance, rng), or its name as file.py:name or "
                f"module:name; got {given!r:.60}"
            )

    @cached_property
    def function(self) -> Any:
        plugin = Plugin.parse(self._given, Path(self._folder))
        return plugin.load() if plugin else self._given

    @cached_property
    def _takes_split(self) -> bool:
        return "split" in inspect.signature(self.function).parameters

    def __getstate__(self) -> dict[str, object]:
        # Another process may be unable to import a file's function by its module's name, so it loads it.
        return {name: value for name, value in vars(self).items() if name != "function"}

    def __call__(self, instance: AnyInstance, key: np.uint64, split: str, episode: int) -> AnyInstance:
        """Apply the sampler to one episode of the series whose random key is ``key``."""
        where = f"in episode {episode} of the {split} split"

        def call() -> Any:
            with wrap_user_errors(f"the sampler {self.name}, {where},"):
                options = {"split": split} if self._takes_split else {}
                return self.function(instance, np.random.default_rng([int(key), episode]), **options)

        result = call()
        problem = _forbidden_change(instance, result)
        self._calls += 1
        # Repeating every call would double the cost, so the first few are repeated, and then ever fewer.
        if not problem and (self._calls <= 4 or self._calls.bit_count() == 1) and call() != result:
            problem = (
                "gave two different instances for the same seed. Take all random numbers from its argument "
                "rng, and keep no state between calls"
            )
        if problem:
            raise PluginError(f"the sampler {self.name}{source_location(self.function)}, {where}, {problem}")
        return result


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
