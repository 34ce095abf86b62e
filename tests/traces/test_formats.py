"""Every tool's log, saved in every way, reads as the same four samples."""

import codecs
import csv
import io
from datetime import UTC, timedelta, timezone

import pytest
from traces.logs import BUSY, FRACTIONS, TIMED, TIMES, UNTIMED, rows

from cocomp_env.traces import EXAMPLE_TRACE, read_trace

SAVES = {
    "as written": str.encode,
    "Windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
    "old Mac, no last line end": lambda text: text.rstrip("\n").replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "double spaced": lambda text: text.replace("\n", "\n\n").encode(),
}


def assert_is_the_log(trace, interval_s=2.0):
    assert trace.utilisation == pytest.approx(FRACTIONS)
    assert trace.interval_s == interval_s
    assert trace.run_starts.tolist() == [0]


@pytest.mark.parametrize("tool", TIMED)
def test_logs_with_times(read, tool):
    for save in SAVES.values():
        assert_is_the_log(read(save(TIMED[tool])))


@pytest.mark.parametrize("tool", UNTIMED)
def test_logs_without_times(read, tool):
    for save in SAVES.values():
        assert_is_the_log(read(save(UNTIMED[tool])), None)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_spreadsheet_exports(read, separator, decimal, quoting):
    table = [
        ["CPU report", "", ""],
        ["Exported", "2024-04-02", ""],
        ["Rows", "4", ""],
        ["", "", ""],
        ["Memory\n(MB)", "Time", "Idle, %"],
        *(
            [4150, time, str(100 - busy).replace(".", decimal)]
            for time, busy in zip(TIMES, BUSY, strict=True)
        ),
        [16600, "Total", 247],
        ["", "", ""],
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(table)
    assert_is_the_log(read(text.getvalue()))
    assert_is_the_log(read(f"sep={separator}\n{text.getvalue()}"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "CPU-Aktivität [%]"),
        ("cp1251", "Загрузка процессора"),
        ("cp932", "CPU の使用率 (パーセント)"),
        ("utf-32", "CPU 使用率"),
    ],
)
def test_code_pages(read, encoding, name):
    trace = read(f"time;{name};RAM\n{rows('{t};{b};40')}".encode(encoding))
    assert_is_the_log(trace)
    assert trace.column == name


@pytest.mark.parametrize("separator", ";, ")
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S,500",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%a %b %d %H:%M:%S %Y",
        "%b %d %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%d_%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S:250",
        "%I:%M:%S%p",
    ],
)
def test_date_spellings(read, spelling, separator):
    quote = '"' if separator == "," else ""
    assert_is_the_log(read(f"time{separator}cpu\n" + rows(f"{quote}{{t:{spelling}}}{quote}{separator}{{b}}")))


def test_foreign_month_names(read):
    assert_is_the_log(read("Zeit;CPU\n" + rows("{t:%d. %b %Y %T};{b}").replace("Mar", "März")))


def test_offsets_are_applied(read):
    zones = [timezone(timedelta(hours=hours)) for hours in (1, 1, 2, -5.5)]
    times = [time.replace(tzinfo=UTC).astimezone(zone) for time, zone in zip(TIMES, zones, strict=True)]
    for spelling in ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S %z"):
        lines = [f"{time:{spelling}},{busy}" for time, busy in zip(times, BUSY, strict=True)]
        assert_is_the_log(read("\n".join(lines)))


@pytest.mark.parametrize(
    ("name", "times", "interval_s"),
    [
        ("elapsed_ms", ["0", "250", "500", "750"], 0.25),
        ("uptime (min)", ["5", "10", "15", "20"], 300),
        ("uptime_ms", ["1400000000", "1400001000", "1400002000", "1400003000"], 1),
        ("t", ["35000.00", "35000.02", "35000.04", "35000.06"], 0.02),
        ("t", ["0.1", "0.2", "0.3", "0.4"], 0.1),
        ("time", ["0 ms", "500 ms", "1000 ms", "1500 ms"], 0.5),
        ("Date", ["45382.5", "45382.50347222", "45382.50694444", "45382.51041667"], 300),
        ("elapsed_s", ["0", "600", "1,200", "1,800"], 600),
        ("elapsed_s", ["0", "600", "1.200", "1.800"], 600),
        ("day", ["01/02/2024", "02/02/2024", "03/02/2024", "04/02/2024"], 86_400),
        ("time", ["3/31/2024 23:50", "3/31/2024 23:55", "4/1/2024", "4/1/2024 0:05"], 300),
        ("time", ["31-12 23:59:58", "31-12 23:59:59", "01-01 00:00:00", "01-01 00:00:01"], 1),
        ("time", ["28-02 23:59:58", "28-02 23:59:59", "01-03 00:00:00", "01-03 00:00:01"], 1),
        ("time", ["58:50.9", "58:52.9", "58:54.9", "58:56.9"], 2),
    ],
)
def test_other_clocks(read, name, times, interval_s):
    lines = [f"{time};{busy}" for time, busy in zip(times, BUSY, strict=True)]
    assert_is_the_log(read("\n".join([f"{name};cpu", *lines])), interval_s)


def test_joined_logs_are_matched_by_name(read):
    trace = read("time,cpu,mem\n10:00:00,10,70\n10:00:01,20,70\nmem,disk,cpu,time\n70,5,30,10:00:02\n")
    assert trace.utilisation == pytest.approx([0.1, 0.2, 0.3])
    assert trace.run_starts.tolist() == [0]


def test_the_example_has_idle_and_busy_spells():
    trace = read_trace(EXAMPLE_TRACE)
    assert (len(trace.utilisation), trace.interval_s, trace.notes) == (1500, 0.2, ())
    assert (trace.utilisation < 0.1).mean() > 0.1
    assert (trace.utilisation > 0.5).mean() > 0.1
