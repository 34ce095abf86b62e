"""Running the benchmark and writing its files."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cocomp_base import checks
from cocomp_base.files import check_outputs, write_atomic
from cocomp_base.progress import log
from cocomp_base.threads import thread_count
from cocomp_bench import _output
from cocomp_bench._evaluation import compare
from cocomp_bench.benchmark import _figures, _lineup, _report, _studies, _suite, _tables
from cocomp_bench.benchmark._lineup import OPTIMUM
from cocomp_bench.benchmark._shortfall import Bracket
from cocomp_bench.benchmark._worst import worst_episodes
from cocomp_env._internal import BaseScenario, EnvContext, SystemModel


def run_benchmark(
    out: str | os.PathLike[str],
    policies: Iterable[str | os.PathLike[str]] | Mapping[str, Any] = (),
    *,
    scenarios: Mapping[str, Any] | None = None,
    suite: str | None = None,
    episodes: int | None = None,
    full: bool = False,
    transfer: bool = False,
    unpickle: bool = False,
    threads: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """``cocomp benchmark``: write the tables and the report to a folder, and return ``benchmark.json``.

    ``policies`` are the user's own: folders and plug-ins, or a dict from names to whatever
    :func:`evaluate` takes. The ``suite`` is ``"link"``, the default, or ``"network"``; ``scenarios``, by
    title, replace its three. They may be environments, behind whose wrappers the user's policies play.
    """
    out, threads = Path(out), thread_count(threads)
    setups = {title: EnvContext(env) for title, env in (scenarios or {}).items()}
    if others := [title for title, setup in setups.items() if setup.split not in (None, "test")]:
        raise ValueError(f"the benchmark plays the test split, and {others[0]} has another; leave that out")
    scenarios = {title: setup.model.scenario for title, setup in setups.items()}
    chosen = (
        _suite.suite_of(next(iter(scenarios.values()))) if scenarios and not suite else _suite.named(suite)
    )
    episodes = checks.integer("episodes", chosen.episodes if episodes is None else episodes, 2, 10**15)
    standard = {env_id: BaseScenario.named(env_id) for env_id in chosen.env_ids}
    scenarios = dict(scenarios or standard)
    for title, scenario in scenarios.items():
        SystemModel.of(scenario).check("test")
        if (other := _suite.suite_of(scenario)) != chosen:
            raise ValueError(f"{title} is no {chosen.name} scenario; play it in the suite {other.name}")
    check_outputs(out, overwrite=overwrite, folders=True)
    setups = setups or {title: EnvContext(scenario) for title, scenario in scenarios.items()}
    own = _lineup.own_players(
        _lineup.named(policies), setups, transfer=transfer, unpickle=unpickle, threads=threads
    )
    out.mkdir(parents=True, exist_ok=True)

    sections = [
        _play(title, scenario, *own[title], episodes, full, threads) for title, scenario in scenarios.items()
    ]
    results = {
        "format_version": _output.FORMAT_VERSION,
        "suite": chosen.name,
        "suite_version": _suite.VERSION,
        "standard": episodes == chosen.episodes and all(standard.get(k) == v for k, v in scenarios.items()),
        "seed": _suite.SEED,
        "episodes": episodes,
        "study_episodes": min(episodes, chosen.study_episodes),
        "full": full,
        "versions": _output.versions(),
        "scenarios": [section.results for section in sections],
    }
    log.info("Writing the report ...")
    _write(out, results, sections)
    return results


def _play(
    title: str,
    scenario: BaseScenario,
    own: dict[str, Any],
    notes: list[str],
    episodes: int,
    full: bool,
    threads: int,
) -> _report.Section:
    log.info("%s", title)
    players, absences = _lineup.built_in_players(scenario, threads)
    notes = absences + notes
    players = {name: player for name, player in players.items() if name not in own}
    scores = compare(
        own | players,
        scenario,
        episodes=episodes,
        seed=_suite.SEED,
        split="test",
        transfer=True,
        threads=threads,
    )
    optimum = next((score for score in scores if score.policy == OPTIMUM), None)
    doubt = _lineup.doubt(players[OPTIMUM], optimum, scores) if optimum else None
    if doubt:
        notes.append(f"The price of causality has not converged, and may be well below this: {doubt}.")
    converged = {"causality_converged": not doubt if optimum else None}
    bracket = Bracket(scores, threads)
    studies = _studies.Studies(scenario, list(players), episodes, full, threads)
    rows = studies.measure(own)
    best = "ppo-regret" if "ppo-regret" in players else "mpc"
    drawn = own | {best: players[best]}
    results = {
        "env": title,
        "scenario": scenario.to_dict(),
        "instances_fingerprint": _suite.fingerprint(scenario),
        "predicted_causal_cost_j": players[OPTIMUM].predicted_cost_j if optimum else None,
        "policies": [
            _lineup.split_cost(score, optimum) | converged | bracket.distances(score) for score in scores
        ],
        **bracket.summary(),
        "studies": rows,
        "study_causality_j": float(optimum.regret_j[: studies.episodes].mean()) if optimum else None,
        "causality_parts": studies.causality_parts(optimum),
        "notes": notes + bracket.notes + studies.notes,
        "worst": [],
    }
    worst = [worst_episodes(score, drawn[score.policy]) for score in scores if score.policy in drawn]
    return _report.Section(results, scores, worst)


def _write(out: Path, results: dict[str, Any], sections: list[_report.Section]) -> None:
    for number, section in enumerate(sections, 1):
        for place, episodes in enumerate(section.worst, 1):
            for episode in episodes:
                episode.file = f"worst/scenario{number}-policy{place}-episode{episode.index}.json"
                episode.instance.save(out / episode.file)
                section.results["worst"].append(
                    {
                        "policy": episode.policy,
                        "episode": episode.index,
                        "regret_j": episode.regret_j,
                        "file": episode.file,
                    }
                )
    _output.write_json(out / "benchmark.json", results)
    _output.write_csv(out / "benchmark.csv", _tables.columns(results, "policies"))
    if any(section.results["studies"] for section in sections):
        _output.write_csv(out / "studies.csv", _tables.columns(results, "studies"))
    write_atomic(out / "table.md", _tables.markdown(results))
    write_atomic(out / "table.tex", _tables.latex(results))
    origin = {key: value for key, value in results.items() if key != "scenarios"}
    origin["scenarios"] = [section.results["scenario"] for section in sections]
    _output.save_figure(_figures.cost_splits(results["scenarios"]), out / "costs.png", origin)
    _output.save_figure(_figures.shortfalls(results["scenarios"]), out / "shortfalls.png", origin)
    write_atomic(out / "report.html", _report.html(results, sections, out))
