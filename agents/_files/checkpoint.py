"""A training run's state, in one safetensors file whose header holds the rest as JSON."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import safetensors.numpy

from agents._defaults import SHARED
from agents._files.agent_files import AS_ACTIONS, FORMAT_VERSION, Tensors, check_size, version_for
from agents._files.training_range import training_range
from agents._files.transfer import changed_keys
from agents._settings import AnySettings, stored_settings
from cocomp_base.errors import InputError
from cocomp_base.files import check_version, versions, write_atomic
from cocomp_base.text import command_line
from cocomp_env._internal import BaseScenario, SystemModel

CHECKPOINT = "checkpoint.safetensors"
SettingsT = TypeVar("SettingsT", bound=AnySettings)


@dataclass
class Run(Generic[SettingsT]):
    """All that is needed to continue training. Its settings are resolved.

    Attributes:
        tensors: The state of the neural networks and the optimiser. It is empty in a new run.
        mixture: The scenarios that are trained on besides ``scenario``.
    """

    scenario: BaseScenario
    settings: SettingsT
    seed: int
    outputs: str = AS_ACTIONS
    steps_done: int = 0
    curve: list[dict[str, float]] = field(default_factory=list)
    tensors: Tensors = field(default_factory=dict)
    split: str = "train"
    started_from: str | None = None
    mixture: Sequence[BaseScenario] = ()

    @property
    def scenarios(self) -> list[BaseScenario]:
        return [self.scenario, *self.mixture]

    def describe(self) -> dict[str, Any]:
        model = SystemModel.of(self.scenario)
        description: dict[str, Any] = {
            "scenario": self.scenario.to_dict(),
            "observation": list(model.observation_names),
            "outputs": self.outputs,
            "settings": dataclasses.asdict(self.settings),
            "seed": self.seed,
            "split": self.split,
            "started_from": self.started_from,
            "steps_done": self.steps_done,
            "versions": versions(),
            "curve": self.curve,
        }
        if "model" in description["scenario"]:
            description |= {"unit": model.unit, "model_digest": model.digest}
        if self.settings.architecture == SHARED:
            first, *others = (scenario.to_dict() for scenario in self.scenarios)
            description["training_range"] = training_range(self.scenarios)
            description["mixture"] = [
                {key: other.get(key) for key in changed_keys(first, other)} for other in others
            ]
        return description


def _checksum(text: str, tensors: Tensors) -> str:
    return hashlib.sha256(
        text.encode() + b"".join(tensors[name].tobytes() for name in sorted(tensors))
    ).hexdigest()


def _layout(tensors: Tensors) -> dict[str, str]:
    """What the file's header says of the tensors, which the checksum of their bytes does not cover."""
    return {name: f"{tensor.dtype}{list(tensor.shape)}" for name, tensor in tensors.items()}


def _absolute(trace: object) -> object:
    """A stored ``trace`` key, with the path of each log made absolute."""
    if isinstance(trace, list):
        return list(map(_absolute, trace))
    return str(Path(trace).resolve()) if isinstance(trace, str) and Path(trace).exists() else trace


def _is_missing(trace: object) -> bool:
    paths = trace if isinstance(trace, list) else [trace]
    return any(isinstance(path, str) and not Path(path).exists() for path in paths)


def write_checkpoint(run: Run, folder: Path) -> None:
    state = run.describe()
    state.update(scenario_digest=SystemModel.of(run.scenario).digest, layout=_layout(run.tensors))
    state["mixture_digests"] = [SystemModel.of(scenario).digest for scenario in run.mixture]
    if (found := _absolute(trace := state["scenario"].get("trace"))) != trace:
        state["trace_file"] = found  # a resumed run may start in another folder
    text = json.dumps(state)
    header = {"format_version": str(version_for(state)), "run": text, "sha256": _checksum(text, run.tensors)}
    write_atomic(folder / CHECKPOINT, safetensors.numpy.save(run.tensors, header))


