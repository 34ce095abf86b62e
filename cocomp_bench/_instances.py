"""The instances that a user gives to an evaluation, as objects or as files."""

import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_env._internal import SystemModel
from oracle import Instance, Network

Source: TypeAlias = Instance | Network | Mapping[str, Any] | str | os.PathLike[str]
GivenInstances: TypeAlias = Source | Iterable[Source]


def read_instances(given: GivenInstances, model: SystemModel, episodes: int | None) -> list[object]:
    """The given instances in order: all of them, or the first ``episodes``."""
    sources = given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    instances = [instance for source in sources for instance in _read(source, model)]
    if len(instances) < 2:
        raise InputError(
            f"instances must hold at least 2, for a mean and its interval; got {len(instances)}. To run one, "
            "use env.reset(options={'instance': instance})"
        )
    if episodes is not None and checks.integer("episodes", episodes, 2) > len(instances):
        raise InputError(f"there are only {len(instances):,} instances; leave out episodes, or lower it")
    return instances[:episodes]


def _read(source: object, model: SystemModel) -> list[object]:
    sources = _files(os.fspath(source)) if isinstance(source, str | os.PathLike) else [source]
    return list(map(model.given_instance, sources))


def _files(name: str) -> list[str]:
    """The files of a folder or a pattern, in the order of their names; or one file."""
    if Path(name).is_file():
        return [name]
    pattern = str(Path(glob.escape(name), "*.json")) if Path(name).is_dir() else name
    if not (files := sorted(glob.glob(pattern))):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        raise FileNotFoundError(f"there are no instance files at {pattern}; check the path")
    return files
