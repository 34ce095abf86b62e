"""Whether a trained agent fits a scenario that differs from the one it was trained on."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from agents._defaults import SHARED
from agents._files.training_range import warn_of_constants
from agents._nn.link_features import forecast_features
from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, SystemModel

#: Keys whose effect shared weights observe, so that a mixture may vary them, and an agent may meet others.
SIZE_AND_LOAD_KEYS = (
    "users",
    "helpers",
    "channel_gain",
    "distance_m",
    "load_bits",
    "mean_gap_s",
    "min_arrival_bits",
    "max_arrival_bits",
    "mean_idle_s",
    "mean_busy_s",
)


def shares_weights(description: Mapping[str, Any]) -> bool:
    settings = description.get("settings")
    return isinstance(settings, dict) and settings.get("architecture") == SHARED


def changed_keys(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    """The keys in which two stored scenarios differ. Some keys are stored only if they are set."""
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def check_mixture(scenarios: Sequence[BaseScenario]) -> None:
    first, *others = (scenario.to_dict() for scenario in scenarios)
    for other in others:
        if fixed := _fixed_changes(first, other, (*SIZE_AND_LOAD_KEYS, "sampler_kwargs")):
            raise InputError(
                f"the scenarios of a mixture differ in {', '.join(fixed)}, which an agent does not observe. "
                f"Vary only {', '.join(SIZE_AND_LOAD_KEYS)}, and do not mix one-shot data with arrivals"
            )


def _fixed_changes(old: Mapping[str, object], new: Mapping[str, object], free: tuple[str, ...]) -> list[str]:
    """The changed keys that begin with none of the ``free`` names, and a change to or from one-shot data."""
    same_kind = (old.get("mean_gap_s") is None) == (new.get("mean_gap_s") is None)
    changes_kind = "users" in old and not same_kind
    return [
        key
        for key in changed_keys(old, new)
        if not key.startswith(free) or (key == "mean_gap_s" and changes_kind)
    ]


def _kind(fields: Mapping[str, Any]) -> str:
    built_in = "a network" if "users" in fields else "the single-link model"
    return f"the model {fields['model']!s:.60}" if "model" in fields else built_in


def _differences(description: Mapping[str, Any], model: SystemModel) -> tuple[dict[str, str], str]:
    """How each key differs from an agent's training, and the differences that need ``transfer``, as text."""
    wanted = model.scenario.to_dict()
    # A key that did not exist when the agent was saved had its default.
    trained = {key: getattr(type(model.scenario), key, None) for key in wanted} | description["scenario"]
    changes = {
        key: f"{key} is {reprlib.repr(wanted.get(key))} here but was {reprlib.repr(trained[key])}"
        for key in changed_keys(trained, wanted)
    }
    free = model.transferable_keys + (SIZE_AND_LOAD_KEYS if shares_weights(description) else ())
    free += () if model.shows_future else ("lookahead_of",)
    return changes, "; ".join(changes[key] for key in _fixed_changes(trained, wanted, free))


def transfer_caveats(name: str, description: Mapping[str, Any], model: SystemModel) -> list[str]:
    """The caveat of an agent's score under constants that only ``transfer`` allows."""
    unseen = _differences(description, model)[1] if "scenario" in description else ""
    return [f"{name} was trained with other constants: {unseen}. Train an agent for these."] if unseen else []


def check_transfer(name: str, description: Mapping[str, Any], model: SystemModel, transfer: bool) -> None:
    """Refuse an agent that cannot act in a scenario, or needs ``transfer`` to, and log the differences."""
    trained, wanted = description["scenario"], model.scenario.to_dict()
    if ("model" in trained) != ("model" in wanted) or (
        "model" not in trained and _kind(trained) != _kind(wanted)
    ):
        raise InputError(
            f"{name} was trained on {_kind(trained)}, and this is none. Train one for this scenario"
        )
    changes, unseen = _differences(description, model)
    shared, observed = shares_weights(description), description["observation"]
    names = model.without_history(len(observed)).observation_names
    # Shared weights fit any size, and can ignore a forecast, but need the one that they were trained on.
    needed = forecast_features(observed)
    if needed != forecast_features(names)[: len(needed)] if shared else observed != list(names):
        raise InputError(
            f"{name} does not fit this environment: it observes {len(observed)} numbers, laid out otherwise "
            f"than the {len(names)} here ({'; '.join(changes.values()) or 'its file was edited'}). Use its "
            "scenario (--scenario with its folder), or train one for this scenario"
        )
    if "model_digest" in description and not changes and description["model_digest"] != model.digest:
        log.warning("%s has been edited since %s was trained, so the agent may misread it.", model.name, name)
    if unseen and not transfer:
        raise InputError(
            f"{name} was trained on another scenario: {unseen}. Use its "
            "scenario, train another agent, or evaluate it anyway with --transfer (in Python, transfer=True)"
        )
    if shared:
        warn_of_constants(name, description, model)
    if description.get("mixture"):
        changes = {key: text for key, text in changes.items() if key not in SIZE_AND_LOAD_KEYS}
    if changes:
        log.info(
            "The scenario differs from the one that %s was trained on: %s.", name, "; ".join(changes.values())
        )
