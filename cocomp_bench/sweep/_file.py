"""Reading a sweep file, and expanding its lists into grids."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from agents import PathwiseSettings, Settings
from agents._internal import settings_from
from cocomp_base import checks
from cocomp_base.errors import InputError, error_context
from cocomp_base.plugins import Plugin
from cocomp_base.settings import read_toml
from cocomp_bench._latency import task_deadline_s
from cocomp_env._internal import BaseScenario, SystemModel, build_scenario, checked_settings, read_settings

FORMAT_VERSION = 1
MAX_VARIANTS, MAX_CELLS = 1000, 100_000
_KEYS = ("seeds", "episodes", "split", "tasks", "transfer", "policies", "scenarios", "train")
Table = dict[str, Any]


@dataclass(frozen=True)
class ScenarioVariant:
    """One scenario of the grid. ``skip`` names the policies that are not run on it."""

    label: str
    env_id: str
    scenario: BaseScenario
    skip: tuple[str, ...]
    episodes: int


@dataclass(frozen=True)
class Training:
    """One agent of the grid to train, by built-in settings or by the user's function.

    ``name`` is the name of its table, and ``keys`` are the settings that the table gives.
    """

    name: str
    label: str
    keys: Table
    trainer: Settings | PathwiseSettings | Plugin
    input_files: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Sweep:
    path: Path
    scenarios: list[ScenarioVariant]
    policies: list[str]
    trainings: list[Training]
    seeds: list[int]
    episodes: int
    split: str
    transfer: bool
    unpickle: bool
    input_files: tuple[Path, ...]
    task_deadline_s: float | None = None


#: Names the part of the sweep that caused an error. A file that is missing is such an error too.
in_sweep = partial(error_context, kinds=(InputError, FileNotFoundError))


def read_sweep(path: Path, overrides: Table, transfer: bool = False, unpickle: bool = False) -> Sweep:
    """Read and check a sweep file. ``overrides`` are scenario keys that replace those of every scenario."""
    table = read_toml(path, "sweep file", FORMAT_VERSION)
    with in_sweep(path):
        for key in table:
            checks.choice("sweep key", key, (*_KEYS, "input_files"))
        seeds = [
            checks.integer("a seed", s, 0, 10**18)
            for s in _list("seeds", table.get("seeds", [0]), "[0, 1, 2]")
        ]
        policies = _names("policies", table.get("policies", []))
        trainings = _trainings(_tables("train", table), path.parent)
        if not seeds:
            raise InputError("seeds is empty; write seeds = [0, 1, 2]")
        if not policies and not trainings:
            raise InputError('there is no policy; write policies = ["mpc"], or add a [train.NAME] table')
        _refuse_repeats("seed", seeds)
        _refuse_repeats("policy", policies + [training.label for training in trainings])
        if not isinstance(table.get("transfer", False), bool):
            raise InputError(f"transfer must be true or false; got {table['transfer']!r:.60}")
        episodes = _episodes(table, None)
        split, deadline_s = table.get("split", "test"), task_deadline_s(table.get("tasks"))

        scenarios = {
            name: {key: value for key, value in _flat(keys).items() if key not in overrides}
            for name, keys in (_tables("scenarios", table) or {"default": {}}).items()
        }
        count = _count("scenarios", scenarios) * (len(policies) + len(trainings)) * len(seeds)
        if count > MAX_CELLS:
            raise InputError(
                f"it has {count:,} cells, over the limit of {MAX_CELLS:,}; split it into several"
            )
        names = policies + list(dict.fromkeys(training.name for training in trainings))
        variants = [
            variant
            for name, keys in scenarios.items()
            for variant in _variants(name, keys, overrides, path.parent, names, episodes)
        ]
        _refuse_repeats("scenario", [variant.label for variant in variants])
        input_files = _input_files(table, path.parent)
    transfer = transfer or table.get("transfer", False)
    return Sweep(
        path,
        variants,
        policies,
        trainings,
        seeds,
        episodes or max(SystemModel.of(variant.scenario).default_episodes for variant in variants),
        split,
        transfer,
        unpickle,
        input_files,
        deadline_s,
    )


def _episodes(table: Table, default: int | None) -> int | None:
    return (
        checks.integer("episodes", _whole(table["episodes"]), 2, 10**15) if "episodes" in table else default
    )


def _flat(keys: Table) -> Table:
    """Give each argument of the sampler a key of its own, so that a list varies it."""
    if not isinstance(kwargs := keys.get("sampler_kwargs"), dict) or not kwargs:
        return keys
    others = {key: value for key, value in keys.items() if key != "sampler_kwargs"}
    return others | {f"sampler_kwargs.{name}": value for name, value in kwargs.items()}


def _variants(
    name: str, keys: Table, overrides: Table, folder: Path, names: list[str], episodes: int | None
) -> Iterator[ScenarioVariant]:
    with in_sweep(f"[scenarios.{name}]"):
        skip = tuple(checks.choice("policy to skip", p, names) for p in _names("skip", keys.get("skip", [])))
        episodes = _episodes(keys, episodes)
        if set(skip) == set(names):
            raise InputError("skip leaves no policy; remove the scenario instead")
    for label, point in _grid(name, keys):
        with in_sweep(f"scenario {label}"):
            point = {key: value for key, value in point.items() if key not in ("skip", "episodes")}
            file = point.pop("file", None)
            if not isinstance(file, str | None):
                raise InputError(f"file must be the path of a scenario file, in quotes; got {file!r:.60}")
            for key in ("sampler", "env"):
                code = Plugin.parse(point.get(key), folder)
                if code and code.file == folder.resolve() / f"{code.module}.py":
                    point[key] = code.text.replace(":", ".py:")  # a module beside the sweep file
            env = overrides.get("env", point.get("env"))
            base = {} if file is None else read_settings(resolve_path(folder, file), env)
            settings = base | checked_settings(point, folder, env or base.get("env")) | overrides
            env_id, scenario = build_scenario(settings)
            count = episodes or SystemModel.of(scenario).default_episodes
            yield ScenarioVariant(label, env_id, scenario, skip, count)


def _trainings(tables: dict[str, Table], folder: Path) -> list[Training]:
    _count("train", tables)
    trainings = []
    for name, keys in tables.items():
        for label, point in _grid(name, keys):
            with in_sweep(f"training {label}"):
                if "function" in point:
                    input_files = _input_files(point, folder)
                    trainings.append(Training(name, label, point, _function(point, folder), input_files))
                else:
                    trainings.append(Training(name, label, point, settings_from(point)))
    return trainings


def _function(keys: Table, folder: Path) -> Plugin:
    """Remove ``function`` from a table, which leaves its settings, and return the function that it names."""
    text = keys.pop("function")
    if (plugin := Plugin.parse(text, folder)) is None:
        raise InputError(f'function must be "file.py:name" or "module:name"; got {text!r:.60}')
    for key, value in keys.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"{key} cannot be recorded in the results; put a date, inf or nan in quotes"
            ) from None
    return plugin


def _input_files(keys: Table, folder: Path) -> tuple[Path, ...]:
    """Remove ``input_files`` from a table, and return the files and folders that it names."""
    names = _names("input_files", keys.pop("input_files", []), '["data.csv", "weights"]')
    paths = tuple(resolve_path(folder, name) for name in names)
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"input_files names {missing[0]}, which does not exist; check the path")
    return paths


def resolve_path(folder: Path, path: str) -> Path:
    """A path in a file, which is relative to the file's folder and may have been written on Windows."""
    return folder / Path(path.replace("\\", "/")).expanduser()


