"""A policy's worst episodes, played again to draw them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents._play import action_and_state
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _suite
from cocomp_env import CoCompEnv
from oracle import Instance


@dataclass(frozen=True, eq=False)
class Episode:
    policy: str
    index: int
    instance: Instance
    path: NDArray[np.float64]
    regret_j: float
    unfinished_bits: float


def worst_episodes(score: Score, player: Any) -> list[Episode]:
    indices = np.argsort(-score.regret_j, kind="stable")[: _suite.WORST_EPISODES]
    return [_replay(score, player, index) for index in indices.tolist()]


def _replay(score: Score, player: Any, index: int) -> Episode:
    instance = score.scenario.sample(1, score.seed, split=score.split, first=index)[0]
    env = CoCompEnv(scenario=score.scenario, split=score.split, render_mode="ansi")  # a mode keeps the path
    env.reset(seed=score.seed)
    env._episodes.state["drawn"] = index  # for the forecast errors that this episode had
    (observation, info), memory = env.reset(options={"instance": instance}), dict[str, Any]()
    while not info:
        asked = hasattr(player, "predict")
        answer = player.predict(observation, deterministic=True, **memory) if asked else player(observation)
        action, state = action_and_state(answer)
        memory = {} if state is None else {"state": state, "episode_start": np.zeros(1, np.bool_)}
        observation, _, _, _, info = env.step(action)
    return Episode(
        score.policy, index, instance, np.array(env._path), info["regret_j"], info["unfinished_bits"]
    )
