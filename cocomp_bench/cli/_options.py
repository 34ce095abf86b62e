"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cocomp_base.errors import InputError
from cocomp_base.settings import split_assignments

EnvId = Annotated[
    str | None,
    typer.Option(
        "--env", help="The environment's id, or your model as file.py:Name.", show_default="CoComp/OneShot-v0"
    ),
]
ScenarioFile = Annotated[
    Path | None, typer.Option("--scenario", help="A TOML file of scenario keys, or a run's folder.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help='Change a scenario key, as in --set "buffer_bits=50 kb".'
    ),
]
TraceFile = Annotated[
    list[Path] | None,
    typer.Option("--trace", help="A CPU log to take the helper's profile from; repeat it for several."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
Transfer = Annotated[bool, typer.Option("--transfer", help="Allow agents trained on other constants.")]
Unpickle = Annotated[
    bool, typer.Option("--unpickle", help="Open Stable-Baselines3's .zip files, which can run code.")
]
Threads = Annotated[int | None, typer.Option(help="Threads to use.", show_default="all cores")]


def given_settings(
    scenario_file: Path | None, settings: list[str] | None, env: str | None = None
) -> dict[str, Any]:
    """The scenario keys (and ``env``) that the user gave, in SI; ``--set`` wins over the file."""
    if scenario_file is None and not settings:
        return {}
    from cocomp_env._internal import checked_settings

    stored = {} if scenario_file is None else _stored_settings(scenario_file, env)
    table: dict[str, Any] = split_assignments(settings or [], "--set")
    if table.get("trace_column", "").isdecimal():
        table["trace_column"] = int(table["trace_column"])
    return stored | checked_settings(table, env=env or table.get("env") or stored.get("env"))


def _stored_settings(path: Path, env: str | None) -> dict[str, Any]:
    from cocomp_env._internal import MODEL_ID, SystemModel, read_settings

    if path.is_dir():
        from agents._internal import trained_on, training_fields

        if "model" in (fields := training_fields(path) or {}):
            return fields | {"env": MODEL_ID}  # whatever the file says, it names no code to import
        if (scenario := trained_on(path)) is not None:
            return SystemModel.of(scenario).settings
    return read_settings(path, env)


def chosen_settings(
    env: str | None, scenario_file: Path | None, settings: list[str] | None, trace: list[Path] | None
) -> dict[str, Any]:
    """:func:`given_settings` with ``--env`` and ``--trace``, which win over the file."""
    flags: dict[str, Any] = {} if env is None else {"env": env}
    if trace:
        flags["trace"] = str(trace[0]) if len(trace) == 1 else list(map(str, trace))
    if twice := flags.keys() & split_assignments(settings or [], "--set").keys():
        raise InputError(f"--{min(twice)} and --set {min(twice)}= say the same thing; keep one")
    return given_settings(scenario_file, settings, env) | flags


def overrides(
    env: str | None, scenario_file: Path | None, settings: list[str] | None, trace: list[Path] | None
) -> dict[str, Any]:
    """:func:`chosen_settings` for scenarios that are not known yet. Each will check the keys that are new."""
    from cocomp_env._internal import is_built_in_key

    table = split_assignments(settings or [], "--set")
    unknown = {name: text for name, text in table.items() if name != "env" and not is_built_in_key(name)}
    known = [f"{name}={text}" for name, text in table.items() if name not in unknown]
    return chosen_settings(env, scenario_file, known, trace) | unknown
