"""Computing a cell: one policy on one scenario with one seed, trained first if need be."""

import hashlib
import inspect
import json
import random
import shutil
import sys
import tempfile
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

import agents
from agents._internal import for_any_scenario, read_checkpoint, resume_as_asked
from cocomp_base.cache import cache_folder
from cocomp_base.errors import CocompError, InputError, NumericalError
from cocomp_base.files import versions
from cocomp_base.plugins import DEBUG_HINT, Plugin, PluginError, source_location, wrap_user_errors
from cocomp_bench._evaluation import compare
from cocomp_bench._score import Score
from cocomp_bench.sweep._bundle import Bundle, forget_modules
from cocomp_bench.sweep._validate import Validate, regret_of
from cocomp_env._internal import BaseScenario, build_scenario

Record = dict[str, Any]
TrainingSettings = agents.Settings | agents.PathwiseSettings
#: The episodes that are run again to verify a stored cell of the user's code.
CHECK_EPISODES = 32
# A planner takes seconds for an episode of the user's own model.
_MODEL_CHECK_EPISODES = 2


@dataclass(frozen=True)
class UserCode:
    """A user's policy, Stable-Baselines3 archive or sampler or, with ``settings``, their training function.

    ``name`` is as the user wrote it. A worker may need to adjust an absolute path, so ``absolute`` holds
    the same name with a resolved POSIX path in that case.
    """

    name: str
    absolute: str | None = None
    settings: Record | None = None

    def located(self, bundle: Bundle) -> str:
        return bundle.locate(self.absolute) if self.absolute else self.name


CellPolicy = str | agents.Agent | TrainingSettings | UserCode


@dataclass(frozen=True)
class Cell:
    """All that a worker needs. The scenario holds its trace's samples, and an agent its weights.

    Attributes
    ----------
    key
        A hash of all that decides the result. Labels are no part of it.
    policy
        A built-in name, an agent, the settings of an agent to train, or the user's code.
    agent_key
        For an agent to train, a hash of all that decides the agent.
    bundle
        The user's files, if the cell runs any of their code.
    sampler, model
        The scenario's sampler or its class, if it is in those files.
    work_dir
        The sweep's folder for unfinished trainings, which a cluster's workers may not see.
    check_only
        Whether only the outcome's ``check`` is wanted, to verify a stored result.
    """

    key: str
    scenario_label: str
    policy_label: str
    scenario: BaseScenario
    policy: CellPolicy
    seed: int
    episodes: int
    split: str
    agent_key: str | None = None
    task_deadline_s: float | None = None
    transfer: bool = False
    unpickle: bool = False
    bundle: Bundle | None = None
    sampler: UserCode | None = None
    model: UserCode | None = None
    work_dir: str | None = None
    check_only: bool = False

    @property
    def trains(self) -> bool:
        if isinstance(self.policy, UserCode):
            return self.policy.settings is not None
        return isinstance(self.policy, TrainingSettings)

    @property
    def estimate_file(self) -> Path:
        """Where the process that computes this cell writes the seconds that it has left."""
        return Path(f"{self.work_dir}/{self.key}.left")

    def on_validation(self, episodes: int) -> "Cell":
        """This cell on the episodes that ``agents.train`` validates on, but on no more than it has itself."""
        episodes = min(episodes, self.episodes)
        key = f"{self.key}-validation-{episodes}"
        return replace(self, key=key, seed=0, split="validation", episodes=episodes, task_deadline_s=None)

    def __getstate__(self) -> dict[str, Any]:
        """A worker can load a model's class only once it has unpacked the files, so its fields travel."""
        if self.model is None:
            return vars(self)
        values = {name: getattr(self.scenario, name) for name in self.scenario.to_dict().keys() - {"model"}}
        policy = for_any_scenario(self.policy) if isinstance(self.policy, agents.Agent) else self.policy
        return vars(self) | {"scenario": values, "policy": policy}

    def __str__(self) -> str:
        return f"{self.scenario_label} / {self.policy_label} / seed {self.seed}"


@dataclass
class Outcome:
    """A cell's score or its error.

    Attributes
    ----------
    files
        The files of the agent that was trained, which are returned even if scoring it failed.
    check
        For a cell of the user's code, a hash of its costs on the first ``CHECK_EPISODES`` episodes.
    curve
        For a training, its ``steps``, ``episodes`` and ``mean_regret`` at each validation.
    """

    score: Record | None = None
    check: str | None = None
    curve: Sequence[Record] = ()
    versions: dict[str, str] | None = None
    files: dict[str, bytes] | None = None
    error: str | None = None
    traceback: str | None = None


def compute(cell: Cell) -> Outcome:
    """Compute a cell. An exception becomes the outcome's error."""
    outcome = Outcome(versions=versions())
    try:
        with cell.bundle.unpacked() if cell.bundle else nullcontext() as local:
            _compute(replace(cell, bundle=local), outcome)
    except Exception as error:
        kind = "" if isinstance(error, CocompError) else f"{type(error).__name__}: "
        outcome.error = f"{kind}{error}".removesuffix(DEBUG_HINT)  # the report has the traceback
        outcome.traceback = traceback.format_exc()
    return outcome


def _with_model(cell: Any) -> Cell:
    """A cell as it was before it was pickled."""
    name = cell.model.located(cell.bundle)
    Plugin(name, Path.cwd()).load(afresh=True)
    scenario = build_scenario({"env": name} | cell.scenario)[1]
    return replace(
        cell, scenario=scenario, policy=cell.policy(scenario) if callable(cell.policy) else cell.policy
    )


