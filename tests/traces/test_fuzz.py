"""A damaged log gives a sound trace or a message: never a crash, a warning or a made-up sample."""

import gzip
import random
import re

import numpy as np
import pytest
from traces import test_scheduler, test_tools, tool_logs
from traces.logs import FRACTIONS, TIMED, UNTIMED

pytestmark = pytest.mark.filterwarnings("error")

LOGS = [*TIMED.values(), *UNTIMED.values()]
TOOL_LOGS = [*(tool_logs.TIMED | tool_logs.UNTIMED | tool_logs.JSON).values()]
TOOL_LOGS += [test_scheduler.trace_of(test_scheduler.EVENTS, form) for form in test_scheduler.FORMS]
PIECES = [
    *'\n\n\t ,,;|"#%:-.=/\\[]0\x0b\x0c\x1b\x85\xa0\u2028²٣１İ時',
    *("", "nan", "-1", "1e308", "-1e308", "1e-320", "9" * 400, "all", "CPU", "time", "PM", "Z", "+99:99"),
    *("Feb 30", "0000-00-00", "25:61:61", "LINUX RESTART", "sep=;", "avg-cpu:", "Total", "[...]", "\\\\"),
    *("{}", "[]", "null", "[[", "off", "idle", "cpu0", "1e999", "\\ud800"),
]
OPTIONS = [{}, {}, {}, {"column": 1}, {"column": 2}, {"column": "cpu"}, {"interval_s": 1}, {"kind": "idle"}]
OPTIONS += [{}, {"core": 0}, {"machine": "web1"}, {"time_column": 1}]


def mutated(rng, logs):
    text = rng.choice(logs)
    for _ in range(rng.randint(1, 5)):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([0, 0, 1, 3, 12, 60])
        other = rng.choice(logs)[rng.randrange(60) :][: rng.randrange(200)]
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), other])
        if rng.random() < 0.2 and text:
            text = text.replace(text[start - 1 : start + rng.randrange(3)] or "\n", piece[:12])[:5000]
        else:
            text = text[:start] + piece + text[stop:]
    return text


def check(read, text, options):
    """Return the trace, or None if the log was refused with a proper message."""
    try:
        trace = read(text, **options)
    except ValueError as error:
        message = str(error)
    else:
        assert len(trace.utilisation) > 0
        assert ((trace.utilisation >= 0) & (trace.utilisation <= 1)).all()
        assert trace.interval_s is None or 0 < trace.interval_s < np.inf
        assert trace.run_starts[0] == 0
        assert (np.diff(trace.run_starts, append=len(trace.utilisation)) > 0).all()
        return trace
    assert "cpu.log" in message
    assert message.endswith((".", "?")), message
    assert message.isprintable()
    return None


@pytest.mark.parametrize("logs", [LOGS, TOOL_LOGS], ids=["tables", "tools"])
def test_mutated_logs(read, logs):
    rng = random.Random(0)
    traces = [check(read, mutated(rng, logs), rng.choice(OPTIONS)) for _ in range(300)]
    assert sum(trace is not None for trace in traces) > 75


def test_mutated_packed_files(read):
    rng = random.Random(0)
    text = tool_logs.TIMED["top"].encode()
    files = [gzip.compress(text), test_tools.zipped(log=text), (test_tools.FILES / "cpu.xlsx").read_bytes()]
    means = [read(file).utilisation.mean() for file in files]
    assert means == pytest.approx([0.3819, 0.3819, 0.4073], abs=5e-5)
    unharmed = 0
    for _ in range(60):
        data = bytearray(files[which := rng.randrange(len(files))])
        data[rng.randrange(len(data))] = rng.randrange(256)
        if trace := check(read, bytes(data), {}):
            assert trace.utilisation.mean() == means[which]
            unharmed += 1
    assert 0 < unharmed < 60  # a changed date in an archive's header does no harm


@pytest.mark.parametrize(
    "tool", ["sar 12h", "pcp-dstat", "HWiNFO German", "vmstat", "dstat", "perfmon", "psutil"]
)
def test_losing_a_line_invents_no_sample(read, tool):
    lines = (TIMED | UNTIMED)[tool].split("\n")
    whole, refused = read("\n".join(lines)).utilisation, []
    for lost in range(len(lines)):
        if trace := check(read, "\n".join(lines[:lost] + lines[lost + 1 :]), {}):
            assert set(trace.utilisation.round(6)) <= set(FRACTIONS), lines[lost]
            assert len(trace.utilisation) >= len(whole) - 1, lines[lost]
        else:
            refused.append(lines[lost])
    assert all(re.search("[a-z]{3}", line) for line in refused), "only lines of headings are needed"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"total cpu usage",,\n10.5,2,87.5\n38,2,60\n', "no column is named"),
        ("time,cpu\n1,2\n2," + "9" * 200_000, "far too long"),
        ("".join(f"{'a' * (k % 50)} and {'b' * (k // 50)}\n" for k in range(1000)), "no rows of numbers"),
        ("".join("1," * k + "1\n" for k in range(1, 300)), "different tables"),
        ("time," + "avg rate(cpu{" * 7000 + "\n1,2\n2,300", "not a percent"),
    ],
    ids=["group names without their columns' names", "endless cell", "prose", "ragged rows", "endless name"],
)
def test_finds(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
