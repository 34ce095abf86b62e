"""The one source of a scenario's instances, for environments, trainers, evaluation and the oracle."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cocomp_base.plugins import PluginError, source_location
from cocomp_env._scenario import BaseScenario, Batch
from cocomp_env._splits import seeded_split_key, split_key
from oracle import InstanceBatch


class Series(NamedTuple):
    """An endless series of instances: the seed that names it, and the random key of one of its splits."""

    seed: int
    key: np.uint64

    @classmethod
    def of(cls, seed: int | np.random.Generator, split: str) -> "Series":
        if not isinstance(seed, np.random.Generator):
            return cls(seed, seeded_split_key(seed, split))
        key = split_key(seed, split)
        # Gymnasium hands over reset(seed=s) as a fresh generator, whose series is that of s.
        entropy = getattr(seed.bit_generator.seed_seq, "entropy", None)
        if isinstance(entropy, int) and seeded_split_key(entropy, split) == key:
            return cls(entropy, key)
        return cls(int(key), key)


class InstanceSource:
    """The instances of one split, by series and episode number.

    They are the ``given`` ones if there are any, or else those of the scenario's ``sample``.

    Attributes:
        distribution: The built-in distribution. If ``is_builtin``, a simulator may draw from it in place.
    """

    def __init__(
        self,
        scenario: BaseScenario,
        split: str,
        given: Batch | None,
        check: Callable[[Iterable[object]], Batch],
    ) -> None:
        self._scenario, self._split, self._given, self._check = scenario, split, given, check
        self.distribution: Any = scenario._distribution(split)
        self.is_builtin = given is None and scenario._has_distribution
        self._checked = False

    def take(self, series: Series, first: int, count: int) -> Batch:
        """Episodes ``first`` to ``first + count`` of a series."""
        if (given := self._given) is not None:
            members: list[Any] = [given[i % len(given)] for i in range(first, first + count)]
            return InstanceBatch.from_instances(members)
        if not self._scenario._overrides_sample():
            return self._scenario._draw(self.distribution, series.key, self._split, first, count)
        if not self._checked:
            self._check_override(series.seed)
        return self._from_override(series.seed, first, count)

    def _from_override(self, seed: int, first: int, count: int) -> Batch:
        members = list(self._scenario.sample(count, seed, split=self._split, first=first))
        if len(members) != count:
            raise self._refusal(f"returned {len(members)} instances where {count} were asked for")
        return self._check(members)  # an override may return anything

    def _check_override(self, seed: int) -> None:
        together = list(self._from_override(seed, 0, 3))
        if together != [self._from_override(seed, first, 1)[0] for first in range(3)]:
            raise self._refusal("gives other instances one at a time than together")
        self._checked = True

    def _refusal(self, problem: str) -> PluginError:
        method = type(self._scenario).sample
        return PluginError(
            f"{method.__qualname__}{source_location(method)} {problem}. Instance i must depend only on the "
            "seed, the split and first + i. The scenario key sampler takes care of that for you"
        )
