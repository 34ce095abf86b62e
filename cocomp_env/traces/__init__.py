"""CPU logs as people have them, read into a :class:`Trace`."""

from pathlib import Path

from cocomp_env.traces._read import read_trace
from cocomp_env.traces._spells import Spells, fit_spells
from cocomp_env.traces._trace import Trace

#: Five minutes of a two-core machine, made by ``cocomp record``.
EXAMPLE_TRACE = Path(__file__).with_name("example.csv")

__all__ = ["EXAMPLE_TRACE", "Spells", "Trace", "fit_spells", "read_trace"]
