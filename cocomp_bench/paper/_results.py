"""Running the study and writing its folder."""

from pathlib import Path
from typing import Any

from cocomp_base.files import versions
from cocomp_base.progress import long_task, progress_bar
from cocomp_base.threads import thread_count
from cocomp_bench import _output
from cocomp_bench.paper._plots import draw
from cocomp_bench.paper._statistics import largest_useful_buffer_bits
from cocomp_bench.paper._study import BUFFER_LOAD_BITS, OUTAGE, POINTS, Study, linearity

# The idle spell of the paper's bursty figures, and of the environments.
_STANDARD_IDLE_S = 0.02
# Roughly the processor time of one instance at one point, to announce a long wait.
_SAMPLE_S = 6e-6


def write_results(study: Study, folder: Path) -> dict[str, Any]:
    """Write each figure as PNG, PDF and CSV, and then ``summary.json``, whose fields are returned."""
    expected_s = _SAMPLE_S * study.samples * POINTS / thread_count(study.threads)
    with (
        long_task("The paper's figures", expected_s, shorten="fewer --samples"),
        progress_bar(f"Solving {POINTS} points", POINTS) as study.advance,
    ):
        idle_probabilities, idle_means = study.against_idle()
        buffer_means, crossovers = study.against_buffer()
        burst_probabilities, burst_means = study.against_arrivals()

    fades = f", less the deepest {OUTAGE:.0%} of fades" if study.scenario.fading == "rayleigh" else ""
    finished = f"; instances that all finish{fades}"
    figures = {
        "probability-idle": (idle_probabilities, "One-shot data, large buffer"),
        "energy-idle": (idle_means, f"One-shot data, large buffer{finished}"),
        "energy-buffer": (buffer_means, f"One-shot load of {BUFFER_LOAD_BITS / 1e6:g} Mb{finished}"),
        "probability-bursty": (burst_probabilities, "Bursty data, large buffer"),
        "energy-bursty": (burst_means, f"Bursty data, large buffer{finished}"),
    }
    # A summary must never describe the figures of another run.
    (folder / "summary.json").unlink(missing_ok=True)
    for name, (rows, title) in figures.items():
        _output.write_rows(folder / f"{name}.csv", rows)
        figure = draw(rows, f"{title}. Bands are 95% intervals.")
        for kind in ("png", "pdf"):
            _output.save_figure(figure, folder / f"{name}.{kind}")

    summary = {
        "format_version": _output.FORMAT_VERSION,
        "versions": versions(),
        "scenario": study.scenario.to_dict(),
        "seed": study.seed,
        "samples": study.samples,
        "outage": OUTAGE,
        "figures": list(figures),
        "closed_form": [
            {"load_bits": row["load_bits"], "exact": row["closed_form"], "measured": row["probability"]}
            | {"low": row["low"], "high": row["high"]}
            for row in idle_probabilities
            if row["mean_idle_s"] == _STANDARD_IDLE_S and row["method"] == "optimal"
        ],
        "crossover": crossovers,
        "largest_useful_buffer_bits": largest_useful_buffer_bits(study.scenario),
        "linearity": linearity(burst_probabilities),
    }
    _output.write_json(folder / "summary.json", summary)
    return summary
