"""Whether an agent with shared weights is given inputs like those of its training.

Its constant inputs come from the scenario, and are checked when it is loaded. What it observes comes from the
instances, which a sampler or a user may have changed, and is checked when it is scored.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from agents._nn.link_features import network_load
from cocomp_base.errors import InputError
from cocomp_base.progress import log
from cocomp_env._internal import BaseScenario, NetworkModel, Sample, SystemModel
from oracle._internal import NetworkArrays

Ranges = dict[str, list[float]]
# A value is far outside a range if it is beyond it by this factor, or by the second if it is a gain.
_FAR, _FAR_GAIN = 1.5, 5.0
# Means over this many episodes tell what an agent observes. Of large networks, fewer are drawn.
_EPISODES, _MOST_GAINS = 64, 2_000_000
# Sampling noise makes the ends of a range differ by less than this factor if nothing varied.
_NOT_VARIED = 1.1


def _constants(model: SystemModel) -> dict[str, float]:
    network = NetworkModel.of(model)
    mean = network.mean
    sizes = {"users": mean.users, "helpers": mean.helpers}
    return sizes | {"load": network_load(network), "best mean gain": float(mean.channel_gain.max())}


def _observed(model: SystemModel, split: str, seed: int) -> tuple[dict[str, float], int]:
    """What a model's instances show an agent on average, and the number of instances that were measured."""
    count = int(np.clip(_MOST_GAINS // NetworkModel.of(model).mean.channel_gain.size, 1, _EPISODES))
    networks = NetworkArrays.of(
        model.sample(count, seed, split) if model.instances is None else model.instances
    )
    bits, gains = networks.arrival_bits, networks.channel_gain
    return {
        "a user's data in bit/s": float(bits.mean() / networks.duration_s.mean()),
        "an arrival's size in bits": float(bits.sum() / max(np.count_nonzero(bits), 1)),
        "the median gain": float(np.median(gains[gains > 0])) if gains.any() else 0.0,
        "the helpers' availability": float(networks.availability.mean()),
    }, networks.count


def _ranges(measured: Iterable[dict[str, float]]) -> Ranges:
    rows = list(measured)
    return {name: [extreme(row[name] for row in rows) for extreme in (min, max)] for name in rows[0]}


def training_range(scenarios: Sequence[BaseScenario]) -> Ranges:
    """The least and the greatest of each constant among some networks."""
    return _ranges(_constants(SystemModel.of(scenario)) for scenario in scenarios)


def observed_range(scenarios: Sequence[BaseScenario], split: str) -> Ranges:
    """The least and the greatest of what is observed on average in some networks."""
    return _ranges(_observed(SystemModel.of(scenario), split, 0)[0] for scenario in scenarios)


def _far_outside(name: str, values: dict[str, float], ranges: Any, noise: float = 0.0) -> list[str]:
    far = []
    for measure, value in values.items():
        try:
            low, high = map(float, ranges[measure])
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"the description of {name} is damaged: the training range of {measure} is missing or wrong"
            ) from None
        # An agent has learned nothing about an input that never varied, so less of a change is too much.
        varied = high > _NOT_VARIED * low
        factor = (_FAR_GAIN if measure.endswith("gain") else _FAR) ** (1.0 if varied else 0.5) * (1.0 + noise)
        if not low / factor <= value <= high * factor:
            seen = f"{low:.3g} to {high:.3g}" if varied else f"always {low:.3g}"
            far.append(f"{measure} is {value:.3g} here and was {seen}")
    return far


def _warning(name: str, far: list[str]) -> str:
    return (
        f"This scenario is far outside the training range of {name}: {'; '.join(far)}. Train an agent for "
        "it, or train this one further with cocomp train --from."
    )


def warn_of_constants(name: str, description: Mapping[str, Any], model: SystemModel) -> None:
    if far := _far_outside(name, _constants(model), description.get("training_range")):
        log.warning("%s", _warning(name, far))


def range_caveats(name: str, description: Mapping[str, Any], sample: Sample) -> list[str]:
    """The caveat of an agent's score if a constant or an observed quantity is far outside its range."""
    if "training_range" not in description:  # no run made this agent; a file without it is refused on loading
        return []
    far = far_constants = _far_outside(name, _constants(sample.model), description["training_range"])
    if ranges := description.get("observed_range") or _rebuilt_range(name, description):
        observed, count = _observed(sample.model, sample.split, sample.seed)
        far = far_constants + _far_outside(name, observed, ranges, noise=count**-0.5)
    if far and not far_constants:  # loading the agent has logged nothing
        log.warning("%s", _warning(name, far))
    return [_warning(name, far)] if far else []


def _rebuilt_range(name: str, description: Mapping[str, Any]) -> Ranges | None:
    """Older files lack ``observed_range``. Their scenarios give it, unless they need a sampler or a log."""
    try:
        mixture: list[dict[str, Any]] = [{}, *description.get("mixture", ())]
        stored = [description["scenario"] | changes for changes in mixture]
    except TypeError:
        raise InputError(f"the description of {name} is damaged: its mixture is wrong") from None
    if any(fields.get("sampler") or fields.get("trace") for fields in stored):
        return None
    return observed_range([SystemModel.stored(fields).scenario for fields in stored], "train")
