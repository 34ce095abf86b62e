"""``cocomp paper``: the paper's five result figures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cocomp_bench.cli._options import Json, Overwrite, ScenarioFile, Settings, Threads, given_settings


def paper(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("results/paper"),
    samples: Annotated[int, typer.Option(help="Instances for each point.")] = 20_000,
    seed: Annotated[int, typer.Option(help="The seed of the instances.")] = 0,
    scenario_file: ScenarioFile = None,
    settings: Settings = None,
    threads: Threads = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Regenerate the paper's five result figures, beside the exact optimum, as PNG, PDF and CSV."""
    from cocomp_base.files import check_outputs
    from cocomp_bench import _output
    from cocomp_bench.paper._results import write_results
    from cocomp_bench.paper._study import Study

    study = Study(given_settings(scenario_file, settings), samples, seed, threads)
    check_outputs(out, overwrite=overwrite, folders=True)
    out.mkdir(parents=True, exist_ok=True)
    summary = write_results(study, out)
    print(_output.as_json(summary) if as_json else _report(summary, out), end="")


def _report(summary: dict[str, Any], out: Path) -> str:
    lines = ["Computing probability at 20 ms idle: closed form, measured (95% interval)"]
    for row in summary["closed_form"]:
        measured = f"{row['measured']:.4f} ({row['low']:.4f} to {row['high']:.4f})"
        lines.append(f"  {row['load_bits'] / 1e6:g} Mb: {row['exact']:.4f}, {measured}")
    lines.append("Buffer above which lazy-first takes less energy than proportional (95% interval)")
    for row in summary["crossover"]:
        middle, low, high = (
            "?" if row[key] is None else f"{row[key] / 1e6:.3f}" for key in ("buffer_bits", "low", "high")
        )
        found = "none found" if row["buffer_bits"] is None else f"{middle} Mb ({low} to {high})"
        lines.append(f"  {1e3 * row['mean_idle_s']:g} ms idle: {found}")
    lines.append(f"Lazy-first is optimal from {summary['largest_useful_buffer_bits'] / 1e6:g} Mb")
    lines.append("R² of a straight line through the probability against the arrivals' size")
    for row in summary["linearity"]:
        fit = "constant" if row["r_squared"] is None else f"{row['r_squared']:.3f}"
        lines.append(f"  {1e3 * row['mean_gap_s']:g} ms gaps, from {row['from_bits'] / 1e6:g} Mb: {fit}")
    lines.append(f"Wrote {len(summary['figures'])} figures as PNG, PDF and CSV, and summary.json, to {out}\n")
    return "\n".join(lines)