def _compute(cell: Cell, outcome: Outcome) -> None:
    if cell.model:
        cell = _with_model(cell)
    if cell.bundle and cell.sampler:
        sampler = cell.sampler.located(cell.bundle)
        Plugin(sampler, Path.cwd()).load(afresh=True)  # a scenario names it from the working folder
        if cell.bundle.root:
            cell = replace(cell, scenario=cell.scenario.replace(sampler=sampler))
    policy = cell.policy
    if isinstance(policy, UserCode) and cell.trains:
        with _training_folder(cell) as folder, wrap_user_errors(policy.name):
            trained = _train_with_function(cell, policy, folder, outcome)
            outcome.score = _summary(
                _evaluate(replace(cell, policy_label=policy.name), trained, cell.episodes)
            )
        return
    if isinstance(policy, TrainingSettings):
        with _training_folder(cell) as folder:
            policy = _train(cell, policy, folder, outcome)
    if cell.agent_key and isinstance(policy, agents.Agent):
        regrets = {point["steps"]: regret_of(point) for point in policy.description["curve"]}
        outcome.curve = _curve(regrets, policy.description["settings"]["validation_episodes"])
    if cell.bundle:
        count = _MODEL_CHECK_EPISODES if cell.model else CHECK_EPISODES
        first_costs = _evaluate(cell, policy, min(count, cell.episodes)).cost
        outcome.check = hashlib.sha256(first_costs.tobytes()).hexdigest()
    if not cell.check_only:
        outcome.score = _summary(_evaluate(cell, policy, cell.episodes))


def _curve(regrets: dict[int, float], episodes: int) -> list[Record]:
    finite = (steps for steps in sorted(regrets) if np.isfinite(regrets[steps]))
    return [{"steps": steps, "episodes": episodes, "mean_regret": regrets[steps]} for steps in finite]


def _summary(score: Score) -> Record:
    summary = {name: value for name, value in score.summary().items() if name != "policy"}
    try:
        json.dumps(summary, allow_nan=False)
    except ValueError:
        hint = "check bandwidth_hz against helper_hz / cycles_per_bit"
        raise NumericalError(f"the policy's cost overflows; {hint}") from None
    return summary


def _evaluate(cell: Cell, policy: object, episodes: int) -> Score:
    return compare(
        {cell.policy_label: _load(cell, policy) if isinstance(policy, UserCode) else policy},
        cell.scenario,
        episodes=episodes,
        seed=cell.seed,
        split=cell.split,
        tasks=cell.task_deadline_s or False,
        # An agent was checked against its scenario when the sweep was planned.
        transfer=cell.transfer or isinstance(cell.policy, agents.Agent),
        unpickle=cell.unpickle,
        threads=1,
    )[0]


def _load(cell: Cell, code: UserCode) -> Plugin | Path:
    """Run the user's modules again with the global generators seeded, so that no cell depends on another."""
    assert cell.bundle is not None
    _seed_generators(cell.seed)
    if (name := code.located(cell.bundle)).endswith(".zip"):
        return Path(name)
    plugin = Plugin(name, Path(cell.bundle.folder))
    had_torch = "torch" in sys.modules
    forget_modules(cell.bundle.import_paths)
    plugin.load(afresh=True)
    if "torch" in sys.modules and not had_torch:  # its generator could not be seeded before this import
        return _load(cell, code)
    _seed_generators(cell.seed)
    return plugin


def _seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _train(cell: Cell, settings: TrainingSettings, folder: Path, outcome: Outcome) -> agents.Agent:
    try:
        read_checkpoint(folder, cell.scenario)
    except (InputError, FileNotFoundError):  # only a missing or damaged checkpoint may be replaced
        agent = agents.train(cell.scenario, settings, seed=cell.seed, out=folder, overwrite=True)
    else:
        agent = resume_as_asked(folder, cell.scenario, {}, None, False, None)
    outcome.files = _contents(folder, "agent.*")
    return agent


def _train_with_function(cell: Cell, code: UserCode, folder: Path, outcome: Outcome) -> object:
    plugin = _load(cell, code)
    assert isinstance(plugin, Plugin)
    function = plugin.load()
    name = f"{code.name}{source_location(function)}"
    probe = cell.on_validation(agents.Settings().resolved(cell.scenario).validation_episodes)
    validate = Validate(lambda policy: _summary(_evaluate(probe, policy, probe.episodes)))
    try:
        options = {"validate": validate} if "validate" in inspect.signature(function).parameters else {}
        inspect.signature(function).bind(*range(4), **options)
    except TypeError:
        raise PluginError(f"{name} must be a function of (scenario, seed, settings, folder)") from None
    shutil.rmtree(folder)
    folder.mkdir()
    policy = function(cell.scenario, cell.seed, deepcopy(code.settings), folder, **options)
    outcome.curve = _curve(validate.regrets, probe.episodes)
    outcome.files = _contents(folder, "*")
    if policy is None:
        raise PluginError(f"{name} returned nothing; return the policy, or (policy, its env)")
    return policy


@contextmanager
def _training_folder(cell: Cell) -> Iterator[Path]:
    """A folder that outlasts a killed process. The sweep removes its own once it has stored the cell."""
    work_dir = Path(cell.work_dir) if cell.work_dir and Path(cell.work_dir).is_dir() else None
    folder = (work_dir or cache_folder("running") or Path(tempfile.mkdtemp())) / str(cell.agent_key)
    # A cluster's worker may still be computing this cell for a sweep that was stopped.
    with FileLock(f"{folder}.lock"):
        folder.mkdir(exist_ok=True)
        yield folder
        if work_dir is None:
            shutil.rmtree(folder)


def _contents(folder: Path, pattern: str) -> dict[str, bytes]:
    files = (path for path in sorted(folder.rglob(pattern)) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
