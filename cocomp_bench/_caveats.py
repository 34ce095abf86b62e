"""Warnings that a reader must see before trusting a mean or its interval."""

from contextlib import suppress

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_bench._intervals import Blocks
from cocomp_env._internal import SystemModel

# In a shorter run, a few episodes hold much of the regret whatever its distribution.
_MIN_EPISODES = 100
_WORST_EPISODES, _DOMINANT_SHARE = 3, 0.4
# A mean is flagged when this share of the episodes, the deepest fades, holds that share of the regret.
_DEEP_FADES, _DOMINANT_FADE_SHARE = 1e-3, 0.1
# A split is unlike the training split if this share of its deadlines cannot be met, and twice as many.
_MANY_MISSES = 0.1
_TRAINING_EPISODES = 500


def deep_fades(regret_j: Floats, energy_j: Floats, channel_gain: Floats) -> tuple[float, bool]:
    """The share of the regret that falls in the deepest fades, and whether those dominate its mean."""
    deep = channel_gain <= np.quantile(channel_gain, _DEEP_FADES)
    if deep.all():
        return 0.0, False
    share = float(regret_j[deep].sum() / regret_j.sum())
    # A fade costs only a policy that transmits through it, which shows as extra energy.
    transmitted = (energy_j[deep] - np.median(energy_j)).sum() > regret_j[deep].sum() / 2
    return share, bool(len(regret_j) * _DEEP_FADES >= 1 and share > _DOMINANT_FADE_SHARE and transmitted)


def few_episodes_dominate(policy: str, regret_j: Floats) -> list[str]:
    share = np.sort(regret_j)[-_WORST_EPISODES:].sum() / regret_j.sum()
    if len(regret_j) < _MIN_EPISODES or share < _DOMINANT_SHARE:
        return []
    return [
        f"The {_WORST_EPISODES} worst episodes of {policy} hold {share:.0%} of its regret, so its mean and "
        "interval are unreliable. Run more episodes."
    ]


def too_short(blocks: Blocks, model: SystemModel, split: str) -> list[str]:
    if not blocks.missing_starts:
        return []
    overlap = blocks.span == model.trace_splits.samples
    return [
        f"The log is too short for a trustworthy interval: episodes {'overlap' if overlap else 'are alike'} "
        f"within {blocks.span:,} samples, and its {split} split has {blocks.starts:,} starting points, of "
        f"the {blocks.starts + blocks.missing_starts:,} needed. Record a longer log"
        f"{', or lower trace_samples' if overlap else ''}."
    ]


def unlike_training(model: SystemModel, split: str, unavoidable: float, missed: float) -> list[str]:
    """``unavoidable`` and ``missed`` are shares of a policy's episodes."""
    if split == "train" or unavoidable < max(_MANY_MISSES, missed / 2):
        return []
    in_training = 1.0
    with suppress(InputError):  # the log's gaps may leave no room for a training episode
        batch = model.sample(_TRAINING_EPISODES, 0, "train")
        in_training = float(np.mean(~model.solve(batch)["feasible"]))
    if unavoidable < 2 * in_training:
        return []

    def free_share(name: str) -> float:
        busy = [log.trace.utilisation[slice(*log.bounds(name))] for log in model.trace_splits.logs]
        return 1 - float(np.concatenate(busy).mean())

    return [
        f"The log's {split} split is unlike its training split: the helper is {free_share(split):.0%} free, "
        f"against {free_share('train'):.0%}, and even the oracle misses {unavoidable:.0%} of the deadlines, "
        f"against {in_training:.0%}. So most misses are unavoidable; compare regrets, or lower load_bits."
    ]
