"""Progress bars and notices of long waits, on standard error.

A level above WARNING on the ``cocomp`` logger hides both.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

log = logging.getLogger("cocomp")

#: Work that will take longer than this is announced.
LONG_WAIT_S = 60.0
# The speed is measured for a while before the first estimate, and estimates are not repeated often.
_MEASURE_S, _REPEAT_S, _POLL_S = 3.0, 30.0, 0.5
_outer_option: ContextVar[str | None] = ContextVar("outer_option", default=None)
_listener: ContextVar[Callable[[float], object] | None] = ContextVar("listener", default=None)


@cache
def console() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False)


def duration_text(seconds: float) -> str:
    """A duration to the precision of an estimate, such as "40 s", "12 min" or "2.5 h"."""
    if seconds < 95:
        return f"{max(round(seconds, -1), 10):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _notice(description: str, wait: str, shorten: str | None) -> str:
    return f"{description}: {wait}." + (f" To shorten it, use {shorten}." if shorten else "")


class _Estimator:
    """Estimates the time that a task has left, and decides when the user should be told."""

    def __init__(self, work: float) -> None:
        self._work, self._done, self._lock = work, 0.0, threading.Lock()
        self._start_s = monotonic()
        self._first_part: tuple[float, float] | None = None
        self._told_s, self._told_end_s = -math.inf, math.nan

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            if self._first_part is None and amount > 0:
                self._first_part = monotonic(), amount

    def left_s(self) -> float | None:
        """``None`` until the speed is known."""
        now_s = monotonic()
        if self._first_part is None or now_s - self._start_s < _MEASURE_S:
            return None
        first_s, first_amount = self._first_part
        if now_s - first_s < _MEASURE_S / 2:
            return None
        # The first part often includes compiling, so the speed since then may say more.
        rate = max(self._done / (now_s - self._start_s), (self._done - first_amount) / (now_s - first_s))
        return max(self._work - self._done, 0.0) / rate

    def is_news(self, left_s: float) -> bool:
        """Whether to announce a wait: it is long and new, or the last estimate was off by a factor of two."""
        now_s = monotonic()
        if math.isnan(self._told_end_s):
            due = now_s - self._start_s + left_s > LONG_WAIT_S
        else:
            promised_s = self._told_end_s - now_s
            due = max(left_s, promised_s) > 2 * max(min(left_s, promised_s), LONG_WAIT_S)
        if not due or now_s - self._told_s < _REPEAT_S:
            return False
        self._told_s, self._told_end_s = now_s, now_s + left_s
        return True


@contextmanager
def progress_bar(
    description: str, total: float, done: int = 0, *, shorten: str | None = None
) -> Iterator[Callable[[float], None]]:
    """Show the progress of a task, and yield the thread-safe function that advances it.

    A terminal shows a bar; elsewhere the description is logged. If the task will take over a minute, a
    warning gives the time left and ``shorten``, such as ``"fewer --episodes"``. The estimate needs progress
    to be reported, so advance at least every second or two.
    """
    from rich import progress as bars

    wanted = log.isEnabledFor(logging.WARNING)
    shown, shorten = wanted and console().is_terminal, _outer_option.get() or shorten
    if not shown:
        log.info("%s ...", description)
    estimator, listener, finished = _Estimator(total - done), _listener.get(), threading.Event()

    def advance(amount: float) -> None:
        estimator.advance(amount)
        bar.advance(task, amount)

    def watch() -> None:
        while not finished.wait(_POLL_S):
            if (left_s := estimator.left_s()) is None:
                continue
            if listener:
                listener(left_s)
            elif estimator.is_news(left_s):
                text = _notice(description, f"about {duration_text(left_s)} left", shorten)
                if shown:
                    console().print(text, soft_wrap=True)
                else:  # not log.warning, which the task's own quietly() would hide
                    log.handle(log.makeRecord(log.name, logging.WARNING, __file__, 0, text, (), None))

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    with bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=console(),
        transient=True,
        redirect_stdout=False,  # or what a policy prints would go to the bar's stream
        disable=not shown,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(description, total=total, completed=done)
        if wanted or listener:
            threading.Thread(target=watch, daemon=True).start()
        try:
            yield advance
        finally:
            finished.set()


@contextmanager
def long_task(description: str, expected_s: float, *, shorten: str | None = None) -> Iterator[None]:
    """Announce work whose duration is known roughly in advance, if it is over a minute.

    This is for work of several stages, or with no progress to report. The progress bars inside it name its
    ``shorten`` in place of theirs, since only the outer command's options are open to the user.
    """
    shorten = _outer_option.get() or shorten
    if expected_s > LONG_WAIT_S:
        log.warning("%s", _notice(description, f"expect roughly {duration_text(expected_s)}", shorten))
    token = _outer_option.set(shorten)
    try:
        yield
    finally:
        _outer_option.reset(token)


@contextmanager
def report_estimates_to(listener: Callable[[float], object]) -> Iterator[None]:
    """Pass the seconds that the current progress bar has left to ``listener``, in place of announcing them.

    It is called from another thread twice a second, once the bar has run for a few seconds.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the bars and notices of the steps inside a longer piece of work."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
