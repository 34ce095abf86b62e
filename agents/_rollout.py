"""Playing a policy through a batch of instances."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents._custom.user_policy import UserPolicy
from agents._heuristics.any_model import Random
from agents._policy import NonCausal
from cocomp_env._internal import SystemModel


class Sample(NamedTuple):
    """Some instances of a seed's series, from its ``first`` on."""

    model: SystemModel
    split: str
    seed: int
    first: int
    batch: Any

    @classmethod
    def of(cls, model: SystemModel, split: str, seed: int, count: int, first: int = 0) -> "Sample":
        return cls(model, split, seed, first, model.scenario.sample(count, seed, split=split, first=first))


def rollout(
    policy: Any, sample: Sample, paths: dict[int, list[Any]] | None = None
) -> dict[str, NDArray[Any]]:
    """What a player spends on each instance. The lanes that ``paths`` names leave theirs in it."""
    model, count = sample.model, len(sample.batch)
    if isinstance(policy, NonCausal):
        return model.solve(sample.batch, policy.method)
    if isinstance(policy, UserPolicy):
        return policy.play(model, sample.split, sample.seed, sample.first, count, (paths or {}).get(0))
    if isinstance(policy, Random):  # so that its luck depends on no other sample, and no thread
        policy = Random(model.scenario, (sample.seed, sample.first))
    simulator = model.make_simulator(count, sample.split, None)
    simulator.paths = {} if paths is None else paths
    simulator.begin_sample(sample.batch, sample.seed, sample.first)
    env_indices, state = simulator.all_indices, None
    while not simulator.state["ended"][env_indices].all():
        actions, state = policy.predict(simulator.observe(env_indices), state)
        _, ended, _ = simulator.step(env_indices, model.checked_actions(actions, len(env_indices)))
        if state is None:  # a memory has a row for every lane, so then the ended ones stay
            env_indices = env_indices[~ended]
    return simulator.results(np.ones(count, np.bool_))
