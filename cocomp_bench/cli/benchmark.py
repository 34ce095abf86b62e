"""``cocomp benchmark``: every policy on the fixed suite."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from cocomp_base.errors import InputError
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
    from cocomp_base import checks
    from cocomp_bench import _output
    from cocomp_bench.benchmark import _devices, _run, _tables
    from cocomp_env._internal import build_scenario

    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    given = chosen.get("trace")
    logs = given if isinstance(given, list) and all(isinstance(path, str) for path in given) else []
    if suite is not None:
        checks.choice("suite", suite, ("link", "network", "devices"))
    elif str(chosen["env"]).endswith("Device-v0") if "env" in chosen else logs:
        suite = "devices"
    if suite == "devices":
        if full:
            raise InputError("--full adds the causal optimum, and a log has none; leave it out")
        if suite_version is not None:
            raise InputError("the suite devices has no versions; leave out --suite-version")
        chosen = {"env": _devices.ENV_ID} | chosen
        paths = _devices.titled([given] if isinstance(given, str) else logs)
        each = {title: chosen | {"trace": path} for title, path in paths.items()} or {_devices.ENV_ID: chosen}
        devices = {title: build_scenario(keys)[1] for title, keys in each.items()}
        run: Any = partial(_run.benchmark_devices, devices=devices, forecasters=forecaster or [])
    elif forecaster:
        raise InputError("--forecaster has no effect outside the report on devices; add --suite devices")
    else:
        single = scenario_file is not None or "env" in chosen or ("trace" in chosen and suite != "network")
        scenarios = dict([build_scenario(chosen)]) if single else _whole_suite(chosen, suite, suite_version)
        run = partial(
            _run.run_benchmark, scenarios=scenarios, suite=suite, suite_version=suite_version, full=full
        )
    with _output.stdout_to_stderr(as_json):
        shared = {"transfer": transfer, "unpickle": unpickle, "threads": threads, "overwrite": overwrite}
        results = run(out, policies=policies or [], episodes=episodes, **shared)
    if as_json:
        print(_output.as_json(results), end="")
        return
    for table in [_devices.overview(results)] if suite == "devices" else _tables.for_terminal(results):
        table.print(end="\n\n")
    print(f"Open {out / 'report.html'}. The tables are beside it.")
    if "trace" in chosen and results["suite"] == "link":
        print("No policy here predicts the log. For those that do, add --suite devices.")


def _whole_suite(chosen: dict[str, object], suite: str | None, version: int | None) -> dict[str, Any]:
    from cocomp_bench.benchmark import _suite
    from cocomp_env._internal import build_scenario

    env_ids = _suite.named(suite, version).env_ids
    try:
        return dict(build_scenario(chosen | {"env": env_id}) for env_id in env_ids)
    except InputError as error:
        raise InputError(
            f"{error}. --set changes every scenario of the suite, unless --env picks one"
        ) from None
