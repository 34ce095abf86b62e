"""Using a user's wrappers for a while, and giving them back as they were."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gymnasium as gym

from cocomp_env._wrapper_utils import chain, link_of, members

# These only watch, so they are left out, and their logs stay free of evaluation's episodes.
_WATCHERS = {
    "Autoreset",
    "DataCollector",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "UniformInfo",
    "VecMonitor",
    "VecVideoRecorder",
}
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.", "cocomp_env.")
_TRANSFORMERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
_REWARDERS = (gym.RewardWrapper, gym.vector.VectorRewardWrapper)
#: What a wrapper does to a policy: nothing; changes its observations or actions; the same by statistics
#: that have seen no data; or what we cannot tell.
NOTHING, TRANSFORMS, UNFITTED, UNKNOWN = "nothing", "transforms", "unfitted", "unknown"


def _watches(layer: Any) -> bool:
    return type(layer).__name__ in _WATCHERS and type(layer).__module__.startswith(_LIBRARIES)


def _effect(layer: Any) -> str:
    own, name = vars(layer), type(layer).__name__
    if _watches(layer) or isinstance(layer, _REWARDERS) or name in ("NormalizeReward", "VecCheckNan"):
        return NOTHING
    if "norm_obs" in own and not own["norm_obs"]:
        return NOTHING
    if "obs_rms" in own:
        return UNFITTED if getattr(own["obs_rms"], "count", 1) < 1 else TRANSFORMS
    return TRANSFORMS if isinstance(layer, _TRANSFORMERS) else UNKNOWN


def effects(env: Any) -> list[tuple[str, str]]:
    """The name and effect of each wrapper in this process, from the outside in."""
    *wrappers, base = chain(env)
    inner = max(map(effects, members(base)), key=len, default=[])
    return [(type(layer).__name__, _effect(layer)) for layer in wrappers] + inner


def _rejoin(layers: list[Any]) -> Any:
    """Link a chain past its watchers, and return its outermost layer."""
    kept = [layer for layer in layers if not _watches(layer)]
    for outer, inner in zip(kept, kept[1:], strict=False):  # noqa: RUF007
        vars(outer)[link_of(outer) or ""] = inner
    return kept[0]


@contextmanager
def borrowed(env: Any, base: Any = None) -> Iterator[tuple[Any, list[Any]]]:
    """The environment with frozen statistics and no watchers, and its innermost environments.

    Each layer works on a copy of its attributes meanwhile. The layers themselves are not copied, since a
    user's function inside one may refer to another. ``base`` replaces what the outer wrappers wrap.
    """
    outer = [*chain(env)[:-1], chain(env)[-1] if base is None else base]
    inner = [chain(member) for member in members(outer[-1])]
    cores = [layers[-1] for layers in inner] or outer[-1:]
    layers = outer + [layer for layers in inner for layer in layers]
    saved, memo = [vars(layer) for layer in layers], {id(layer): layer for layer in (*layers, *chain(env))}
    try:
        for layer, own in zip(layers, saved, strict=True):
            layer.__dict__ = spare = dict(own)
            for name in () if _watches(layer) else own.keys() - {"_simulator", "_model"}:
                with suppress(Exception):  # an open file, say, which can only be shared
                    spare[name] = copy.deepcopy(own[name], memo)
            spare.update(dict.fromkeys(spare.keys() & {"training", "_update_running_mean"}, False))
        if inner:
            outer[-1].envs = [_rejoin(layers) for layers in inner]
        yield _rejoin(outer), cores
    finally:
        for layer, own in zip(layers, saved, strict=True):
            layer.__dict__ = own
