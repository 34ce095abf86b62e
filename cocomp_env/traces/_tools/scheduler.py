"""Scheduler traces as text: the sched_switch events of ftrace, systrace, trace-cmd and perf script."""

import re
from collections import defaultdict

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_env.traces._lines import HOLE, MAX_LINES
from cocomp_env.traces._options import CORE, INTERVAL, Options, counted, listed
from cocomp_env.traces._trace import Trace

# Fifty of these are the paper's deadline.
_BIN_S = 0.002
# A backslash ends a line of a trace that is kept in a JSON string, unless it spells a character.
_IN_LINE = r"(?:[^\n\\]|\\u)"
_EVENT = re.compile(
    r"[\[ ](\d{1,4})(?:\]\s+(?:\S{4,9}\s+)?|[.a-zA-Z][.\w]{3,8} +)(\d{1,12}\.\d+):\s+(?:\d+ +)?"
    r"(?:sched:)?sched_switch:\s++"
    rf"(?:{_IN_LINE}{{0,50}}?\bprev_pid=(\d+)\s{_IN_LINE}{{0,120}}?\bnext_pid=(\d+)\s"
    rf"|{_IN_LINE}{{0,40}}?:(\d+) \[-?\d+\] {_IN_LINE}{{0,60}}?:(\d+) \[-?\d+\])"
    r"|CPU:(\d{1,4}) \[(?:LOST )?\d* ?EVENTS|\[(\d{1,4})\] +[\d.]+: +PERF_RECORD_LOST"
    rf"|PERF_RECORD_LOST|{HOLE}\n"
)
_OVERRUN = re.compile(r"#### CPU \d+ buffer started|entries-written: (\d+)/(?!\1\b)")


def read(text: str, options: Options, notes: list[str]) -> Trace | None:
    """Return the share of each bin in which a core ran anything but the idle task, whose pid is 0."""
    events, losses = _events(text) if "sched_switch:" in text else ({}, set[int]())
    if not events:
        return None
    options.refuse(("column", "kind", "scale", "time_column", "machine"), "a scheduler trace")
    # A core keeps its state before its first switch and after its last, while the others are traced.
    start_s = min(rows[0, 0] for rows in events.values())
    end_s = max(rows[0, -1] for rows in events.values())
    if options.core is not None:
        if options.core not in events:
            known = listed([str(core) for core in sorted(events)], 16)
            raise InputError(f"it has no events of core {options.core}. Set {CORE} to one of {known}.")
        events = {options.core: events[options.core]}
    elif len(events) > 1:
        notes.append(f"Averaged the {len(events)} cores that have events. To read one, set {CORE}.")
    if _OVERRUN.search(text):
        # A full buffer drops its oldest events, and each core has a separate buffer.
        start_s = max(rows[0, 0] for rows in events.values())
        notes.append(f"A buffer overran, so the time before {start_s:.6f} s was left out.")
    span_s = end_s - start_s
    bin_s = options.interval_s or _BIN_S
    if not 1 <= span_s / bin_s + 1e-6 <= MAX_LINES:
        raise InputError(
            f"its events span {span_s:g} s, which must make from 1 to {MAX_LINES:,} bins, of {bin_s:g} s. "
            f"Choose their length with {INTERVAL}."
        )
    if options.interval_s is None:
        notes.append(f"Binned the scheduler's events at {bin_s:g} s. For other bins, set {INTERVAL}.")
    edges_s = start_s + bin_s * np.arange(int(span_s / bin_s + 1e-6) + 1)
    busy, known_bins = np.zeros(len(edges_s) - 1), np.ones(len(edges_s) - 1, bool)
    for core, (times_s, was_busy, is_busy, after_loss) in events.items():
        busy += _time_in_bins(edges_s, times_s, np.append(was_busy[0], is_busy))
        # Events are missing too where a core leaves another state than it entered.
        lost = np.maximum(after_loss, np.append(0, was_busy[1:] != is_busy[:-1]))
        known_bins &= _time_in_bins(edges_s, times_s, np.append(lost, core in losses)) < 1e-9
    if not known_bins.any():
        raise InputError("events are missing in every bin. Record all sched_switch events, with no filter.")
    if not known_bins.all():
        notes.append(f"Left out {counted(int((~known_bins).sum()), 'bin')} in which events were lost.")
    starts = np.flatnonzero(np.append(True, ~known_bins[:-1])[known_bins])
    shares = np.clip(busy[known_bins] / (bin_s * len(events)), 0, 1).round(6)
    return Trace(shares, float(bin_s), starts, "sched_switch", notes=tuple(notes))


def _events(text: str) -> tuple[dict[int, Floats], set[int]]:
    """For each core, four rows: the times, busy before, busy after, and whether a loss came before.

    Also returns the cores that lost events after their last switch.
    """
    found: dict[int, list[tuple[float, bool, bool, bool]]] = defaultdict(list)
    losses: set[int] = set()
    for event in _EVENT.finditer(text):
        if not event[1]:
            named = event[7] or event[8]
            losses.update([int(named)] if named else found)
            continue
        core = int(event[1])
        before, after = event[3] or event[5], event[4] or event[6]
        found[core].append((float(event[2]), before != "0", after != "0", core in losses))
        losses.discard(core)
    return {core: np.array(sorted(rows, key=lambda row: row[0])).T for core, rows in found.items()}, losses


def _time_in_bins(edges_s: Floats, times_s: Floats, states: Floats) -> Floats:
    """Integrate a step function over each bin. Its ``states`` lie before, between and after the times."""
    knots_s = np.concatenate([[min(edges_s[0], times_s[0])], times_s, [max(edges_s[-1], times_s[-1])]])
    return np.diff(np.interp(edges_s, knots_s, np.append(0, np.cumsum(np.diff(knots_s) * states))))
