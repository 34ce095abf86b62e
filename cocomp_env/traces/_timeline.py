"""Putting samples in order of time, and finding their interval and the gaps."""

from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import BoolArray, Floats, Indices
from cocomp_base.errors import InputError
from cocomp_env.traces._options import INTERVAL, MACHINE, Options, counted
from cocomp_env.traces._timestamps import Timestamps

#: A step of more than this many intervals has lost a sample.
GAP = 1.5


class Timeline(NamedTuple):
    """The samples to keep, oldest first, and for each but the first whether a gap precedes it."""

    order: Indices
    gaps: BoolArray
    interval_s: float | None


def usual_step(steps: Floats) -> float:
    """The median of the largest group of similar steps. That of all steps could be a gap, or lie between."""
    steps = np.sort(steps[steps > 0] if (steps > 0).any() else np.abs(steps))
    ends = np.searchsorted(steps, GAP * steps, side="right")
    first = np.argmax(ends - np.arange(len(steps)))
    return float(np.median(steps[first : ends[first]]))


def timeline(
    stamps: Timestamps | None, rows: Indices, pairs: Floats, regular: bool, options: Options, notes: list[str]
) -> Timeline:
    """Order the samples in ``rows``. Each has a pair: its reading, and its counters' total time or 0."""
    if stamps is None or len(rows) < 2:
        return Timeline(np.arange(len(rows)), np.zeros(len(rows) - 1, bool), options.interval_s)
    times_s, period_s, (values, totals) = stamps.times_s[rows], stamps.period_s, pairs.T
    # Unwrap the times, so that midnight is not a jump.
    times_s = np.unwrap(times_s, period=period_s) if period_s else times_s
    order = _order(times_s, period_s, values, notes)
    steps_s = np.diff(times_s[order])
    repeats = steps_s == 0
    if repeats.sum() > max(1, len(steps_s) // 5) or repeats.all():
        return _with_coarse_times(order, steps_s, options.interval_s, regular, notes)
    copies = np.append(False, repeats & (not regular) & (values[order][1:] == values[order][:-1]))
    if copies.any():
        notes.append(f"Left out {counted(int(copies.sum()), 'row')} repeating the time and value before.")
        order, steps_s = order[~copies], steps_s[~copies[1:]]

    if shared := int((steps_s == 0).sum()):
        notes.append(f"Kept {counted(shared, 'row')} with the same time as the row before.")

    # Stamps near 1e9 s are exact to only a few tenths of a microsecond.
    step_s = round(step_s, 6) if (step_s := usual_step(steps_s)) > 1e-4 else step_s
    if (back := int((steps_s < 0).sum())) and not period_s:
        notes.append(f"The clock goes back in {counted(back, 'place')}, where a new run begins.")
    if options.interval_s is not None and abs(options.interval_s - step_s) > 0.01 * step_s:
        notes.append(f"Samples last {options.interval_s:g} s, as asked, but are {step_s:g} s apart.")
    # Rounded stamps skip a step now and then. Counters keep their own time, and show if nothing was lost.
    whole = ((ticks := np.diff(totals[order])) > 0) & (ticks <= GAP * usual_step(ticks))
    return Timeline(order, (steps_s < 0) | (steps_s > (GAP + whole) * step_s), options.interval_s or step_s)


def _order(times_s: Floats, period_s: float | None, values: Floats, notes: list[str]) -> Indices:
    steps_s = np.diff(times_s)
    back, forward = int((steps_s < 0).sum()), int((steps_s > 0).sum())
    if back > 4 * forward:
        notes.append("The newest row comes first, so the order was reversed.")
        return np.arange(len(times_s))[::-1]
    shuffled = back > 1 and 4 * back > len(steps_s)
    if not back or (period_s and not shuffled):
        return np.arange(len(times_s))
    order = np.argsort(times_s, kind="stable")
    copies = np.append(False, (np.diff(times_s[order]) == 0) & (np.diff(values[order]) == 0))
    order = order[~copies]
    # When summer time ends, an hour is logged twice. Sorting would shuffle the two together.
    if not shuffled and np.diff(times_s[order]).min() <= 0.5 * np.median(np.abs(steps_s)):
        return np.arange(len(times_s))
    twice = f", leaving out {counted(int(copies.sum()), 'row')} given twice" if copies.any() else ""
    notes.append(f"The rows were out of order, and were sorted by time{twice}.")
    return order


def _with_coarse_times(
    order: Indices, steps_s: Floats, interval_s: float | None, regular: bool, notes: list[str]
) -> Timeline:
    tick_s = float(steps_s[steps_s > 0].min(initial=np.inf))
    if interval_s is None and regular:
        # Count the samples in each tick of the clock that was logged from its start to its end.
        ticks = np.flatnonzero(steps_s)
        counts = np.diff(ticks)[(steps_s[ticks[:-1]] == tick_s) & (steps_s[ticks[1:]] == tick_s)]
        if counts.size:
            interval_s = float(f"{tick_s / counts.mean():.3g}")
            notes.append(f"Took the interval from the number of samples in each {tick_s:g} s.")
    elif interval_s is None:
        raise InputError(
            f"{int((steps_s == 0).sum()):,} of its {len(order):,} rows have the same time as the row before. "
            f"If the times are too coarse for the samples, give the seconds between samples with {INTERVAL}. "
            f"If the rows are about several machines, choose one with {MACHINE}."
        )
    notes.append("The times are coarser than the samples, so short gaps cannot be seen.")
    return Timeline(order, (steps_s < 0) | (steps_s > GAP * max(tick_s, interval_s or 0)), interval_s)
