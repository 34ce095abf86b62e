"""``cocomp sweep``: scenarios × policies × seeds, on this machine or on a Dask cluster."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cocomp_base.errors import InputError
from cocomp_bench.cli import _options as options

if TYPE_CHECKING:
    from cocomp_bench.sweep._cell import Record


def sweep(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A TOML file of scenarios, policies and seeds, or a sweep's folder."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The sweep's folder; its finished cells are reused.", show_default="results/FILE"),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Local processes to use.", show_default="all cores")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    env: options.EnvId = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    transfer: options.Transfer = False,
    unpickle: options.Unpickle = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a report of other cells, or of another version.")
    ] = False,
    rerun: Annotated[
        bool, typer.Option("--rerun", help="Compute the cells that run your code again, even if stored.")
    ] = False,
    columns: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="The tables' columns, such as cost,parts.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run a grid of scenarios, policies and seeds, training included, and draw its figures.

    Run it again to resume. --env, --scenario, --set and --trace change every scenario of the file.
    Given the folder of a finished sweep, it shows and draws the stored results and runs nothing.
    """
    from cocomp_base import checks
    from cocomp_base.threads import thread_count
    from cocomp_bench import _output
    from cocomp_bench.sweep._file import read_sweep
    from cocomp_bench.sweep._report import read_report
    from cocomp_bench.sweep._run import earlier_report, made_by, run_sweep

    if file.is_dir():
        for_running = (
            out,
            scheduler,
            env,
            scenario_file,
            settings,
            trace,
            transfer,
            unpickle,
            overwrite,
            rerun,
        )
        if any(for_running) or jobs is not None:
            raise InputError(
                f"{file} is a folder, which is only shown; to use these options, give the sweep's file"
            )
        report = read_report(file)
        _show(
            report,
            file,
            as_json,
            columns,
            f"These stored results were made by {made_by(report)}. Nothing was run.",
        )
        return
    if jobs is not None and scheduler is not None:
        raise InputError(
            "--jobs counts local processes, and --scheduler uses the cluster's workers; keep one"
        )
    jobs = thread_count(None) if jobs is None else checks.integer("--jobs", jobs, 1, 1024)
    out = Path("results", file.stem) if out is None else out
    try:
        with _output.stdout_to_stderr(as_json):
            grid = read_sweep(
                file, options.overrides(env, scenario_file, settings, trace), transfer, unpickle
            )
            earlier = None if overwrite or rerun else earlier_report(grid, out)
            report = earlier or run_sweep(
                grid, out, jobs=jobs, scheduler=scheduler, overwrite=overwrite, rerun=rerun
            )
    except KeyboardInterrupt:
        print("Stopped. The finished cells are kept; run the same command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    if earlier:
        note = (
            f"These stored results were made by {made_by(report)}. Nothing was run, so they reflect no later "
            "change to code, agents or traces. To compute them again, add --overwrite or another --out."
        )
        _show(report, out, as_json, columns, note)
        return
    _show(report, out, as_json, columns, f"Saved results.json, summary.tex and the CSV files in {out}.")
    if failed := report["failed"]:
        first = failed[0]
        raise InputError(
            f"{len(failed)} of {len(failed) + len(report['cells'])} cells failed; results.json lists "
            "them. The others are kept, so the same command tries only these again. The first is "
            f"{first['scenario']} / {first['policy']} / seed {first['seed']}: {first['error']}"
        )


def _show(report: "Record", folder: Path, as_json: bool, columns: str | None, note: str) -> None:
    from cocomp_bench import _output
    from cocomp_bench.sweep._figures import FIGURES, draw_figures
    from cocomp_bench.sweep._table import print_summary, write_summary

    if as_json:
        print(_output.as_json(report), end="")
    else:
        print_summary(report, columns)
    write_summary(report, folder, columns)
    notes = sys.stderr if as_json else sys.stdout
    print(note, file=notes)
    if count := draw_figures(report, folder):
        print(f"Drew {count} figures in {folder / FIGURES}, as PNG and PDF.", file=notes)
