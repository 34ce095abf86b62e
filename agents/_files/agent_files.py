"""An agent's two files: its weights, and their description."""

import hashlib
import json
import reprlib
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from cocomp_base.checks import check_memory
from cocomp_base.files import read_json_object, write_atomic
from cocomp_base.progress import log
from cocomp_env._internal import SystemModel

FORMAT_VERSION = 2
WEIGHTS, DESCRIPTION = "agent.safetensors", "agent.json"
Tensors = dict[str, NDArray[np.float32]]
#: What a network's outputs are: actions, or shares of what is worth paying for, once clipped or squashed.
OUTPUTS = AS_ACTIONS, SCALED, SQUASHED = "actions", "scaled", "squashed"
_RECOVER = "Copy the agent's two files again, or rewrite them with cocomp train --resume --out FOLDER"


def version_for(description: dict[str, Any]) -> int:
    """The first version that reads a file rightly. Version 1 knows only actions, and the training split."""
    plain = {"outputs": AS_ACTIONS, "split": "train", "started_from": None}
    return 1 if all(description.get(key, value) == value for key, value in plain.items()) else 2


def write_agent(folder: Path, tensors: Tensors, description: dict[str, Any], overwrite: bool) -> None:
    if not overwrite and any((folder / name).exists() for name in (WEIGHTS, DESCRIPTION)):
        raise FileExistsError(f"{folder} holds an agent. Name another folder, or pass overwrite=True")
    weights = safetensors.numpy.save(tensors)
    header = {
        "format_version": version_for(description),
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
    }
    write_atomic(folder / WEIGHTS, weights)
    write_atomic(folder / DESCRIPTION, json.dumps(header | description, indent=1) + "\n")


def read_agent(
    path: Path, model: SystemModel, *, transfer: bool, name: str
) -> tuple[Tensors, dict[str, Any]]:
    """The agent in a folder, or beside either of its files, if it fits the scenario."""
    described = path / DESCRIPTION if path.is_dir() else path.with_suffix(".json")
    if path.suffix in (".zip", ".pkl", ".pt", ".pth") and not path.is_dir():
        raise ValueError(
            f"{path} is a pickle, which can run code, so it is not opened. Load it yourself and pass the "
            "model to cocomp_bench.evaluate"
        )
    if not described.exists() and path.is_dir():
        raise FileNotFoundError(
            f"{path} holds no {DESCRIPTION}. If it is an unfinished run, "
            f"go on with: cocomp train --resume --out {path}"
        )
    description = read_json_object(described, "agent description", FORMAT_VERSION)
    for field, kind in (("weights_sha256", str), ("scenario", dict), ("observation", list), ("seed", int)):
        value = description.get(field)
        if not isinstance(value, kind) or (isinstance(value, int) and value < 0):
            raise ValueError(
                f"{described} is damaged or describes no agent: {field} is missing or wrong. {_RECOVER}"
            )
    if (outputs := description.get("outputs", AS_ACTIONS)) not in OUTPUTS:
        raise ValueError(f"{described} is damaged: outputs is {outputs!r:.40}. {_RECOVER}")
    tensors = _read_tensors(described.with_suffix(".safetensors"), description.pop("weights_sha256"))
    _check_fit(name, description, model, transfer)
    _check_shapes(described, tensors, len(description["observation"]), model.action_size, outputs != SQUASHED)
    return tensors, description


def check_size(path: Path) -> None:
    check_memory(path.stat().st_size, f"reading {path}", "no run writes so large a file; check the path")


def _read_tensors(path: Path, sha256: str) -> Tensors:
    if not path.is_file():
        raise FileNotFoundError(f"the weights {path} are missing. {_RECOVER}")
    check_size(path)
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != sha256:
        raise ValueError(f"{path} is damaged or belongs to another agent: its checksum differs. {_RECOVER}")
    try:
        return safetensors.numpy.load(content)
    except (safetensors.SafetensorError, KeyError) as error:
        raise ValueError(f"{path} is no safetensors file ({error}). {_RECOVER}") from None


def _check_shapes(path: Path, tensors: Tensors, width: int, actions: int, explores: bool) -> None:
    """The compiled layers trust these shapes."""
    expected: dict[str, tuple[int, ...]] = {"observation_mean": (width,), "observation_scale": (width,)}
    if explores:
        expected["log_std"] = (actions,)
    depth = max((len(tensors) - len(expected)) // 2, 1)
    for i in range(depth):
        outputs = np.size(tensors.get(f"layer{i}.bias", ())) if i + 1 < depth else actions
        expected |= {f"layer{i}.weight": (outputs, width), f"layer{i}.bias": (outputs,)}
        width = outputs
    sound = {name: t.shape for name, t in tensors.items() if t.dtype == np.float32 and np.isfinite(t).all()}
    if sound != expected or len(sound) != len(tensors):
        raise ValueError(
            f"the weights beside {path} are no finite float32 network for its observations. {_RECOVER}"
        )


def _check_fit(name: str, description: dict[str, Any], model: SystemModel, transfer: bool) -> None:
    trained, wanted = description["scenario"], model.scenario.to_dict()
    if ("users" in trained) != ("users" in wanted):
        kind = "a network" if "users" in trained else "the paper's link"
        raise ValueError(f"agent {name} was trained on {kind}, and this is none. Train one for this scenario")
    changes = {
        key: f"{key} is {reprlib.repr(value)} here but was {reprlib.repr(trained[key])}"
        for key, value in wanted.items()
        if trained.get(key, value) != value
    }
    if description["observation"] != list(
        names := model.without_history(len(description["observation"])).observation_names
    ):
        raise ValueError(
            f"agent {name} does not fit this environment: it observes {len(description['observation'])} "
            f"numbers, laid out otherwise than the {len(names)} here "
            f"({'; '.join(changes.values()) or 'its file was edited'}). Use its scenario (--scenario with "
            "its folder), or train one for this scenario"
        )
    if not transfer and (
        others := [text for key, text in changes.items() if not key.startswith(model.transferable_keys)]
    ):
        raise ValueError(
            f"agent {name} was trained on another scenario: {'; '.join(others)}. Use its scenario, train "
            "another agent, or score it all the same with --transfer (in Python, transfer=True)"
        )
    if changes:
        log.info("Agent %s plays another scenario than it trained on: %s.", name, "; ".join(changes.values()))
