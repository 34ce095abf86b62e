"""``cocomp evaluate``: policies against the oracle, on the same unseen instances."""

from pathlib import Path
from typing import Annotated

import typer

from cocomp_base.errors import InputError
from cocomp_bench.cli import _options as options


def evaluate(
    policies: Annotated[
        list[str],
        typer.Argument(
            metavar="POLICY...",
            help="Folders of trained agents; your own, as file.py:name, module:name or model.zip; built-in "
            "ones such as random, all-local, all-offload, mpc, forecast-mpc, causal-optimal, ppo-regret "
            "and pathwise; or non-causal designs such as oracle and paper.",
        ),
    ],
    env: options.EnvId = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            help="The number of instances that every policy runs on.",
            show_default="20,000; 200 for your model; all given",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Chooses the instances. Training never uses them, whatever its seed.")
    ] = 0,
    split: Annotated[
        str | None, typer.Option(help="test, or validation for tuning.", show_default="test")
    ] = None,
    instances: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="Run these instances in place of drawn ones: a .json file, a folder of them, or a pattern "
            "such as data/*.json. May be repeated.",
        ),
    ] = None,
    tasks: Annotated[bool, typer.Option("--tasks", help="Also measure each task's latency.")] = False,
    task_deadline: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="--tasks, with the time after which one is late.", show_default="20 ms"
        ),
    ] = None,
    transfer: options.Transfer = False,
    unpickle: options.Unpickle = False,
    csv: Annotated[Path | None, typer.Option(help="Write a row for each policy and episode.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the regrets, as .png, .pdf or .svg.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="The table's columns, such as cost,parts.")
    ] = None,
    by_user: Annotated[bool, typer.Option("--by-user", help="Also show each user of a network.")] = False,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the regret of policies against the oracle, and each one's paired difference from the first."""
    from cocomp_base.files import check_outputs
    from cocomp_bench import _output, compare
    from cocomp_bench._evaluation import default_env
    from cocomp_bench._score_table import SCREEN, difference_table, score_table
    from cocomp_env._internal import SystemModel, build_scenario

    if instances:  # the shell turns a pattern into one value and further arguments
        files = [name for name in policies if name.endswith(".json") and Path(name).name != "agent.json"]
        instances, policies = instances + files, [name for name in policies if name not in files]
    if not policies:
        raise InputError("name at least one policy, such as mpc")
    if as_json and (columns is not None or by_user):
        raise InputError("--json holds every metric and no table; leave out --columns and --by-user")
    notes = None if csv is None else Path(f"{csv}.json")
    check_outputs(csv, notes, plot, overwrite=overwrite)
    if plot is not None:
        _output.figure_format(plot)
    with _output.stdout_to_stderr(as_json):
        if (chosen := options.chosen_settings(env, scenario_file, settings, trace)) or scenario_file:
            env_id, scenario = build_scenario(chosen)
        else:
            model = SystemModel.of(default_env(policies, transfer))
            env_id, scenario = model.settings["env"], model.scenario
        scores = compare(
            policies,
            scenario,
            episodes=episodes,
            seed=seed,
            split=split,
            instances=instances or None,
            tasks=tasks if task_deadline is None else task_deadline,
            transfer=transfer,
            unpickle=unpickle,
            threads=threads,
        )
    origin = _output.provenance(env_id, scenario, seed) | {"split": scores[0].split}
    source = f"{scores[0].split} episodes, seed {seed}"
    if instances:
        origin, source = origin | {"split": None, "instances": instances}, "given instances"
    summaries = [summary | origin for summary in scores.summaries()]
    if csv is not None and notes is not None:
        _output.write_csv(csv, *(score.episode_columns() for score in scores))
        _output.write_json(notes, summaries)
    if plot is not None:
        from cocomp_bench._charts import regret_overview

        _output.save_figure(regret_overview(scores), plot, origin)
    if as_json:
        print(_output.as_json(summaries), end="")
        return
    title = f"{env_id}, {scores[0].episodes:,} {source}"
    try:
        tables = [score_table(summaries, title, SCREEN if columns is None else columns)]
        tables += [difference_table(summaries)] if len(scores) > 1 else []
        tables += [scores.by_user()] if by_user else []
    except InputError:  # a mistake in these options must not cost the results
        score_table(summaries, title).print()
        raise
    for table in tables:
        table.print(end="\n" if table is tables[-1] else "\n\n")
