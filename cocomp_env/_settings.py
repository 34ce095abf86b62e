"""Scenario files and ``key=value`` settings."""

import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cocomp_env._scenario import ONE_SHOT, QUANTITIES, TRACE, Scenario, checked_keys, full_id
from cocomp_env._stretches import EXAMPLE
from cocomp_env._text import read_text
from cocomp_env._units import in_si
from oracle import _checks

FORMAT_VERSION = 1
_MAX_FILE_BYTES = 10_000_000


def read_toml(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """The keys of a TOML file in any common encoding, less its ``format_version``."""
    text = read_text(path, max_bytes=_MAX_FILE_BYTES, what=what)
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f'{path} is no valid TOML: {error}. Put a number with a unit in straight quotes, as "100 ms", '
            "and a Windows path in single quotes"
        ) from None
    version = _checks.integer(f"{path}: format_version", table.pop("format_version", 1), 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, but this cocomp reads up to {FORMAT_VERSION}; upgrade it"
        )
    return table


def checked_settings(table: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Scenario keys, and perhaps ``env``, with values in SI. A trace's path is relative to ``folder``."""
    settings = {
        name: in_si(name, value) if name in QUANTITIES else value
        for name, value in checked_keys(table, "env").items()
    }
    if folder and isinstance(settings.get("trace"), str) and settings["trace"] != EXAMPLE:
        # Unlike Path's, this expanduser leaves an unknown user's name alone instead of raising.
        settings["trace"] = str(folder / os.path.expanduser(settings["trace"].replace("\\", "/")))  # noqa: PTH111
    return settings


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    table = read_toml(path, "scenario file")
    try:
        return checked_settings(table, Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def split_assignments(assignments: Iterable[str], option: str) -> dict[str, str]:
    """``key=value`` texts as a table of texts."""
    table: dict[str, str] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ValueError(
                f"{option} takes key=value, with quotes if it has a space; got {assignment!r:.60}"
            )
        if name in table:
            raise ValueError(f"{option} {name} is given twice; keep one")
        table[name] = text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text
    return table


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    table: dict[str, Any] = split_assignments(assignments, "--set")
    if table.get("trace_column", "").isdecimal():
        table["trace_column"] = int(table["trace_column"])
    return checked_settings(table)


def build_scenario(settings: dict[str, Any]) -> tuple[str, Scenario]:
    """The id and scenario of some settings. Without ``env``, a trace means the trace environment."""
    changes = dict(settings)
    env_id = full_id(changes.pop("env", TRACE if "trace" in changes else ONE_SHOT))
    return env_id, Scenario.named(env_id, **changes)


def load_scenario(path: str | os.PathLike[str], **changes: Any) -> Scenario:
    """Read a TOML scenario file: scenario keys, and ``env``, the id whose defaults they change."""
    return build_scenario(read_settings(path) | changes)[1]
