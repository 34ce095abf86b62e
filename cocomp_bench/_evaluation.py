"""Scoring policies against the oracle, on the same unseen instances."""

import dataclasses
import os
import shlex
from collections.abc import Iterable, Mapping
from contextlib import nullcontext

from agents._internal import (
    Sample,
    is_built_in,
    resolve_policy,
    trained_on,
)
from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.plugins import Plugin, wrap_user_errors
from cocomp_base.progress import log, long_task, quietly
from cocomp_base.threads import thread_count
from cocomp_bench._comparison import Comparison
from cocomp_bench._instances import GivenInstances, read_instances
from cocomp_bench._latency import check_tasks_fit, task_deadline_s
from cocomp_bench._running import score_all
from cocomp_bench._score import Score
from cocomp_env._internal import (
    DEFAULT_ID,
    BaseScenario,
    EnvContext,
    SystemModel,
    check_same_episodes,
)

# Roughly the oracle's time for one unit of an instance's size.
_EPOCH_S = 3e-7


def evaluate(
    policy: object,
    env: object = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    split: str | None = None,
    instances: GivenInstances | None = None,
    tasks: bool | float | str = False,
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
    env : str, Scenario, NetworkScenario, Model or environment, optional
        The problem. The default is ``"CoComp/OneShot-v0"``, or the scenario of a policy that needs another.
    episodes : int, optional
        The number of episodes. The default is 20,000, or 200 for a `Model`, or all of ``instances``.
    seed : int
        Chooses the instances. It also seeds the ``random`` policy and the noise of forecasts.
    split : {"test", "validation", "train"}, optional
        The default is the split that ``env`` was given, or else "test". Tune on "validation".
    instances : list, batch or path, optional
        Instances to run in place of drawn ones: `Instance` or `Network` objects, a batch of them, or their
        files. A path may be a folder of ``.json`` files or a pattern such as ``"data/*.json"``. For a
        `Model`, an instance is a dict of inputs, and its file is that dict as JSON.
    tasks : bool, float or str
        Whether to measure each task's latency, which takes time and memory. The summary's ``late_share`` is
        for a deadline of 20 ms. In place of True, give another in seconds or as text such as ``"50 ms"``.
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
        tasks=tasks,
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
    tasks: bool | float | str = False,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
) -> Comparison:
    """Score several policies on the same instances.

    Parameters
    ----------
    policies : list or dict
        Policies in any form that `evaluate` takes. The keys of a dict name them.
    env, episodes, seed, split, instances, tasks, transfer, unpickle, threads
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
        count = checks.integer(
            "episodes", model.default_episodes if episodes is None else episodes, 2, 10**15
        )
    else:
        model = model.with_instances(given := read_instances(instances, model, episodes))
        count = len(given)
    check_results_fit(count, len(named), len(model.user_views))
    if deadline_s := task_deadline_s(tasks):
        check_tasks_fit(model, count, len(named))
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
        scores = score_all(resolved, Sample(model, split, seed, count, task_deadline_s=deadline_s), threads)
    return Comparison(
        dataclasses.replace(score, _run_caveats=tuple(dict.fromkeys(score._run_caveats + skipped * skips[i])))
        for i, score in enumerate(scores)
    )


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
