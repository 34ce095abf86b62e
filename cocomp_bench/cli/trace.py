"""``cocomp trace``: show how a CPU log is read, and fit the paper's model to it."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cocomp_base.errors import InputError
from cocomp_bench.cli._options import Json, Overwrite, ScenarioFile, Settings, given_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cocomp_env.traces import Spells, Trace

_KEYWORDS = ("column", "kind", "scale", "interval_s", "time_column", "machine", "core")
# Each scenario key about a log, and the option that sets it here.
_FLAGS = {"trace": "FILE"} | {f"trace_{k}": "--" + k.removesuffix("_s").replace("_", "-") for k in _KEYWORDS}
_PLOT_POINTS = 2000


def trace(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="The CPU log.", show_default="the shipped example")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The CPU's column, by name or by number from 1.")] = None,
    kind: Annotated[str | None, typer.Option(metavar="idle|busy", help="What the column holds.")] = None,
    scale: Annotated[str | None, typer.Option(metavar="percent|fraction", help="Its scale.")] = None,
    interval: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="The time between samples, or a bin's length: 300, 2ms."),
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The time's column, by name or by number.")] = None,
    machine: Annotated[str | None, typer.Option(help="The machine to read, in a log of several.")] = None,
    core: Annotated[str | None, typer.Option(help="The core to read, from 0.", show_default="all")] = None,
    threshold: Annotated[float, typer.Option(help="A sample above this utilisation is busy.")] = 0.5,
    plot: Annotated[Path | None, typer.Option(help="Draw the log in this .png, .pdf or .svg file.")] = None,
    scenario: ScenarioFile = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Show how a CPU log is read, and fit the mean lengths of its idle and busy spells."""
    from cocomp_base.files import check_outputs
    from cocomp_base.units import in_si
    from cocomp_bench import _output
    from cocomp_env.traces import EXAMPLE_TRACE, fit_spells, read_trace

    if not 0 <= threshold < 1:
        raise InputError(f"--threshold is a busy fraction, at least 0 and below 1; got {threshold:g}")
    if plot is not None:
        _output.figure_format(plot)
        check_outputs(plot, overwrite=overwrite)
    elif overwrite:
        raise InputError("--overwrite replaces the picture of --plot; add --plot or leave it out")
    seconds = in_si("--interval", interval, "s")
    flags = (
        file,
        column,
        kind and kind.lower(),
        scale and scale.lower(),
        seconds,
        time_column,
        machine,
        core,
    )
    keys = _trace_keys(dict(zip(_FLAGS, flags, strict=True)), scenario, settings)
    path = keys.pop("trace", EXAMPLE_TRACE)
    if not isinstance(path, str | os.PathLike):
        raise InputError("the scenario's trace is not the name of a file; name a CPU log")

    log = read_trace(path, **{key.removeprefix("trace_"): value for key, value in keys.items()})
    idle, busy = fit_spells(log, threshold=threshold)
    if plot is not None:
        _output.save_figure(_draw(log, threshold, Path(path).name), plot)
    if not as_json:
        print(_describe(path, log, idle, busy, threshold) + (f"\nWrote {plot}." if plot else ""))
        return
    summary = {
        "format_version": _output.FORMAT_VERSION,
        "path": str(path),
        "samples": len(log.utilisation),
        "interval_s": log.interval_s,
        "mean_utilisation": float(log.utilisation.mean()),
        "runs": len(log.run_starts),
        "column": log.column,
        "kind": log.kind,
        "scale": log.scale,
        "threshold": threshold,
        "mean_idle_s": idle.mean_s,
        "mean_busy_s": busy.mean_s,
        "idle_spells": asdict(idle),
        "busy_spells": asdict(busy),
        "notes": log.notes,
        "settings": keys,
        "versions": _output.versions(),
    }
    print(_output.as_json(summary), end="")


def _trace_keys(flags: dict[str, Any], scenario: Path | None, settings: list[str] | None) -> dict[str, Any]:
    """The keys about the log. The command line wins over a scenario file, whose other keys are not read."""
    flags = {key: value for key, value in flags.items() if value is not None}
    for key in given_settings(None, settings):
        if key not in _FLAGS:
            raise InputError(f"--set {key} has no effect on reading a log. The keys are {', '.join(_FLAGS)}")
        if key in flags:
            raise InputError(f"{_FLAGS[key]} and --set {key}= say the same thing; keep one")
    given = given_settings(scenario, settings)
    return {key: given[key] for key in _FLAGS if given.get(key) is not None} | flags


