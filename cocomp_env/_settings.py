"""Scenario files, and settings that change an id's scenario."""

import os
from pathlib import Path
from typing import Any

from cocomp_base import checks
from cocomp_base.progress import log
from cocomp_base.settings import read_toml
from cocomp_env._model import SystemModel
from cocomp_env._scenario import DEFAULT_ID, BaseScenario, all_keys, full_id
from cocomp_env.traces._read import EXAMPLE

FORMAT_VERSION = 1
_TRACE_ID = "CoComp/Trace-v0"


def checked_settings(table: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Scenario keys, and perhaps ``env``, with values in SI. A trace's path is relative to ``folder``."""
    keys = all_keys()
    for name in table:
        checks.choice("scenario key", name, (*keys, "env"))
    settings = {
        name: keys[name].parse(name, value) if name in keys else value for name, value in table.items()
    }
    if folder and "trace" in settings:
        settings["trace"] = _relative_to(folder, settings["trace"])
    return settings


def _relative_to(folder: Path, trace: Any) -> Any:
    if isinstance(trace, list):
        return [_relative_to(folder, each) for each in trace]
    if not isinstance(trace, str) or trace == EXAMPLE:
        return trace
    # Unlike Path's, this expanduser leaves an unknown user's name alone instead of raising.
    return str(folder / os.path.expanduser(trace.replace("\\", "/")))  # noqa: PTH111


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    table = read_toml(path, "scenario file", FORMAT_VERSION)
    if not table:
        log.warning(
            "The scenario file %s is empty of keys, so it changes nothing. Check that it was saved.", path
        )
    try:
        return checked_settings(table, Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def build_scenario(settings: dict[str, Any]) -> tuple[str, Any]:
    """The id and scenario of some settings. Without ``env``, a trace means the trace environment."""
    changes = dict(settings)
    env_id = full_id(changes.pop("env", _TRACE_ID if "trace" in changes else DEFAULT_ID))
    return env_id, BaseScenario.named(env_id, **changes)


def load_scenario(path: str | os.PathLike[str], **changes: Any) -> Any:
    """Read a TOML scenario file: scenario keys, and ``env``, the id whose defaults they change."""
    return build_scenario(read_settings(path) | changes)[1]


class _UnknownKeywordError(TypeError, ValueError):
    """Tools such as TorchRL try keywords of their own, and expect Python's TypeError for those we lack."""


def make_scenario(env_id: str, scenario: Any, changes: dict[str, Any]) -> Any:
    """The scenario that an environment's keywords describe."""
    for name in changes:
        try:
            checks.choice(
                "scenario key", name, (*all_keys(), "scenario", "reward", "split", "oracle", "render_mode")
            )
        except ValueError as error:
            raise _UnknownKeywordError(f"unexpected keyword argument {name!r}: {error}") from None
    if isinstance(scenario, dict):  # as a recorded spec has it
        scenario = SystemModel.stored(scenario).scenario
    if isinstance(scenario, BaseScenario):
        return scenario.replace(**changes) if changes else scenario
    if not isinstance(scenario, str | os.PathLike | None):
        raise TypeError(f"scenario must be a Scenario or the path of a TOML file; got {scenario!r:.60}")
    stored = {} if scenario is None else read_settings(scenario)
    return build_scenario({"env": env_id} | stored | changes)[1]
