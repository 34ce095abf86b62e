"""Scenario files, and settings that change an id's scenario."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError, error_context
from cocomp_base.keys import keys_of
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log
from cocomp_base.settings import literal, read_toml
from cocomp_env._convex.model import MODEL_ID, Model
from cocomp_env._model import SystemModel, unloaded_model
from cocomp_env._sampler import ENTRY, RecordedSampler
from cocomp_env._scenario import DEFAULT_ID, PRESETS, BaseScenario, all_keys, full_id
from cocomp_env.traces._read import EXAMPLE

FORMAT_VERSION = 1
_TRACE_ID = "CoComp/Trace-v0"


def is_built_in_key(name: str) -> bool:
    return name in all_keys() or name.startswith(ENTRY)


def _refuse_unknown(names: Iterable[str], env_id: object, *others: str) -> None:
    """Refuse what is no key of any model. The message lists the keys of ``env_id``, if it is given."""
    for name in names:
        if name not in others and not is_built_in_key(name):
            keys = all_keys() if env_id is None else keys_of(PRESETS[full_id(env_id)][0])
            checks.choice("scenario key", name, (*keys, *others))


def names_model(env: object) -> bool:
    """Whether the setting ``env`` stands for a user's model, whose keys only its class knows."""
    return env == MODEL_ID or Plugin.parse(env) is not None


def checked_settings(table: dict[str, Any], folder: Path | None = None, env: object = None) -> dict[str, Any]:
    """Scenario keys, and perhaps ``env``, with values in SI. Paths are relative to ``folder``.

    ``env`` is what the keys are for, if the table does not say so or is overruled.
    """
    if names_model(env or table.get("env")):
        return table | {"env": _code_in(folder, table["env"])} if folder and "env" in table else table
    keys = all_keys()
    _refuse_unknown(table, table.get("env"), "env")
    settings = {
        name: keys[name].parse(name, value) if name in keys else value for name, value in table.items()
    }
    if folder is None:  # a command line has only texts, and a sampler's arguments have no declared types
        settings |= {name: literal(text) for name, text in table.items() if name.startswith("sampler_kwargs")}
    if isinstance(kwargs := settings.get("sampler_kwargs"), dict) and kwargs:  # to be merged entry by entry
        del settings["sampler_kwargs"]
        settings = {ENTRY + name: value for name, value in kwargs.items()} | settings
    if folder and "trace" in settings:
        settings["trace"] = _relative_to(folder, settings["trace"])
    if folder and "sampler" in settings and not isinstance(settings["sampler"], RecordedSampler):
        settings["sampler"] = _code_in(folder, settings["sampler"])
    return settings


def _code_in(folder: Path, name: Any) -> Any:
    file, _, attribute = str(name).rpartition(":")
    return f"{_relative_to(folder, file)}:{attribute}" if file.endswith(".py") else name


def _relative_to(folder: Path, trace: Any) -> Any:
    if isinstance(trace, list):
        return [_relative_to(folder, each) for each in trace]
    if not isinstance(trace, str) or trace == EXAMPLE:
        return trace
    # Unlike Path's, this expanduser leaves an unknown user's name alone instead of raising.
    return str(folder / os.path.expanduser(trace.replace("\\", "/")))  # noqa: PTH111


def read_settings(path: str | os.PathLike[str], env: object = None) -> dict[str, Any]:
    table = read_toml(path, "scenario file", FORMAT_VERSION)
    if not table:
        log.warning(
            "The scenario file %s is empty of keys, so it changes nothing. Check that it was saved.", path
        )
    with error_context(path):
        return checked_settings(table, Path(path).parent, env)


def build_scenario(settings: dict[str, Any]) -> tuple[str, Any]:
    """The id and scenario of some settings. Without ``env``, a trace means the trace environment."""
    changes = dict(settings)
    if names_model(env := changes.get("env")):
        name = changes.pop("model", None)  # as a run's folder has it
        if env == MODEL_ID and name is not None:
            raise unloaded_model(name)
        model = _loaded_model(changes.pop("env"))
        if name not in (None, (model if isinstance(model, type) else type(model)).__name__):
            raise InputError(f"these settings are those of the model {name!s:.60}; name it in place of {env}")
        return str(env), _with_fields(model, changes)
    env_id = full_id(changes.pop("env", _TRACE_ID if "trace" in changes else DEFAULT_ID))
    return env_id, BaseScenario.named(env_id, **changes)


def _loaded_model(given: object) -> Model | type[Model]:
    found = plugin.load() if (plugin := Plugin.parse(given)) else given
    if isinstance(found, Model) or (isinstance(found, type) and issubclass(found, Model)):
        return found
    raise InputTypeError(
        f"a subclass of cocomp.Model is needed, as in --env file.py:Battery or gym.make({MODEL_ID!r}, "
        f"model=Battery()); got {given!r:.60}"
    )


def _with_fields(model: Model | type[Model], changes: dict[str, Any]) -> Model:
    if isinstance(model, Model):
        return model.replace(**changes) if changes else model
    parsed = model._parsed(changes)
    with wrap_user_errors(model.__name__):
        return model(**parsed)


def load_scenario(path: str | os.PathLike[str], **changes: Any) -> Any:
    """Read a scenario file.

    Parameters
    ----------
    path : str or path-like
        A TOML file of scenario keys. Its key ``env`` names the id whose defaults they change, or a
        `Model` as ``"file.py:Name"``. Paths in it are relative to the file. A model or a ``sampler`` that it
        names is imported.
    **changes
        Scenario keys that take the place of the file's.

    Returns
    -------
    Scenario, NetworkScenario or Model

    Raises
    ------
    ValueError
        If the file is not valid TOML, a key is unknown, or a value is out of range.

    Examples
    --------
    >>> import pathlib
    >>> import cocomp
    >>> _ = pathlib.Path("slow.toml").write_text('env = "CoComp/Bursty-v0"\\ndeadline_s = "200 ms"')
    >>> cocomp.load_scenario("slow.toml").deadline_s
    0.2
    """
    return build_scenario(read_settings(path) | changes)[1]


class _UnknownKeywordError(InputTypeError, InputError):
    """Tools such as TorchRL try keywords of their own, and expect Python's TypeError for those we lack."""


@contextmanager
def _as_keyword(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _UnknownKeywordError(f"unexpected keyword argument {name!r}: {error}") from None


def make_scenario(env_id: str, scenario: Any, changes: dict[str, Any]) -> Any:
    """The scenario that an environment's keywords describe."""
    if scenario is not None and "model" in changes:
        raise InputError("model and scenario say the same thing; keep one")
    if "model" in changes or isinstance(scenario, Model):
        changes = dict(changes)
        model = _loaded_model(changes.pop("model", scenario))
        for name in changes:
            with _as_keyword(name):
                checks.choice("field of the model", name, model._fields())
        return _with_fields(model, changes)
    stored = read_settings(scenario) if isinstance(scenario, str | os.PathLike) else {}
    for name in () if names_model(stored.get("env", env_id)) else changes:
        with _as_keyword(name):
            _refuse_unknown(
                [name], env_id, "scenario", "reward", "split", "oracle", "step_info", "render_mode"
            )
    if isinstance(scenario, dict):  # as a recorded spec has it
        scenario = SystemModel.stored(scenario).scenario
    if isinstance(scenario, BaseScenario):
        return scenario.replace(**changes) if changes else scenario
    if not isinstance(scenario, str | os.PathLike | None):
        raise InputTypeError(f"scenario must be a Scenario or the path of a TOML file; got {scenario!r:.60}")
    return build_scenario({"env": env_id} | stored | changes)[1]
