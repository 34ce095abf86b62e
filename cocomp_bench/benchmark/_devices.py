"""The suite of a user's logs: how well each can be predicted, and what is then left to know."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import agents
from agents._internal import why_unsupported
from cocomp_base.errors import InputError, error_context
from cocomp_base.progress import quietly
from cocomp_base.threads import map_threads
from cocomp_bench._evaluation import compare
from cocomp_bench._formatting import Record
from cocomp_bench._metrics import Metric, chosen, metrics_of
from cocomp_bench._rows import caveats_of, grouped, tidy
from cocomp_bench._score_table import table_of
from cocomp_bench._table import Table
from cocomp_bench.benchmark._policies import Selection
from cocomp_bench.benchmark._suite import SEED, suite_of
from cocomp_env import Scenario, forecasts
from cocomp_env._internal import SystemModel

ENV_ID, EPISODES, PLANNER = "CoComp/Device-v0", 4000, "forecast-mpc"
# Roughly the processor time of one log with episodes of this many samples, to announce a long wait.
_STANDARD_SAMPLES, _SETUP_S, _RUN_S = 50, 8.0, 30.0
_LEGEND = "Intervals are 95%, over blocks of time. ? marks a log that is too short for them to be trusted."


def titled(paths: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    """Logs by their files' names, or by their paths if two names are the same."""
    texts = [os.fspath(path) for path in paths]
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"the log {twice[0]} is named twice; name each once")
    by_name = {Path(text).name: text for text in texts}
    return by_name if len(by_name) == len(texts) else {text: text for text in texts}


def expected_s(title: str, model: SystemModel, episodes: int) -> float:
    """Check that a scenario is one usable log, and estimate its processor time."""
    if suite_of(model.scenario).name != "link" or model.trace_splits is None:
        raise InputError(f"{title} is no log of the single-link model; use {ENV_ID}, with --trace")
    if reason := why_unsupported(PLANNER, model.scenario):
        raise InputError(f"the suite devices runs {PLANNER}, which is not defined on {title}: {reason}")
    if len(model.trace_splits.logs) > 1:
        raise InputError(f"{title} has several logs; give each a title and a separate scenario")
    for split in ("test", "validation", "train"):
        with error_context(title):
            model.check(split)
    return (model.trace_splits.samples / _STANDARD_SAMPLES) ** 2 * (_SETUP_S + _RUN_S * episodes / EPISODES)


def measure(
    predictors: Mapping[str, object],
    episodes: int,
    title: str,
    scenario: Scenario,
    users: Selection,
    threads: int,
) -> Record:
    """One log's part of ``devices.json``."""
    # The user's code runs first and on this thread, so that its errors show at once.
    theirs = {name: agents.ForecastMpc(scenario, each) for name, each in predictors.items()}
    *ours, best = map_threads(
        lambda name: agents.ForecastMpc(scenario, name), [*forecasts.FORECASTERS, None], threads
    )
    planners = dict(zip(forecasts.FORECASTERS, ours, strict=True)) | theirs
    with quietly():
        policies: dict[str, object] = {
            name: agents.load(name, scenario, transfer=True)
            for name in ("mpc", "ppo-regret", "paper-predicted")
        }
    policies |= (
        {f"{PLANNER} ({name})": planners[name] for name in planners} | {PLANNER: best} | users.policies
    )
    scores = compare(policies, scenario, episodes=episodes, seed=SEED, transfer=True, threads=threads)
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
        "chosen": {"forecaster": best.forecaster.name, "hedge": best.hedge._asdict()},
        "policies": rows,
        "notes": users.notes,
    }


def forecast_rows(section: Record) -> list[Record]:
    return [
        {"forecaster": row["forecaster"], "samples_ahead": ahead, "rmse": rmse, "coverage": share}
        for row in section["forecasters"]
        for ahead, (rmse, share) in enumerate(zip(row["rmse"], row["coverage"], strict=True), 1)
    ]


def metrics_for(results: Record) -> dict[str, Metric]:
    """A regret below a ten-thousandth of the oracle's cost is not worth predicting, and is shown as 0."""
    rows = tidy(row for section in results["devices"] for row in section["policies"])
    metrics = metrics_of(rows)
    unit = replace(metrics["cost"].unit, noise=1e-4 * min(row["oracle_cost"] for row in rows))
    metrics[f"above {PLANNER}, paired"] = Metric("", "excess", unit, "excess_ci")
    return metrics | {name: metrics[name]._replace(unit=unit) for name in ("regret", "median", "p99")}


def overview(results: Record) -> Table:
    """A row of mean regrets for each policy, with a column for each device."""
    regret, sections = metrics_for(results)["regret"], results["devices"]
    names = list(grouped((row for section in sections for row in section["policies"]), "policy"))
    columns, notes = {f"regret ({regret.unit.name})": [*names, "(the oracle's cost)"]}, [_LEGEND]
    for section in sections:
        rows = tidy(section["policies"])
        cells = {row["policy"]: regret.cells([row])[0] + " ?" * row["too_short"] for row in rows}
        oracle = regret.unit(rows[0]["oracle_cost"])
        columns[section["device"]] = [*(cells.get(name, "n/a") for name in names), oracle]
        notes += [f"{section['device']}: {note}" for note in (*section["notes"], *caveats_of(rows))]
    return Table(
        columns, f"Mean regret on {results['episodes']:,} test episodes of each log, seed {SEED}", notes
    )


def tables(section: Record, metrics: Mapping[str, Metric]) -> tuple[Table, Table]:
    """One log's policies, and its forecasters."""
    names = "regret", f"above {PLANNER}, paired", "median", "p99", "delay", "unfinished", "missed"
    rows, title = section["forecasters"], f"Regrets in {metrics['regret'].unit.name}"
    longest, columns = len(rows[0]["rmse"]), {"forecaster": [row["forecaster"] for row in rows]}
    for horizon in (*(horizon for horizon in (1, 2, 5, 10, 20) if horizon < longest), longest):
        columns[f"error {horizon} ahead"] = [f"{row['rmse'][horizon - 1]:.3f}" for row in rows]
    columns["within its 90% band"] = [f"{np.mean(row['coverage']):.0%}" for row in rows]
    policies = table_of(
        tidy(section["policies"]), chosen(metrics, names), title, caveats_of(section["policies"])
    )
    return policies, Table(columns, "Forecasts on the test split")