def _read(folder: Path) -> tuple[dict[str, Any], Tensors]:
    path = folder / CHECKPOINT
    if not path.is_file():
        raise FileNotFoundError(
            f"there is no run to resume in {folder}: it has no {CHECKPOINT}. Name the run with --out, "
            "or start one without --resume"
        )
    check_size(path)
    damaged = f"{path} is damaged. Copy it again, or start afresh with --overwrite"
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header, names = file.metadata(), file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
        version = int(header["format_version"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError(damaged) from None
    check_version(path, version, FORMAT_VERSION)
    if header.get("sha256") != _checksum(header.get("run", ""), tensors):
        raise InputError(damaged)
    state = json.loads(header["run"])
    if state["layout"] != _layout(tensors):
        raise InputError(damaged)
    return state, tensors


def scenario_fields(folder: Path) -> dict[str, Any]:
    """The scenario of a folder's run as it is stored, with the full path of a trace that is not found."""
    state, _ = _read(folder)
    moved = "trace_file" in state and _is_missing(state["scenario"]["trace"])
    return dict(state["scenario"], **({"trace": state["trace_file"]} if moved else {}))


def read_checkpoint(folder: Path, scenario: BaseScenario | None = None, *mixture: BaseScenario) -> Run:
    """Read a folder's run. Given scenarios must equal the run's; they supply samplers or a moved trace."""
    state, tensors = _read(folder)
    if (
        scenario is None
        and "model" not in state["scenario"]
        and (sampler := state["scenario"].get("sampler"))
    ):
        command = command_line("train", "--resume", "--out", folder, "--scenario", folder)
        raise InputError(
            f"the run in {folder} trains on the sampler {sampler}, and a checkpoint never causes code to be "
            f"imported. In Python, pass the scenario as env=. Otherwise run: {command} "
            "--set sampler=FILE.py:NAME"
        )
    scenario = scenario or SystemModel.stored(scenario_fields(folder)).scenario
    # Checkpoints without mixture_digests were written before a sampler's arguments were recorded.
    if scenario._digest(with_kwargs="mixture_digests" in state) != state["scenario_digest"]:
        keys = changed_keys(state["scenario"], scenario.to_dict())
        raise InputError(
            f"the run in {folder} began on another scenario (it differs in "
            f"{', '.join(keys) or 'what its trace, sampler or model gives'}). Resume it with the same one, "
            "or start another run"
        )
    others = list(mixture) or _rebuilt_mixture(state, scenario)
    if not _is_stored_mixture(state, scenario, others):
        raise InputError(
            f"the run in {folder} began on another mixture, and --resume keeps it. Leave out --mix or, if "
            "its samplers differ, pass the same list of scenarios as env= in Python"
        )
    return Run(
        scenario,
        stored_settings(state["settings"]).resolved([scenario, *others]),
        state["seed"],
        state.get("outputs", AS_ACTIONS),
        state["steps_done"],
        state["curve"],
        tensors,
        state.get("split", "train"),
        state.get("started_from"),
        others,
    )


def _rebuilt_mixture(state: dict[str, Any], first: BaseScenario) -> list[BaseScenario]:
    """The other scenarios of a run from their stored keys, or none if they would need other samplers."""
    stored = state.get("mixture", ())
    unrecorded = "mixture_digests" not in state and "sampler_kwargs" in first.to_dict()
    if unrecorded or any(changes.get("sampler") for changes in stored):
        return []
    return [first.replace(**changes) for changes in stored]


def _is_stored_mixture(state: dict[str, Any], first: BaseScenario, others: list[BaseScenario]) -> bool:
    if "mixture_digests" in state:
        return bool([SystemModel.of(other).digest for other in others] == state["mixture_digests"])
    keys = [set(changed_keys(first.to_dict(), other.to_dict())) - {"sampler_kwargs"} for other in others]
    found = [
        {key: other.to_dict().get(key) for key in each} for other, each in zip(others, keys, strict=True)
    ]
    return bool(found == state.get("mixture", []))
