"""Where a scenario's penalty comes from: a shipped file, the cache, or a fit."""

import hashlib
import json
import math
from pathlib import Path

import safetensors
import safetensors.numpy

from agents._bounds import fitting
from agents._bounds.penalty import Penalty, reference_model
from agents._bounds.value_networks import architecture
from agents._cache import cached
from agents._defaults import SHARED
from agents._files.agent_files import Tensors
from cocomp_base.errors import InputError
from cocomp_base.files import check_version, write_atomic
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, HasPenaltyTerms

FORMAT_VERSION = 1
FOLDER = Path(__file__).with_name("penalties")
NAMES = ("OneShot", "SmallBuffer", "Bursty", "Fading", "Helpers", "Network", "SharedBand")
# At an effort of 1.
REFERENCE_STEPS, FIT_STEPS = 2_000_000, 1_000_000


def _checksum(tensors: Tensors) -> str:
    return hashlib.sha256(safetensors.numpy.save(tensors)).hexdigest()


def write_penalty(path: Path, fitted: Penalty, details: dict[str, object]) -> None:
    tensors = fitted.tensors()
    description = {
        "format_version": FORMAT_VERSION,
        "weights_sha256": _checksum(tensors),
        "scenario": fitted.model.settings,
        "observation": fitted.model.observation_names,
    }
    write_atomic(path, safetensors.numpy.save(tensors, {"description": json.dumps(description | details)}))


def read_penalty(path: Path, model: HasPenaltyTerms) -> Penalty:
    damaged = f"{path} is missing or damaged. Install cocomp again, or fit a penalty with --effort 1"
    try:
        with safetensors.safe_open(path, "numpy") as file:
            description = json.loads(file.metadata()["description"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        version = description["format_version"]
        found = description["weights_sha256"], description["observation"]
    except (safetensors.SafetensorError, OSError, ValueError, KeyError, TypeError):
        raise InputError(damaged) from None
    check_version(path, version, FORMAT_VERSION)
    if found != (_checksum(tensors), list(model.observation_names)):
        raise InputError(damaged)
    return Penalty.of(model, tensors)


def shipped_path(model: HasPenaltyTerms) -> Path | None:
    for name in NAMES:
        if reference_model(BaseScenario.named(f"{name}-v0")).scenario == model.scenario:
            return FOLDER / f"{name}.safetensors"
    return None


def fitted_penalty(model: HasPenaltyTerms, effort: float) -> Penalty:
    def build() -> Tensors:
        log.info("The bound's penalty is fitted once for this scenario, and kept in the cache.")
        # With shared weights every link is a sample, so fewer steps are needed.
        share = effort * (6 / model.action_size if architecture(model) == SHARED else 1)
        reference = fitting.train_reference(model, math.ceil(share * REFERENCE_STEPS))
        return fitting.fit(model, reference, math.ceil(share * FIT_STEPS)).tensors()

    return Penalty.of(model, cached("penalties", (model.digest, effort), build))
