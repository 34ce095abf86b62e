"""Fitting the paper's two-state model to a trace."""

from dataclasses import dataclass

import numpy as np

from cocomp_base.errors import InputError
from cocomp_env.traces._trace import Trace


@dataclass(frozen=True)
class Spells:
    """Statistics of a trace's idle or busy spells, which are its sojourn times in one state.

    Attributes
    ----------
    ended : int
        The number of spells that were seen to end. The others reach a gap or the end of the trace.
    mean_samples : float or None
        Their fitted mean length in samples, or None if no spell ended.
    mean_s : float or None
        The same in seconds, or None if no spell ended or the trace has no interval.
    """

    ended: int
    mean_samples: float | None
    mean_s: float | None


def fit_spells(trace: Trace, *, threshold: float = 0.5) -> tuple[Spells, Spells]:
    """Fit the mean lengths of a trace's idle and busy spells.

    The estimate has maximum likelihood for memoryless spells. It is the number of steps taken from a
    state, divided by the number that left it, so a spell that a gap cuts short does not bias it.

    Parameters
    ----------
    trace : Trace
        The CPU log.
    threshold : float, optional
        A sample is busy if its utilisation is above this fraction.

    Returns
    -------
    idle, busy : Spells
        The two fits. Their ``mean_s`` suit the scenario keys ``mean_idle_s`` and ``mean_busy_s``.

    Raises
    ------
    ValueError
        If ``threshold`` is below 0, or is not below 1.

    Examples
    --------
    >>> import cocomp
    >>> trace = cocomp.Trace([0, 0, 0, 1, 0, 0, 0, 1, 0], interval_s=0.5, run_starts=[0])
    >>> idle, busy = cocomp.fit_spells(trace)
    >>> idle.mean_s, busy.mean_s
    (1.5, 0.5)
    """
    if not 0 <= threshold < 1:
        raise InputError(f"The threshold must be a busy fraction, at least 0 and below 1, not {threshold:g}.")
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
