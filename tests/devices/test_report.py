"""``cocomp benchmark`` over several logs."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from devices.made_up import device, periodic, spiky

from cocomp_bench import evaluate

NASTY = "=<b>$x^$.csv"
FORECASTER = """
import numpy as np

class Half:
    def fit(self, history, future):
        self.horizon = future.shape[1]

    def predict(self, history):
        return np.full((len(history), self.horizon), 0.5), 0.25
"""


@pytest.fixture
def logs(cocomp):
    for name, log in (("a.csv", periodic(300)), (NASTY, spiky(0, 150))):
        np.savetxt(name, 100 * log, "%.1f", header="cpu_percent", comments="")
    return ["--trace", "a.csv", "--trace", NASTY]


def test_one_report_covers_every_log_and_the_users_forecaster(cocomp, logs):
    Path("own.py").write_text(FORECASTER)
    options = ["--set", "trace_samples=10", "--episodes", 100, "--forecaster", "own.py:Half", "--out", "out"]
    ran = cocomp("benchmark", *logs, *options)
    assert f"{NASTY}: The log is too short" in ran.out, ran.err
    first, second = json.loads(Path("out/devices.json").read_text())["devices"]
    regrets = {row["policy"]: row["mean_regret_j"] for row in first["policies"]}
    assert (
        regrets["forecast-mpc"]
        == evaluate("forecast-mpc", device("a.csv"), episodes=100, seed=1).mean_regret_j
    )
    assert regrets["forecast-mpc (autoregression)"] < regrets["forecast-mpc (own.py:Half)"] < regrets["mpc"]
    errors = {row["forecaster"]: row["rmse"] for row in first["forecasters"]}
    assert errors["own.py:Half"] == pytest.approx([np.sqrt(np.mean((0.5 - periodic(7)) ** 2))] * 9, rel=0.03)

    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2
    assert "<b>$x" not in page
    for name, count in (("devices.csv", len(second["policies"])), ("forecasts.csv", 5 * 9)):
        with Path("out", name).open(encoding="utf-8") as file:
            assert [row["device"] for row in csv.DictReader(file)] == ["a.csv"] * count + [
                f"'{NASTY}"
            ] * count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], f"{NASTY}: the trace is too short"),
        (["--trace", "a.csv"], "named twice"),
        (["--full"], "a log has none"),
        (["--set", "trace_samples=10", "--forecaster", "mean"], "mean is built in"),
        (["--set", "trace_samples=10", "--forecaster", "lost.py:Own"], "there is no file"),
        (["--suite", "link", "--forecaster", "own.py:Half"], "--forecaster has no effect"),
        (["--suite", "devices", "--env", "Trace-v0"], "CoComp/Device-v0"),
        (["--suite", "devices", "--env", "Fading-v0"], "no log of the single-link model"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cocomp, logs, options, message):
    ran = cocomp("benchmark", *logs, *options)
    assert ran.code
    assert message in " ".join(ran.err.split())
    assert not Path("results").exists()
