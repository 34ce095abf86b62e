"""``cocomp solve``: the schedule of an instance, of several helpers or users, or of a network."""

from pathlib import Path
from typing import Annotated

import typer

from cocomp_base.errors import InputError, error_context
from cocomp_bench.cli._options import Json, Overwrite, ScenarioFile, Settings, given_settings


def solve(
    file: Annotated[
        Path,
        typer.Argument(help="A JSON file of an instance, helpers, users or a network.", show_default=False),
    ],
    method: Annotated[
        str, typer.Option(help="optimal, paper, proportional, lazy-first, fixed-ratio or follow.")
    ] = "optimal",
    plot: Annotated[Path | None, typer.Option(help="Plot the schedule in a .png, .pdf or .svg file.")] = None,
    scenario_file: ScenarioFile = None,
    settings: Settings = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Print the cheapest schedule for a problem whose whole future is known.

    --scenario and --set replace the file's constants, such as buffer_bits, channel_gain or
    shared_band.

    A file may list several "helpers" for one user, or several "users" of one helper. Each has an
    instance's fields, with load_bits in place of arrival_bits. A field outside the list holds for
    every member that does not set it. The fields of the one user, or of the one helper, stand only
    outside.

    --json prints format_version, versions, file, kind, method and scenario (the replaced keys). For
    an instance or a network, it adds the solution's fields, oracle_cost_j, oracle_gap_j, and the
    instance as it was solved. For helpers, it adds the split's totals, most_idle and cheapest, and
    each helper's offloaded_bits, idle_bits, cost_alone_j (null if infeasible) and instance. For
    users, it adds cost_j, and each user's share, solution and instance.
    """
    import oracle
    from cocomp_base import checks
    from cocomp_base.files import check_outputs
    from cocomp_bench import _output
    from cocomp_bench.cli import _schedules
    from oracle._internal import read_problem

    checks.choice("method", method, oracle.METHODS)
    if plot is not None:
        _output.figure_format(plot)
        check_outputs(plot, overwrite=overwrite)
    elif overwrite:
        raise InputError("--overwrite has no effect without --plot; leave it out")
    changes = given_settings(scenario_file, settings)
    kind, members = read_problem(file, changes)
    if kind in ("helpers", "users") and method != "optimal":
        raise InputError(f"several {kind} are always solved optimally; leave out --method")
    with error_context(file):
        if kind == "instance":
            answer = _schedules.for_instance(members[0], method)
        elif kind == "network":
            answer = _schedules.for_network(members[0], method)
        else:
            answer = _schedules.for_helpers(members) if kind == "helpers" else _schedules.for_users(members)
    if plot is not None:
        network = kind == "network"
        figure = _schedules.draw_network(members[0]) if network else _schedules.draw(answer.panels, method)
        _output.save_figure(figure, plot)
    if as_json:
        origin = {"file": str(file), "kind": kind, "method": method, "scenario": changes}
        header = {"format_version": _output.FORMAT_VERSION, "versions": _output.versions()}
        print(_output.as_json(header | origin | answer.fields), end="")
    else:
        print(answer.text() + ("" if plot is None else f"\n\nWrote {plot}"))
