"""Running the benchmark and writing its files."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from agents import POLICIES, CausalOptimum
from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.files import check_outputs
from cocomp_base.progress import log, long_task
from cocomp_base.threads import thread_count
from cocomp_bench._evaluation import compare
from cocomp_bench._formatting import Record
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _devices, _policies, _shortfall, _studies, _suite
from cocomp_bench.benchmark._suite import OPTIMUM, SEED, Suite
from cocomp_bench.benchmark._worst_episodes import Episode, worst_episodes
from cocomp_env import Scenario, forecasts
from cocomp_env._internal import BaseScenario, EnvContext, check_same_episodes

T = TypeVar("T")
_SHORTEN = "fewer --episodes, one --env or log, or a lower trace_samples"


def run_benchmark(
    out: str | os.PathLike[str],
    policies: _policies.UserPolicies = (),
    *,
    scenarios: Mapping[str, object] | None = None,
    suite: str | None = None,
    suite_version: int | None = None,
    episodes: int | None = None,
    full: bool = False,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Score every built-in policy and yours on a fixed suite, and write tables and a report.

    This is ``cocomp benchmark``. A standard run takes minutes.

    Parameters
    ----------
    out : path
        The folder to write to.
    policies : list or dict, optional
        Your policies: agents' folders and ``"file.py:name"``, or a dict from names to anything that
        `evaluate` takes. Each runs on the scenarios that it supports.
    scenarios : dict, optional
        Ids, scenarios or environments by title, in place of the suite's. Your policies run behind an
        environment's wrappers.
    suite : {"link", "network"}, optional
        By default, the suite of the given scenarios, or else ``"link"``.
    suite_version : int, optional
        By default, the latest.
    episodes : int, optional
        The episodes of each scenario: by default 50,000 on the link and 10,000 on networks.
    full : bool, optional
        Add the causal optimum to the link's studies, or train an agent for each point of a network's.
    transfer : bool, optional
        Allow agents that were trained on other constants.
    unpickle : bool, optional
        Allow Stable-Baselines3's ``.zip`` files, which can run code when opened.
    threads : int, optional
        By default, all cores. The results do not depend on it.
    overwrite : bool, optional
        Allow a folder that is not empty.

    Returns
    -------
    dict
        The contents of ``benchmark.json``, in SI units.

    Raises
    ------
    ValueError
        If a scenario is not of the suite's model, or one of your policies supports no scenario.
    FileExistsError
        If the folder is not empty and ``overwrite`` is false.

    Examples
    --------
    >>> import cocomp
    >>> results = cocomp.run_benchmark("results/mine", ["runs/ppo"])  # doctest: +SKIP
    """
    from cocomp_bench.benchmark import _report  # here, so that `import cocomp` does not load Matplotlib

    contexts = {title: EnvContext(env) for title, env in (scenarios or {}).items()}
    if contexts and not suite:
        suite = _suite.suite_of(next(iter(contexts.values())).model.scenario).name
    chosen = _suite.named(suite, suite_version)
    episodes = checks.integer("episodes", chosen.episodes if episodes is None else episodes, 2, 10**15)
    contexts = contexts or {env_id: EnvContext(env_id) for env_id in chosen.env_ids}
    expected_s = sum(_expected_s(title, contexts[title], chosen, episodes, full) for title in contexts)
    measure = partial(_run_scenario, chosen, list(contexts), episodes, full)
    sections = _run(out, contexts, policies, measure, expected_s, transfer, unpickle, threads, overwrite)
    standard = episodes == chosen.episodes and all(
        title in chosen.env_ids and BaseScenario.named(title) == context.model.scenario
        for title, context in contexts.items()
    )
    results = {
        "suite_version": chosen.version,
        "standard": standard,
        "study_episodes": min(episodes, chosen.study_episodes),
        "full": full,
    }
    return _report.write_benchmark(Path(out), chosen, episodes, results, sections)


