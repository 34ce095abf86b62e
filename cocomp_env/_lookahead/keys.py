"""The scenario keys that say which parts of the future are shown, and how accurately."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.keys import Key, quantity

#: The keys that describe a forecast. With zero look-ahead there is none, and they change nothing.
FORECAST_KEYS = ("lookahead_of", "forecast_r2", "forecast_error")
_SHARE = quantity(1.0, "", "", most=1.0)


def _from_json(name: str, value: object, example: str) -> object:
    """A command line gives a list or a table as JSON text."""
    if not (isinstance(value, str) and value.lstrip().startswith(("[", "{"))):
        return value
    try:
        return json.loads(value)
    except (ValueError, RecursionError):
        raise InputError(f"{name} must be written as in {example}; got {value!r:.60}") from None


def _check_parts(name: str, value: object) -> tuple[str, ...] | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return None
    parts = _from_json(name, value, "availability,arrivals")
    parts = parts.split(",") if isinstance(parts, str) else parts
    if not (isinstance(parts, list | tuple | set) and parts and all(isinstance(part, str) for part in parts)):
        raise InputError(f'{name} must be "all", the name of a part, or a list of names; got {value!r:.60}')
    return tuple(sorted({part.strip() for part in parts}))


def _check_r2(name: str, value: object) -> float | dict[str, float]:
    example = '{"arrivals": 0.5}'
    value = _from_json(name, value, example)
    if isinstance(value, list | tuple):
        raise InputError(f"{name} must be one number, or a table by part such as {example}; got a list")
    if isinstance(value, Mapping):
        return {str(part): _share(f"{name}[{part!r}]", share) for part, share in value.items()}
    return _share(name, value)


def _share(name: str, value: object) -> float:
    return float(_SHARE.check(name, _SHARE.parse(name, value)))


LOOKAHEAD_OF = Key(None, "the parts of the future that it covers", check=_check_parts, always_stored=False)
FORECAST_R2 = Key(1.0, "the share of their variance that it explains", check=_check_r2, always_stored=False)


def r2_by_part(parts: Sequence[str], chosen: Sequence[str] | None, r2: Any = 1.0) -> dict[str, float]:
    """The R² of each part that the keys cover, in the order of ``parts``."""
    for part in chosen or ():
        checks.choice("part in lookahead_of", part, parts)
    covered = [part for part in parts if part in (chosen or parts)]
    if not isinstance(r2, Mapping):
        return dict.fromkeys(covered, r2)
    for part in r2:
        if checks.choice("part in forecast_r2", part, parts) not in covered:
            raise InputError(f"forecast_r2 names {part}, which is not shown; add it to lookahead_of")
    return {part: r2.get(part, 1.0) for part in covered}


def describe(length: str, r2: Mapping[str, float]) -> str:
    """What a forecast shows, for a table's notes: "40 ms of arrivals and channel, R² 0.5"."""
    shares = set(r2.values())
    *others, last = r2 if len(shares) == 1 else (f"{part} (R² {share:g})" for part, share in r2.items())
    text = f"{length} of {', '.join(others)}{' and ' if others else ''}{last}"
    return f"{text}, R² {min(shares):g}" if len(shares) == 1 and shares != {1.0} else text
