"""What the scenarios of all models share: declared keys, named presets, copies and identity."""

import copy
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Self

from cocomp_base import checks
from cocomp_base.keys import Key, keys_of
from cocomp_env._splits import TRACE_KEYS, TraceSplits, frozen_copy, to_json

DEFAULT_ID = "CoComp/OneShot-v0"
#: For each id, the class of its scenario and the keys that it changes. Defining such a class adds its own.
PRESETS: dict[str, tuple[type["BaseScenario"], dict[str, Any]]] = {}


def full_id(env_id: Any) -> str:
    """The registered id that a user means; its module and namespace may be left out."""
    name = str(env_id).removeprefix("cocomp_env:")
    return checks.choice("environment id", f"CoComp/{name}" if f"CoComp/{name}" in PRESETS else name, PRESETS)


def all_keys() -> dict[str, Key]:
    """The keys of every model. A key that two models have takes the same unit in both."""
    kinds = dict.fromkeys(kind for kind, _ in PRESETS.values())
    return {name: key for kind in kinds for name, key in keys_of(kind).items()}


class BaseScenario(ABC):
    """A frozen dataclass whose fields are keys, among them ``TRACE_KEYS``."""

    _presets: ClassVar[dict[str, dict[str, Any]]]
    _trace_splits: TraceSplits | None
    trace: Any

    def __init_subclass__(cls) -> None:
        PRESETS.update({name: (cls, changes) for name, changes in vars(cls).get("_presets", {}).items()})

    def __post_init__(self) -> None:
        values, keys = vars(self), keys_of(self)
        values.update({name: key.check(name, key.parse(name, values[name])) for name, key in keys.items()})
        # The samples travel with the scenario, so a worker process needs no copy of the file.
        values["trace"] = frozen_copy(self.trace)
        self._check()
        self._refuse_changed(TRACE_KEYS, self.trace is None, "without a trace; set trace too")
        self._refuse_changed(
            ["trace_samples"], values["trace_window_s"] is not None, "beside trace_window_s; give one of them"
        )
        if "_trace_splits" not in values:
            values["_trace_splits"] = None if self.trace is None else TraceSplits(values)

    @abstractmethod
    def _check(self) -> None:
        """Refuse keys that are each in range but do not go together."""

    def _refuse_changed(self, names: Iterable[str], unused: bool, reason: str) -> None:
        for name in names if unused else ():
            if getattr(self, name) != getattr(type(self), name):
                raise ValueError(f"{name} has no effect {reason}")

    @classmethod
    def _checked_names(cls, values: dict[str, Any], *others: str) -> dict[str, Any]:
        own = keys_of(cls)
        for name in values:
            if name not in own and name in all_keys():
                ids = [env_id for env_id, (kind, _) in PRESETS.items() if name in keys_of(kind)]
                raise ValueError(
                    f"{name} is a key of {', '.join(ids)} only. Leave it out, or use one of those "
                    "(--env ID, or --scenario with a run's folder)"
                )
            checks.choice("scenario key", name, (*own, *others))
        return values

    @classmethod
    def _changes(cls, changes: dict[str, Any]) -> dict[str, Any]:
        """Checked changes. A window in seconds takes the place of the number of samples that was there."""
        timed = changes.get("trace_window_s") is not None
        unset = {"trace_samples": TRACE_KEYS["trace_samples"].default} if timed else {}
        return unset | cls._checked_names(changes)

    @classmethod
    def named(cls, env_id: str, /, **changes: Any) -> Any:
        """The scenario of a registered id, with some constants changed."""
        kind, preset = PRESETS[full_id(env_id)]
        return (cls if issubclass(cls, kind) else kind)(**preset | kind._changes(changes))

    def replace(self, **changes: Any) -> Self:
        """A copy with some constants changed."""
        changed = copy.copy(self)
        vars(changed).update(self._changes(changes))
        if any(name in TRACE_KEYS for name in changes):
            del vars(changed)["_trace_splits"]
        changed.__post_init__()
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values. A trace is its path or, if it has none, its samples."""
        return {name: getattr(self, name) for name in keys_of(self)} | {"trace": to_json(self.trace)}

    @abstractmethod
    def sample(self, count: int, seed: int, *, split: str = "test", first: int = 0) -> Any:
        """Instances ``first`` to ``first + count`` of a seed's endless series, as a batch."""

    def _identity(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added later does not disown stored checkpoints.
        keys = {name: key for name, key in keys_of(self).items() if name != "trace"}
        return {name: getattr(self, name) for name, key in keys.items() if getattr(self, name) != key.default}

    def _digest(self) -> str:
        digest = hashlib.sha256(json.dumps(self._identity(), sort_keys=True).encode())
        if self._trace_splits is not None:
            digest.update(self._trace_splits.to_bytes())
        return digest.hexdigest()[:20]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it is immutable, and its trace may be long

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseScenario) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())
