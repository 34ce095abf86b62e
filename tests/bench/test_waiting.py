"""Long waits are announced, and bugs are told from refusals."""

import logging
import threading

import numpy as np
import pytest

import oracle
from cocomp_base import checks, progress
from cocomp_base.errors import CocompError
from cocomp_env import Scenario


@pytest.fixture
def clock(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now_s[0])
    monkeypatch.setattr(progress, "_POLL_S", 0.001)
    return now_s


def notices(clock, total, seconds_per_part, until_s):
    """The time and the estimate of each notice, for a task that is polled twice a second."""
    estimator, told, next_s = progress._Estimator(total), [], seconds_per_part(0)
    for clock[0] in np.arange(0.5, until_s, 0.5):
        while next_s <= clock[0]:
            estimator.advance(1)
            next_s += seconds_per_part(next_s)
        if (left_s := estimator.left_s()) is not None and estimator.is_news(left_s):
            told.append((clock[0], left_s))
    return told


def test_a_long_task_is_announced_once_and_soon(clock):
    ((when_s, left_s),) = notices(clock, 2400, lambda _: 0.25, 600)
    assert when_s < 5
    assert left_s == pytest.approx(600, rel=0.15)


def test_a_short_task_is_not_announced_although_it_starts_by_compiling(clock):
    assert not notices(clock, 200, lambda now_s: 0.1 if now_s else 20, 40)


def test_an_estimate_that_turns_out_far_off_is_corrected(clock):
    first, second, *_ = notices(clock, 1000, lambda now_s: 0.1 if now_s < 5 else 1, 300)
    assert second[1] > 3 * first[1]


def test_the_notice_names_the_outer_option_off_a_terminal_and_inside_quietly(clock, monkeypatch):
    heard, texts, handler = threading.Event(), [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: (texts.append(record.getMessage()), "left" in texts[-1] and heard.set())
    progress.log.addHandler(handler)
    with (
        progress.long_task("Quick", 59, shorten="fewer --episodes"),
        progress.long_task("Slow", 9000),
        progress.progress_bar("Fitting", 100, shorten="less --effort") as advance,
        progress.quietly(),
    ):
        advance(1)
        clock[0] = 6.0
        assert heard.wait(60)
    assert texts == [
        "Slow: expect roughly 2.5 h. To shorten it, use fewer --episodes.",
        "Fitting: about 10 min left. To shorten it, use fewer --episodes.",
    ]


def test_our_errors_are_still_the_built_in_ones():
    with pytest.raises(ValueError, match="episodes") as caught:
        checks.integer("episodes", 0, 2)
    assert isinstance(caught.value, CocompError)
    with pytest.raises(TypeError, match="solve needs") as caught:
        oracle.solve("an instance")
    assert isinstance(caught.value, CocompError)


def test_a_bug_is_not_one_of_our_errors():
    with pytest.raises(ValueError, match="broadcast") as caught:
        checks.at_most("a", np.ones(2), "b", np.ones(3))
    assert not isinstance(caught.value, CocompError)


def test_the_command_line_shows_a_bug_with_its_traceback(cocomp, monkeypatch):
    monkeypatch.setattr("cocomp_base.statistics.student_quantile", lambda _: np.ones(3))
    with pytest.raises(ValueError, match="not a refusal of your input"):
        cocomp("evaluate", "all-local", "--episodes", 5)


@pytest.mark.filterwarnings("always")
def test_the_command_line_shows_a_warning_without_its_source(cocomp):
    Scenario(user_hz=1e8).sample(1, 0)[0].save("slow.json")
    ran = cocomp("evaluate", "all-local", "--instances", "slow.json", "--instances", "slow.json")
    assert "user_hz" in ran.err
    assert ".py" not in ran.err
