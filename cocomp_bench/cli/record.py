"""``cocomp record``: log this machine's CPU utilisation."""

import json
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from cocomp_base.errors import InputError
from cocomp_bench.cli._options import Json, Overwrite

_FORMAT_VERSION = 1
# Kernels count CPU time in ticks of 10 to 16 ms, so a shorter sample is mostly rounding.
_MIN_INTERVAL_S = 0.05
_MAX_INTERVAL_S = 86_400.0


def record(
    out: Annotated[Path, typer.Argument(help="The CSV file to write.", show_default=False)],
    interval: Annotated[float, typer.Option(help="Seconds between samples.")] = 1.0,
    duration: Annotated[
        float | None, typer.Option(help="Seconds to record for.", show_default="until Ctrl-C")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Log this machine's CPU utilisation, for use as a trace.

    Each sample is written as it is taken, so Ctrl-C or a kill loses nothing.
    """
    from cocomp_base.files import check_outputs, write_atomic
    from cocomp_base.progress import duration_text
    from cocomp_bench._output import versions

    if not _MIN_INTERVAL_S <= interval <= _MAX_INTERVAL_S:
        raise InputError(
            f"--interval must be from {_MIN_INTERVAL_S:g} to {_MAX_INTERVAL_S:g} seconds, not {interval:g}."
        )
    if duration is not None and not interval <= duration <= 1e9:
        raise InputError(
            f"--duration must be from one interval ({interval:g} s) to 1e9 s, not {duration:g}. "
            "Leave it out to record until Ctrl-C."
        )
    check_outputs(out, overwrite=overwrite)

    wanted = None if duration is None else math.floor(duration / interval + 1e-9)
    write_atomic(out, _header(interval))
    length = "" if duration is None else f", for {duration_text(duration)} (set by --duration)"
    print(f"Recording to {out} every {interval:g} s{length}. Stop with Ctrl-C.", file=sys.stderr)
    samples = 0
    with out.open("ab") as file, suppress(KeyboardInterrupt):
        for row in islice(_rows(interval), wanted):
            file.write(row.encode())
            file.flush()
            samples += 1
            os.fsync(file.fileno())
    if as_json:
        summary = {"path": str(out), "samples": samples, "interval_s": interval, "versions": versions()}
        print(json.dumps(summary))
    else:
        print(f"Wrote {samples:,} samples to {out}.")


def _header(interval_s: float) -> str:
    from importlib.metadata import version

    import psutil

    return (
        f"# cocomp record: format_version={_FORMAT_VERSION} cocomp={version('cocomp')} "
        f"psutil={psutil.__version__} logical_cpus={psutil.cpu_count()} interval_s={interval_s:g}\n"
        "time,cpu_busy_percent\n"
    )


def _rows(interval_s: float) -> Iterator[str]:
    """Yield a CSV row at the end of each interval, for ever."""
    import psutil

    psutil.cpu_percent()  # The first call only starts the count.
    due_s = time.monotonic()
    while True:
        # Keep to a fixed grid, but do not make up for a stall with a burst of short samples.
        now_s = time.monotonic()
        due_s = due_s + interval_s if now_s < due_s + interval_s / 2 else now_s + interval_s
        time.sleep(due_s - now_s)
        busy_percent = psutil.cpu_percent()
        yield f"{datetime.now(UTC).isoformat(timespec='milliseconds')[:-6]}Z,{busy_percent:.1f}\n"
