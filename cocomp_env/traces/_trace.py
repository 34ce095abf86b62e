"""A CPU log, once it has been understood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["idle", "busy"]
Scale = Literal["percent", "fraction"]


@dataclass(frozen=True, eq=False)
class Trace:
    """A CPU's utilisation, sample by sample, oldest first. The arrays are read-only.

    Attributes:
        utilisation: The busy fraction of each sample, from 0 to 1.
        interval_s: The median time between samples, or None if nothing gives it.
        run_starts: The index of the first sample of each gap-free run, beginning with 0.
            A gap in time, a blank cell or a restart begins a new run.
        column: The name of the column that was read, or None if the file has no header.
        kind: Whether that column holds idle or busy time.
        scale: Whether it holds percentages or fractions.
        notes: What was assumed or left out, a sentence each.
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
