"""Missing samples, restarts, and rows that are out of order."""

import numpy as np
import pytest


def log(*samples):
    return "time,cpu\n" + "".join(f"2024-10-27 02:{s // 60:02}:{s % 60:02},{v}\n" for s, v in samples)


def runs(trace):
    return [(100 * run).round().tolist() for run in np.split(trace.utilisation, trace.run_starts[1:])]


def test_a_step_of_over_one_and_a_half_intervals_is_a_gap(read):
    trace = read(log((0, 10), (10, 20), (24, 30), (34, 40), (54, 50), (64, 60)))
    assert (runs(trace), trace.interval_s) == ([[10, 20, 30, 40], [50, 60]], 10)


@pytest.mark.parametrize("missing", ["", '""', "NaN", "n/a", "#DIV/0!", "inf", "-1", "error", "about 12"])
def test_a_missing_value_is_a_gap(read, missing):
    for text in (log((0, 10), (1, 20), (2, missing), (3, 30), (4, 40)), f"cpu\n10\n20\n{missing}\n30\n40\n"):
        trace = read(text)
        assert runs(trace) == [[10, 20], [30, 40]]
        assert "line 4" in " ".join(trace.notes)


def test_blank_cells_do_not_lengthen_the_interval(read):
    trace = read(log((0, 10), (1, ""), (2, 20), (3, ""), (4, 30)))
    assert (runs(trace), trace.interval_s) == ([[10], [20], [30]], 1)


def test_a_restart_is_a_gap(read):
    header = "10:00:00 CPU %user %idle\n"
    trace = read(
        f"{header}10:10:00 all 10 90\n10:20:00 all 20 80\n\n10:21:00 LINUX RESTART\n\n"
        f"{header}10:30:00 all 30 70\n"
    )
    assert runs(trace) == [[10, 20], [30]]


@pytest.mark.parametrize("line", ["ERROR,timeout,retrying", "Logging resumed", "# paused, then, resumed"])
def test_a_remark_does_not_end_the_table(read, line):
    assert runs(read(f"time,idle,mem\n10:00:00,90,5\n{line}\n10:00:01,80,5\n10:00:02,70,5\n")) == [
        [10, 20, 30]
    ]


@pytest.mark.parametrize("end", ["10:00:02,3", '10:00:02,"3', "10:0", "\0" * 50])
def test_a_cut_off_last_line_is_left_out(read, end):
    assert runs(read(f"time,cpu,mem\n10:00:00,10,5\n10:00:01,20,5\n{end}")) == [[10, 20]]


@pytest.mark.parametrize(
    "order",
    [
        [5, 4, 3, 2, 1, 0],
        [3, 0, 5, 1, 4, 2],
        [3, 4, 5, 0, 1, 2],
        [0, 1, 2, 3, 2, 3, 4, 5],
        [0, 1, 1, 2, 3, 4, 5],
    ],
)
def test_rows_are_put_in_order_and_counted_once(read, order):
    trace = read(log(*((k, 10 + k) for k in order)))
    assert (runs(trace), trace.interval_s) == ([[10, 11, 12, 13, 14, 15]], 1)
    assert len(trace.notes) == 1


def test_the_hour_that_summer_time_repeats_is_not_shuffled(read):
    trace = read(log((0, 10), (1200, 20), (2400, 30), (0, 40), (1200, 50), (2400, 60)))
    assert runs(trace) == [[10, 20, 30], [40, 50, 60]]


def test_a_long_pause_without_dates_keeps_the_order(read):
    trace = read("time,cpu\n17:00,10\n17:10,20\n09:00,30\n09:10,40\n09:20,50\n")
    assert runs(trace) == [[10, 20], [30, 40, 50]]


def test_coarse_times_need_the_interval_and_still_show_gaps(read):
    text = log((0, 10), (0, 20), (1, 30), (1, 40), (9, 50), (9, 60))
    with pytest.raises(ValueError, match=r"same time.*--interval"):
        read(text)
    assert runs(read(text, interval_s=0.5)) == [[10, 20, 30, 40], [50, 60]]


def test_a_sample_that_lacks_a_core_is_missing(read):
    trace = read("time,core,usage\n1,0,10\n1,1,30\n2,0,90\n3,0,40\n3,1,60\n")
    assert runs(trace) == [[20], [50]]


@pytest.mark.parametrize("pauses_s", [(200, 400, 600), (100, 200, 400, 800)])
def test_the_interval_is_the_commonest_step_however_many_gaps_there_are(read, pauses_s):
    trace = read(log(*((s, 10) for s in np.cumsum([0, 5, 5, 5, *pauses_s]))))
    assert (trace.interval_s, len(runs(trace))) == (5, 1 + len(pauses_s))


@pytest.mark.parametrize(
    ("step_s", "ticks", "expected"),
    [(2, 100, [[10, 20, 30, 40]]), (2, 200, [[10, 20], [40]]), (50, 100, [[10, 20], [40]])],
    ids=["a rounded stamp", "a lost snapshot", "a suspended machine"],
)
def test_counters_show_whether_a_skipped_second_lost_a_sample(read, step_s, ticks, expected):
    seconds, totals = np.cumsum([0, 1, 1, step_s, 1]), np.cumsum([9000, 100, 100, ticks, 100])
    snapshots = zip(seconds, np.cumsum([5000, 10, 20, 30, 40]), totals, strict=True)
    text = "".join(f"10:00:{s:02} cpu {busy} 0 0 {total - busy} 0 0 0\n" for s, busy, total in snapshots)
    assert runs(read(text)) == expected
