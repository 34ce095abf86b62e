"""Fitting the paper's two-state model to a trace."""

from dataclasses import dataclass

import numpy as np

from cocomp_env.traces._trace import Trace


@dataclass(frozen=True)
class Spells:
    """The idle or the busy spells of a trace.

    Attributes:
        ended: How many were seen to end. The others run into a gap or the end of the trace.
        mean_samples: Their fitted mean length in samples, or None if none ended.
        mean_s: The same in seconds, or None if the trace has no interval either.
    """

    ended: int
    mean_samples: float | None
    mean_s: float | None


def fit_spells(trace: Trace, *, threshold: float = 0.5) -> tuple[Spells, Spells]:
    """Return the idle and the busy spells, where a sample above ``threshold`` is busy.

    The mean is the maximum-likelihood one for memoryless spells: the steps taken from a state, over
    the steps that left it. A spell that a gap cuts short thus adds its time but does not count as ended.
    """
    if not 0 <= threshold < 1:
        raise ValueError(f"The threshold must be a busy fraction, at least 0 and below 1, not {threshold:g}.")
    busy = trace.utilisation > threshold
    followed = np.ones(len(busy), bool)
    followed[trace.run_starts - 1] = False  # The first run's start marks the last sample.
    changes = busy != np.roll(busy, -1)

    def fit(state: bool) -> Spells:
        steps = followed & (busy == state)
        ended = int((steps & changes).sum())
        mean = int(steps.sum()) / ended if ended else None
        return Spells(ended, mean, mean * trace.interval_s if mean and trace.interval_s else None)

    return fit(False), fit(True)