def _axes(keys: Table) -> dict[str, list[object]]:
    """The keys whose lists are values to try. A trace of numbers is one trace."""
    return {
        key: value
        for key, value in keys.items()
        if isinstance(value, list)
        and key not in ("skip", "input_files")
        and not (key == "trace" and value and all(isinstance(sample, int | float) for sample in value))
    }


def _grid(name: str, keys: Table) -> Iterator[tuple[str, Table]]:
    """Every combination of a table's lists, each labelled with its values as the user wrote them."""
    axes = _axes(keys)
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        varied = ", ".join(f"{key}={value}" for key, value in point.items())
        yield _printable(f"{name} ({varied})" if varied else name), keys | point


def _count(section: str, tables: dict[str, Table]) -> int:
    """Count the variants of a section without building them."""
    count = 0
    for name, keys in tables.items():
        axes = _axes(keys)
        if empty := [key for key, values in axes.items() if not values]:
            raise InputError(f"[{section}.{name}]: {empty[0]} is an empty list; give it values, or remove it")
        count += math.prod(map(len, axes.values()))
    if count > MAX_VARIANTS:
        raise InputError(
            f"the [{section}] tables expand to {count:,} variants, over the limit of {MAX_VARIANTS:,}; "
            "shorten their lists"
        )
    return count


def _tables(section: str, table: Table) -> dict[str, Table]:
    tables = table.get(section, {})
    if not isinstance(tables, dict) or not all(isinstance(keys, dict) for keys in tables.values()):
        raise InputError(f"{section} holds named tables; begin each with a line such as [{section}.NAME]")
    for name, keys in tables.items():
        _printable(name)
        if misplaced := [key for key in keys if key in _KEYS and (section, key) != ("scenarios", "episodes")]:
            raise InputError(
                f"[{section}.{name}]: {misplaced[0]} is for the whole sweep; move it above the first table"
            )
    return tables


def _list(key: str, value: object, example: str) -> list[object]:
    if not isinstance(value, list):
        raise InputError(f"{key} must be a list, such as {example}; got {value!r:.60}")
    return value


def _names(key: str, value: object, example: str = '["mpc", "optimal"]') -> list[str]:
    return [_printable(name) for name in _list(key, value, example)]


def _printable(name: object) -> str:
    """Refuse control characters in a name, since it is printed to terminals."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"a name must be printable text in quotes; got {name!r:.60}")
    return name


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _refuse_repeats(what: str, values: Iterable[int | str]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{what} {value} is given twice; keep one")
