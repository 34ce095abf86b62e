"""Checks on users' numbers and names, with messages that say what would be right."""

import difflib
import math
import numbers
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError

# Products of a few such numbers still fit a float, and no physical constant comes near.
SMALLEST, LARGEST = 1e-40, 1e40
_FEW_NAMES = 12
MAX_BATCH_BYTES = 4 << 30


def number(name: str, value: object, *, positive: bool = False, optional: bool = False) -> Any:
    """``value`` as a float that is at least zero (above it if ``positive``), or ``None`` if ``optional``."""
    if value is None and optional:
        return None
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if (SMALLEST if positive else 0.0) <= value <= LARGEST:  # type: ignore[operator]
            return float(value)
        if 0 < value < math.inf:  # type: ignore[operator]
            raise InputError(f"{name} must lie between {SMALLEST:g} and {LARGEST:g} in SI units; got {value}")
    allowed = ("above 0" if positive else "of at least 0") + (", or None" if optional else "")
    raise InputError(f"{name} must be a finite number {allowed}; got {value!r:.60}")


def integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if whole and least <= value and (most is None or value <= most):
        return int(value)
    allowed = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {allowed}; got {value!r:.60}")


def at_most(name: str, value: float, limit_name: str, limit: float | None) -> None:
    if limit is not None and value > limit:
        raise InputError(f"{name} ({value:g}) may be at most {limit_name} ({limit:g})")


def series(name: str, values: object, *, positive: bool = False, most: float = LARGEST) -> Floats:
    """``values`` as a non-empty row of floats between zero and ``most``."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a non-empty list of numbers; got {values!r:.60}")
    array = array.astype(np.float64, copy=False)
    least = SMALLEST if positive else 0.0
    if not (array.min() >= least and array.max() <= most):
        index = int(np.argmin((array >= least) & (array <= most)))
        allowed = f"{'above' if positive else 'at least'} 0 and at most {most:g}"
        raise InputError(f"{name}[{index}] must be a finite number, {allowed}; got {array[index]}")
    return array


def choice(what: str, value: object, allowed: Iterable[str]) -> str:
    """``value`` if it is allowed; otherwise an error with the nearest names, or with all of them."""
    names = list(allowed)
    if isinstance(value, str) and value in names:
        return value
    near = difflib.get_close_matches(str(value), names, n=3)
    hint = f"; did you mean {near[0]!r}?" if near else "."
    if len(names) <= _FEW_NAMES:
        hint += f" It may be one of: {', '.join(names)}"
    elif not near:
        hint += " It may be one of:\n" + textwrap.indent(
            textwrap.fill(", ".join(sorted(names)), 76, break_on_hyphens=False), "  "
        )
    elif near[1:]:
        hint += f" Also similar: {', '.join(near[1:])}"
    raise InputError(f"unknown {what} {value!r:.60}{hint}")


def check_memory(size_bytes: float, what: str, hint: str) -> None:
    if size_bytes > MAX_BATCH_BYTES:
        raise InputError(
            f"{what} would take {size_bytes / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_BATCH_BYTES >> 30} GiB; {hint}"
        )
