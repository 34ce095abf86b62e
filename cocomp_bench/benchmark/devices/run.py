"""Running the benchmark of devices, and writing its files."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents._internal import why_unsupported
from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.files import check_outputs, versions, write_atomic
from cocomp_base.progress import log, long_task, quietly
from cocomp_base.threads import map_threads, thread_count
from cocomp_bench import _output
from cocomp_bench._evaluation import compare
from cocomp_bench._formatting import Record
from cocomp_bench.benchmark import _policies, _suite
from cocomp_bench.benchmark.devices import tables
from cocomp_bench.benchmark.devices.tables import PLANNER
from cocomp_env import Scenario, forecasts
from cocomp_env._internal import EnvContext, SystemModel, check_same_episodes

ENV_ID, EPISODES = "CoComp/Device-v0", 4000
# Roughly the processor time of one log with episodes of this many samples, to announce a long wait.
_STANDARD_SAMPLES, _SETUP_S, _RUN_S = 50, 8.0, 30.0


def benchmark_devices(
    out: str | os.PathLike[str],
    devices: Iterable[str | os.PathLike[str]] | Mapping[str, object],
    policies: _policies.UserPolicies = (),
    *,
    forecasters: Iterable[str] | Mapping[str, object] = (),
    episodes: int | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Measure how well CPU logs can be predicted and what that saves, and write a report.

    This is ``cocomp benchmark --suite devices``.

    Parameters
    ----------
    out : path
        The folder to write to.
    devices : list or dict
        The paths of logs, or a dict from titles to scenarios of ``CoComp/Device-v0``.
    policies : list or dict, optional
        Your policies, as for `run_benchmark`.
    forecasters : list or dict, optional
        Your forecasters: ``"file.py:name"``, or a dict from names to objects with ``fit`` and ``predict``.
    episodes : int, optional
        The test episodes of each log; 4,000 by default.
    transfer, unpickle, threads, overwrite : optional
        As for `run_benchmark`.

    Returns
    -------
    dict
        The contents of ``devices.json``, in SI units.

    Raises
    ------
    ValueError
        If a log is too short for an episode in each split, or is named twice.
    FileExistsError
        If the folder is not empty and ``overwrite`` is false.

    Examples
    --------
    >>> import cocomp
    >>> results = cocomp.benchmark_devices("results/devices", ["phone.csv", "pi.csv"])  # doctest: +SKIP
    """
    out, threads = Path(out), thread_count(threads)
    episodes = checks.integer("episodes", EPISODES if episodes is None else episodes, 2, 10**15)
    if isinstance(devices, str | os.PathLike) or isinstance(forecasters, str):
        raise InputTypeError("devices and forecasters are each a list or a dict, even of one")
    if not isinstance(devices, Mapping):
        devices = {title: Scenario.named(ENV_ID, trace=path) for title, path in titled(devices).items()}
    scenarios = {str(title): _checked(title, env) for title, env in devices.items()}
    if not scenarios:
        raise InputError("devices is empty; name at least one log")
    predictors = (
        dict(forecasters) if isinstance(forecasters, Mapping) else {name: name for name in forecasters}
    )
    named = _policies.by_name(policies)
    if twice := (predictors.keys() & forecasts.FORECASTERS) | (named.keys() & agents.POLICIES):
        raise InputError(f"{min(twice)} is built in; name only your own, and a folder as ./{min(twice)}")
    check_outputs(out, overwrite=overwrite, folders=True)
    contexts = {title: EnvContext(scenario) for title, scenario in scenarios.items()}
    lengths = [context.model.trace_splits.samples / _STANDARD_SAMPLES for context in contexts.values()]
    expected_s = sum(length**2 * (_SETUP_S + _RUN_S * episodes / EPISODES) for length in lengths) / threads
    shorten = "fewer --episodes or logs, or a lower trace_samples"
    with long_task("The benchmark, if nothing is cached", expected_s, shorten=shorten):
        users = _policies.select_users(named, contexts, transfer, unpickle, threads)
        sections = [
            _run_device(title, scenario, predictors, users[title], episodes, threads)
            for title, scenario in scenarios.items()
        ]
    results = {
        "format_version": _output.FORMAT_VERSION,
        "suite": "devices",
        "seed": _suite.SEED,
        "episodes": episodes,
        "versions": versions(),
        "devices": sections,
    }
    log.info("Writing the report ...")
    _write(out, results, scenarios)
    return results


def titled(paths: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    """Logs by their files' names, or by their paths if two names are the same."""
    texts = [os.fspath(path) for path in paths]
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"the log {twice[0]} is named twice; name each once")
    by_name = {Path(text).name: text for text in texts}
    return by_name if len(by_name) == len(texts) else {text: text for text in texts}


def _checked(title: str, env: object) -> Scenario:
    context = EnvContext(env)
    model = context.model
    check_same_episodes(context, "test")
    if reason := why_unsupported(PLANNER, model.scenario):
        raise InputError(
            f"the benchmark of devices runs {PLANNER}, which is not defined on {title}: {reason}"
        )
    if len(model.trace_splits.logs) > 1:
        raise InputError(f"{title} has several logs; give each a title and a separate scenario")
    for split in ("test", "validation", "train"):
        try:
            model.check(split)
        except ValueError as error:
            raise InputError(f"{title}: {error}") from None
    return model.scenario


def _run_device(
    title: str,
    scenario: Scenario,
    predictors: Mapping[str, object],
    users: _policies.Selection,
    episodes: int,
    threads: int,
) -> Record:
    log.info("%s", title)
    # The user's code runs first and on this thread, so that its errors show at once.
    theirs = {name: agents.ForecastMpc(scenario, each) for name, each in predictors.items()}
    *ours, chosen = map_threads(
        lambda name: agents.ForecastMpc(scenario, name), [*forecasts.FORECASTERS, None], threads
    )
    planners = dict(zip(forecasts.FORECASTERS, ours, strict=True)) | theirs
    with quietly():
        policies: dict[str, object] = {
            name: agents.load(name, scenario, transfer=True)
            for name in ("mpc", "ppo-regret", "paper-predicted")
        }
    policies |= (
        {f"{PLANNER} ({name})": planners[name] for name in planners} | {PLANNER: chosen} | users.policies
    )
    scores = compare(policies, scenario, episodes=episodes, seed=_suite.SEED, transfer=True, threads=threads)
    rows = [score.summary() for score in scores]
    for row, score in zip(rows, scores, strict=True):
        mean_j, ci_j = score.minus(scores[list(policies).index(PLANNER)])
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
        "notes": users.notes,
    }


def _write(out: Path, results: Record, scenarios: dict[str, Scenario]) -> None:
    # Imported here, so that `import cocomp` does not load Matplotlib.
    from cocomp_bench.benchmark._report import write_report
    from cocomp_bench.benchmark.devices import figures

    _output.write_json(out / "devices.json", results)
    _output.write_rows(out / "devices.csv", tables.policy_rows(results))
    _output.write_rows(out / "forecasts.csv", tables.forecast_rows(results))
    write_atomic(out / "table.md", tables.overview(results).to_markdown())
    unit = tables.unit_of(results)
    drawn = [
        figures.device(section, SystemModel.of(scenario).trace_splits.logs[0], unit)
        for section, scenario in zip(results["devices"], scenarios.values(), strict=True)
    ]
    write_report(out, "devices/report.html", results=results, figures=drawn, tables=tables, unit=unit)