def _describe(
    path: str | os.PathLike[str], log: "Trace", idle: "Spells", busy: "Spells", threshold: float
) -> str:
    samples, runs = len(log.utilisation), len(log.run_starts)
    column = "".join(filter(str.isprintable, log.column)) if log.column else "unnamed"
    facts = {
        "Log": str(path),
        "Column": f"{column}: {log.kind} time, {'in percent' if log.scale == 'percent' else 'as a fraction'}",
        "Samples": f"{samples:,}"
        + (f", in {runs:,} runs with gaps between" if runs > 1 else ", with no gaps"),
        "Interval": f"{log.interval_s:g} s"
        if log.interval_s
        else "not in the file; give it with --interval (or the key trace_interval_s)",
        "Utilisation": f"mean {log.utilisation.mean():.2%}, "
        f"from {log.utilisation.min():.1%} to {log.utilisation.max():.1%}",
        "Idle spells": _spell_text(idle),
        "Busy spells": f"{_spell_text(busy)}; busy is above {100 * threshold:g}%",
    }
    lines = [f"{name:<13}{text}" for name, text in facts.items()]
    lines += [f"{'Note':<13}{note}" for note in log.notes]
    return "\n".join([*lines, "", *_advice(idle, busy)])


def _rounded(value: float) -> str:
    """Four significant digits, with no exponent below a million."""
    return f"{float(f'{value:.4g}'):g}"


def _spell_text(spells: "Spells") -> str:
    if spells.mean_samples is None:
        return "none ended"
    length = f"{_rounded(spells.mean_s)} s" if spells.mean_s else f"{_rounded(spells.mean_samples)} samples"
    return f"mean {length}, from {spells.ended:,} that ended"


def _advice(idle: "Spells", busy: "Spells") -> list[str]:
    if idle.mean_samples is None or busy.mean_samples is None:
        return ["There is no fit, since the CPU does not turn both busy and idle. Try another --threshold."]
    if idle.mean_s is None or busy.mean_s is None:
        return ["With --interval, the fit gives the scenario keys mean_idle_s and mean_busy_s."]
    # The paper's deadline is two and a half cycles of idle and busy.
    deadline_s = 2.5 * (idle.mean_s + busy.mean_s)
    lines = [
        "To give the paper's model these spells, add to a command:",
        f"  --set mean_idle_s={_rounded(idle.mean_s)} --set mean_busy_s={_rounded(busy.mean_s)}",
        f"For as many spells in an episode as the paper has, also set deadline_s={_rounded(deadline_s)}, "
        "and scale the load with it.",
    ]
    if min(idle.mean_samples, busy.mean_samples) < 2:
        lines.append("Spells last under two samples, so the log is too coarse to show their true length.")
    return lines


def _draw(log: "Trace", threshold: float, name: str) -> "Figure":
    import numpy as np
    from matplotlib.figure import Figure

    from cocomp_bench._plot import PAGE_IN

    count = len(log.utilisation)
    unit, step = "samples", 1.0
    if log.interval_s:
        units = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
        unit, unit_s = next((u for u in units if count * log.interval_s >= 6 * u[1]), units[-1])
        step = log.interval_s / unit_s
    # A long log is drawn as the mean and range of blocks of samples.
    block = -(-count // _PLOT_POINTS)
    starts = np.arange(0, count, block)
    edges, percent = np.append(starts, count) * step, 100 * log.utilisation
    means = np.add.reduceat(percent, starts) / np.diff(starts, append=count)

    figure = Figure(figsize=(PAGE_IN, 3.2), layout="constrained")
    series, histogram = figure.subplots(1, 2, sharey=True, width_ratios=(4, 1))
    if block > 1:
        low, high = np.minimum.reduceat(percent, starts), np.maximum.reduceat(percent, starts)
        series.stairs(high, edges, baseline=low, fill=True, alpha=0.25, label="range")
    label = f"mean of {block:,} samples" if block > 1 else "utilisation"
    series.stairs(means, edges, baseline=None, color="C0", linewidth=0.8, label=label)
    series.axhline(100 * threshold, color="C3", linestyle="--", linewidth=1, label="busy above")
    if len(log.run_starts) > 1:
        gaps = np.unique(log.run_starts[1:] // block * block) * step
        series.plot(gaps, np.full(len(gaps), 103), "v", color="0.3", markersize=4, label="gap")
    series.set(xlim=(0, edges[-1]), ylim=(-2, 106), ylabel="CPU utilisation (%)")
    series.set_xlabel(f"logged time ({unit})" if log.interval_s else "sample")
    series.set_title("".join(filter(str.isprintable, name))[:70], loc="left", parse_math=False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    shares, bins = np.histogram(percent, bins=25, range=(0, 100))
    histogram.stairs(100 * shares / count, bins, orientation="horizontal", fill=True)
    histogram.set_xlabel("samples (%)")
    return figure
