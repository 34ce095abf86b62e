"""The scenarios of the built-in models: declared keys, presets, CPU logs, samplers and identity."""

import copy
import dataclasses
import hashlib
import json
from abc import abstractmethod
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.keys import keys_of
from cocomp_env._digests import batch_digest
from cocomp_env._lookahead.keys import FORECAST_KEYS
from cocomp_env._sampler import (
    RecordedSampler,
    Sampler,
    sampler_name,
    source_of,
    stacked_positions,
    stored_kwargs,
    with_entries,
)
from cocomp_env._scenario import PRESETS, BaseScenario, Draw, all_keys
from cocomp_env._splits import SPLITS, seeded_split_key
from cocomp_env._trace_splits import TRACE_KEYS, TraceSplits, frozen_copy, to_json
from oracle import InstanceBatch, NetworkBatch

Batch = InstanceBatch | NetworkBatch
ARRIVAL_SIZES = ("min_arrival_bits", "max_arrival_bits")
# These are stored only if they are set, so that a release which lacks them refuses just those files.
_OPTIONAL_KEYS = ("sampler", "sampler_kwargs", "shared_band", "distance_m")
# A sampler is identified by this many episodes of each split, or by fewer if they are large.
_DIGEST_EPISODES, _DIGEST_NUMBERS = 64, 5000


class Distribution(Protocol):
    """The built-in distribution of one split of a scenario."""

    def draw(self, key: np.uint64, first: int, count: int) -> Batch:
        """Instances ``first`` to ``first + count`` of the series that has this random key."""


def _to_lists(value: object) -> object:
    return list(map(_to_lists, value)) if isinstance(value, tuple) else value


