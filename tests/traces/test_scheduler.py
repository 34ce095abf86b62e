"""Scheduler traces, against cases worked by hand and a count of microseconds."""

import json
import zlib

import numpy as np
import pytest
from traces.test_gaps import runs

FIELDS = "prev_comm=a b prev_pid={prev} prev_prio=120 prev_state=S "
FIELDS += "==> next_comm=k/0:1 next_pid={next} next_prio=120"
FORMS = {
    "old ftrace": "  a b-{prev}  [{core:03}] {s:.6f}: sched_switch: " + FIELDS,
    "systrace": "  a b-{prev}  (-----) [{core:03}] d..3  {s:.6f}: sched_switch: " + FIELDS,
    "latency format": "  a b-{prev}   {core}d..2. {s:.6f}: sched_switch: " + FIELDS,
    "escaped by Chrome": "a-{prev} [{core:03}] {s:.6f}: sched_switch: " + FIELDS.replace(">", r"\u003E"),
    "perf": "  a b {prev} [{core:03}] {s:.9f}: sched:sched_switch: " + FIELDS,
    "trace-cmd": " a b-{prev} [{core:03}] {s:.6f}: sched_switch: a b:{prev} [120] S ==> k/0:1:{next} [120]",
}
# Microseconds, core, and the pids before and after.
# Core 0 is busy for 0-1 and 3-6.5 ms, and core 1 until 3 ms.
EVENTS = [
    (0, 0, 0, 7),
    (1000, 0, 7, 0),
    (3000, 0, 0, 7),
    (3000, 1, 9, 0),
    (5000, 0, 7, 8),
    (6500, 0, 8, 0),
    (8100, 0, 0, 7),
]


def trace_of(events, form="systrace"):
    lines = (FORMS[form].format(s=50_260 + us / 1e6, core=core, prev=a, next=b) for us, core, a, b in events)
    return "# tracer: nop\n" + "".join(f"{line}\n" for line in lines)


@pytest.mark.parametrize("form", FORMS)
def test_by_hand(read, form):
    text = trace_of(EVENTS, form)
    assert read(text, core=0).utilisation.tolist() == [0.5, 0.5, 1, 0.25]
    assert read(text).utilisation.tolist() == [0.75, 0.5, 0.5, 0.125]
    trace = read(text, core=0, interval_s=0.004)
    assert (trace.utilisation.tolist(), trace.interval_s) == ([0.5, 0.625], 0.004)


def test_containers(read):
    text = trace_of(EVENTS)
    for content in (
        f"<!DOCTYPE html>\n<script>var sched_switch: 1</script>\n<script>\n{text}</script>",
        json.dumps({"traceEvents": [], "systemTraceEvents": text}),
        b"TRACE:\n" + zlib.compress(text.encode()),
    ):
        assert read(content, core=0).utilisation.tolist() == [0.5, 0.5, 1, 0.25]


def test_against_a_count_of_microseconds(read):
    rng = np.random.default_rng(0)
    times_us = np.sort(rng.choice(100_000, 300, replace=False))
    pids = rng.choice([0, 0, 7, 10], 301)
    trace = read(trace_of(zip(times_us, [2] * 300, pids, pids[1:], strict=False)), interval_s=0.0007)
    busy = np.repeat(pids[1:-1] > 0, np.diff(times_us))
    assert trace.utilisation == pytest.approx(
        busy[: len(busy) // 700 * 700].reshape(-1, 700).mean(1), abs=1e-6
    )


def test_a_switch_that_is_missing_leaves_a_gap(read):
    events = [event for event in EVENTS if event[1] == 0]
    assert runs(read(trace_of(events[:2] + events[3:]), interval_s=0.001)) == [[100], [100, 50, 0]]


@pytest.mark.parametrize("form", FORMS)
def test_a_core_keeps_its_state_before_its_first_switch_and_after_its_last(read, form):
    assert read(trace_of(EVENTS, form), core=1).utilisation.tolist() == [1, 0.5, 0, 0]


@pytest.mark.parametrize(
    "marker",
    [
        "CPU:0 [LOST 12 EVENTS]\n",
        "CPU:0 [12 EVENTS DROPPED]\n",
        "  swapper 0 [000] 50260.004000: PERF_RECORD_LOST lost 12\n",
        "PERF_RECORD_LOST_SAMPLES lost samples :12\n",
        "\0" * 64,
    ],
    ids=lambda marker: repr(marker[:20]),
)
def test_every_mark_of_lost_events_leaves_a_gap(read, marker):
    assert runs(read(trace_of(EVENTS[:4]) + marker + trace_of(EVENTS[4:]), core=0)) == [[50], [25]]


def test_a_loss_after_a_cores_last_switch_hides_the_rest_of_that_core_alone(read):
    text = trace_of(EVENTS[:4]) + "CPU:1 [LOST 12 EVENTS]\n" + trace_of(EVENTS[4:])
    assert runs(read(text, core=1)) == [[100]]
    assert runs(read(text, core=0)) == [[50, 50, 100, 25]]


def test_after_an_overrun_only_the_time_that_all_cores_have_is_read(read):
    text = "# entries-in-buffer/entries-written: 7/90   #P:2\n" + trace_of(EVENTS)
    assert read(text).utilisation.tolist() == [0.5, 0.375]
    assert len(read(text.replace("7/90", "7/7")).utilisation) == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"core": 5}, "one of 0, 1"),
        ({"interval_s": 1}, "bins"),
        ({"interval_s": 1e-12}, "bins"),
        ({"kind": "idle"}, "leave out --kind"),
    ],
)
def test_refusals(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(trace_of(EVENTS), **options)
