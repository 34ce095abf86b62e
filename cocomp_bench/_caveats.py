"""Warnings that a reader must see before trusting a mean or its interval."""

from contextlib import suppress

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_bench._episodes import LOG, RECORDING, Episodes
from cocomp_bench._formatting import Record
from cocomp_bench._intervals import Blocks
from cocomp_bench._outcomes import Outcomes
from cocomp_env._internal import SystemModel

# In a shorter run, a few episodes hold much of the regret whatever its distribution.
_MIN_EPISODES = 100
_WORST_EPISODES, _DOMINANT_SHARE = 3, 0.4
_FEW_DISTINCT = 0.9
# A split is unlike the training split if this share of its deadlines cannot be met, and twice as many.
_MANY_MISSES = 0.1
_TRAINING_EPISODES = 500


def of(score: Outcomes, statistics: Record) -> list[str]:
    """The caveats that follow from a score's episodes and from its other statistics."""
    episodes, found = score._episodes, []
    if score._has_regret and not statistics.get("fade_dominated"):
        found += _few_episodes_dominate(score.policy, score.regret)
    if LOG in episodes.blocks:
        model = SystemModel.of(score.scenario)
        found += _short_log(episodes.blocks[LOG], model, score.split)
        found += _unlike_training(
            model, score.split, statistics["unavoidable_miss_rate"], statistics["miss_rate"]
        )
    return found + _about_a_recording(episodes, score.split) + _repeated_instances(episodes, score.episodes)


def _about_a_recording(episodes: Episodes, split: str) -> list[str]:
    if episodes.unplaced:
        return [
            "The sampler takes the split and returns no position. If it cuts windows from a recording, "
            "these intervals are too narrow: return (instance, position), with a position from 0 to 1."
        ]
    if RECORDING in episodes.blocks and episodes.blocks[RECORDING].missing_starts:
        return [
            f"The recording is too short for a trustworthy interval: its {split} part holds few "
            "independent episodes, since those from nearby positions are alike. Use a longer recording."
        ]
    return []


def _repeated_instances(episodes: Episodes, count: int) -> list[str]:
    if episodes.distinct == 1:
        return ["All episodes are one instance, so the intervals say nothing about other instances."]
    if episodes.blocks or (episodes.distinct or count) >= _FEW_DISTINCT * count:
        return []
    return [f"Only {episodes.distinct:,} of the instances differ, so the intervals count each of them once."]


def _few_episodes_dominate(policy: str, regret: Floats) -> list[str]:
    share = np.sort(regret)[-_WORST_EPISODES:].sum() / regret.sum()
    if len(regret) < _MIN_EPISODES or share < _DOMINANT_SHARE:
        return []
    return [
        f"The {_WORST_EPISODES} worst episodes of {policy} hold {share:.0%} of its regret, so its mean and "
        "interval are unreliable. Run more episodes."
    ]


def _short_log(blocks: Blocks, model: SystemModel, split: str) -> list[str]:
    if not blocks.missing_starts:
        return []
    overlap = blocks.span == model.trace_splits.samples
    advice = f"Record a longer log{', or lower trace_samples' if overlap else ''}"
    if model.scenario.to_dict()["trace"] == "cocomp:example":
        advice = "This is the short example log; give your own with --trace"
    return [
        f"The log is too short for a trustworthy interval: episodes {'overlap' if overlap else 'are alike'} "
        f"within {blocks.span:,} samples, and its {split} split has {blocks.starts:,} starting points, of "
        f"the {blocks.starts + blocks.missing_starts:,} needed. {advice}."
    ]


def _unlike_training(model: SystemModel, split: str, unavoidable: float, missed: float) -> list[str]:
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
