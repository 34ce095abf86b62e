"""Scoring policies against the oracle, on the same unseen instances."""

import dataclasses
import os
import shlex
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from agents._internal import (
    NonCausal,
    ResolvedPolicy,
    Sample,
    UserPolicy,
    concatenated,
    is_built_in,
    resolve_policy,
    rollout,
    trained_on,
)
from cocomp_base import checks
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log, progress_bar, quietly
from cocomp_base.threads import map_threads, thread_count
from cocomp_bench._comparison import Comparison
from cocomp_bench._score import PERTURBED, Score
from cocomp_env._internal import DEFAULT_ID, BaseScenario, EnvContext, SystemModel
from cocomp_env._simulator import Results

# Episodes run in chunks whose size depends on the scenario alone, so results do not depend on the threads.
_CHUNK_EPISODES, _CHUNK_EPOCHS = 5000, 2_000_000
_AUXILIARY_EPISODES = 500


def evaluate(
    policy: object,
    env: object = None,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Score:
    """Score one policy on an id, a scenario or an environment; by default, on ``CoComp/OneShot-v0``.

    The policy is a built-in name, a method of the oracle, the path of an agent, ``"file.py:name"``,
    anything with Stable-Baselines3's ``predict``, or a function from one observation to an action. A
    user's ``predict`` plays behind the wrappers of ``env``, and a pair ``(policy, its_env)`` behind its own.
    The path of a Stable-Baselines3 ``.zip`` needs ``unpickle``.

    The ``split`` is the one that the environment was given, or else ``"test"``; tune on ``"validation"``.
    Built-in policies use all cores, and the results do not depend on ``threads``.
    """
    options: dict[str, Any] = {"split": split, "transfer": transfer, "unpickle": unpickle, "threads": threads}
    return compare([policy], env, episodes=episodes, seed=seed, **options)[0]


def compare(
    policies: Iterable[object] | Mapping[str, object],
    env: object = None,
    *,
    episodes: int = 20_000,
    seed: int = 0,
    split: str | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Comparison:
    """:func:`evaluate` for several policies, in a list or by name, on the same instances."""
    count, seed = checks.integer("episodes", episodes, 2, 10**15), checks.integer("seed", seed, 0)
    if isinstance(policies, str | os.PathLike):
        raise TypeError(f"compare takes a list of policies; for {policies!r} alone, use evaluate")
    pairs = policies.items() if isinstance(policies, Mapping) else ((name_of(p), p) for p in policies)
    named = [(str(name), policy) for name, policy in pairs]
    check_results_fit(count, len(named))
    context = EnvContext(default_env([policy for _, policy in named], transfer) if env is None else env)
    model, threads = context.model, thread_count(threads)
    model.check(split or context.split or "test")
    resolved = [
        (name, resolve_policy(name, policy, context, transfer=transfer, unpickle=unpickle, threads=threads))
        for name, policy in named
    ]
    if split is None:
        split = _chosen_split([context, *(p.context for _, p in resolved if isinstance(p, UserPolicy))])
    # The scored episodes come first, so that a policy which learns as it runs has seen no others.
    sample = Sample(model, split, seed, count)
    scores = _scores(resolved, sample, threads)
    with quietly():
        extra = {key: _scores(resolved, other, threads) for key, other in _auxiliary_samples(sample).items()}
    return Comparison(
        dataclasses.replace(score, _probes={key: found[i] for key, found in extra.items()})
        for i, score in enumerate(scores)
    )


def _scores(policies: list[tuple[str, ResolvedPolicy]], sample: Sample, threads: int) -> list[Score]:
    """Run the oracle and each policy on a sample."""
    model, split, seed, count = sample[:4]
    size = int(np.clip(_CHUNK_EPOCHS // model.work_per_instance, 1, _CHUNK_EPISODES))
    built_in = [policy for _, policy in policies if not isinstance(policy, UserPolicy)]

    def run_chunk(first: int) -> list[Results]:
        chunk = Sample.of(model, split, seed, min(size, count - first), first)
        return [rollout(policy, chunk, advance=advance) for policy in (NonCausal("optimal"), *built_in)]

    with progress_bar(
        f"Evaluating {count:,} episodes", count * (len(policies) + 1), shorten="fewer --episodes"
    ) as advance:
        # A user's policy may keep state, so it runs in one pass on this thread. It goes first, to fail early.
        users = [
            rollout(policy, sample, advance=advance)
            for _, policy in policies
            if isinstance(policy, UserPolicy)
        ]
        best, *ours = map(
            concatenated, zip(*map_threads(run_chunk, range(0, count, size), threads), strict=True)
        )
    shared = {
        "oracle_cost_j": best["cost_j"],
        "oracle_feasible": best["feasible"],
        "channel_gain": best["channel_gain"],
    }
    oracle_outcomes, scores = {metric: best[metric] for metric in model.metrics}, []
    for name, policy in policies:
        results = (users if isinstance(policy, UserPolicy) else ours).pop(0)
        arrays: dict[str, Any] = {metric: results[metric] for metric in model.metrics} | shared
        causal = not isinstance(policy, NonCausal)
        scores.append(
            Score(name, causal, model.scenario, seed, split, **arrays, oracle_outcomes=oracle_outcomes)
        )
    return scores


def _auxiliary_samples(sample: Sample) -> dict[str, Sample]:
    """Further episodes of a CPU log, which show how uncertain a mean is. They do not enter the mean."""
    model, count, samples = sample.model, sample.count, {}
    if model.trace_splits is None:
        return {}
    if (perturbed := model.perturbed()) is not None:
        samples[PERTURBED] = sample._replace(model=perturbed, count=min(count, 2 * _AUXILIARY_EPISODES))
    # The test split stays unseen while a user tunes on another.
    for split, fifths in {"train": 3, "validation": 1}.items():
        if split != sample.split:
            with suppress(ValueError):  # its gaps leave no room for an episode
                model.check(split)
                samples[split] = sample._replace(split=split, count=min(count, _AUXILIARY_EPISODES) * fifths)
    return samples


def _chosen_split(contexts: list[EnvContext]) -> str:
    chosen = sorted({context.split for context in contexts if context.split})
    if len(chosen) > 1:
        raise ValueError(
            f"these environments were given the splits {' and '.join(chosen)}, and all policies run on the "
            "same instances; choose one with --split (in Python, split=)"
        )
    return chosen[0] if chosen else "test"


def default_env(policies: Iterable[object], transfer: bool) -> str | BaseScenario:
    """The default id, or the scenario of the first policy that needs its own."""
    for policy in policies:
        if is_built_in(policy):
            continue
        plugin, default = Plugin.parse(policy), EnvContext(DEFAULT_ID)
        if isinstance(pair := plugin.load() if plugin else policy, tuple) and len(pair) == 2:
            with wrap_user_errors(plugin.text) if plugin else nullcontext():
                return SystemModel.of(pair[1]).scenario
        if (scenario := trained_on(policy)) is None or scenario == default.model.scenario:
            continue
        try:
            with quietly():
                resolve_policy(name_of(policy), policy, default, transfer=transfer)
        except ValueError:
            log.info("No scenario is given, so the one of %s is used.", name_of(policy))
            return scenario
        if isinstance(policy, str | os.PathLike):
            log.warning(
                "No scenario is given, so %s is used. For the one that it trained on, add --scenario %s",
                DEFAULT_ID,
                shlex.quote(os.fspath(policy)),
            )
    return DEFAULT_ID


def check_results_fit(episodes: int, policies: int) -> None:
    checks.check_memory(
        episodes * (57 + 40 * policies), f"the results of {episodes:,} episodes", "ask for fewer"
    )


def name_of(policy: object) -> str:
    if isinstance(policy, tuple) and policy:
        return name_of(policy[0])
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)
