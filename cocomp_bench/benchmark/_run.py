"""Running the benchmark and writing its files."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agents import CausalOptimum
from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_base.files import check_outputs, versions, write_atomic
from cocomp_base.progress import log, long_task
from cocomp_base.threads import thread_count
from cocomp_bench import _output
from cocomp_bench._evaluation import compare
from cocomp_bench._score import Score
from cocomp_bench._table import to_latex
from cocomp_bench.benchmark import _policies, _shortfall, _studies, _suite, _tables
from cocomp_bench.benchmark._suite import OPTIMUM, SEED, Suite
from cocomp_bench.benchmark._worst_episodes import Episode, worst_episodes
from cocomp_env._internal import BaseScenario, EnvContext, check_same_episodes


class Section(NamedTuple):
    """One scenario's part of ``benchmark.json``, and what its figures are drawn from."""

    results: dict[str, Any]
    scores: list[Score]
    worst: list[list[Episode]]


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
    out, threads = Path(out), thread_count(threads)
    contexts = {title: EnvContext(env) for title, env in (scenarios or {}).items()}
    if contexts and not suite:
        suite = _suite.suite_of(next(iter(contexts.values())).model.scenario).name
    chosen = _suite.named(suite, suite_version)
    episodes = checks.integer("episodes", chosen.episodes if episodes is None else episodes, 2, 10**15)
    contexts = contexts or {env_id: EnvContext(env_id) for env_id in chosen.env_ids}
    for title, context in contexts.items():
        _check(title, context, chosen)
    check_outputs(out, overwrite=overwrite, folders=True)
    titled = {title: context.model.scenario for title, context in contexts.items()}
    standard = all(title in chosen.env_ids and BaseScenario.named(title) == titled[title] for title in titled)

    expected_s = _expected_s(chosen, titled.values(), episodes, full) / threads
    with long_task(
        "The benchmark, if nothing is cached", expected_s, shorten="fewer --episodes, or one --env"
    ):
        users = _policies.select_users(_policies.by_name(policies), contexts, transfer, unpickle, threads)
        out.mkdir(parents=True, exist_ok=True)
        sections = [
            _run_scenario(chosen, number, title, titled[title], users[title], episodes, full, threads)
            for number, title in enumerate(titled, 1)
        ]
    results = {
        "format_version": _output.FORMAT_VERSION,
        "suite": chosen.name,
        "suite_version": chosen.version,
        "standard": standard and episodes == chosen.episodes,
        "seed": SEED,
        "episodes": episodes,
        "study_episodes": min(episodes, chosen.study_episodes),
        "full": full,
        "versions": versions(),
        "scenarios": [section.results for section in sections],
    }
    log.info("Writing the report ...")
    _write(out, chosen, results, sections)
    return results


def _check(title: str, context: EnvContext, suite: Suite) -> None:
    if context.split not in (None, "test"):
        raise InputError(f"the benchmark uses the test split, and {title} has another; leave that out")
    context.model.check("test")
    check_same_episodes(context, "test")
    if (other := _suite.suite_of(context.model.scenario).name) != suite.name:
        raise InputError(f"{title} is no {suite.name} scenario; run it in the suite {other}")


def _expected_s(suite: Suite, scenarios: Collection[BaseScenario], episodes: int, full: bool) -> float:
    """Roughly the processor time of a first run. The main episodes and the studies take about half each."""
    share = (episodes / suite.episodes + min(episodes / suite.study_episodes, 1.0)) / 2
    fixed_s = suite.setup_s * (1 + 4 * (full and OPTIMUM in suite.policies))
    fixed_s += 0 if _studies.why_no_retraining(suite, episodes, full) else suite.retraining_s
    return sum(fixed_s + suite.run_s * share * _suite.relative_work(each, suite) for each in scenarios)


def _run_scenario(
    suite: Suite,
    number: int,
    title: str,
    scenario: BaseScenario,
    users: _policies.Selection,
    episodes: int,
    full: bool,
    threads: int,
) -> Section:
    log.info("%s", title)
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
        worst_episodes(score, policies[score.policy], f"scenario{number}-policy{place}")
        for place, score in enumerate(drawn, 1)
    ]
    return Section(results, scores, worst)


def _write(out: Path, suite: Suite, results: dict[str, Any], sections: list[Section]) -> None:
    # Imported here, so that `import cocomp` does not load Matplotlib.
    from cocomp_bench._charts import regret_overview
    from cocomp_bench._plot import styles_for
    from cocomp_bench.benchmark import _figures
    from cocomp_bench.benchmark._report import write_report

    for section in sections:
        section.results["worst"] = [episode.save(out) for episodes in section.worst for episode in episodes]
    _output.write_json(out / "benchmark.json", results)
    for name, part in (("benchmark.csv", "policies"), ("studies.csv", "studies")):
        if rows := _tables.csv_rows(results, part):
            _output.write_rows(out / name, rows)
    metrics, origin = _tables.metrics_for(results["scenarios"]), _tables.origin(results)
    rows = (row for part in ("policies", "studies") for each in results["scenarios"] for row in each[part])
    styles = styles_for(row["policy"] for row in rows)
    pairs = [_tables.tables(section, metrics) for section in results["scenarios"]]
    tables = [table for pair in pairs for table in pair]
    write_atomic(out / "table.md", "\n".join([*(table.to_markdown() for table in tables), origin, ""]))
    write_atomic(out / "table.tex", f"% {origin}\n" + to_latex(tables))
    metadata = results | {"scenarios": [section.results["scenario"] for section in sections]}
    _output.save_figure(_figures.cost_splits(results["scenarios"], metrics), out / "costs.png", metadata)
    _output.save_figure(
        _figures.shortfalls(results["scenarios"], metrics, styles), out / "shortfalls.png", metadata
    )
    write_report(
        out,
        "report.html",
        results=results,
        suite=suite,
        sections=sections,
        tables=pairs,
        metrics=metrics,
        styles=styles,
        origin=origin,
        figures=_figures,
        regret_overview=regret_overview,
    )