class BuiltInScenario(BaseScenario):
    """A frozen dataclass whose fields are keys, among them ``sampler`` and ``TRACE_KEYS``."""

    _presets: ClassVar[dict[str, dict[str, Any]]]
    _trace_splits: TraceSplits | None
    _sampler: Sampler | None
    lookahead_s: float
    trace: Any
    sampler: Any
    sampler_kwargs: Any

    def __init_subclass__(cls) -> None:
        PRESETS.update({name: (cls, changes) for name, changes in vars(cls).get("_presets", {}).items()})

    def __post_init__(self) -> None:
        values, keys = vars(self), keys_of(self)
        values.update({name: key.check(name, key.parse(name, values[name])) for name, key in keys.items()})
        # The samples travel with the scenario, so a worker process needs no copy of the file.
        values["trace"] = frozen_copy(self.trace)
        self._check()
        if self.trace is None:
            self._refuse_changed("without a trace; set trace too", *TRACE_KEYS)
        if values["trace_window_s"] is not None:
            self._refuse_changed("beside trace_window_s; give one of them", "trace_samples")
        if "_trace_splits" not in values:
            values["_trace_splits"] = None if self.trace is None else TraceSplits(values)
        if isinstance(self.sampler, str) and self.sampler in ("none", "None", self._override_name()):
            values["sampler"] = values["sampler_kwargs"] = None
        if self.sampler is None:
            self._refuse_changed("without a sampler; set sampler too", "sampler_kwargs")
        if "_sampler" not in values:
            unloaded = self.sampler is None or isinstance(self.sampler, RecordedSampler)
            values["_sampler"] = None if unloaded else Sampler(self.sampler, self.sampler_kwargs)
        values["_instances_digest"] = None

    @abstractmethod
    def _check(self) -> None:
        """Refuse keys that are each in range but do not go together."""

    def _refuse_changed(self, reason: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) != getattr(type(self), name):
                raise InputError(f"{name} has no effect {reason}")

    @classmethod
    def _checked_names(cls, values: dict[str, Any], *others: str) -> dict[str, Any]:
        keys = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in values:
            if name not in keys and name in all_keys():
                ids = [env_id for env_id, (kind, _) in PRESETS.items() if name in keys_of(kind)]
                raise InputError(
                    f"{name} is a key of {', '.join(ids)} only. Leave it out, or use one of those "
                    "(--env ID, or --scenario with a run's folder)"
                )
            checks.choice("scenario key", name, (*keys, *others))
        return values

    @classmethod
    def _changes(cls, changes: dict[str, Any]) -> dict[str, Any]:
        """Checked changes. A window in seconds takes the place of the number of samples that was there."""
        timed = changes.get("trace_window_s") is not None
        unset = {"trace_samples": TRACE_KEYS["trace_samples"].default} if timed else {}
        if changes.get("sampler", "") is None:
            unset["sampler_kwargs"] = None
        return unset | cls._checked_names(changes)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some keys changed.

        Parameters
        ----------
        **changes
            Scenario keys with their new values, in SI units or as text with a unit.

        Returns
        -------
        Scenario or NetworkScenario

        Raises
        ------
        ValueError
            If a key is unknown or would have no effect, or a value is out of range.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Scenario().replace(buffer_bits="50 kb").buffer_bits
        50000.0
        """
        changed, changes = copy.copy(self), with_entries(changes, self.sampler_kwargs)
        vars(changed).update(self._changes(changes))
        if any(name in TRACE_KEYS for name in changes):
            del vars(changed)["_trace_splits"]
        if "sampler" in changes or "sampler_kwargs" in changes:
            del vars(changed)["_sampler"]
        changed.__post_init__()
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as JSON values.

        Returns
        -------
        dict
            A trace is given by its path or, if it has none, by its samples. A sampler is given by its
            name, and its ``sampler_kwargs`` include the arguments of a ``functools.partial``. These two,
            ``shared_band``, ``distance_m`` and the newer look-ahead keys appear only if they are set.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Scenario().to_dict()["load_bits"]
        400000.0
        """
        keys = keys_of(self)
        return {
            name: value
            for name, value in self._json_values().items()
            if (keys[name].always_stored and name not in _OPTIONAL_KEYS) or value != keys[name].default
        }

    def _json_values(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in keys_of(self)}
        values |= {"trace": to_json(self.trace), "sampler": self._sampler_name}
        values["sampler_kwargs"] = stored_kwargs(self.sampler, self.sampler_kwargs)
        return {name: _to_lists(value) for name, value in values.items()}

    def _settings(self) -> dict[str, Any]:
        """The nearest id as ``env``, and the keys that differ from it."""
        values = self._json_values()
        choices = [
            {"env": env_id}
            | {
                name: value
                for name, value in values.items()
                if value != _to_lists(preset.get(name, getattr(kind, name)))
            }
            for env_id, (kind, preset) in PRESETS.items()
            if isinstance(self, kind)
        ]
        return min(
            choices,
            key=lambda found: (("trace" in found) != ("trace" in PRESETS[found["env"]][1]), len(found)),
        )

    def sample(self, count: int, seed: int, *, split: str = "test", first: int = 0) -> Batch:
        """Draw instances from a seed's endless series, with the ``sampler`` applied if there is one.

        ``evaluate(..., seed=s)`` runs the test series of seed ``s``, and an environment runs its split's
        series after ``reset(seed=s)``. If a subclass overrides this method, they all use the override.

        Parameters
        ----------
        count : int
            The number of instances.
        seed : int
            Selects the series.
        split : {"train", "validation", "test"}
            The splits share no random numbers and no part of a trace.
        first : int
            The episode number of the first instance.

        Returns
        -------
        InstanceBatch or NetworkBatch
            Instances ``first`` to ``first + count - 1``.

        Raises
        ------
        ValueError
            If the instances would not fit in memory, a trace is too short, or the sampler fails.

        Examples
        --------
        >>> import cocomp
        >>> scenario = cocomp.Scenario()
        >>> scenario.sample(3, seed=0)[2] == scenario.sample(1, seed=0, first=2)[0]
        True
        """
        key = seeded_split_key(seed, checks.choice("split", split, SPLITS))
        return self._draw(self._distribution(split), key, split, first, count).batch

    @abstractmethod
    def _distribution(self, split: str) -> Distribution: ...

    def _draw(self, distribution: Distribution, key: np.uint64, split: str, first: int, count: int) -> Draw:
        count, first = checks.integer("count", count, 0, 10**15), checks.integer("first", first, 0, 10**15)
        if isinstance(self.sampler, RecordedSampler):
            raise self.sampler.refusal()
        batch = distribution.draw(key, first, count)
        if self._sampler is None or not count:
            return Draw(batch)
        drawn: list[Any] = [self._sampler(batch[i], key, split, first + i) for i in range(count)]
        positions = stacked_positions([position for _, position in drawn], self._sampler.name)
        return Draw(InstanceBatch.from_instances(instance for instance, _ in drawn), positions)

    @classmethod
    def _override_name(cls) -> str | None:
        """The name of a subclass's own ``sample``, if it has one."""
        return None if cls.sample is BuiltInScenario.sample else f"{cls.__module__}:{cls.__qualname__}.sample"

    @property
    def _sampler_name(self) -> str | None:
        """The name of the user's code that makes the instances, if any does."""
        return self._override_name() if self.sampler is None else sampler_name(self.sampler)

    @property
    def _has_distribution(self) -> bool:
        return self._sampler_name is None

    @property
    def _takes_split(self) -> bool:
        return self._sampler is not None and self._sampler.takes_split

    def _identity(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added later does not invalidate stored checkpoints.
        # With zero look-ahead there is no forecast, whatever its other keys say.
        apart = "trace", "sampler", "sampler_kwargs", *(() if self.lookahead_s else FORECAST_KEYS)
        keys = {name: key for name, key in keys_of(self).items() if name not in apart}
        changed = {
            name: getattr(self, name) for name, key in keys.items() if getattr(self, name) != key.default
        }
        return changed if self._has_distribution else changed | {"sampler": self._sampler_digest()}

    def _sampler_digest(self) -> str:
        """A sampler is identified by its source code and by what it draws, since its name shows neither."""
        if isinstance(self.sampler, RecordedSampler):
            return self.sampler
        if vars(self)["_instances_digest"] is None:
            size = self._distribution("train").draw(np.uint64(0), 0, 1).arrival_bits.size
            count = min(_DIGEST_NUMBERS // size + 1, _DIGEST_EPISODES)
            members: list[Any] = [one for split in SPLITS for one in self.sample(count, 0, split=split)]
            code = self._sampler.source if self._sampler else source_of(type(self).sample)
            vars(self)["_instances_digest"] = code + batch_digest(InstanceBatch.from_instances(members))
        return str(vars(self)["_instances_digest"])

    def _digest(self, *, with_kwargs: bool = True) -> str:
        digest = hashlib.sha256(json.dumps(self._identity(), sort_keys=True).encode())
        if with_kwargs and (kwargs := self._sampler.stored_kwargs if self._sampler else self.sampler_kwargs):
            digest.update(json.dumps(kwargs, sort_keys=True).encode())
        if self._trace_splits is not None:
            digest.update(self._trace_splits.to_bytes())
        return digest.hexdigest()[:20]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BuiltInScenario) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())
