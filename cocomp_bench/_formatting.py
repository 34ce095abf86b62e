"""How tables and pictures write energies: in a unit that suits them, to three significant digits."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_UNITS_J = {"MJ": 1e6, "kJ": 1e3, "J": 1.0, "mJ": 1e-3, "µJ": 1e-6, "nJ": 1e-9, "pJ": 1e-12}
# The oracle's cost is proven to about this share of itself, so a smaller difference from it is rounding.
_RESOLUTION = 1e-9
#: What a network's cost is made of.
COST_PARTS = ("energy", "delay", "unfinished")


@dataclass(frozen=True)
class Unit:
    """A unit of energy. Calling it writes joules in it, and anything up to ``noise_j`` as 0."""

    name: str
    noise_j: float = 0.0

    @property
    def joules(self) -> float:
        return _UNITS_J[self.name]

    def __call__(self, value_j: float) -> str:
        size = abs(value_j) / self.joules
        if abs(value_j) <= self.noise_j:
            return "0"
        if not 1e-3 <= size < 1e5:
            return f"{value_j / self.joules:.2e}"
        decimals = 0 if size >= 1000 else max(2, 2 - math.floor(math.log10(size)))
        return f"{value_j / self.joules:.{decimals}f}"

    def spread(self, value_j: float, interval_j: Iterable[float]) -> str:
        """A value with the half-width of its interval, to the same decimal place."""
        low_j, high_j = interval_j
        text, half = self(value_j), (high_j - low_j) / 2
        if "." not in text or "e" in text:
            return f"{text} ± {self(half)}" if half > self.noise_j else text
        margin = f"{half / self.joules:.{len(text.partition('.')[2])}f}"
        return f"{text} ± {margin}" if float(margin) else text


def unit_for(values_j: Iterable[float], oracle_j: float = 0.0) -> Unit:
    """The unit of the middle value, or mJ wherever that reads well. Give regrets their oracle's cost."""
    noise_j = _RESOLUTION * oracle_j
    sizes_j = [abs(value_j) for value_j in values_j if abs(value_j) > noise_j]
    typical_j = statistics.median_low(sizes_j or [oracle_j or 1e-3])
    # Absurd policies may be the majority, and must not make the sensible ones unreadable.
    typical_j = max((size_j for size_j in sizes_j if 1e-4 <= size_j < min(typical_j, 1)), default=typical_j)
    if 1e-4 <= typical_j < 1:
        return Unit("mJ", noise_j)
    return Unit(next((name for name, joules in _UNITS_J.items() if typical_j >= joules), "pJ"), noise_j)


def regret_unit(rows: Iterable[Mapping[str, Any]]) -> Unit:
    """The unit for the regrets of some policies on one scenario, from their summaries."""
    rows = list(rows)
    return unit_for(
        (row["mean_regret_j"] for row in rows), rows[0].get("oracle_cost_j", 0.0) if rows else 0.0
    )


def cost_unit(rows: Sequence[Mapping[str, Any]]) -> Unit:
    """The unit for their costs. A part of one that is within the oracle's promised gap is written as 0."""
    return unit_for([oracle_j := rows[0]["oracle_cost_j"]], 1e3 * oracle_j)


def energy_text(value_j: float, oracle_j: float = 0.0) -> str:
    """One energy with a unit of its own."""
    unit = unit_for([value_j], oracle_j)
    return f"{unit(value_j)} {unit.name}"


def heading(name: str, unit: Unit, usual: Unit) -> str:
    """A column's name, with its unit if that is not the table's usual one."""
    return name if unit.name == usual.name else f"{name} ({unit.name})"
