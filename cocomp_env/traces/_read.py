"""The public function that reads a CPU log."""

import os
from pathlib import Path

from cocomp_base.errors import InputError, error_context
from cocomp_base.text import read_bytes
from cocomp_env.traces._options import Options, core_number
from cocomp_env.traces._trace import Kind, Scale, Trace

MAX_BYTES = 256_000_000
#: Five minutes of a two-core machine, made by ``cocomp record``.
EXAMPLE_TRACE = Path(__file__).with_name("example.csv")
# A name for that recording, whose path differs from one installation to the next.
EXAMPLE = "cocomp:example"


def read_trace(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    kind: Kind | None = None,
    scale: Scale | None = None,
    interval_s: float | None = None,
    time_column: str | int | None = None,
    machine: str | int | None = None,
    core: int | str | None = None,
) -> Trace:
    """Read a log of a CPU's utilisation.

    The format is detected from the content. It may be a table, a monitoring tool's output, JSON, a
    workbook or a scheduler trace, and it may be compressed. The keywords override what the file says.

    Parameters
    ----------
    path : str or path-like
        A file of up to 256 MB and five million lines once decompressed, in any common encoding.
        ``"cocomp:example"`` names the example that is installed with cocomp.
    column : str or int, optional
        The column with the CPU's use, by name or by number from 1.
    kind : {"idle", "busy"}, optional
        Whether that column holds idle or busy time.
    scale : {"percent", "fraction"}, optional
        Whether its values run from 0 to 100 or from 0 to 1.
    interval_s : float, optional
        The time between samples, in seconds. For a scheduler trace it is the length of a bin.
    time_column : str or int, optional
        The column with the time, by name or by number from 1.
    machine : str or int, optional
        The machine to read in a file of several, or the name of a workbook's sheet.
    core : int or "all", optional
        The core to read, numbered from 0. By default all cores are read together.

    Returns
    -------
    Trace
        The samples. Its ``notes`` list what was assumed or left out.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If the file is not a CPU log, or is ambiguous. The message names the option that resolves it.

    Examples
    --------
    >>> import cocomp
    >>> from pathlib import Path
    >>> _ = Path("cpu.csv").write_text("time,cpu_idle\\n10:00:00,75\\n10:00:05,10\\n")
    >>> trace = cocomp.read_trace("cpu.csv")
    >>> trace.utilisation.tolist(), trace.interval_s
    ([0.25, 0.9], 5.0)
    """
    # Imported late: the readers compile many patterns, which an environment without a log never needs.
    from cocomp_env.traces._formats import trace_of

    options = Options(column, kind, scale, interval_s, time_column, machine, core_number(core))
    data = read_bytes(EXAMPLE_TRACE if path == EXAMPLE else path, max_bytes=MAX_BYTES, what="CPU log")
    with error_context(f"Cannot read the CPU log {path}"):
        if Path(path).suffix.lower() == ".blg" and b"\0\0\0" in data[:64]:
            raise InputError("it is a binary log of perfmon. Convert it with relog -f csv.")
        return trace_of(data, options, MAX_BYTES)
