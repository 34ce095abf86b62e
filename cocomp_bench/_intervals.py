"""95% intervals of a mean over episodes, which overlap and resemble each other if they come from a log."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats
from cocomp_base.statistics import mean_interval
from cocomp_env._internal import SystemModel

_FEWEST, _MOST = 4, 10
#: The same quantity on other stretches of the log.
Elsewhere: TypeAlias = Sequence[tuple["Blocks", Floats]]


class Blocks(NamedTuple):
    """A log's stretch cut into blocks of time, each long enough to count as one sample of the device.

    Attributes:
        windows: Where in the stretch each episode starts, with a column for each helper.
        starts: How many places to start the stretch has.
        span: How many of them lie between independent episodes: an episode's length, or the log's memory.
    """

    number: int
    windows: NDArray[np.int64]
    starts: int
    span: int

    @classmethod
    def of(cls, model: SystemModel, seed: int, split: str, episodes: int) -> "Blocks | None":
        """``None`` without a trace, where episodes are independent."""
        trace_splits: Any = model.trace_splits
        if trace_splits is None:
            return None
        starts, places = len(trace_splits.windows(split)), model.window_offsets(seed, split, episodes)
        if places.shape[1] > 1:  # each helper has one log, and the shortest sets the pace
            starts = min(len(log.windows(split, trace_splits.samples)) for log in trace_splits.logs)
        span = max(trace_splits.samples, *(round(log.memory) for log in trace_splits.logs))
        # Neighbouring blocks share a span, so they are made several long where the log allows.
        number = max(min(starts // (4 * span), _MOST), min(starts // span, _FEWEST), 2)
        windows = (places * starts).astype(np.int64)
        return cls(number, windows, starts, span)

    @property
    def members(self) -> NDArray[np.int64]:
        return self.windows * self.number // self.starts

    @property
    def missing_starts(self) -> int:
        """How much longer the stretch must be for the interval to be trusted."""
        return max(_FEWEST * self.span - self.starts, 0)

    def interval(self, values: Floats, shift: float = 0.0, elsewhere: Elsewhere = ()) -> tuple[float, float]:
        """The widest of Student's intervals: on these blocks, on those of the whole log, and on episodes.

        ``shift`` is a further standard error, which comes from the training stretch, three times as long.
        """
        mean, number = float(values.mean()), self.number
        pulls = sum(np.bincount(column, values - mean, number) for column in self.members.T) / len(values)
        halves = [
            _student(number - 1) * math.sqrt(number / (number - 1) * np.sum(pulls**2)),
            mean_interval(values)[1] - mean,
        ]
        if elsewhere:
            variance, freedom = self._variance_of_a_block([(self, values), *elsewhere])
            halves.append(_student(freedom) * math.sqrt(variance / number + values.var(ddof=1) / len(values)))
        half = math.hypot(max(halves), _student(3 * number - 1) * shift)
        return mean - half, mean + half

    def _variance_of_a_block(self, trace_splits: Elsewhere) -> tuple[float, int]:
        """How the true means of blocks as long as these vary over several stretches, by analysis of variance.

        A good policy's regret comes from rare spells, and the scored stretch may happen to hold none.
        """
        labels, first = [], 0
        for blocks, _ in trace_splits:
            count = max(round(self.number * blocks.starts / self.starts), 1)
            labels.append(first + blocks.windows[:, 0] * count // blocks.starts)
            first += count
        values = np.concatenate([values for _, values in trace_splits])
        _, members, sizes = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        means = np.bincount(members, values) / sizes
        if not 1 < len(means) < len(values):
            return 0.0, len(values)
        squares = np.bincount(members, (values - means[members]) ** 2)
        noise = np.mean(squares / np.maximum(sizes - 1, 1) / sizes)
        # Each helper draws its own place in the log, and adds as much as the first.
        return max(float(means.var(ddof=1) - noise), 0.0) * self.windows.shape[1] ** 2, len(means) - 1


def _student(freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))
