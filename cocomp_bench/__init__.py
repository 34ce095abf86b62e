"""Evaluation against the oracle, reports, the paper's figures and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING

from cocomp_base.shadowing import refuse_shadowing

if TYPE_CHECKING:
    from cocomp_bench._comparison import Comparison
    from cocomp_bench._evaluation import compare, evaluate
    from cocomp_bench._score import Score
    from cocomp_bench.benchmark._run import benchmark_devices, run_benchmark

refuse_shadowing("oracle", "agents")

__all__ = ["Comparison", "Score", "benchmark_devices", "compare", "evaluate", "run_benchmark"]
_MODULES = {
    "Comparison": "_comparison",
    "Score": "_score",
    "benchmark_devices": "benchmark._run",
    "compare": "_evaluation",
    "evaluate": "_evaluation",
    "run_benchmark": "benchmark._run",
}


def __getattr__(name: str) -> object:
    # On demand, so that the command line starts without NumPy and Numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
