"""``cocomp trace`` and ``cocomp record``."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cocomp_bench.cli import main
from cocomp_env.traces import read_trace


@pytest.fixture
def cocomp(tmp_path, monkeypatch, capsys):
    """Run a command in a folder with a log, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("cpu.csv").write_text("a,[b]$^$\n" + "".join(f"1,{v}\n" for v in (0, 0, 0, 90, 90, 50, 0, 90)))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return run


def test_json(cocomp):
    code, out, _ = cocomp("trace", "cpu.csv", "--column", "2", "--json")
    summary = json.loads(out)
    assert code == 0
    assert (summary["samples"], summary["interval_s"], summary["mean_idle_s"]) == (8, None, None)
    assert summary["mean_utilisation"] == pytest.approx(0.4)
    assert summary["idle_spells"] == {"ended": 2, "mean_samples": 2.5, "mean_s": None}
    assert "cocomp" in summary["versions"]


def test_it_says_what_it_understood_and_how_to_use_the_fit(cocomp):
    _, out, _ = cocomp("trace", "cpu.csv", "--column", "b", "--interval", "200 ms")
    assert "[b]$^$: busy time, in percent" in out
    assert "--set mean_idle_s=0.5 --set mean_busy_s=0.4" in out


def test_a_machine_a_core_and_a_time_column(cocomp):
    Path("many.csv").write_text("host,at,cpu0,cpu1\na,0,10,20\nb,0,30,40\na,5,10,20\nb,5,30,60\n")
    for choices in (
        ("--machine", "b", "--core", "1", "--time-column", "at"),
        ("--set", "trace_machine=b", "--set", "trace_core=1", "--set", "trace_time_column=2"),
    ):
        summary = json.loads(cocomp("trace", "many.csv", *choices, "--json")[1])
        assert (summary["interval_s"], summary["mean_utilisation"]) == (5, 0.5)


def test_the_example_is_the_default(cocomp):
    assert json.loads(cocomp("trace", "--json")[1])["samples"] == 1500


def test_flags_win_over_a_scenario_file(cocomp):
    Path("s.toml").write_text('trace = "cpu.csv"\ntrace_column = 2\ntrace_interval_s = 9\ndeadline_s = 1\n')
    _, out, _ = cocomp(
        "trace", "--scenario", "s.toml", "--set", "trace_kind=idle", "--interval", "2", "--json"
    )
    summary = json.loads(out)
    assert (summary["interval_s"], summary["mean_utilisation"]) == (2, pytest.approx(0.6))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["trace", "cpu.csv"], "--column"),
        (["trace", "none.csv"], "does not exist"),
        (["trace", "--set", "deadline_s=1"], "no effect"),
        (["trace", "--kind", "idle", "--set", "trace_kind=busy"], "keep one"),
        (["trace", "--interval", "5 Mb"], "--interval"),
        (["trace", "--interval", "0"], "above 0"),
        (["trace", "--threshold", "50"], "--threshold"),
        (["trace", "--plot", "cpu.csv"], ".png"),
        (["trace", "--core", "big"], "--core"),
        (["trace", "--core", "0"], "Leave out --core"),
        (["trace", "--overwrite"], "--plot"),
        (["record", "cpu.csv"], "--overwrite"),
        (["record", "new.csv", "--interval", "0.001"], "--interval"),
        (["record", "new.csv", "--duration", "0.5"], "--duration"),
    ],
)
def test_refusals(cocomp, arguments, cause):
    code, out, errors = cocomp(*arguments)
    assert (code, out) == (1, "")
    assert cause in errors


def test_plot(cocomp):
    Path("$^$.csv").write_text("cpu\n" + "10\n90\n" * 3000 + "n/a\n50\n")
    command = ("trace", "$^$.csv", "--plot", "cpu.svg")
    assert cocomp(*command)[0] == 0
    assert "mean of 4 samples" in Path("cpu.svg").read_text()
    assert "--overwrite" in cocomp(*command)[2]
    assert cocomp(*command, "--overwrite")[0] == 0


def test_record_writes_what_psutil_reports(cocomp, monkeypatch):
    readings = iter([0.0, 12.5, 40.0, 97.5])
    monkeypatch.setattr("psutil.cpu_percent", lambda: next(readings))
    _, out, _ = cocomp(
        "record", "cpu.csv", "--interval", "0.05", "--duration", "0.15", "--overwrite", "--json"
    )
    assert json.loads(out)["samples"] == 3
    assert read_trace("cpu.csv").utilisation.tolist() == [0.125, 0.4, 0.975]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_recording_can_be_read(tmp_path, name):
    path = tmp_path / "cpu.csv"
    code = "from cocomp_bench.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, "record", path, "--interval", "0.05"]) as process:
        while process.poll() is None and (not path.exists() or path.read_text().count("\n") < 5):
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
    assert process.returncode == (0 if name == "SIGINT" else -signal.SIGKILL)
    assert len(read_trace(path).utilisation) == path.read_text().count("\n") - 2 >= 3
