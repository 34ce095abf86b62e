"""Running a policy on a sample of instances."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._custom.user_policy import user_rollout
from agents._files.training_range import range_caveats
from agents._files.transfer import transfer_caveats
from agents._heuristics.any_model import Random
from agents._policy import NonCausal, Policy
from cocomp_base.arrays import Actions, BoolArray, Observations
from cocomp_base.plugins import wrap_user_errors
from cocomp_env._internal import (
    Advance,
    EnvContext,
    HasFlows,
    Paths,
    Recording,
    Results,
    no_progress,
    run_episodes,
    schedule_tasks,
    simulator_steps,
)
from cocomp_env._internal import Sample as Sample

_LARGE_EPOCHS, _PART_EPOCHS = 20_000, 1_000_000
# What a model's solve may give for each instance, besides its metrics.
_SOLVED = ("tolerance", "exact", "feasible", "gap_j", "channel_gain")


@dataclass(frozen=True)
class ResolvedPolicy:
    """A policy of any form, with all that is needed to run it.

    Attributes:
        context: The environment whose wrappers it runs behind.
        single_pass: Whether it is the user's code, which may keep state. That runs the whole sample at once,
            on the caller's thread. Our own policies may run on parts of a sample, in several threads.
        paired: Whether the user gave it together with that environment.
        is_plugin: Whether it was named as ``file.py:name``, so that its errors become one message.
        factory: What made it for its scenario, and can make it for another.
    """

    name: str
    policy: Any
    context: EnvContext
    single_pass: bool = True
    paired: bool = False
    is_plugin: bool = False
    factory: object = None

    @property
    def causal(self) -> bool:
        return not isinstance(self.policy, NonCausal)

    def reporting_errors(self) -> AbstractContextManager[None]:
        return wrap_user_errors(self.name) if self.is_plugin else nullcontext()

    def caveats(self, sample: Sample) -> list[str]:
        """What a reader of its score on a sample must know about the policy."""
        if isinstance(self.policy, Agent) and self.policy.shares_weights:
            agent = self.name, self.policy.description
            return transfer_caveats(*agent, sample.model) + range_caveats(*agent, sample)
        return []

    def rollout(self, sample: Sample, paths: Paths | None = None, advance: Advance = no_progress) -> Results:
        """The model's metrics by episode. A single pass adds the flag ``saw_future``, and ``caveats``."""
        if not self.causal:
            return _solve(self.policy.method, sample, advance)
        if not self.single_pass:
            return rollout(self.policy, sample, paths, advance)
        with self.reporting_errors():
            return user_rollout(self.name, self.policy, self.context, sample, paths or {}, advance)


def rollout(
    policy: Policy, sample: Sample, paths: Paths | None = None, advance: Advance = no_progress
) -> Results:
    """The model's metrics of one of our causal policies, by episode.

    ``paths`` receives the trajectories of the episodes that it has as keys.
    """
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
    """Large instances take seconds each, so they are solved a few at a time to show progress."""
    model, parts = sample.model, []
    size, work = len(whole := sample.batch), model.work_per_instance
    size = max(int(_PART_EPOCHS / work), 1) if work > _LARGE_EPOCHS else size
    for batch in [whole] if size >= len(whole) else [whole[i : i + size] for i in range(0, len(whole), size)]:
        solved = model.solve(batch, method)
        if sample.task_deadline_s:
            solved |= schedule_tasks(HasFlows.of(model), batch, solved)
        parts.append({name: solved[name] for name in (*sample.metrics, *_SOLVED) if name in solved})
        advance(len(batch))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
