"""What is ambiguous is refused with its cause, and the option in the message settles it."""

import re
import subprocess
import sys

import pytest

from cocomp_base.text import read_text
from cocomp_env.traces import _formats, _read, read_trace

AMBIGUOUS = [
    ("a,b\n10,30\n20,40\n", "no column is named", {"column": "B"}, [0.3, 0.4]),
    ("10.5,30\n9.5,40\n", "no header", {"column": 2}, [0.3, 0.4]),
    ("12,45\n9,46\n", "decimal comma, or two columns", {"column": 2}, [0.45, 0.46]),
    ("web_cpu,db_cpu\n10,30\n20,40\n", "several columns", {"column": "db"}, [0.3, 0.4]),
    ("time,%user,%system\n1,30,2\n2,40,3\n", "whole CPU", {"column": "%user"}, [0.3, 0.4]),
    ("time,memory_percent\n1,30\n2,40\n", "whole CPU", {"column": "2"}, [0.3, 0.4]),
    ("time,cpu\n10:00:00,12,5\n10:00:01,9,5\n", "unquoted decimal commas", {"column": 2}, [0.12, 0.09]),
    ("value\n0.068\n0.2\n", "no higher than 0.2", {"scale": "percent"}, [0.00068, 0.002]),
    ("0\n1\n1\n", "no higher than 1", {"scale": "fraction"}, [0, 1, 1]),
    ("cpu_share\n30\n40\n", "'30' on line 2", {"scale": "percent"}, [0.3, 0.4]),
    ("availability\n0.7\n0.6\n", "idle or its busy", {"kind": "idle"}, [0.3, 0.4]),
    (
        "elapsed,cpu\n0 days 00:00:01,30\n0 days 00:00:02,40\n",
        "cannot be read",
        {"interval_s": 1},
        [0.3, 0.4],
    ),
    ("time,cpu\n0,30\n500,40\n", "advances by 500", {"interval_s": 0.5}, [0.3, 0.4]),
    ("time,cpu\nmorning,30\nnoon,40\n", "'morning' on line 2", {"interval_s": 60}, [0.3, 0.4]),
]


