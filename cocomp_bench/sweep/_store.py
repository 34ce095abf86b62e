"""A sweep's folder: the cells and agents that are finished, each stored under its hash."""

import hashlib
import json
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import agents
from cocomp_base.files import read_json_object, write_atomic
from cocomp_base.progress import log
from cocomp_base.text import command_line
from cocomp_bench._output import FORMAT_VERSION, write_json
from cocomp_bench.sweep._cell import Cell, Outcome, Record, UserCode

RESULTS = "results.json"


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._cells = folder, folder / "cells"
        self._work_dir = folder.resolve() / "running"
        self._named_files = set[str]()
        # Only the hash at the end of an agent's folder counts, so a table may be renamed.
        self._agents = {path.name.rpartition("-")[2]: path for path in sorted(folder.glob("agents/*-*"))}

    def check(self, cells: list[Cell], overwrite: bool) -> None:
        """Refuse to write among unrelated files, or to replace a report that has cells which these lack."""
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{self.folder} is a file; name a folder with --out")
        if overwrite or not self.folder.exists():
            return
        if not self._cells.is_dir() and any(self.folder.iterdir()):
            raise FileExistsError(
                f"{self.folder} holds files that are no sweep's. Name another folder with --out, or write "
                "into it with --overwrite"
            )
        if (self.folder / RESULTS).exists() and not self._reports_only({cell.key for cell in cells}):
            raise FileExistsError(
                f"{self.folder / RESULTS} reports cells that this sweep does not have: its file, a trace, an "
                "agent or some code has changed. Name another folder with --out, or replace the report "
                "with --overwrite, which still reuses the cells that are unchanged. To see the stored "
                f"results, run: {command_line('sweep', self.folder)}"
            )

    def _reports_only(self, keys: set[str]) -> bool:
        try:
            return {row["key"] for row in json.loads((self.folder / RESULTS).read_bytes())["cells"]} <= keys
        except (ValueError, KeyError, TypeError):
            return False

    def create(self) -> None:
        self._cells.mkdir(parents=True, exist_ok=True)
        self._work_dir.mkdir(exist_ok=True)

    def tidy(self) -> None:
        for estimate in self._work_dir.glob("*.left"):
            estimate.unlink()
        with suppress(OSError):  # it still holds the checkpoint of an unfinished cell
            self._work_dir.rmdir()

    def load(self, cell: Cell) -> Outcome | None:
        """A cell's stored result, unless it or its agent is damaged, or a file by its code has changed."""
        try:
            record = read_json_object(self._cells / f"{cell.key}.json", "cell", FORMAT_VERSION)
        except (ValueError, FileNotFoundError):
            return None
        if record.get("sha256") != _checksum(cell, record):
            return None
        if changed := record["data"].items() - (cell.bundle.data if cell.bundle else {}).items():
            if (name := min(changed)[0]) not in self._named_files:
                log.warning(
                    "Cells of your code are computed again, since they may read %s, which changed.", name
                )
                self._named_files.add(name)
            return None
        has_agent = cell.agent_key in self._agents if isinstance(cell.policy, UserCode) else self._agent(cell)
        return (
            Outcome(record["score"], record["check"], record["curve"])
            if cell.agent_key is None or has_agent
            else None
        )

    def prepare(self, cell: Cell, check_only: bool = False) -> Cell:
        """Give a cell its work folder, and the agent that an earlier run trained for it, if there is one.

        An agent that trained on the user's sampler is trained again, since the sampler may have changed.
        """
        agent = self._agent(cell) if check_only or cell.bundle is None else None
        return replace(
            cell, policy=agent or cell.policy, work_dir=self._work_dir.as_posix(), check_only=check_only
        )

    def _agent(self, cell: Cell) -> agents.Agent | None:
        if cell.agent_key in self._agents and not isinstance(cell.policy, UserCode):
            with suppress(ValueError, FileNotFoundError):
                agent = agents.load(self._agents[cell.agent_key], cell.scenario, transfer=True)
                return agent if isinstance(agent, agents.Agent) else None
        return None

    def agent_path(self, cell: Cell) -> str | None:
        """The folder of the agent that a cell trained, relative to the sweep's."""
        path = self._agents.get(cell.agent_key or "")
        return None if path is None else path.relative_to(self.folder).as_posix()

    def save(self, cell: Cell, outcome: Outcome) -> None:
        """Store a cell's agent and its score, as far as it got."""
        if cell.agent_key is not None and outcome.files is not None:
            name = f"{slug(cell.policy_label)}-{slug(cell.scenario_label)}-{cell.seed}-{cell.agent_key}"
            path = self._agents.setdefault(cell.agent_key, self.folder / "agents" / name)
            path.mkdir(parents=True, exist_ok=True)
            for name, content in outcome.files.items():
                write_atomic(path / name, content)
            shutil.rmtree(self._work_dir / cell.agent_key, ignore_errors=True)
            (self._work_dir / f"{cell.agent_key}.lock").unlink(missing_ok=True)
        if outcome.score is not None:
            record = {
                "format_version": FORMAT_VERSION,
                "policy": cell.policy_label,
                "scenario": cell.scenario.to_dict(),
                "seed": cell.seed,
                "split": cell.split,
                "agent": self.agent_path(cell),
                "versions": outcome.versions,
                "data": cell.bundle.data if cell.bundle else {},
                "check": outcome.check,
                "curve": outcome.curve,
                "score": outcome.score,
            }
            write_json(self._cells / f"{cell.key}.json", record | {"sha256": _checksum(cell, record)})


def slug(label: str) -> str:
    """A label's table name, reduced to characters that every file system and shell accepts."""
    return "-".join(re.findall("[A-Za-z0-9_]+", label.partition(" (")[0]))[:40] or "_"


def _checksum(cell: Cell, record: Record) -> str:
    content = [cell.key, *map(record.get, ("score", "check", "curve", "data"))]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
