"""An agent's two files: its weights, and their description."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from agents._files.transfer import check_transfer, shares_weights
from agents._nn.link_features import FEATURE_NAMES, LINK_OUTPUTS, forecast_features
from cocomp_base.arrays import Float32Array
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError
from cocomp_base.files import read_json_object, write_atomic
from cocomp_base.text import command_line
from cocomp_env._internal import SystemModel

FORMAT_VERSION = 3
WEIGHTS, DESCRIPTION = "agent.safetensors", "agent.json"
Tensors = dict[str, Float32Array]
#: How outputs become actions: unchanged, or through the model's action scaling after clipping or tanh.
OUTPUTS = AS_ACTIONS, SCALED, SQUASHED = "actions", "scaled", "squashed"
_RECOVER = "Copy the agent's two files again, or rewrite them with cocomp train --resume --out FOLDER"


def with_prefix(tensors: Tensors, prefix: str) -> Tensors:
    """The tensors whose names begin with a prefix, without it."""
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def version_for(description: dict[str, Any]) -> int:
    """The first format that reads a file correctly. Format 1 knows only actions and the training split."""
    if shares_weights(description):
        return 3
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
    """Read the agent in a folder, or beside either of its files, and check that it fits the scenario."""
    described = path / DESCRIPTION if path.is_dir() else path.with_suffix(".json")
    if path.suffix in (".zip", ".pkl", ".pt", ".pth") and not path.is_dir():
        raise InputError(
            f"{path} is a pickle, which can run code, so it is not opened. Load it yourself and pass the "
            "model to cocomp.evaluate"
        )
    if not described.exists() and path.is_dir():
        raise FileNotFoundError(
            f"{path} holds no {DESCRIPTION}. If it is an unfinished run, "
            f"continue it with: {command_line('train', '--resume', '--out', path)}"
        )
    description = read_json_object(described, "agent description", FORMAT_VERSION)
    for field, kind in (("weights_sha256", str), ("scenario", dict), ("observation", list), ("seed", int)):
        value = description.get(field)
        if not isinstance(value, kind) or (isinstance(value, int) and value < 0):
            raise InputError(
                f"{described} is damaged or describes no agent: {field} is missing or wrong. {_RECOVER}"
            )
    if (outputs := description.get("outputs", AS_ACTIONS)) not in OUTPUTS:
        raise InputError(f"{described} is damaged: outputs is {outputs!r:.40}. {_RECOVER}")
    tensors = _read_tensors(described.with_suffix(".safetensors"), description.pop("weights_sha256"))
    check_transfer(f"agent {name}", description, model, transfer)
    if shares_weights(description):
        width = len(FEATURE_NAMES) + len(forecast_features(description["observation"]))
        sizes = width, LINK_OUTPUTS, 3  # a hidden layer sees a link, its user and its helper
    else:
        sizes = min(len(description["observation"]), model.feature_count), model.action_size, 1
    _check_shapes(described, tensors, *sizes, explores=outputs != SQUASHED)
    return tensors, description


def check_size(path: Path) -> None:
    check_memory(path.stat().st_size, f"reading {path}", "no run writes so large a file; check the path")


def _read_tensors(path: Path, sha256: str) -> Tensors:
    if not path.is_file():
        raise FileNotFoundError(f"the weights {path} are missing. {_RECOVER}")
    check_size(path)
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InputError(f"{path} is damaged or belongs to another agent: its checksum differs. {_RECOVER}")
    try:
        return safetensors.numpy.load(content)
    except (safetensors.SafetensorError, KeyError) as error:
        raise InputError(f"{path} is no safetensors file ({error}). {_RECOVER}") from None


def _check_shapes(
    path: Path, tensors: Tensors, width: int, actions: int, views: int, *, explores: bool
) -> None:
    """The compiled layers trust these shapes."""
    expected: dict[str, tuple[int, ...]] = {"observation_mean": (width,), "observation_scale": (width,)}
    if explores:
        expected["log_std"] = (actions,)
    depth = max((len(tensors) - len(expected)) // 2, 1)
    for i in range(depth):
        outputs = np.size(tensors.get(f"layer{i}.bias", ())) if i + 1 < depth else actions
        inputs = views * width if 0 < i < depth - 1 else width
        expected |= {f"layer{i}.weight": (outputs, inputs), f"layer{i}.bias": (outputs,)}
        width = outputs
    sound = {name: t.shape for name, t in tensors.items() if t.dtype == np.float32 and np.isfinite(t).all()}
    if sound != expected or len(sound) != len(tensors) or (views > 1 and depth < 2):
        raise InputError(
            f"the weights beside {path} are no finite float32 network for its observations. {_RECOVER}"
        )
