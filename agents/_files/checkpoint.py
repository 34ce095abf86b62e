"""A training run's state, in one safetensors file whose header holds the rest as JSON."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.numpy

from agents._files.agent_files import AS_ACTIONS, SCALED, SQUASHED, Tensors, check_size, version_for
from agents._settings import AnySettings, Settings, settings_from
from cocomp_base.files import check_version, versions, write_atomic
from cocomp_env._internal import BaseScenario, SystemModel

FORMAT_VERSION = 2
CHECKPOINT = "checkpoint.safetensors"


@dataclass
class Run:
    """All that training needs to go on. ``tensors``, of the model and the optimiser, are empty at first."""

    scenario: BaseScenario
    settings: AnySettings
    seed: int
    outputs: str = AS_ACTIONS
    steps_done: int = 0
    curve: list[dict[str, float]] = field(default_factory=list)
    tensors: Tensors = field(default_factory=dict)
    split: str = "train"
    started_from: str | None = None

    @classmethod
    def new(cls, scenario: BaseScenario, settings: AnySettings, seed: int) -> "Run":
        return cls(scenario, settings, seed, SCALED if isinstance(settings, Settings) else SQUASHED)

    def describe(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.to_dict(),
            "observation": list(SystemModel.of(self.scenario).observation_names),
            "outputs": self.outputs,
            "settings": dataclasses.asdict(self.settings),
            "seed": self.seed,
            "split": self.split,
            "started_from": self.started_from,
            "steps_done": self.steps_done,
            "versions": versions(),
            "curve": self.curve,
        }


def _checksum(text: str, tensors: Tensors) -> str:
    return hashlib.sha256(
        text.encode() + b"".join(tensors[name].tobytes() for name in sorted(tensors))
    ).hexdigest()


def _layout(tensors: Tensors) -> dict[str, str]:
    """What the file's header says of the tensors, which the checksum of their bytes does not cover."""
    return {name: f"{tensor.dtype}{list(tensor.shape)}" for name, tensor in tensors.items()}


def _in_full(trace: Any) -> Any:
    """A recorded trace, with the path of each log made absolute."""
    if isinstance(trace, list):
        return list(map(_in_full, trace))
    return str(Path(trace).resolve()) if isinstance(trace, str) and Path(trace).exists() else trace


def _lost(trace: Any) -> bool:
    paths = trace if isinstance(trace, list) else [trace]
    return any(isinstance(path, str) and not Path(path).exists() for path in paths)


def write_checkpoint(run: Run, folder: Path) -> None:
    state = run.describe()
    state.update(scenario_digest=SystemModel.of(run.scenario).digest, layout=_layout(run.tensors))
    if (found := _in_full(trace := state["scenario"]["trace"])) != trace:
        state["trace_file"] = found  # a resumed run may start in another folder
    text = json.dumps(state)
    header = {"format_version": str(version_for(state)), "run": text, "sha256": _checksum(text, run.tensors)}
    write_atomic(folder / CHECKPOINT, safetensors.numpy.save(run.tensors, header))


def read_checkpoint(folder: Path, scenario: BaseScenario | None = None) -> Run:
    """The run in a folder. A ``scenario`` must equal the run's; it serves when a trace has moved."""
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
        raise ValueError(damaged) from None
    check_version(path, version, FORMAT_VERSION)
    if header.get("sha256") != _checksum(header.get("run", ""), tensors):
        raise ValueError(damaged)
    state = json.loads(header["run"])
    if state["layout"] != _layout(tensors):
        raise ValueError(damaged)
    if scenario is None:
        moved = "trace_file" in state and _lost(state["scenario"]["trace"])
        scenario = SystemModel.stored(
            state["scenario"] | ({"trace": state["trace_file"]} if moved else {})
        ).scenario
    if SystemModel.of(scenario).digest != state["scenario_digest"]:
        keys = [
            key for key, value in scenario.to_dict().items() if state["scenario"].get(key, value) != value
        ]
        raise ValueError(
            f"the run in {folder} began on another scenario (it differs in "
            f"{', '.join(keys) or 'the samples of the trace'}). Resume it with its own, or start another run"
        )
    return Run(
        scenario,
        settings_from(state["settings"]),
        state["seed"],
        state.get("outputs", AS_ACTIONS),
        state["steps_done"],
        state["curve"],
        tensors,
        state.get("split", "train"),
        state.get("started_from"),
    )