def benchmark_devices(
    out: str | os.PathLike[str],
    devices: Iterable[str | os.PathLike[str]] | Mapping[str, object],
    policies: _policies.UserPolicies = (),
    *,
    forecasters: Iterable[str] | Mapping[str, object] = (),
    episodes: int | None = None,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Measure how well CPU logs can be predicted and what that saves, and write a report.

    This is ``cocomp benchmark --suite devices``.

    Parameters
    ----------
    out : path
        The folder to write to.
    devices : list or dict
        The paths of logs, or a dict from titles to scenarios of ``CoComp/Device-v0``.
    policies : list or dict, optional
        Your policies, as for `run_benchmark`.
    forecasters : list or dict, optional
        Your forecasters: ``"file.py:name"``, or a dict from names to objects with ``fit`` and ``predict``.
    episodes : int, optional
        The test episodes of each log; 4,000 by default.
    transfer, unpickle, threads, overwrite : optional
        As for `run_benchmark`.

    Returns
    -------
    dict
        The contents of ``devices.json``, in SI units.

    Raises
    ------
    ValueError
        If a log is too short for an episode in each split, or is named twice.
    FileExistsError
        If the folder is not empty and ``overwrite`` is false.

    Examples
    --------
    >>> import cocomp
    >>> results = cocomp.benchmark_devices("results/devices", ["phone.csv", "pi.csv"])  # doctest: +SKIP
    """
    from cocomp_bench.benchmark import _report

    episodes = checks.integer("episodes", _devices.EPISODES if episodes is None else episodes, 2, 10**15)
    if isinstance(devices, str | os.PathLike) or isinstance(forecasters, str):
        raise InputTypeError("devices and forecasters are each a list or a dict, even of one")
    if not isinstance(devices, Mapping):
        paths = _devices.titled(devices)
        devices = {title: Scenario.named(_devices.ENV_ID, trace=path) for title, path in paths.items()}
    if not (contexts := {str(title): EnvContext(env) for title, env in devices.items()}):
        raise InputError("devices is empty; name at least one log")
    expected_s = sum(_devices.expected_s(title, contexts[title].model, episodes) for title in contexts)
    own = dict(forecasters) if isinstance(forecasters, Mapping) else {name: name for name in forecasters}
    policies, measure = _policies.by_name(policies), partial(_devices.measure, own, episodes)
    if twice := (own.keys() & forecasts.FORECASTERS) | (policies.keys() & POLICIES):
        raise InputError(f"{min(twice)} is built in; name only your own, and a folder as ./{min(twice)}")
    sections = _run(out, contexts, policies, measure, expected_s, transfer, unpickle, threads, overwrite)
    logs = [context.model.trace_splits.logs[0] for context in contexts.values()]
    return _report.write_devices(Path(out), episodes, sections, logs)


def _run(
    out: str | os.PathLike[str],
    contexts: Mapping[str, EnvContext],
    policies: _policies.UserPolicies,
    measure: Callable[[str, Any, _policies.Selection, int], T],
    expected_s: float,
    transfer: bool,
    unpickle: bool,
    threads: int | None,
    overwrite: bool,
) -> list[T]:
    """Measure each scenario of any suite, with those of the user's policies that support it."""
    threads, sections = thread_count(threads), []
    for context in contexts.values():
        check_same_episodes(context, "test")
    check_outputs(Path(out), overwrite=overwrite, folders=True)
    with long_task("The benchmark, if nothing is cached", expected_s / threads, shorten=_SHORTEN):
        users = _policies.select_users(
            _policies.by_name(policies), contexts, transfer=transfer, unpickle=unpickle, threads=threads
        )
        for title, context in contexts.items():
            log.info("%s", title)
            sections.append(measure(title, context.model.scenario, users[title], threads))
    log.info("Writing the report ...")
    return sections


def _expected_s(title: str, context: EnvContext, suite: Suite, episodes: int, full: bool) -> float:
    """Check that a scenario suits the suite, and estimate the processor time of its first run."""
    if context.split not in (None, "test"):
        raise InputError(f"the benchmark uses the test split, and {title} has another; leave that out")
    context.model.check("test")
    if (other := _suite.suite_of(context.model.scenario).name) != suite.name:
        raise InputError(f"{title} is no {suite.name} scenario; run it in the suite {other}")
    # The main episodes and the studies take about half each.
    share = (episodes / suite.episodes + min(episodes / suite.study_episodes, 1.0)) / 2
    fixed_s = suite.setup_s * (1 + 4 * (full and OPTIMUM in suite.policies))
    fixed_s += 0 if _studies.why_no_retraining(suite, episodes, full) else suite.retraining_s
    return fixed_s + suite.run_s * share * _suite.relative_work(context.model.scenario, suite)


def _run_scenario(
    suite: Suite,
    titles: list[str],
    episodes: int,
    full: bool,
    title: str,
    scenario: BaseScenario,
    users: _policies.Selection,
    threads: int,
) -> tuple[Record, list[Score], list[list[Episode]]]:
    """One scenario's part of ``benchmark.json``, and the scores and episodes that its figures show."""
    selection = _policies.select_built_in(suite, scenario, threads)
    notes = selection.notes + users.notes
    built_in = {name: policy for name, policy in selection.policies.items() if name not in users.policies}
    policies = users.policies | built_in
    scores = compare(
        policies, scenario, episodes=episodes, seed=SEED, split="test", transfer=True, threads=threads
    )
    optimum, converged, predicted_j = None, None, None
    if isinstance(tables := built_in.get(OPTIMUM), CausalOptimum):
        optimum, predicted_j = scores[list(policies).index(OPTIMUM)], tables.predicted_cost_j
        doubt = _shortfall.why_unconverged(optimum, scores) or tables.doubt
        if not (converged := not doubt):
            notes.append(f"The price of causality has not converged, and may be well below this: {doubt}.")
    bounds = _shortfall.ShortfallBounds(suite, scores, threads)
    studies = _studies.Studies(suite, scenario, built_in, episodes, full, threads)
    shown = [name for name in ("ppo-regret", "ppo-shared", "mpc") if name in built_in][:1]
    drawn = [score for score in scores if score.policy in (*users.policies, *shown)]
    results = {
        "env": title,
        "scenario": scenario.to_dict(),
        "instances_fingerprint": _suite.fingerprint(scenario),
        "predicted_causal_cost_j": predicted_j,
        "policies": [
            {
                **score.summary(),
                **_shortfall.split_regret(score, optimum),
                "causality_converged": converged,
                **bounds.distances(score),
            }
            for score in scores
        ],
        **bounds.summary(),
        "studies": studies.measure(users.policies),
        "study_causality_j": float(optimum.regret_j[: studies.episodes].mean()) if optimum else None,
        "causality_parts": studies.causality_parts(optimum),
        "notes": notes + bounds.notes + studies.notes,
    }
    worst = [
        worst_episodes(score, policies[score.policy], f"scenario{titles.index(title) + 1}-policy{place}")
        for place, score in enumerate(drawn, 1)
    ]
    return results, scores, worst
