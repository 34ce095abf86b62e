"""What a reader must know before trusting a score on a log."""

import numpy as np

from cocomp_bench._intervals import Blocks
from cocomp_env._internal import SystemModel

# A stretch is unlike the training one if this share of its deadlines cannot be met, and twice as many.
_MANY = 0.1
_TRAINING_EPISODES = 500


def too_short(blocks: Blocks, model: SystemModel, split: str) -> list[str]:
    if not blocks.missing_starts:
        return []
    overlap = blocks.span == model.trace_splits.samples
    return [
        f"The log is too short for a trustworthy interval: episodes {'overlap' if overlap else 'are alike'} "
        f"within {blocks.span:,} samples, and its {split} stretch has {blocks.starts:,} places to start, of "
        f"the {blocks.starts + blocks.missing_starts:,} needed. Record a longer log"
        f"{', or lower trace_samples' if overlap else ''}."
    ]


def unlike_training(model: SystemModel, split: str, unavoidable: float, missed: float) -> list[str]:
    """``unavoidable`` and ``missed`` are shares of a policy's episodes."""
    if split == "train" or unavoidable < max(_MANY, missed / 2):
        return []
    try:
        trained = model.solve(model.scenario.sample(_TRAINING_EPISODES, 0, split="train"))["feasible"]
    except ValueError:  # its gaps leave no room for an episode
        return []
    if unavoidable < 2 * (usual := float(np.mean(~trained))):
        return []
    free, usually_free = (
        1
        - np.concatenate(
            [log.trace.utilisation[slice(*log.bounds(part))] for log in model.trace_splits.logs]
        ).mean()
        for part in (split, "train")
    )
    return [
        f"The log's {split} stretch is unlike its training stretch: the helper is {free:.0%} free, against "
        f"{usually_free:.0%}, and even the oracle misses {unavoidable:.0%} of the deadlines, against "
        f"{usual:.0%}. So most misses are unavoidable; compare regrets, or set a lower load_bits."
    ]
