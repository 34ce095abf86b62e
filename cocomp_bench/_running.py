"""Running policies and the oracle on instances that are drawn once."""

import copy
import dataclasses
import threading
from contextlib import suppress
from tempfile import SpooledTemporaryFile

import numpy as np

from agents._internal import ResolvedPolicy, Sample, resolve_policy
from cocomp_base.progress import log, progress_bar, quietly
from cocomp_base.threads import map_threads
from cocomp_bench._episodes import LOG, PERTURBED, Episodes
from cocomp_bench._score import Score
from cocomp_env._internal import (
    EnvContext,
    KeptDraws,
    Results,
    Series,
    check_not_below_oracle,
    with_perturbed_load,
)

# Episodes run in chunks whose size depends on the scenario alone, so results do not depend on the threads.
_CHUNK_EPISODES, _CHUNK_EPOCHS = 5000, 2_000_000
_KEPT_IN_MEMORY_BYTES = 100_000_000
_AUXILIARY_EPISODES = 500
_ORACLE = "optimal"
# What the oracle may tell about each instance besides its metrics, with the name that a score gives it.
_FROM_THE_ORACLE = {
    "cost": "oracle_cost",
    "exact": "oracle_exact",
    "feasible": "oracle_feasible",
    "channel_gain": "channel_gain",
    # A policy's episode may end early, so these are taken over the oracle's.
    "task_time_left_s": "task_time_left_s",
    "helper_free_bits": "helper_free_bits",
}


def score_all(policies: list[ResolvedPolicy], sample: Sample, threads: int) -> list[Score]:
    # The scored episodes come first, so that a policy which learns as it runs has seen no others.
    episodes, scores = _scores(policies, sample, threads)
    with quietly():
        extra = {
            key: _scores(policies, each, threads)
            for key, each in _auxiliary_samples(sample, episodes).items()
        }
    episodes = episodes.beside({key: other for key, (other, _) in extra.items()})
    return [
        dataclasses.replace(
            score, _episodes=episodes, _auxiliary={key: found[i] for key, (_, found) in extra.items()}
        )
        for i, score in enumerate(scores)
    ]


def _scores(policies: list[ResolvedPolicy], sample: Sample, threads: int) -> tuple[Episodes, list[Score]]:
    oracle = resolve_policy(_ORACLE, _ORACLE, EnvContext(sample.model))
    others = {i: each for i, each in enumerate(policies) if each.causal or each.policy != oracle.policy}
    optimum, *found = _run_all([oracle, *others.values()], sample, threads)
    episodes, results = Episodes.of(sample, optimum), dict(zip(others, found, strict=True))
    return episodes, [
        _score(policy, results.get(i, optimum), optimum, sample, episodes)
        for i, policy in enumerate(policies)
    ]


def _score(
    policy: ResolvedPolicy, results: Results, optimum: Results, sample: Sample, episodes: Episodes
) -> Score:
    model = sample.model
    check_not_below_oracle(f"{policy.name} in episode", model, results["cost"], optimum)
    if saw_future := bool(results.get("saw_future", False)):
        log.warning(
            "%s is scored as non-causal: it or a wrapper uses the regret reward, env.instance, "
            "oracle_action() or a deep or pickled copy of the environment, which all know the future.",
            policy.name,
        )
    shown = model.shown if policy.causal and not saw_future else None
    caveats = *results.get("caveats", ()), *policy.caveats(sample)
    shared = {name: optimum[key] for key, name in _FROM_THE_ORACLE.items() if key in optimum}
    return Score(
        policy.name,
        policy.causal and not (saw_future or shown),
        model.scenario,
        sample.seed,
        sample.split,
        outcomes={name: results[name] for name in sample.metrics} | shared,
        oracle_outcomes={name: optimum[name] for name in sample.metrics},
        unit=model.unit,
        wrappers=tuple(policy.context.wrappers()),
        given_instances=model.instances is not None,
        shown=shown,
        late_deadline_s=sample.task_deadline_s,
        _joules_per_unit=model.joules_per_unit,
        _episodes=episodes,
        _run_caveats=tuple(dict.fromkeys(map(str, caveats))),
    )


def _run_all(policies: list[ResolvedPolicy], sample: Sample, threads: int) -> list[Results]:
    """Each policy's results. The first's include each instance's ``hash``, and perhaps its ``position``."""
    model, split, seed, count = sample[:4]
    size = int(np.clip(_CHUNK_EPOCHS // model.work_per_instance, 1, _CHUNK_EPISODES))
    source, series, lock = model.source(split), Series.of(seed, split), threading.Lock()
    single_pass = {i: policy for i, policy in enumerate(policies) if policy.single_pass}
    found: list[Results] = [{} for _ in policies]
    file, served = SpooledTemporaryFile(_KEPT_IN_MEMORY_BYTES), copy.copy(model)  # noqa: SIM115
    if single_pass and not model.has_distribution and model.instances is None:
        served.kept = KeptDraws(source, series, count, size, file)

    def run_chunk(first: int) -> None:
        length = min(size, count - first)
        batch, positions = served.kept.chunk(first) if served.kept else source.draw(series, first, length)
        chunk = sample._replace(count=length, first=first, batch=batch)
        store(found[0], first, {"hash": model.instance_hashes(batch)})
        store(found[0], first, {} if positions is None else {"position": positions})
        for i, policy in enumerate(policies):
            if i not in single_pass:
                store(found[i], first, policy.rollout(chunk, None, advance))

    def store(whole: Results, first: int, results: Results) -> None:
        with lock:
            for name, values in results.items():
                if name not in whole:  # the first chunk to finish shows the shapes of the arrays
                    whole[name] = np.zeros((count, *values.shape[1:]), values.dtype)
                whole[name][first : first + size] = values

    with file:
        # A user's policy may keep state, so it runs in one pass on this thread. It goes first, to fail early.
        for i, policy in single_pass.items():
            with progress_bar(f"Evaluating {policy.name} on {count:,} episodes", count) as advance:
                found[i] = policy.rollout(sample._replace(model=served), None, advance)
        total = count * (len(policies) - len(single_pass))
        with progress_bar(f"Evaluating {count:,} episodes", total) as advance:
            map_threads(run_chunk, range(0, count, size), threads)
    return found


def _auxiliary_samples(sample: Sample, episodes: Episodes) -> dict[str, Sample]:
    """Further episodes of a recording, which show how uncertain a mean is. They do not enter the mean."""
    model, count, samples = sample.model, sample.count, {}
    if not (LOG in episodes.blocks or (episodes.blocks and model.scenario._takes_split)):
        return {}
    if (perturbed := with_perturbed_load(model)) is not None:
        samples[PERTURBED] = sample._replace(model=perturbed, count=min(count, 2 * _AUXILIARY_EPISODES))
    # The test split stays unseen while a user tunes on another.
    for split, fifths in {"train": 3, "validation": 1}.items():
        if split != sample.split:
            with suppress(ValueError):  # its gaps leave no room for an episode
                model.check(split)
                samples[split] = sample._replace(split=split, count=min(count, _AUXILIARY_EPISODES) * fifths)
    return samples