@pytest.mark.parametrize(("text", "cause", "options", "expected"), AMBIGUOUS)
def test_the_named_option_settles_it(read, text, cause, options, expected):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(text)
    (option,) = options
    assert f"--{option.removesuffix('_s')} (or the key trace_{option})" in str(refusal.value)
    assert "cpu.log" in str(refusal.value)
    assert read(text, **options).utilisation == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,cpu\n", "no rows"),
        ("time,cpu\n1,\n2,\n", "does not hold numbers"),
        ("time,cpu\n1,20\n2,385.5\n", "'385.5' on line 3"),
        ("time,cpu\n1,20\n2,-30\n", "'-30' on line 3"),
        ("0,aB3x,2.1,3.9\n0,Zz9q,1.6,8.7\n0,k2Lm,2.4,6.9\n", "not the time series of one machine"),
        ("time,host,cpu\n1.0,a,10\n1.1,b,20\n2.0,a,30\n2.1,b,40\n", "'host' has 2 different values"),
        ("time,host,cpu\n1,a,10\n2,a,20\n1,b,30\n2,b,40\n", "'host' has 2 different values"),
        ("time,name,value\n1,cpu,10\n1,mem,20\n2,cpu,30\n2,mem,40\n", "'name' has 2 different values"),
        ("PID USER %CPU\n12 root 9.5\n13 root 1.5\n", "'PID' has 2 different values"),
        ("kind,idle\nCPU_ALL,90\nCPU001,80\nCPU_ALL,90\nCPU001,80\n", "'kind' has 2 different values"),
        ("time,cpu\n" + "".join(f"{k},12{',5' * (k % 2)}\n" for k in range(20)), "decimal commas"),
        (b"\x96\xd5\x75\x21\x01\x02\x00\x00\x07", "binary"),
    ],
)
def test_what_is_no_cpu_log(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"column": "idel"}, "Did you mean 'idle'"),
        ({"column": 9}, "from 1 to 3"),
        ({"column": 0}, "number from 1"),
        ({"column": True}, "number from 1"),
        ({"column": "host"}, "does not hold numbers"),
        ({"kind": "busy"}, "says busy, but column 3 'idle' is not"),
        ({"kind": "free"}, "idle or busy"),
        ({"scale": "%"}, "percent or fraction"),
        ({"scale": "fraction"}, "not a fraction"),
        ({"interval_s": 0}, "above 0"),
        ({"interval_s": float("nan")}, "above 0"),
        ({"interval_s": "1"}, "above 0"),
    ],
)
def test_wrong_options(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read("time,host,idle\n1,a,90\n2,a,80\n", **options)


def test_options_override_the_file_and_say_so(read):
    trace = read("time_s,idle %\n1,0.9\n2,0.8\n", column="idle", kind="busy", scale="fraction", interval_s=5)
    assert trace.utilisation.tolist() == [0.9, 0.8]
    assert (trace.column, trace.kind, trace.scale, trace.interval_s) == ("idle %", "busy", "fraction", 5)
    assert sum("as asked" in note for note in trace.notes) == 3


def test_kind_chooses_between_columns(read):
    text = "cpu_busy,cpu_idle\n10,70\n20,60\n"
    assert read(text).utilisation.tolist() == [0.1, 0.2]
    assert read(text, kind="idle").utilisation.tolist() == [0.3, 0.4]


@pytest.mark.parametrize(
    ("text", "note", "expected"),
    [
        ("30\n40\n", "to be busy time", [0.3, 0.4]),
        ("cpu\n0.3\n0.4\n", "to hold fractions", [0.3, 0.4]),
        ("cpu %\n0.3\n0.4\n", "above 1%", [0.003, 0.004]),
        ("cpu\n30\n101.5\n", "Clipped 1 value", [0.3, 1]),
        ("Processor Utility\n30\n140\n", "Clipped 1 value", [0.3, 1]),
        ("Average,Unit\n0.3,Percent\n0.4,Percent\n", "above 1%", [0.003, 0.004]),
        ("time_s,cpu\n1,30\n1,40\n2,30\n3,40\n", "same time", [0.3, 0.4, 0.3, 0.4]),
        ("cpu3\n30\n40\n", "for the whole CPU", [0.3, 0.4]),
        ("chrome_cpu\n30\n40\n", "for the whole CPU", [0.3, 0.4]),
        ("time,cpu\n0,30\n5,40\n", "to count seconds", [0.3, 0.4]),
        ("time,cpu\n01/02/2024,30\n02/02/2024,40\n", "as day-month-year", [0.3, 0.4]),
        ("time_s,host,cpu\n1,old,30\n2,new,40\n", "one machine's", [0.3, 0.4]),
    ],
)
def test_assumptions_are_noted(read, text, note, expected):
    trace = read(text)
    assert note in " ".join(trace.notes)
    assert trace.utilisation == pytest.approx(expected)


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_read.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MB"):
        read_trace(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="line of more than 1,000,000 characters"):
        read("1," * 600_000)
    monkeypatch.setattr(_formats, "MAX_LINES", 3)
    assert len(read("10\n20\n30\n").utilisation) == 3
    with pytest.raises(ValueError, match="limit of 3 lines"):
        read("10\n20\n30\n40\n")


def test_files_that_cannot_be_opened(tmp_path):
    with pytest.raises(FileNotFoundError, match=re.escape(f"scenario {tmp_path / 'none'} does not exist")):
        read_text(tmp_path / "none", max_bytes=10, what="scenario")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read_trace(tmp_path)


def test_reading_loads_no_heavy_library():
    code = (
        "import sys; from cocomp_env.traces import *; read_trace(EXAMPLE_TRACE);"
        "print({'torch', 'matplotlib', 'pandas', 'dateutil', 'charset_normalizer'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
