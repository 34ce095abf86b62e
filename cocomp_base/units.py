"""Quantities as people write them: "100 ms", "0.7 Mb", "-70 dBm"."""

import math
import re
from decimal import Decimal
from typing import Any

from cocomp_base.errors import InputError

_SMALL = {"": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_LARGE = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}


def _prefixed(prefixes: dict[str, int], *symbols: str) -> dict[str, Decimal]:
    return {prefix + symbol: Decimal(10) ** power for symbol in symbols for prefix, power in prefixes.items()}


# For each SI unit: the spellings to suggest, and all that are understood.
_UNITS: dict[str, tuple[str, dict[str, Decimal]]] = {
    "s": ("ns, us, ms, s, min, h", _prefixed(_SMALL, "s", "sec") | {"min": Decimal(60), "h": Decimal(3600)}),
    "b": ("b, kb, Mb, Gb (bits, not bytes)", _prefixed(_LARGE, "b", "bit", "bits")),
    "Hz": ("Hz, kHz, MHz, GHz", _prefixed(_LARGE, "Hz", "hz")),
    "W": ("pW, nW, uW, mW, W, dBm, dBW", _prefixed(_SMALL, "W")),
    "m": ("m, km", {"m": Decimal(1), "km": Decimal(1000)}),
    "gain": ("dB, or no unit", {}),
    "J/bit": ("pJ/bit, nJ/bit, uJ/bit, mJ/bit, J/bit", _prefixed(_SMALL, "J/bit", "J/b", "J")),
    "J": ("pJ, nJ, uJ, mJ, J", _prefixed(_SMALL, "J", "J/cycle")),
    "J/bit/s": ("nJ/bit/s, uJ/bit/s, mJ/bit/s, J/bit/s", _prefixed(_SMALL, "J/bit/s", "J/b/s")),
    "": ("no unit", {}),
}
_DECIBEL_OFFSETS = {("W", "dBm"): -30, ("W", "dBW"): 0, ("gain", "dB"): 0}
_NOTHING = {"none", "null", "unlimited", "off"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)", re.ASCII)


def joules_in(unit: str) -> float | None:
    """The joules in one of a unit, or ``None`` if it is no energy."""
    factor = _prefixed(_SMALL | _LARGE, "J").get(unit)
    return None if factor is None else float(factor)


def in_si(name: str, value: object, si_unit: str) -> Any:
    """Convert a text to a number of ``si_unit``, or to ``None``. Other values pass through."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.replace("−", "-").split())
    if text.lower() in _NOTHING:
        return None
    spellings, factors = _UNITS[si_unit]
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if not match or "," in text:
        raise InputError(
            f"{name} must be a number, with a point for decimals and no commas; got {value!r:.60}. "
            f"It takes {spellings}"
        )
    # Decimal arithmetic makes "0.7 Mb" exactly the float 0.7e6.
    amount, unit = Decimal(match[1]), match[2]
    if (si_unit, unit) in _DECIBEL_OFFSETS:
        bels = (amount + _DECIBEL_OFFSETS[si_unit, unit]) / 10
        return float(10**bels) if abs(bels) < 300 else math.inf
    if unit and unit not in factors:
        raise InputError(f"{name} cannot be in {unit!r}; it takes {spellings}")
    return float(amount * factors.get(unit, 1))
