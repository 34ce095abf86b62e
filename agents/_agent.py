"""A trained agent and its two files. Neither loading nor acting needs torch, and nothing is unpickled."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from agents._kernels.network import dense
from agents._policy import Policy
from agents._progress import log
from cocomp_env import Scenario
from cocomp_env._observation import observation_names
from cocomp_env._source import check_memory
from oracle._files import write_atomic
from oracle._instance import read_json_object

FORMAT_VERSION = 1
WEIGHTS, DESCRIPTION = "agent.safetensors", "agent.json"
Tensors = dict[str, NDArray[np.float32]]
# An agent may meet another helper profile, load or forecast quality than it trained on. Any other
# difference changes what its observations or actions mean.
_WORKLOAD = ("trace", "load_bits", "mean_idle_s", "mean_busy_s", "forecast_error")
_BLOCK_ROWS = 1024
_RECOVER = "Copy the agent's two files again, or rewrite them with cocomp train --resume"


class Agent(Policy):
    """The actor of a trained PPO model: standardised observations, tanh layers, and a linear one.

    Attributes:
        description: What ``agent.json`` holds: scenario, observation layout, settings, seed, learning curve.
    """

    def __init__(self, scenario: Scenario, tensors: Tensors, description: dict[str, Any]) -> None:
        """Private: use :func:`agents.load` or :func:`agents.train`."""
        super().__init__(scenario)
        self.description, self._tensors = description, tensors
        depth = sum(name.endswith(".weight") for name in tensors)
        self._layers = [
            (np.array(tensors[f"layer{i}.weight"].T, order="C"), np.array(tensors[f"layer{i}.bias"]))
            for i in range(depth)
        ]
        self._generator = np.random.default_rng(description["seed"])

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        actions = np.empty((len(observations), 2))
        for first in range(0, len(observations), _BLOCK_ROWS):
            values = observations[first : first + _BLOCK_ROWS] - self._tensors["observation_mean"]
            values *= self._tensors["observation_scale"]
            for i, (weights, bias) in enumerate(self._layers):
                inputs = np.tanh(values, out=values) if i else values
                values = np.empty((len(inputs), len(bias)), np.float32)
                dense(inputs, weights, bias, values)
            actions[first : first + _BLOCK_ROWS] = values
        return actions

    def _explore(self, actions: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._generator.normal(actions, np.exp(self._tensors["log_std"]))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``agent.safetensors`` and ``agent.json`` into a folder."""
        if not overwrite and any(Path(folder, name).exists() for name in (WEIGHTS, DESCRIPTION)):
            raise FileExistsError(f"{folder} holds an agent. Name another folder, or pass overwrite=True")
        weights = safetensors.numpy.save(self._tensors)
        header = {"format_version": FORMAT_VERSION, "weights_sha256": hashlib.sha256(weights).hexdigest()}
        write_atomic(Path(folder, WEIGHTS), weights)
        write_atomic(Path(folder, DESCRIPTION), json.dumps(header | self.description, indent=1) + "\n")


def read_agent(path: Path, scenario: Scenario, *, transfer: bool, name: str) -> Agent:
    """The agent in a folder, or beside either of its files, if it fits the scenario."""
    described = path / DESCRIPTION if path.is_dir() else path.with_suffix(".json")
    if path.suffix in (".zip", ".pkl", ".pt", ".pth") and not path.is_dir():
        raise ValueError(
            f"{path} is a pickle, which can run code, so it is not opened. Load it yourself and pass the "
            "model to cocomp_bench.evaluate"
        )
    if not described.exists() and path.is_dir():
        raise FileNotFoundError(
            f"{path} holds no {DESCRIPTION}. If it is an unfinished run, use cocomp train --resume"
        )
    description = read_json_object(described, "agent description", FORMAT_VERSION)
    for field, kind in (("weights_sha256", str), ("scenario", dict), ("observation", list), ("seed", int)):
        value = description.get(field)
        if not isinstance(value, kind) or (isinstance(value, int) and value < 0):
            raise ValueError(
                f"{described} is damaged or describes no agent: {field} is missing or wrong. {_RECOVER}"
            )
    tensors = _read_tensors(described.with_suffix(".safetensors"), description.pop("weights_sha256"))
    _check_fit(name, description, scenario, transfer)
    _check_shapes(described, tensors, len(description["observation"]))
    return Agent(scenario, tensors, description)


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


def _check_shapes(path: Path, tensors: Tensors, width: int) -> None:
    """The compiled layers trust these shapes."""
    expected: dict[str, tuple[int, ...]] = {
        "observation_mean": (width,),
        "observation_scale": (width,),
        "log_std": (2,),
    }
    depth = max((len(tensors) - len(expected)) // 2, 1)
    for i in range(depth):
        outputs = np.size(tensors.get(f"layer{i}.bias", ())) if i + 1 < depth else 2
        expected |= {f"layer{i}.weight": (outputs, width), f"layer{i}.bias": (outputs,)}
        width = outputs
    sound = {name: t.shape for name, t in tensors.items() if t.dtype == np.float32 and np.isfinite(t).all()}
    if sound != expected or len(sound) != len(tensors):
        raise ValueError(
            f"the weights beside {path} are no finite float32 network for its observations. {_RECOVER}"
        )


def _check_fit(name: str, description: dict[str, Any], scenario: Scenario, transfer: bool) -> None:
    trained, wanted = description["scenario"], scenario.to_dict()
    changes = {
        key: f"{key} is {value!r:.40} here but was {trained[key]!r:.40}"
        for key, value in wanted.items()
        if trained.get(key, value) != value
    }
    if description["observation"] != list(names := observation_names(scenario)):
        raise ValueError(
            f"agent {name} does not fit this environment: it observes {len(description['observation'])} "
            f"numbers, laid out otherwise than the {len(names)} here "
            f"({'; '.join(changes.values()) or 'its file was edited'}). Train one for this scenario"
        )
    if not transfer and (others := [text for key, text in changes.items() if not key.startswith(_WORKLOAD)]):
        raise ValueError(
            f"agent {name} was trained on another scenario: {'; '.join(others)}. Use its scenario, train "
            "another agent, or score it all the same with --transfer (in Python, transfer=True)"
        )
    if changes:
        log.info("Agent %s plays another scenario than it trained on: %s.", name, "; ".join(changes.values()))
