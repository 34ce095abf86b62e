"""The samples of a CPU log."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["idle", "busy"]
Scale = Literal["percent", "fraction"]


@dataclass(frozen=True, eq=False)
class Trace:
    """A CPU's utilisation, sample by sample, oldest first. The arrays are read-only.

    :func:`read_trace` returns one. You may also build one, and pass it as the scenario key ``trace``.

    Parameters
    ----------
    utilisation : array_like
        The busy fraction of each sample, from 0 to 1.
    interval_s : float or None
        The median time between samples, in seconds, or None if it is unknown.
    run_starts : array_like of int
        The index of the first sample of each run, beginning with 0. A run is a sequence of samples
        without a gap. A jump in time, a blank cell or a restart begins a new run.
    column : str or None, optional
        The name of the column that was read, or None if the file has no header.
    kind : {"busy", "idle"}, optional
        Whether that column held busy or idle time.
    scale : {"fraction", "percent"}, optional
        Whether it held fractions or percentages.
    notes : tuple of str, optional
        What the reader assumed or left out.

    Examples
    --------
    >>> import cocomp
    >>> trace = cocomp.Trace([0.1, 0.9, 0.5, 0.5], interval_s=0.002, run_starts=[0])
    >>> float(trace.utilisation.mean())
    0.5
    """

    utilisation: NDArray[np.float64]
    interval_s: float | None
    run_starts: NDArray[np.int64]
    column: str | None = None
    kind: Kind = "busy"
    scale: Scale = "fraction"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, dtype in (("utilisation", np.float64), ("run_starts", np.int64)):
            array = np.array(getattr(self, name), dtype=dtype)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
