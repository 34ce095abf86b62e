"""Playing a policy through a batch of instances."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocomp_env._episodes import Episodes, checked_actions
from cocomp_env._source import Source
from oracle import InstanceBatch

Outcomes = dict[str, NDArray[np.float64]]
OUTCOME_FIELDS = ("cost_j", "energy_j", "unfinished_bits")


def play(policy: Any, source: Source, batch: InstanceBatch, seed: int, first: int = 0) -> Outcomes:
    """What a causal policy spends on ``source.sample(len(batch), seed, first)``, which is ``batch``.

    An object with ``predict`` gets batches of observations. A plain function gets them singly, one
    episode after another, so it may keep a memory.
    """
    episodes = Episodes(source, len(batch), reward=None)
    episodes.seed(episodes.all, source.seeded_stream(seed), first + episodes.all)
    episodes.replay(batch)
    if not hasattr(policy, "predict"):
        _play_in_turn(policy, episodes)
    elif not _play_together(policy, episodes):
        _play_in_turn(lambda observation: policy.predict(observation, deterministic=True), episodes)
    results = episodes.results(np.ones(len(batch), np.bool_))
    return {name: results[name] for name in OUTCOME_FIELDS}


def _play_together(policy: Any, episodes: Episodes) -> bool:
    """False, with nothing played, if the policy answers a batch with a single action."""
    lanes, memory = episodes.all, dict[str, Any]()
    while not episodes.state["ended"][lanes].all():
        actions, state = action_and_state(
            policy.predict(episodes.observe(lanes), deterministic=True, **memory)
        )
        if np.shape(actions) == (2,) and not episodes.state["time_s"].any():
            return False
        _, ended, _ = episodes.step(lanes, checked_actions(actions, (len(lanes), 2)))
        if state is None:
            lanes = lanes[~ended]
        else:  # a recurrent policy's state has a row for every lane
            memory = {"state": state, "episode_start": np.zeros(len(lanes), np.bool_)}
    return True


def _play_in_turn(act: Callable[[NDArray[np.float32]], Any], episodes: Episodes) -> None:
    for lane in episodes.all[:, None]:
        ended = 0
        while not ended:
            action, _ = action_and_state(act(episodes.observe(lane)[0]))
            _, _, ended = episodes.step(lane, checked_actions(action, (2,)))


def action_and_state(answer: Any) -> tuple[Any, Any]:
    """An action and a recurrent state, from either that pair or a bare action."""
    paired = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) > 0
    return answer if paired else (answer, None)
