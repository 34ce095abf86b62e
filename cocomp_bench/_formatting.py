"""How tables and figures write energies and times: in one readable unit, to three significant digits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

#: JSON values by name, such as the result of ``Score.summary()``.
Record = Mapping[str, Any]
#: The parts of a network's cost.
COST_PARTS = ("energy", "delay", "unfinished")
_PREFIXES = {"M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
# The oracle's cost is proven to about this share of itself, so a smaller difference from it is rounding.
_RESOLUTION = 1e-9


@dataclass(frozen=True)
class Unit:
    """A unit such as mJ or ms. Calling it writes an SI value in it, and anything up to ``noise`` as 0."""

    name: str
    noise: float = 0.0

    @property
    def scale(self) -> float:
        """The unit's size in SI."""
        return _PREFIXES[self.name[:-1]]

    def __call__(self, value: float) -> str:
        size = abs(value) / self.scale
        if abs(value) <= self.noise:
            return "0"
        if not 1e-3 <= size < 1e5:
            return f"{value / self.scale:.2e}"
        decimals = 0 if size >= 1000 else max(2, 2 - math.floor(math.log10(size)))
        return f"{value / self.scale:.{decimals}f}"

    def text(self, value: float) -> str:
        """A value followed by the unit's name."""
        return f"{self(value)} {self.name}"

    def range(self, interval: Iterable[float] | None) -> str:
        return "n/a" if interval is None else " to ".join(map(self, interval))

    def spread(self, value: float | None, interval: Sequence[float] | None) -> str:
        """A value ± the longer side of its interval; or with both ends, where ± would mislead."""
        if value is None or interval is None:
            return "n/a" if value is None else self(value)
        text, (short, long) = self(value), sorted([value - interval[0], interval[1] - value])
        if long <= self.noise:
            return text
        plain = "." in text and "e" not in text
        margin = f"{long / self.scale:.{len(text.partition('.')[2])}f}" if plain else self(long)
        if not float(margin):
            return text
        lopsided = long > 2 * short or value - long < 0 <= interval[0]
        return f"{text} ({self.range(interval)})" if lopsided else f"{text} ± {margin}"


def unit_for(values: Iterable[float], oracle_j: float = 0.0, symbol: str = "J") -> Unit:
    """The unit for all these values: mJ or ms, unless every one of them is far smaller or far larger.

    Give regrets their oracle's cost, so that rounding errors are written as 0.
    """
    noise = _RESOLUTION * oracle_j
    sizes = [abs(value) for value in (*values, oracle_j) if abs(value) > noise] or [1e-3]
    size = max(sizes) if max(sizes) < 1e-4 else max(min(sizes), 1e-3)
    return Unit(next((prefix for prefix, scale in _PREFIXES.items() if size >= scale), "p") + symbol, noise)


def energy_unit(rows: Sequence[Record]) -> Unit:
    """The one unit for all the energies that a command shows, from the summaries of all its scores."""
    oracle_j = [row["oracle_cost_j"] for row in rows if "oracle_cost_j" in row]
    return unit_for([*(row["mean_regret_j"] for row in rows), *oracle_j], min(oracle_j, default=0.0))


def part_text(row: Record, part: str, unit: Unit) -> str:
    """One of the ``COST_PARTS``. It is written as 0 if it lies within the oracle's promised gap."""
    key = f"mean_{part}_j"
    return Unit(unit.name, 1e3 * unit.noise)(row[key]) if key in row else ""


def percent(share: float | None) -> str:
    """A share in percent, with enough digits that a small one is not taken for none."""
    if share is None:
        return "n/a"
    return f"{100 * share:.2g}%" if 1e-6 <= share < 0.00995 else f"{share:.1%}"
