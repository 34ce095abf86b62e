"""Scoring policies against the oracle, on the same unseen instances."""

import copy
import dataclasses
import os
import shlex
import threading
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from agents._internal import (
    ResolvedPolicy,
    Sample,
    is_built_in,
    resolve_policy,
    trained_on,
)
from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log, long_task, progress_bar, quietly
from cocomp_base.threads import map_threads, thread_count
from cocomp_bench._comparison import Comparison
from cocomp_bench._episodes import LOG, PERTURBED, Episodes
from cocomp_bench._instances import GivenInstances, read_instances
from cocomp_bench._score import Score
from cocomp_env._internal import (
    DEFAULT_ID,
    BaseScenario,
    EnvContext,
    KeptDraws,
    Results,
    Series,
    SystemModel,
    check_not_below_oracle,
    check_same_episodes,
    with_perturbed_load,
)

# Episodes run in chunks whose size depends on the scenario alone, so results do not depend on the threads.
_CHUNK_EPISODES, _CHUNK_EPOCHS = 5000, 2_000_000
# Roughly the oracle's time for one unit of an instance's size.
_EPOCH_S = 3e-7
_KEPT_IN_MEMORY_BYTES = 100_000_000
_ORACLE = "optimal"
_EPISODES, _AUXILIARY_EPISODES = 20_000, 500


