"""Reading a CPU log of times and busy percentages."""

import os
from datetime import datetime

import numpy as np

from cocomp_env._text import read_text
from cocomp_env.traces._trace import Kind, Scale, Trace


def read_trace(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    kind: Kind | None = None,
    scale: Scale | None = None,
    interval_s: float | None = None,
) -> Trace:
    """Read a comma-separated CPU log."""
    text = read_text(path, max_bytes=256_000_000, what="CPU log")
    rows = [line.split(",") for line in text.splitlines() if line and line[0] != "#"]
    names = rows.pop(0) if rows and rows[0][-1][:1].isalpha() else []
    index = -1 if column is None else column - 1 if isinstance(column, int) else names.index(column)
    values = np.array([float(row[index]) for row in rows])
    kind, scale = kind or "busy", scale or ("percent" if values.max() > 1 else "fraction")
    values /= 100 if scale == "percent" else 1
    starts = np.zeros(1, np.int64)
    if len(rows[0]) > 1:
        steps_s = np.diff([datetime.fromisoformat(row[0]).timestamp() for row in rows])
        interval_s = interval_s or round(float(np.median(steps_s)), 6)
        starts = np.append(starts, np.flatnonzero(steps_s > 1.5 * np.median(steps_s)) + 1)
    return Trace(1 - values if kind == "idle" else values, interval_s, starts, kind=kind, scale=scale)
