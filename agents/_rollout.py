"""Running a policy on a sample of instances."""

from typing import TypeAlias

import numpy as np

from agents._custom.user_policy import UserPolicy
from agents._heuristics.any_model import Random
from agents._policy import NonCausal, Policy
from cocomp_base.arrays import Actions, BoolArray, Observations
from cocomp_env._internal import (
    Advance,
    Paths,
    Recording,
    Results,
    no_progress,
    run_episodes,
    simulator_steps,
)
from cocomp_env._internal import Sample as Sample
from oracle import InstanceBatch

ResolvedPolicy: TypeAlias = Policy | NonCausal | UserPolicy
_LARGE_EPOCHS = 20_000


def rollout(
    policy: ResolvedPolicy, sample: Sample, paths: Paths | None = None, advance: Advance = no_progress
) -> Results:
    """The model's metrics of a policy, by episode.

    ``paths`` receives the trajectories of the episodes that it has as keys.
    """
    if isinstance(policy, NonCausal):
        return _solve(policy.method, sample, advance)
    if isinstance(policy, UserPolicy):
        return policy.rollout(sample, paths or {}, advance)
    if isinstance(policy, Random):  # so that its random numbers depend on no other sample, and on no thread
        policy = Random(sample.model.scenario, (sample.seed, sample.first))
    predict, state = policy.predict, None

    def act(observations: Observations, starts: BoolArray) -> Actions:
        nonlocal state
        actions, state = predict(observations, state)
        return actions

    # A state has a row for each sub-environment, so only a policy without one can drop rows.
    stateless, recording = type(policy).predict is Policy.predict, Recording(sample, paths or {})
    return run_episodes(
        act, simulator_steps(recording, sample.count, drop_ended=stateless), recording, advance
    )


def _solve(method: str, sample: Sample, advance: Advance) -> Results:
    """Large instances take seconds each, so they are solved one by one to show progress."""
    model, parts = sample.model, []
    large = model.work_per_instance > _LARGE_EPOCHS
    for batch in [InstanceBatch.from_instances([each]) for each in sample.batch] if large else [sample.batch]:
        solved = model.solve(batch, method)
        parts.append({name: solved[name] for name in (*model.metrics, "feasible", "gap_j", "channel_gain")})
        advance(len(batch))
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
