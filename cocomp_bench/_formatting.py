"""How tables and figures write numbers: in one readable unit, to three significant digits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

#: JSON values by name, such as the result of ``Score.summary()``.
Record = Mapping[str, Any]
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}


@dataclass(frozen=True)
class Unit:
    """A unit, such as mJ with a ``scale`` of 0.001. Calling it writes a value, and 0 up to ``noise``."""

    name: str
    scale: float
    noise: float = 0.0
    decimals: int = 2

    def __call__(self, value: float) -> str:
        size = abs(value) / self.scale
        if abs(value) <= self.noise:
            return "0"
        if not 1e-3 <= size < 1e5:
            return f"{value / self.scale:.2e}"
        decimals = 0 if size >= 1000 else max(self.decimals, 2 - math.floor(math.log10(size)))
        return f"{value / self.scale:.{decimals}f}"

    def text(self, value: float) -> str:
        """A value followed by the unit's name."""
        return f"{self(value)} {self.name}".rstrip()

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


class Percent(Unit):
    """A share, with enough digits that a small one is not taken for none."""

    def __call__(self, value: float) -> str:
        return f"{100 * value:.2g}%" if 1e-6 <= value < 0.00995 else f"{value:.1%}"


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def prefixed(size: float, symbol: str, noise: float = 0.0) -> Unit:
    """The largest multiple of an SI unit that is at most ``size``."""
    prefix = next((prefix for prefix, scale in _PREFIXES.items() if size >= scale), "p")
    return Unit(prefix + symbol, _PREFIXES[prefix], noise)


def unit_for(values: Iterable[float], symbol: str = "J", noise: float = 0.0) -> Unit:
    """The unit for all these values: mJ or ms, unless every one above ``noise`` is far smaller or larger."""
    sizes = [abs(value) for value in values if noise < abs(value) < math.inf] or [1e-3]
    return prefixed(max(sizes) if max(sizes) < 1e-4 else max(min(sizes), 1e-3), symbol, noise)
