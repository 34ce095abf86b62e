"""The one source of a scenario's instances, for environments, trainers, evaluation and the oracle."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from cocomp_base.plugins import PluginError, source_location
from cocomp_env._scenario import BaseScenario, Batch, Draw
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

    They are the ``given`` ones if there are any, or else those of the scenario's ``sample``. Those that
    are ``kept`` are not drawn again.

    Attributes:
        distribution: The built-in distribution. If ``is_builtin``, a simulator may draw from it in place.
    """

    def __init__(
        self,
        scenario: BaseScenario,
        split: str,
        given: Batch | None,
        check: Callable[[Iterable[object]], Batch],
        kept: "KeptDraws | None" = None,
    ) -> None:
        self._scenario, self._split, self._given, self._check = scenario, split, given, check
        self.distribution: Any = scenario._distribution(split)
        self.is_builtin = given is None and scenario._has_distribution
        self._kept, self._checked = kept, False

    def take(self, series: Series, first: int, count: int) -> Batch:
        """Episodes ``first`` to ``first + count`` of a series."""
        if self._kept is not None and self._kept.series == series:
            return InstanceBatch.from_instances(map(self._kept.instance, range(first, first + count)))
        return self.draw(series, first, count).batch

    def draw(self, series: Series, first: int, count: int) -> Draw:
        """Those episodes drawn anew, with their positions in a recording."""
        if (given := self._given) is not None:
            members: list[Any] = [given[i % len(given)] for i in range(first, first + count)]
            return Draw(InstanceBatch.from_instances(members))
        if not self._scenario._overrides_sample():
            return self._scenario._draw(self.distribution, series.key, self._split, first, count)
        if not self._checked:
            self._check_override(series.seed)
        return Draw(self._from_override(series.seed, first, count))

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


class KeptDraws:
    """The first ``count`` episodes of a series, which are drawn once, in chunks of ``size``.

    A user's code may not draw the same instances twice. So for the policies that run later, the chunks wait
    in a temporary file, and memory stays bounded.
    """

    def __init__(
        self, source: InstanceSource, series: Series, count: int, size: int, file: IO[bytes]
    ) -> None:
        self.series, self._source, self._count, self._size, self._file = series, source, count, size, file
        self._offsets: dict[int, int] = {}
        self._lock, self._open = threading.Lock(), dict[int, Batch]()

    def chunk(self, first: int) -> Draw:
        with self._lock:
            if first in self._offsets:
                self._file.seek(self._offsets[first])
                return Draw(*pickle.load(self._file))
            draw = self._source.draw(self.series, first, min(self._size, self._count - first))
            self._offsets[first] = self._file.seek(0, os.SEEK_END)
            pickle.dump(draw, self._file)
            return draw

    def instance(self, episode: int) -> Any:
        if episode >= self._count:  # it only keeps a sub-environment busy, and is not scored
            return self._source.take(self.series, episode, 1)[0]
        if (first := episode - episode % self._size) not in self._open:
            self._open = {first: self.chunk(first).batch}
        return self._open[first][episode - first]

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()  # a copy of an environment is not scored, so it draws its own episodes
