"""``cocomp benchmark``: every policy on the fixed suite."""

from pathlib import Path
from typing import Annotated

import typer

from cocomp_bench.cli import _devices
from cocomp_bench.cli import _options as options


def benchmark(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[POLICY]...", help="Your own, to add: folders, file.py:name, module:name or model.zip."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("results/benchmark"),
    suite: Annotated[str | None, typer.Option(help="link, network or devices.", show_default="link")] = None,
    env: Annotated[
        str | None, typer.Option(help="Play this id alone.", show_default="the suite's three")
    ] = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            help="Instances of each scenario.", show_default="50,000; networks 10,000; devices 4,000"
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
        typer.Option(metavar="FILE.py:NAME", help="For devices: your own forecaster, to add."),
    ] = None,
    transfer: options.Transfer = False,
    unpickle: options.Unpickle = False,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Split every policy's cost into oracle, price of causality and shortfall, and write a report.

    With several --trace, or --suite devices, the report is on predicting each of those logs.
    """
    from cocomp_bench import _output, run_benchmark
    from cocomp_bench.benchmark import _suite, _tables
    from cocomp_bench.cli._scores import print_scores
    from cocomp_env._internal import build_scenario

    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    if _devices.are_meant(suite, chosen):
        if full:
            raise ValueError("--full adds the causal optimum, and a log has none; leave it out")
        shared = {"episodes": episodes, "transfer": transfer, "unpickle": unpickle, "threads": threads}
        _devices.report(
            out, chosen, policies or [], as_json, forecasters=forecaster or [], overwrite=overwrite, **shared
        )
        return
    if forecaster:
        raise ValueError("--forecaster has no effect outside the report on devices; add --suite devices")
    single = scenario_file is not None or "env" in chosen or ("trace" in chosen and suite != "network")
    each = [chosen] if single else [chosen | {"env": env_id} for env_id in _suite.named(suite).env_ids]
    try:
        scenarios = dict(map(build_scenario, each))
    except ValueError as error:
        if single:
            raise
        raise ValueError(f"{error}. --set changes all three scenarios, unless --env picks one") from None
    with _output.stdout_aside(as_json):
        results = run_benchmark(
            out,
            policies or [],
            scenarios=scenarios,
            suite=suite,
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
    for section in results["scenarios"]:
        print_scores(section["policies"], f"{section['env']}, {results['episodes']:,} test episodes")
        print(*_tables.bracket(section), *_tables.causality_parts(section), *section["notes"], "", sep="\n")
    print(f"Open {out / 'report.html'}. The tables are beside it.")
    if "trace" in chosen and results["suite"] == "link":
        print("No policy here predicts the log. For those that do, add --suite devices.")
