"""Keys that users set, each declared once: its default, unit, range and meaning."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.units import in_si


@dataclass(frozen=True)
class Key:
    """The declaration of one setting.

    Attributes:
        unit: For a number, a unit of :mod:`cocomp_base.units`, or ``""`` if it has none.
        check: Takes the key's name and a value in SI, and returns the value to keep or raises ValueError.
        real: Whether its value is a single float or ``None``.
        always_stored: Whether files hold it even at its default. If not, a release that lacks the key
            refuses only the files that use it.
    """

    default: object
    meaning: str
    unit: str | None = None
    check: Callable[[str, object], Any] = lambda name, value: value
    real: bool = False
    always_stored: bool = True

    def parse(self, name: str, value: object) -> object:
        """Convert a text such as ``"20 ms"`` to SI. Other values pass through."""
        return value if self.unit is None else in_si(name, value, self.unit)

    def field(self, *, shown: bool = True, **changes: Any) -> Any:
        """This key as a dataclass's field, perhaps with another ``default`` or ``meaning``."""
        key = dataclasses.replace(self, **changes)
        return dataclasses.field(default=key.default, repr=shown, metadata={"key": key})


def quantity(
    default: float | None,
    unit: str,
    meaning: str,
    *,
    positive: bool = False,
    optional: bool = False,
    most: float = checks.LARGEST,
) -> Key:
    """A float from 0 to ``most``. A default of ``None`` makes it optional."""

    def check(name: str, value: object) -> object:
        number = checks.number(name, value, positive=positive, optional=optional or default is None)
        if number is not None and number > most:
            raise InputError(f"{name} may be 0 to {most:g}; got {number:g}")
        return number

    return Key(default, meaning, unit, check, real=True)


def count(default: int, meaning: str, least: int, most: int) -> Key:
    def check(name: str, value: object) -> int:
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.integer(name, value, least, most)

    return Key(default, meaning, "", check)


def option(meaning: str, *allowed: str) -> Key:
    """One of some words; the first is the default."""
    return Key(allowed[0], meaning, None, lambda name, value: checks.choice(name, value, allowed))


def keys_of(declared: Any) -> dict[str, Key]:
    """The keys of the fields that come from :meth:`Key.field`. A user's subclass may have other fields."""
    return {
        field.name: field.metadata["key"] for field in dataclasses.fields(declared) if "key" in field.metadata
    }
