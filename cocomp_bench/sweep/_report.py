"""A sweep's report: its cells, their summary over seeds, and the files that hold them."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cocomp_base.errors import InputError
from cocomp_base.files import read_json_object, versions
from cocomp_base.plugins import Plugin
from cocomp_bench._output import FORMAT_VERSION, write_json, write_rows
from cocomp_bench._summaries import check_same_instances, over_seeds
from cocomp_bench.sweep._cell import Cell, Outcome, Record, TrainingSettings
from cocomp_bench.sweep._file import Sweep, Training
from cocomp_bench.sweep._software import Software
from cocomp_bench.sweep._store import RESULTS, Store

_SECTIONS = {"seeds", "episodes", "split", "versions", "scenarios", "trainings", "summary", "cells", "failed"}


def build_report(
    sweep: Sweep, cells: list[Cell], outcomes: dict[str, Outcome], store: Store, software: Software
) -> Record:
    """Collect the results in the file's order. Nothing in them depends on where or when a cell ran."""
    finished, failed, by_policy, by_seed = [], [], defaultdict(list), defaultdict(list)
    for cell in cells:
        outcome = outcomes[cell.key]
        row = {"scenario": cell.scenario_label, "policy": cell.policy_label, "seed": cell.seed}
        origin = {"agent": store.agent_path(cell), "key": cell.key}
        if outcome.score is None:
            failed.append(row | {"error": outcome.error, "traceback": outcome.traceback} | origin)
        else:
            finished.append(row | outcome.score | origin)
            by_policy[cell.scenario_label, cell.policy_label].append(finished[-1])
            by_seed[cell.scenario_label, cell.seed].append(finished[-1])
    scenarios = _scenarios(sweep)
    for (label, _), rows in by_seed.items():
        check_same_instances(rows, scenarios[label])
    return {
        "format_version": FORMAT_VERSION,
        "seeds": sweep.seeds,
        "episodes": sweep.episodes,
        "split": sweep.split,
        "versions": software | versions(),
        "scenarios": scenarios,
        "trainings": {training.label: _settings(training, cells) for training in sweep.trainings},
        "summary": list(map(over_seeds, by_policy.values())),
        "cells": finished,
        "failed": failed,
    }


def _scenarios(sweep: Sweep) -> Record:
    return {each.label: {"env": each.env_id} | each.scenario.to_dict() for each in sweep.scenarios}


def _settings(training: Training, cells: list[Cell]) -> Record:
    if isinstance(training.trainer, Plugin):
        return {"function": training.trainer.text} | training.keys
    used = [cell.policy for cell in cells if cell.policy_label == training.label] or [training.trainer]
    first, *others = (dataclasses.asdict(each) for each in used if isinstance(each, TrainingSettings))
    # A default that differs between the scenarios is recorded only in each agent's file.
    return {name: value if all(o[name] == value for o in others) else None for name, value in first.items()}


def rows_to_show(report: Mapping[str, Any]) -> list[Record]:
    """The summary or, since one seed gives no interval over seeds, the cells with theirs over episodes."""
    if len(report["seeds"]) > 1:
        return report["summary"]
    return [cell | {"seeds": [cell["seed"]]} for cell in report["cells"]]


def write_report(report: Record, folder: Path) -> None:
    for section in ("summary", "cells", "curves"):
        rows = [row | _settings_columns(row, report) for row in report[section]]
        if rows:
            write_rows(folder / f"{section}.csv", rows)
        else:
            (folder / f"{section}.csv").unlink(missing_ok=True)
    write_json(folder / RESULTS, report)  # last, since it marks the sweep as finished


def _settings_columns(row: Record, report: Record) -> Record:
    """The scenario's keys and the training's settings, as CSV columns to plot against."""
    split = "validation" if "steps" in row else report["split"]  # as a curve's points are
    columns = {"split": split}
    for name, value in report["scenarios"][row["scenario"]].items():
        if isinstance(value, dict):
            columns |= {f"{name}.{entry}": each for entry, each in value.items()}
        else:  # a model's field may be named like a result
            columns[f"scenario_{name}" if name in row or name in columns else name] = value
    if isinstance(trace := columns.get("trace"), list) and trace:
        parts = "samples" if isinstance(trace[0], int | float) else "logs"
        columns["trace"] = f"{len(trace)} {parts} in {RESULTS}"
    columns |= {f"{name} version".replace(" ", "_"): found for name, found in report["versions"].items()}
    columns["format_version"] = FORMAT_VERSION
    columns |= {f"train_{name}": value for name, value in report["trainings"].get(row["policy"], {}).items()}
    return {name: str(value) if isinstance(value, list) else value for name, value in columns.items()}


def read_report(folder: Path) -> Record:
    """The report in a sweep's folder, which any version may have written."""
    report = read_json_object(folder / RESULTS, "report of a finished sweep", FORMAT_VERSION)
    if not report.keys() >= _SECTIONS:
        raise InputError(
            f"{folder / RESULTS} is not the report of a sweep; name a folder that cocomp sweep wrote"
        )
    return {"format_version": FORMAT_VERSION} | report


def describes(report: Record, sweep: Sweep) -> bool:
    """Whether a report is of this grid: the same cells, scenarios and stated training settings."""
    stored = {(row["scenario"], row["policy"]) for row in report["cells"] + report["failed"]}
    names = {name: name for name in sweep.policies} | {each.label: each.name for each in sweep.trainings}
    asked = {
        (each.label, label) for each in sweep.scenarios for label in names if names[label] not in each.skip
    }
    if stored != asked or any(report[key] != getattr(sweep, key) for key in ("seeds", "episodes", "split")):
        return False
    episodes = {each.label: each.episodes for each in sweep.scenarios}
    if any(row["episodes"] != episodes[row["scenario"]] for row in report["cells"]):
        return False
    if any(row.get("late_deadline_s") != sweep.task_deadline_s for row in report["cells"]):
        return False
    scenarios = json.loads(json.dumps(_scenarios(sweep)))  # as stored, with lists in place of tuples
    return all(
        _same(report["scenarios"][each.label], scenarios[each.label], each.scenario)
        for each in sweep.scenarios
    ) and all(
        _same(old := report["trainings"][each.label], old | each.keys, each.trainer)
        for each in sweep.trainings
    )


def _same(stored: Record, asked: Record, owner: object) -> bool:
    """A key that one side lacks has its default, which the class of ``owner`` holds."""
    defaults = {key: getattr(type(owner), key, None) for key in stored | asked}
    defaults = json.loads(json.dumps(defaults, default=str))
    return bool(defaults | stored == defaults | asked)
