"""The instances that a user gives to an evaluation, as objects or as files."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_env._internal import SystemModel
from oracle import Instance, Network
from oracle._internal import read_problem

Source: TypeAlias = Instance | Network | str | os.PathLike[str]
GivenInstances: TypeAlias = Source | Iterable[Source]


def read_instances(
    given: GivenInstances, model: SystemModel, episodes: int | None
) -> list[Instance | Network]:
    """The given instances in order: all of them, or the first ``episodes``."""
    sources = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    instances = [instance for source in sources for instance in _read(source, model)]
    if len(instances) < 2:
        raise InputError(
            f"instances must hold at least 2, for a mean and its interval; got {len(instances)}. To run one, "
            "use env.reset(options={'instance': instance})"
        )
    if episodes is not None and checks.integer("episodes", episodes, 2) > len(instances):
        raise InputError(f"there are only {len(instances):,} instances; leave out episodes, or lower it")
    return instances[:episodes]


def _read(source: object, model: SystemModel) -> Iterator[Instance | Network]:
    if not isinstance(source, str | os.PathLike):
        yield _checked(source, "an instance", model)
        return
    for file in _files(os.fspath(source)):
        kind, members = read_problem(file, {})
        if kind not in ("instance", "network"):
            raise InputError(
                f"{file} lists several {kind}, which only cocomp solve takes; write it as a network"
            )
        yield _checked(members[0], file, model)


def _files(name: str) -> list[str]:
    """The files of a folder or a pattern, in the order of their names; or one file."""
    if Path(name).is_file():
        return [name]
    pattern = str(Path(glob.escape(name), "*.json")) if Path(name).is_dir() else name
    if not (files := sorted(glob.glob(pattern))):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        raise FileNotFoundError(f"there are no instance files at {pattern}; check the path")
    return files


def _checked(instance: object, name: str, model: SystemModel) -> Instance | Network:
    if not isinstance(instance, Instance | Network):
        raise InputTypeError(f"instances must be Instance or Network objects, or paths; got {instance!r:.60}")
    if not isinstance(instance, model.instance_class):
        example = "CoComp/Network-v0" if isinstance(instance, Network) else "CoComp/OneShot-v0"
        raise InputError(
            f"{name} is of another model than the environment, which runs {model.instance_class.__name__} "
            f"objects. Name an environment that fits, such as {example} (--env at the command line)"
        )
    return instance
