"""Telling the user early how long a sweep will take."""

from collections import defaultdict
from contextlib import suppress
from time import monotonic

from cocomp_base.progress import LONG_WAIT_S, duration_text, log
from cocomp_bench.sweep._cell import Cell
from cocomp_env._internal import SystemModel

# Before this, the time that processes take to start would dominate the estimate.
_FIRST_ESTIMATE_S = 6.0


class WaitNotice:
    """Estimates the time left from how long each policy's cells take for a unit of work.

    A policy that has not started yet is assumed to be as fast as the others, among trainings or among
    evaluations. Running cells count too, so that a long first cell is noticed.
    """

    def __init__(self, cells: list[Cell], start_s: float) -> None:
        scenarios = {cell.scenario_label: cell.scenario for cell in cells}
        self._work = {label: SystemModel.of(each).work_per_instance for label, each in scenarios.items()}
        self._waiting = {cell.key: cell for cell in cells}
        self._started: dict[str, tuple[Cell, float]] = {}
        self._duration_s: dict[str, float] = {}
        self._start_s, self._next_estimate_s = start_s, start_s + _FIRST_ESTIMATE_S
        self._announced_total_s = 0.0

    def update(self, running: list[Cell]) -> None:
        """Note which cells are running. Announce a wait of over a minute, and correct a poor estimate."""
        now_s, running_left_s = monotonic(), []
        for cell in running:
            self._waiting.pop(cell.key, None)
            running_left_s.append(left_s := _reported_left_s(cell))
            self._duration_s[cell.key] = now_s - self._started.setdefault(cell.key, (cell, now_s))[1] + left_s
        if not running or now_s < self._next_estimate_s:
            return
        self._next_estimate_s = now_s + 0.1 * (now_s - self._start_s)
        left_s = max((self._waiting_s() + sum(running_left_s)) / len(running), *running_left_s)
        total_s = now_s - self._start_s + left_s
        is_news = not total_s / 2 < self._announced_total_s < 2 * total_s
        if is_news and total_s > LONG_WAIT_S and left_s > LONG_WAIT_S / 2:
            self._announced_total_s, self._next_estimate_s = total_s, now_s + LONG_WAIT_S
            log.warning(
                "The sweep has roughly %s left. To shorten it, use fewer episodes, seeds or training steps "
                "in its file, or more cores (--jobs, --scheduler). Ctrl-C keeps the finished cells.",
                duration_text(left_s),
            )

    def _waiting_s(self) -> float:
        """The time that one process would take for the cells that have not started."""
        seconds, work = defaultdict[object, float](float), defaultdict[object, float](float)
        for key, (cell, _) in self._started.items():
            for group in _groups(cell):
                seconds[group] += self._duration_s[key]
                work[group] += self._work[cell.scenario_label]
        return sum(
            self._work[cell.scenario_label]
            * next((seconds[g] / work[g] for g in _groups(cell) if g in work), 0)
            for cell in self._waiting.values()
        )


def _groups(cell: Cell) -> tuple[object, object]:
    """The cells that are most like this one, and a wider group."""
    return (cell.trains, cell.policy_label), cell.trains


def _reported_left_s(cell: Cell) -> float:
    """What a cell's process last estimated, or 0 if it has not yet, or cannot see the sweep's folder."""
    with suppress(OSError, ValueError):
        return float(cell.estimate_file.read_text())
    return 0.0
