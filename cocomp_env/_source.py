"""The one source of a scenario's instances, for environments, trainers, evaluation and the oracle."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from cocomp_env._scenario import Batch, Draw
from cocomp_env._splits import seeded_split_key, split_key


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

    They are the ``given`` ones if there are any, or else those that ``draw`` returns. Those that are
    ``kept`` are not drawn again.

    Attributes:
        join: Makes a batch of some instances.
    """

    def __init__(
        self,
        draw: Callable[[Series, int, int], Draw],
        join: Callable[[Iterable[Any]], Batch],
        given: Batch | None,
        kept: "KeptDraws | None",
    ) -> None:
        self._draw, self.join, self._given, self._kept = draw, join, given, kept

    def take(self, series: Series, first: int, count: int) -> Batch:
        """Episodes ``first`` to ``first + count`` of a series."""
        if self._kept is not None and self._kept.series == series:
            return self.join(map(self._kept.instance, range(first, first + count)))
        return self.draw(series, first, count).batch

    def draw(self, series: Series, first: int, count: int) -> Draw:
        """Those episodes drawn anew, with their positions in a recording."""
        if (given := self._given) is not None:
            return Draw(self.join([given[i % len(given)] for i in range(first, first + count)]))
        return self._draw(series, first, count)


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
