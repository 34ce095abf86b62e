"""Running the benchmark of devices, and writing its files."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents._internal import why_unsupported
from cocomp_base import checks
from cocomp_base.files import check_outputs, write_atomic
from cocomp_base.progress import log, quietly
from cocomp_base.threads import map_threads, thread_count
from cocomp_bench import _output
from cocomp_bench._evaluation import compare
from cocomp_bench.benchmark import _lineup, _report, _suite
from cocomp_bench.benchmark.devices import figures, tables
from cocomp_bench.benchmark.devices.tables import PLANNER, Results
from cocomp_env import Scenario, forecasts
from cocomp_env._internal import EnvContext, SystemModel

ENV_ID, EPISODES = "CoComp/Device-v0", 4000


def benchmark_devices(
    out: str | os.PathLike[str],
    devices: Iterable[str | os.PathLike[str]] | Mapping[str, Any],
    policies: Iterable[str | os.PathLike[str]] | Mapping[str, Any] = (),
    *,
    forecasters: Iterable[str] | Mapping[str, Any] = (),
    episodes: int | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
) -> Results:
    """``cocomp benchmark --trace A --trace B``: write a report to a folder, and return ``devices.json``.

    ``devices`` are the paths of logs, or a dict from titles to scenarios of ``CoComp/Device-v0``.
    ``policies`` and ``forecasters`` are the user's own, and join the built-in ones.
    """
    out, threads = Path(out), thread_count(threads)
    episodes = checks.integer("episodes", EPISODES if episodes is None else episodes, 2, 10**15)
    if isinstance(devices, str | os.PathLike) or isinstance(forecasters, str):
        raise TypeError("devices and forecasters are each a list or a dict, even of one")
    if not isinstance(devices, Mapping):
        devices = {title: Scenario.named(ENV_ID, trace=path) for title, path in titled(devices).items()}
    scenarios = {str(title): _checked(title, env) for title, env in devices.items()}
    if not scenarios:
        raise ValueError("devices is empty; name at least one log")
    predictors = (
        dict(forecasters) if isinstance(forecasters, Mapping) else {name: name for name in forecasters}
    )
    named = _lineup.named(policies)
    if twice := (predictors.keys() & forecasts.FORECASTERS) | (named.keys() & agents.POLICIES):
        raise ValueError(f"{min(twice)} is built in; name only your own, and a folder as ./{min(twice)}")
    check_outputs(out, overwrite=overwrite, folders=True)
    setups = {title: EnvContext(scenario) for title, scenario in scenarios.items()}
    own = _lineup.own_players(named, setups, transfer=transfer, unpickle=unpickle, threads=threads)
    sections = [
        _play(title, each, predictors, *own[title], episodes, threads) for title, each in scenarios.items()
    ]
    results = {
        "format_version": _output.FORMAT_VERSION,
        "suite": "devices",
        "seed": _suite.SEED,
        "episodes": episodes,
        "versions": _output.versions(),
        "devices": sections,
    }
    log.info("Writing the report ...")
    _write(out, results, scenarios)
    return results


def titled(paths: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    """Logs by their files' names, or by their paths if two names are the same."""
    texts = [os.fspath(path) for path in paths]
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise ValueError(f"the log {twice[0]} is named twice; name each once")
    by_name = {Path(text).name: text for text in texts}
    return by_name if len(by_name) == len(texts) else {text: text for text in texts}


def _checked(title: str, env: Any) -> Scenario:
    model = SystemModel.of(env)
    if reason := why_unsupported(PLANNER, model.scenario):
        raise ValueError(
            f"the benchmark of devices plays {PLANNER}, which is not defined on {title}: {reason}"
        )
    if len(model.trace_splits.logs) > 1:
        raise ValueError(f"{title} has several logs; give each a title and a scenario of its own")
    for split in ("test", "validation", "train"):
        try:
            model.check(split)
        except ValueError as error:
            raise ValueError(f"{title}: {error}") from None
    return model.scenario


def _play(
    title: str,
    scenario: Scenario,
    predictors: dict[str, Any],
    own: dict[str, Any],
    notes: list[str],
    episodes: int,
    threads: int,
) -> Results:
    log.info("%s", title)
    # The user's code runs on this thread; and first, to fail soon.
    theirs = {name: agents.ForecastMpc(scenario, each) for name, each in predictors.items()}
    *ours, chosen = map_threads(
        lambda name: agents.ForecastMpc(scenario, name), [*forecasts.FORECASTERS, None], threads
    )
    planners = dict(zip(forecasts.FORECASTERS, ours, strict=True)) | theirs
    with quietly():
        players = {
            name: agents.load(name, scenario, transfer=True)
            for name in ("mpc", "ppo-regret", "paper-predicted")
        }
    players |= {f"{PLANNER} ({name})": planners[name] for name in planners} | {PLANNER: chosen} | own
    scores = compare(players, scenario, episodes=episodes, seed=_suite.SEED, transfer=True, threads=threads)
    rows = [score.summary() for score in scores]
    for row, score in zip(rows, scores, strict=True):
        mean_j, ci_j = score.minus(scores[list(players).index(PLANNER)])
        row.update(excess_j=mean_j, excess_ci_j=list(ci_j))
    trace = SystemModel.of(scenario).trace_splits.logs[0].trace
    errors = {name: planners[name].forecaster.errors(scenario) for name in planners}
    return {
        "device": title,
        "scenario": scenario.to_dict(),
        "samples": len(trace.utilisation),
        "interval_s": trace.interval_s,
        "mean_utilisation": float(np.mean(trace.utilisation)),
        "forecasters": [
            {"forecaster": name, "rmse": rmse.tolist(), "coverage": coverage.tolist()}
            for name, (rmse, coverage) in errors.items()
        ],
        "chosen": {"forecaster": chosen.forecaster.name, "hedge": chosen.hedge._asdict()},
        "policies": rows,
        "notes": notes,
    }


def _write(out: Path, results: Results, scenarios: dict[str, Scenario]) -> None:
    _output.write_json(out / "devices.json", results)
    _output.write_csv(out / "devices.csv", tables.policy_columns(results))
    _output.write_csv(out / "forecasts.csv", tables.forecast_columns(results))
    write_atomic(out / "table.md", tables.markdown(results))
    pictures = [
        figures.device(section, SystemModel.of(scenario).trace_splits.logs[0])
        for section, scenario in zip(results["devices"], scenarios.values(), strict=True)
    ]
    write_atomic(
        out / "report.html",
        _report.page("devices/report.html", results=results, pictures=pictures, tables=tables),
    )
