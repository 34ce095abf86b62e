"""``cocomp benchmark``: every policy on the fixed suite."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cocomp_base.errors import InputError
from cocomp_bench.cli import _devices
from cocomp_bench.cli import _options as options


def benchmark(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[POLICY]...",
            help="Your policies, to add: folders, file.py:name, module:name or model.zip.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("results/benchmark"),
    suite: Annotated[str | None, typer.Option(help="link, network or devices.", show_default="link")] = None,
    suite_version: Annotated[
        int | None, typer.Option(help="Run an earlier version of the suite.", show_default="the latest")
    ] = None,
    env: Annotated[
        str | None, typer.Option(help="Run this id alone.", show_default="all the suite's")
    ] = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            help="Episodes of each scenario.", show_default="50,000; networks 10,000; devices 4,000"
        ),
    ] = None,
    full: Annotated[
        bool,
        typer.Option(
            "--full", help="Add the causal optimum, or on networks new agents, to the studies; slow."
        ),
    ] = False,
    forecaster: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:NAME", help="For devices: your forecaster, to add."),
    ] = None,
    transfer: options.Transfer = False,
    unpickle: options.Unpickle = False,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score every built-in policy and yours on a fixed suite, and write tables and an HTML report.

    With several --trace, or --suite devices, the report is on predicting each of those logs.
    """
    from cocomp_bench import _output, run_benchmark
    from cocomp_bench._score_table import score_table
    from cocomp_bench.benchmark import _suite, _tables
    from cocomp_env._internal import build_scenario

    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    if _devices.wants_device_suite(suite, chosen):
        if full:
            raise InputError("--full adds the causal optimum, and a log has none; leave it out")
        if suite_version is not None:
            raise InputError(
                "the suite devices runs your logs, and has no versions; leave out --suite-version"
            )
        shared = {"episodes": episodes, "transfer": transfer, "unpickle": unpickle, "threads": threads}
        _devices.report(
            out, chosen, policies or [], as_json, forecasters=forecaster or [], overwrite=overwrite, **shared
        )
        return
    if forecaster:
        raise InputError("--forecaster has no effect outside the report on devices; add --suite devices")
    single = scenario_file is not None or "env" in chosen or ("trace" in chosen and suite != "network")
    each = (
        [chosen]
        if single
        else [chosen | {"env": env_id} for env_id in _suite.named(suite, suite_version).env_ids]
    )
    try:
        scenarios = dict(map(build_scenario, each))
    except InputError as error:
        if single:
            raise
        raise InputError(
            f"{error}. --set changes every scenario of the suite, unless --env picks one"
        ) from None
    with _output.stdout_to_stderr(as_json):
        results = run_benchmark(
            out,
            policies or [],
            scenarios=scenarios,
            suite=suite,
            suite_version=suite_version,
            episodes=episodes,
            full=full,
            transfer=transfer,
            unpickle=unpickle,
            threads=threads,
            overwrite=overwrite,
        )
    if as_json:
        print(_output.as_json(results), end="")
        return
    metrics = _tables.metrics_for(results["scenarios"])
    for section in results["scenarios"]:
        title = f"{section['env']}, {results['episodes']:,} test episodes"
        table = score_table(_tables.rows_of(section), title, metrics=metrics)
        replace(table, notes=[*table.notes, *_tables.notes(section, metrics["cost"].unit)]).print()
        print()
    print(f"Open {out / 'report.html'}. The tables are beside it.")
    if "trace" in chosen and results["suite"] == "link":
        print("No policy here predicts the log. For those that do, add --suite devices.")
