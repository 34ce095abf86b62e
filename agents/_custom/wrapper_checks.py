"""Detecting that a model would be scored without a wrapper that it needs."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from cocomp_base.arrays import BoolArray, Observations
from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_env._internal import EnvContext

_HINT = (
    "Pass the environment with the wrappers that it trained behind: as env, or as the pair (model, env). "
    "At the command line, define that pair in a file and name it as file.py:name"
)


def observation_width(policy: object) -> int | None:
    """How many numbers a policy was made to observe, if it says."""
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    return shape[-1] if shape else None


def check_wrappers(name: str, policy: object, context: EnvContext) -> None:
    """Refuse a model whose spaces, or what it kept from its training, do not fit an environment."""
    observations, actions = context.spaces()
    observes, acts_in = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    if (shape := getattr(observes, "shape", None)) not in (None, observations.shape):
        users, width = context.model.user_views.shape
        for_one = f", or ({width},) for one user" if users > 1 and not context.users else ""
        raise InputError(
            f"{name} observes shape {shape}, but this environment gives {observations.shape}{for_one}. "
            f"Either it trained on another scenario (check --env and --set), or a wrapper is missing. {_HINT}"
        )
    for verb, theirs, ours in (("observes", observes, observations), ("acts in", acts_in, actions)):
        if isinstance(theirs, Space) and not _same(theirs, ours):
            raise InputError(
                f"{name} {verb} {theirs!s:.70}, not {ours!s:.70}, so a wrapper is missing or extra. {_HINT}"
            )
    scaled = hasattr(actions, "cocomp_scaled") or "ScaledActions" in context.wrappers()
    if hasattr(acts_in, "cocomp_scaled") and not scaled:
        raise InputError(f"{name} trained behind ScaledActions, which this environment lacks. {_HINT}")
    if getattr(policy, "num_timesteps", 0):
        _check_training(name, policy, context)


def _same(one: Space[Any], other: Space[Any]) -> bool:
    if isinstance(one, Box) and isinstance(other, Box):  # whatever their precision
        return one.shape == other.shape and np.allclose((one.low, one.high), (other.low, other.high))
    return one == other


def _check_training(name: str, model: Any, context: EnvContext) -> None:
    if unfitted := context.wrappers("unfitted"):
        raise InputError(
            f"this {unfitted[0]} has seen no observations, so it lacks the statistics that {name} trained "
            "with. Pass the one that it trained behind, or load that one's statistics"
        )
    here, trained = Counter(context.wrappers()), None
    with suppress(
        AttributeError, TypeError, ValueError, OSError, EOFError
    ):  # no environment, or a closed one
        trained = EnvContext(model.get_env())
    if trained is not None:
        if missing := Counter(trained.wrappers("transform")) - here:
            raise InputError(
                f"{name} trained behind {', '.join(missing)}, which this environment lacks. {_HINT}"
            )
        if others := (Counter(trained.wrappers()) - here) + (here - Counter(trained.wrappers())):
            log.warning("%s trained and is scored behind different wrappers: %s.", name, ", ".join(others))
    normalises = any("Normalize" in wrapper for wrapper in context.wrappers("transform"))
    if not normalises and _was_normalised(model, context):
        raise InputError(
            f"{name} trained on normalised observations, and this environment lacks VecNormalize. {_HINT}"
        )


def _was_normalised(model: Any, context: EnvContext) -> bool:
    """A saved model keeps its last observations, and behind ``VecNormalize`` the originals too."""
    space, last = model.observation_space, getattr(model, "_last_obs", None)
    original = getattr(model, "_last_original_obs", None)
    if not isinstance(original, np.ndarray) or not isinstance(last, np.ndarray):
        return False
    if last.shape != original.shape:  # frames are stacked outside VecNormalize, so take the latest
        space, last = context.model.spaces()[0], last[..., -original.shape[-1] :]
    if not isinstance(space, Box) or space.shape != original.shape[1:]:
        return False

    def outside(observations: Observations) -> BoolArray | np.bool_:
        return ((observations < space.low - 1e-3) | (observations > space.high + 1e-3)).any(axis=0)

    # Entry by entry, because some wrappers exceed their stated bounds, as SuperSuit's agent indicator does.
    return bool((outside(last) & ~outside(original)).any())
