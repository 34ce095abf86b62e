"""95% intervals of a mean over windows of a CPU log or a sampler's recording, which are not independent."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Floats
from cocomp_base.statistics import Interval, autocorrelation_time, mean_interval, student_quantile
from cocomp_env._internal import SystemModel, episode_offsets

_MIN_BLOCKS, _MAX_BLOCKS = 4, 10
# A sampler's recording is treated as a log of this many samples, and its correlation is measured in bins.
_RECORDING_SAMPLES, _BINS = 10**9, 128


class Blocks(NamedTuple):
    """A split of a log cut into blocks of time, each long enough to count as an independent sample.

    Attributes
    ----------
    windows
        The sample at which each episode starts within the split, with a column for each helper.
    starts
        The number of samples at which an episode can start.
    span
        The samples between independent episodes: an episode's length, or the log's autocorrelation time.
    """

    windows: NDArray[np.int64]
    starts: int
    span: int

    @classmethod
    def of(cls, model: SystemModel, seed: int, split: str, episodes: int) -> "Blocks | None":
        """``None`` without a trace, where episodes are independent."""
        if (splits := model.trace_splits) is None:
            return None
        starts, offsets = len(splits.windows(split)), episode_offsets(model, seed, split, episodes)
        if offsets.shape[1] > 1:  # each helper has one log, and the shortest limits the blocks
            starts = min(len(log.windows(split, splits.samples)) for log in splits.logs)
        span = max(splits.samples, *(round(log.autocorrelation_time) for log in splits.logs))
        return cls((offsets * starts).astype(np.int64), starts, span)

    @classmethod
    def of_positions(cls, positions: Floats, costs: Floats) -> "Blocks":
        """The blocks of a sampler's recording. The span is how far apart episodes still cost alike."""
        windows = ((positions - positions.min()) * _RECORDING_SAMPLES).astype(np.int64)
        starts, bins = int(windows.max()) + 1, min(_BINS, windows.size)
        ranks = costs.argsort().argsort().repeat(windows.shape[1])  # so that no outlier hides the correlation
        means = [part.mean() for part in np.array_split(ranks[windows.ravel().argsort()], bins)]
        return cls(
            windows, starts, max(round((autocorrelation_time(np.array(means)) - 1) * starts / bins), 1)
        )

    @property
    def number(self) -> int:
        """Neighbouring blocks are correlated over one span, so they are several long if the log allows."""
        spans = self.starts // self.span
        return max(min(spans // 4, _MAX_BLOCKS), min(spans, _MIN_BLOCKS), 2)

    @property
    def members(self) -> NDArray[np.int64]:
        """The block of each episode, with a column for each helper."""
        return self.windows * self.number // self.starts

    @property
    def missing_starts(self) -> int:
        """How many samples longer the split must be for the interval to be trusted."""
        return max(_MIN_BLOCKS * self.span - self.starts, 0)

    def interval(
        self, values: Floats, shift: float = 0.0, other_splits: Sequence[tuple["Blocks", Floats]] = ()
    ) -> Interval:
        """The widest of Student's intervals: over these blocks, over the whole log's, and over episodes.

        ``shift`` is a further standard error, estimated on the training split, which is three times as
        long. ``other_splits`` holds the same quantity on the rest of the log.
        """
        mean, number = float(values.mean()), self.number
        residuals = sum(np.bincount(column, values - mean, number) for column in self.members.T) / len(values)
        halves = [
            student_quantile(number - 1) * math.sqrt(number / (number - 1) * np.sum(residuals**2)),
            mean_interval(values)[1] - mean,
        ]
        if other_splits:
            variance, freedom = self._between_block_variance([(self, values), *other_splits])
            error = math.sqrt(variance / number + values.var(ddof=1) / len(values))
            halves.append(student_quantile(freedom) * error)
        half = math.hypot(max(halves), student_quantile(3 * number - 1) * shift)
        return mean - half, mean + half

    def _between_block_variance(self, splits: Sequence[tuple["Blocks", Floats]]) -> tuple[float, int]:
        """The variance of a block's true mean, and its degrees of freedom, by analysis of variance.

        A good policy's regret comes from rare busy periods, and the scored split may happen to hold none.
        """
        labels, first = [], 0
        for blocks, _ in splits:
            count = max(round(self.number * blocks.starts / self.starts), 1)
            labels.append(first + blocks.windows[:, 0] * count // blocks.starts)
            first += count
        values = np.concatenate([values for _, values in splits])
        _, members, sizes = np.unique(np.concatenate(labels), return_inverse=True, return_counts=True)
        means = np.bincount(members, values) / sizes
        if not 1 < len(means) < len(values):
            return 0.0, len(values)
        squares = np.bincount(members, (values - means[members]) ** 2)
        noise = np.mean(squares / np.maximum(sizes - 1, 1) / sizes)
        # All helpers read the same split, so their errors add up and the variance grows with helpers².
        return max(float(means.var(ddof=1) - noise), 0.0) * self.windows.shape[1] ** 2, len(means) - 1
