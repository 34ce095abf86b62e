"""A policy's worst episodes, played again to draw them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents._internal import Sample, rollout
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _suite
from cocomp_env._internal import Renderable


@dataclass(eq=False)
class Episode:
    """``file`` is where the instance lies in the benchmark's folder, once it is written."""

    policy: str
    index: int
    model: Renderable
    instance: Any
    path: list[Any]
    regret_j: float
    unfinished_bits: float
    channel_gain: float
    file: str = ""


def worst_episodes(score: Score, player: Any) -> list[Episode]:
    indices = np.argsort(-score.regret_j, kind="stable")[: _suite.WORST_EPISODES]
    return [_replay(score, player, index) for index in indices.tolist()]


def _replay(score: Score, player: Any, index: int) -> Episode:
    sample = Sample.of(Renderable.of(score.scenario), score.split, score.seed, 1, first=index)
    paths: dict[int, list[Any]] = {0: []}
    found = rollout(player, sample, paths)
    regret_j, unfinished_bits = (
        found["cost_j"].item() - score.oracle_cost_j[index],
        found["unfinished_bits"].item(),
    )
    return Episode(
        score.policy,
        index,
        Renderable.of(sample.model),
        sample.batch[0],
        paths[0],
        float(regret_j),
        unfinished_bits,
        score.channel_gain[index],
    )
