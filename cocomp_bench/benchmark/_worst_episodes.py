"""A policy's worst episodes, run again to record their paths for drawing."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents._internal import Sample, resolve_policy
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _suite
from cocomp_env._internal import EnvContext, Renderable


class Episode(NamedTuple):
    """``file`` is the path of its instance within the benchmark's folder."""

    policy: str
    number: int
    model: Renderable
    instance: Any
    path: list[Any]
    regret_j: float
    unfinished_bits: float
    channel_gain: float
    file: str

    def save(self, folder: Path) -> dict[str, object]:
        """Write the instance, and return the entry for ``benchmark.json``."""
        self.instance.save(folder / self.file)
        return {"policy": self.policy, "episode": self.number, "regret_j": self.regret_j, "file": self.file}


def worst_episodes(score: Score, policy: Any, prefix: str) -> list[Episode]:
    episodes, resolved = [], resolve_policy(score.policy, policy, EnvContext(score.scenario), transfer=True)
    for index in np.argsort(-score.regret_j, kind="stable")[: _suite.WORST_EPISODES].tolist():
        sample = Sample.of(Renderable.of(score.scenario), score.split, score.seed, 1, first=index)
        paths: dict[int, list[Any]] = {0: []}
        found = resolved.rollout(sample, paths)
        episode = Episode(
            policy=score.policy,
            number=index,
            model=Renderable.of(sample.model),
            instance=sample.batch[0],
            path=paths[0],
            regret_j=float(found["cost_j"].item() - score.oracle_cost_j[index]),
            unfinished_bits=found["unfinished_bits"].item(),
            channel_gain=score.channel_gain[index],
            file=f"worst/{prefix}-episode{index}.json",
        )
        episodes.append(episode)
    return episodes
