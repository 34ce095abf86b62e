"""Costs in joules, for a model whose unit of cost may be another energy, or no energy at all."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cocomp_base.errors import InputError
from cocomp_base.statistics import Interval


class NoEnergyError(InputError, AttributeError):
    """A cost was asked for in joules. It is an AttributeError too, so that ``hasattr`` works."""


def in_joules(value: Any, name: str, unit: str, joules_per_unit: float | None) -> Any:
    """A cost, an array of costs or an interval. ``name`` is the attribute that has it in ``unit``."""
    if joules_per_unit is None:
        raise NoEnergyError(f"this model's unit of cost, {unit!r}, is no energy; use {name} for {name}_j")
    if value is None or joules_per_unit == 1:
        return value
    if isinstance(value, list | tuple):
        return type(value)(end * joules_per_unit for end in value)
    return value * joules_per_unit


class Difference(NamedTuple):
    """One policy's mean cost less another's on the same instances, with its paired 95% interval."""

    mean_j: float
    ci_j: Interval

    @property
    def mean(self) -> float:
        return self.mean_j

    @property
    def ci(self) -> Interval:
        return self.ci_j


@dataclass(frozen=True)
class UnitDifference:
    """A ``Difference`` in another unit than joules."""

    mean: float
    ci: Interval
    unit: str
    _joules_per_unit: float | None = field(repr=False)

    @property
    def mean_j(self) -> float:
        return float(in_joules(self.mean, "mean", self.unit, self._joules_per_unit))

    @property
    def ci_j(self) -> Interval:
        return tuple(in_joules(self.ci, "ci", self.unit, self._joules_per_unit))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.mean, self.ci))


def difference(
    mean: float, ci: Interval, unit: str, joules_per_unit: float | None
) -> Difference | UnitDifference:
    return Difference(mean, ci) if joules_per_unit == 1 else UnitDifference(mean, ci, unit, joules_per_unit)
