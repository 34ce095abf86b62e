"""A cell, which is one policy on one scenario with one seed, and the computing of it."""

import inspect
import json
import random
import shutil
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

import agents
from agents._internal import resume_as_asked
from cocomp_base.cache import cache_folder
from cocomp_base.files import versions
from cocomp_base.plugins import DEBUG_HINT, Plugin, PluginError, source_location, wrap_user_errors
from cocomp_bench._evaluation import compare
from cocomp_bench.sweep._luggage import Luggage
from cocomp_bench.sweep._reads import digest_of, watching
from cocomp_env._internal import BaseScenario

ToTrain = agents.Settings | agents.PathwiseSettings


def resolved(settings: ToTrain, scenario: BaseScenario) -> ToTrain:
    return settings.resolved(scenario) if isinstance(settings, agents.Settings) else settings


@dataclass(frozen=True)
class OwnTraining:
    """A user's function of (scenario, seed, settings, folder), which returns a policy."""

    function: Luggage
    settings: dict[str, Any]


Player = str | agents.Agent | Luggage | ToTrain | OwnTraining


@dataclass(frozen=True)
class Cell:
    """All that a worker needs: the scenario carries its trace's samples, and an agent its weights.

    Attributes:
        key: A hash of all that decides the result. Labels are no part of it.
        player: A built-in name, an agent, a user's policy, or what to train.
        agent_key: For an agent to train, a hash of all that decides the agent.
        workshop: The sweep's folder for trainings under way, which a cluster's workers may not see.
    """

    key: str
    scenario_label: str
    policy_label: str
    scenario: BaseScenario
    player: Player
    seed: int
    episodes: int
    split: str
    agent_key: str | None = None
    transfer: bool = False
    unpickle: bool = False
    workshop: Path | None = None

    @property
    def luggage(self) -> Luggage | None:
        found = self.player.function if isinstance(self.player, OwnTraining) else self.player
        return found if isinstance(found, Luggage) else None

    def __str__(self) -> str:
        return f"{self.scenario_label} / {self.policy_label} / seed {self.seed}"


@dataclass
class Outcome:
    """A score or an error. An agent that was trained, or the files of a user's, come back either way.

    Attributes:
        read: A hash of each of the user's files that the cell read beyond its luggage.
    """

    score: dict[str, Any] | None = None
    versions: dict[str, str] | None = None
    agent: agents.Agent | None = None
    files: dict[str, bytes] | None = None
    read: dict[str, str | None] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None


def compute(cell: Cell) -> Outcome:
    outcome = Outcome(versions=versions())
    try:
        with ExitStack() as stack:
            name = cell.player.function.text if isinstance(cell.player, OwnTraining) else cell.policy_label
            (score,) = compare(
                {name: _policy(cell, outcome, stack)},
                cell.scenario,
                episodes=cell.episodes,
                seed=cell.seed,
                split=cell.split,
                transfer=cell.transfer,
                unpickle=cell.unpickle,
                threads=1,
            )
        outcome.score = _finite({name: value for name, value in score.summary().items() if name != "policy"})
    except Exception as error:
        kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
        outcome.error = f"{kind}{error}".removesuffix(DEBUG_HINT)  # the report has the traceback
        outcome.traceback = traceback.format_exc()
    return outcome


def _policy(cell: Cell, outcome: Outcome, stack: ExitStack) -> Any:
    player = cell.player
    if isinstance(player, ToTrain):
        outcome.agent = _train(cell, player, stack.enter_context(_bench(cell)))
        return outcome.agent
    if isinstance(player, Luggage):
        return _fresh(stack.enter_context(_opened(player, cell, outcome)), cell.seed)
    if not isinstance(player, OwnTraining):
        return player
    plugin, folder = (
        _fresh(stack.enter_context(_opened(player.function, cell, outcome)), cell.seed),
        stack.enter_context(_bench(cell)),
    )
    shutil.rmtree(folder)
    folder.mkdir()
    function, name = plugin.load(), player.function.text
    try:
        inspect.signature(function).bind(*range(4))
    except TypeError:
        raise PluginError(
            f"{name}{source_location(function)} must be a function of (scenario, seed, settings, folder)"
        ) from None
    with wrap_user_errors(name):
        policy = function(cell.scenario, cell.seed, deepcopy(player.settings), folder)
    files = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    outcome.files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
    if policy is None:
        raise PluginError(
            f"{name}{source_location(function)} returned nothing; return the policy, or (policy, its env)"
        )
    return Plugin.holding(name, policy)


@contextmanager
def _opened(luggage: Luggage, cell: Cell, outcome: Outcome) -> Iterator[Plugin | Path]:
    """What the luggage names. A module chosen by name, or data, shows only as the code runs."""
    with luggage.opened() as named:
        if not isinstance(named, Plugin):
            yield named
            return
        with watching(named) as read:
            yield named
        home = named.folder.resolve()
        for path in read:
            name = path.relative_to(home) if path.is_relative_to(home) else path
            made = cell.workshop is not None and path.is_relative_to(cell.workshop.resolve())
            if home == luggage.folder and path not in luggage.files and not made:
                outcome.read[name.as_posix()] = digest_of(path)


def _fresh(named: Any, seed: int) -> Any:
    """Run the user's modules again and seed the global generators, so that no cell depends on another."""

    def seed_all() -> None:
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(seed)

    if isinstance(named, Plugin):
        named.load()  # so that torch, if it is used, is there to seed
        seed_all()
        named.load(afresh=True)
    seed_all()
    return named


@contextmanager
def _bench(cell: Cell) -> Iterator[Path]:
    """A training's folder. It outlasts a killed process; the sweep clears its own once the cell is kept."""
    shared = cell.workshop is not None and cell.workshop.is_dir()
    workshop = (cell.workshop if shared else cache_folder("running")) or Path(tempfile.mkdtemp())
    folder = workshop / str(cell.agent_key)
    # A cluster's worker may still be at this cell for a sweep that was stopped.
    with FileLock(f"{folder}.lock"):
        folder.mkdir(exist_ok=True)
        yield folder
        if not shared:
            shutil.rmtree(folder)


def _train(cell: Cell, settings: ToTrain, folder: Path) -> agents.Agent:
    try:
        return resume_as_asked(folder, cell.scenario, {}, None, False, None)
    except (ValueError, FileNotFoundError):  # there is no checkpoint, or a damaged one
        return agents.train(cell.scenario, settings, seed=cell.seed, out=folder, overwrite=True)


def _finite(score: dict[str, Any]) -> dict[str, Any]:
    try:
        json.dumps(score, allow_nan=False)
    except ValueError:
        raise OverflowError(
            "the policy's cost overflows; check bandwidth_hz against helper_hz / cycles_per_bit"
        ) from None
    return score
