"""The paper's result figures, behind ``cocomp paper``. Nothing here is public API."""

from cocomp_bench.paper._results import write_results
from cocomp_bench.paper._study import Study

__all__ = ["Study", "write_results"]
