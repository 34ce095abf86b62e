"""Options that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from cocomp_env import Scenario

EnvId = Annotated[
    str | None, typer.Option("--env", help="The environment's id.", show_default="CoComp/OneShot-v0")
]
ScenarioFile = Annotated[Path | None, typer.Option("--scenario", help="A TOML file of scenario keys.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help='Change a scenario key, as in --set "buffer_bits=50 kb".'
    ),
]
TraceFile = Annotated[
    Path | None, typer.Option("--trace", help="A CPU log to take the helper's profile from.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
Threads = Annotated[int | None, typer.Option(help="Threads to use.", show_default="all cores")]


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Refuse a file, or a folder with something in it, unless the user asked to replace it."""
    if not overwrite and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(f"{path} exists. Name another place, or replace it with --overwrite")


def check_output_files(paths: list[Path], overwrite: bool) -> None:
    """Refuse, before the work is done, files that could not or may not be written after it."""
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise ValueError(f"two outputs name the same file, among {', '.join(map(str, paths))}; change one")
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file")
        if blocking := [parent for parent in path.parents if parent.is_file()]:
            raise NotADirectoryError(f"{path} cannot be written: {blocking[0]} is a file. Name another place")
        refuse_existing(path, overwrite)


def given_settings(scenario_file: Path | None, settings: list[str] | None) -> dict[str, Any]:
    """The scenario keys (and ``env``) that the user gave, in SI; ``--set`` wins over the file."""
    if scenario_file is None and not settings:
        return {}
    from cocomp_env._settings import parse_settings, read_settings

    return ({} if scenario_file is None else read_settings(scenario_file)) | parse_settings(settings or [])


def chosen_settings(
    env: str | None, scenario_file: Path | None, settings: list[str] | None, trace: Path | None
) -> dict[str, Any]:
    """:func:`given_settings` with ``--env`` and ``--trace``, which win over the file."""
    flags = {name: str(value) for name, value in (("env", env), ("trace", trace)) if value is not None}
    if twice := flags.keys() & given_settings(None, settings).keys():
        raise ValueError(f"--{min(twice)} and --set {min(twice)}= say the same thing; keep one")
    return given_settings(scenario_file, settings) | flags


def chosen_scenario(
    env: str | None, scenario_file: Path | None, settings: list[str] | None, trace: Path | None
) -> tuple[str, "Scenario"]:
    from cocomp_env._settings import build_scenario

    return build_scenario(chosen_settings(env, scenario_file, settings, trace))