def evaluate(
    policy: object,
    env: object = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    split: str | None = None,
    instances: GivenInstances | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Score:
    """Score one policy against the oracle, on instances that training never uses.

    Parameters
    ----------
    policy : str, path, callable, object or tuple
        One of these:

        - a built-in name from `POLICIES`, or a method of the oracle such as ``"paper"``;
        - the folder of a trained agent, or a Stable-Baselines3 ``.zip`` file;
        - an object with Stable-Baselines3's ``predict``, which runs behind the wrappers of ``env``;
        - a function from one observation to an action, which runs without wrappers;
        - a pair ``(policy, its_env)``, which runs behind the wrappers of ``its_env``;
        - a dict with a policy for each user of a network;
        - a class or function whose first parameter is ``scenario``, and which returns one of these;
        - ``"file.py:name"`` or ``"module:name"``, which names one of these.
    env : str, Scenario, NetworkScenario or environment, optional
        The problem. The default is ``"CoComp/OneShot-v0"``, or the scenario of a policy that needs another.
    episodes : int, optional
        The number of episodes. The default is 20,000, or all of ``instances``.
    seed : int
        Chooses the instances. It also seeds the ``random`` policy and the noise of forecasts.
    split : {"test", "validation", "train"}, optional
        The default is the split that ``env`` was given, or else "test". Tune on "validation".
    instances : list, batch or path, optional
        Instances to run in place of drawn ones: `Instance` or `Network` objects, a batch of them, or their
        files. A path may be a folder of ``.json`` files or a pattern such as ``"data/*.json"``.
    transfer : bool
        Whether to score a policy that was made for other constants than the scenario's.
    unpickle : bool
        Whether to open a ``.zip`` file, whose pickles can run code.
    threads : int, optional
        The threads for the oracle and built-in policies. The default is all cores. Results are the same.

    Returns
    -------
    Score
        The policy's and the oracle's results for each episode, with their means and intervals.

    Raises
    ------
    ValueError
        If the policy does not fit the environment, or a wrapper changes the episodes.
    ArithmeticError
        If an episode costs less than the oracle, which would be a bug.

    Examples
    --------
    >>> import cocomp
    >>> score = cocomp.evaluate(lambda observation: [-1, 1], "CoComp/OneShot-v0", episodes=100)
    >>> print(f"Computing everything locally costs {score.mean_cost_j:.2f} J")
    Computing everything locally costs 0.11 J
    """
    return compare(
        [policy],
        env,
        episodes=episodes,
        seed=seed,
        split=split,
        instances=instances,
        transfer=transfer,
        unpickle=unpickle,
        threads=threads,
    )[0]


def compare(
    policies: Iterable[object] | Mapping[str, object],
    env: object = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    split: str | None = None,
    instances: GivenInstances | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Comparison:
    """Score several policies on the same instances.

    Parameters
    ----------
    policies : list or dict
        Policies in any form that `evaluate` takes. The keys of a dict name them.
    env, episodes, seed, split, instances, transfer, unpickle, threads
        As for `evaluate`.

    Returns
    -------
    Comparison
        A list with a `Score` for each policy, which prints as a table.

    Raises
    ------
    ValueError, ArithmeticError
        As for `evaluate`.

    Examples
    --------
    >>> import cocomp
    >>> local, agent = cocomp.compare(["all-local", "ppo-regret"], "CoComp/OneShot-v0", episodes=200)
    >>> agent.minus(local).mean_j < 0
    True
    """
    seed = checks.integer("seed", seed, 0)
    if isinstance(policies, str | os.PathLike):
        raise InputTypeError(f"compare takes a list of policies; for {policies!r} alone, use evaluate")
    if instances is not None and split is not None:
        raise InputError("given instances belong to no split; leave out split, or instances")
    pairs = policies.items() if isinstance(policies, Mapping) else ((name_of(p), p) for p in policies)
    named = [(str(name), policy) for name, policy in pairs]
    context = EnvContext(default_env([policy for _, policy in named], transfer) if env is None else env)
    model, threads = context.model, thread_count(threads)
    if instances is None:
        count = checks.integer("episodes", _EPISODES if episodes is None else episodes, 2, 10**15)
    else:
        model = model.with_instances(given := read_instances(instances, model, episodes))
        count = len(given)
    check_results_fit(count, len(named), len(model.user_views))
    model.check(split or context.split or "test")
    expected_s = _EPOCH_S * model.work_per_instance * count * (1 + len(named)) / threads
    with long_task("Evaluating", expected_s, shorten="fewer --episodes"):
        resolved = [
            resolve_policy(name, policy, context, transfer=transfer, unpickle=unpickle, threads=threads)
            for name, policy in named
        ]
        if split is None:
            split = _chosen_split([context, *(policy.context for policy in resolved)])
        # A rollout refuses a wrapper that changes the episodes. Wrappers that a policy skips need a trial.
        skips = [policy.context is not context for policy in resolved]
        skipped = tuple(check_same_episodes(context, split)) if any(skips) else ()
        # The scored episodes come first, so that a policy which learns as it runs has seen no others.
        sample = Sample(model, split, seed, count)
        episodes_run, scores = _scores(resolved, sample, threads)
        with quietly():
            others = _auxiliary_samples(sample, episodes_run)
            extra = {key: _scores(resolved, other, threads) for key, other in others.items()}
    episodes_run = episodes_run.beside({key: other for key, (other, _) in extra.items()})
    return Comparison(
        dataclasses.replace(
            score,
            _episodes=episodes_run,
            _auxiliary={key: found[i] for key, (_, found) in extra.items()},
            _run_caveats=score._run_caveats + (skipped if skips[i] else ()),
        )
        for i, score in enumerate(scores)
    )


def _scores(policies: list[ResolvedPolicy], sample: Sample, threads: int) -> tuple[Episodes, list[Score]]:
    model, scores = sample.model, []
    oracle = resolve_policy(_ORACLE, _ORACLE, EnvContext(model))
    others = [each for each in policies if each.causal or each.policy != oracle.policy]
    optimum, *found = _run_all([oracle, *others], sample, threads)
    shared: dict[str, Any] = {
        "oracle_cost_j": optimum["cost_j"],
        "oracle_feasible": optimum["feasible"],
        "channel_gain": optimum["channel_gain"],
        "oracle_outcomes": {metric: optimum[metric] for metric in model.metrics},
        "given_instances": model.instances is not None,
        "_episodes": Episodes.of(sample, optimum),
    }
    for policy in policies:
        name, results = policy.name, found.pop(0) if any(policy is each for each in others) else optimum
        check_not_below_oracle(f"{name} in episode", model, results["cost_j"], optimum)
        if saw_future := bool(results.get("saw_future", False)):
            log.warning(
                "%s is scored as non-causal: it or a wrapper uses the regret reward, env.instance, "
                "oracle_action() or a deep or pickled copy of the environment, which all know the future.",
                name,
            )
        causal = policy.causal and not saw_future
        fields: dict[str, Any] = shared | {metric: results[metric] for metric in model.metrics}
        fields |= {
            "wrappers": tuple(policy.context.wrappers()),
            "_run_caveats": tuple(map(str, results.get("caveats", ()))),
        }
        scores.append(Score(name, causal, model.scenario, sample.seed, sample.split, **fields))
    return shared["_episodes"], scores


def _run_all(policies: list[ResolvedPolicy], sample: Sample, threads: int) -> list[Results]:
    """Each policy's results on instances that are drawn once. The first's include a ``hash`` of each."""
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
        chunk = Sample(model, split, seed, length, first, batch)
        store(found[0], first, {"hash": model.instance_hashes(batch)})
        store(found[0], first, {} if positions is None else {"position": positions})
        for i, policy in enumerate(policies):
            if i not in single_pass:
                store(found[i], first, policy.rollout(chunk, None, advance))

    def store(whole: Results, first: int, results: Results) -> None:
        for name, values in results.items():
            with lock:  # the first chunk to finish shows the shapes of the arrays
                if name not in whole:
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


def _chosen_split(contexts: list[EnvContext]) -> str:
    chosen = sorted({context.split for context in contexts if context.split})
    if len(chosen) > 1:
        raise InputError(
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


def check_results_fit(episodes: int, policies: int, users: int = 1) -> None:
    size_bytes = episodes * (policies + 1) * 8 * (3 + 4 * users)
    checks.check_memory(size_bytes, f"the results of {episodes:,} episodes", "ask for fewer")


def name_of(policy: object) -> str:
    if isinstance(policy, tuple) and policy:
        return name_of(policy[0])
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)
