"""The link's solvers, which check the arguments, call the kernels and build the results."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Starts
from cocomp_base.threads import map_threads
from oracle._link.baselines import ratio
from oracle._link.baselines.search import SCHEMES, solve_schemes
from oracle._link.batch import InstanceBatch
from oracle._link.instance import Instance, require_instance
from oracle._link.optimum import most_epochs, solve_bursts, solve_one_shots
from oracle._link.records import CONSTANTS, EPOCH, FLOW, OUTCOME, ConstantRows, Epochs, Outcomes, Schedule
from oracle._link.string_pulling import workspace_from_python
from oracle._solution import BatchSolution, InfeasibleError, Solution, SolverError

METHODS = ("optimal", *SCHEMES)
_CHUNK = 8192
_ABSURD_J = 1e12


def _solve_packed(
    epochs: Epochs, starts: Starts, constants: ConstantRows, schedule: Schedule, outcomes: Outcomes
) -> None:
    """Fill ``schedule`` and ``outcomes`` for the instances at ``starts``, or raise SolverError."""
    work = workspace_from_python(most_epochs(starts))
    arguments = epochs, starts, constants, work, schedule, outcomes
    if solve_one_shots(*arguments) and solve_bursts(*arguments):
        i = int(np.argmin(outcomes["proven"]))
        cost_j, gap_j = outcomes[i]["cost_j"], outcomes[i]["gap_j"]
        cause = (
            "The solver is at fault, not the input: please report these constants"
            if cost_j < _ABSURD_J
            else "Its energy may overflow: check that the constants are in SI units, above all bandwidth_hz "
            f"({constants[i]['bandwidth_hz']:g}) against the load's rates"
        )
        raise SolverError(
            f"the optimum could not be proven to 1e-6 (cost {cost_j:g} J, gap {gap_j:g} J). {cause}"
        )


class PackedSolver:
    """Reusable arrays for up to ``count`` instances, stored end to end, and for their optima."""

    def __init__(self, count: int, epochs: int) -> None:
        self.starts, self.constants = np.zeros(count + 1, np.int64), np.empty(count, CONSTANTS)
        self.epochs, self.schedule = np.empty(epochs, EPOCH), np.empty(epochs, FLOW)
        self._outcomes = np.empty(count, OUTCOME)

    def solve(self, count: int) -> Outcomes:
        """Fill ``schedule`` for the first instances. The outcomes last until the next call."""
        outcomes = self._outcomes[:count]
        _solve_packed(self.epochs, self.starts[: count + 1], self.constants, self.schedule, outcomes)
        return outcomes


def _solve_packed_by_scheme(
    method: str,
    epochs: Epochs,
    starts: Starts,
    constants: ConstantRows,
    schedule: Schedule,
    outcomes: Outcomes,
) -> None:
    if solve_schemes(SCHEMES.index(method), epochs, starts, constants, schedule, outcomes):
        i = int(np.argmin(outcomes["proven"]))
        raise SolverError(
            f"the energy of method {method!r} overflows: check that the constants are in SI units, above "
            f"all bandwidth_hz ({constants[i]['bandwidth_hz']:g}) against the rates that the load needs"
        )


def _solver(method: str) -> Callable[..., None]:
    checks.choice("method", method, METHODS)
    return _solve_packed if method == "optimal" else partial(_solve_packed_by_scheme, method)


def solve(instance: Instance, method: str = "optimal") -> Solution:
    schedule, outcomes = np.empty(len(instance._epochs), FLOW), np.empty(1, OUTCOME)
    _solver(method)(instance._epochs, instance._starts, instance._constants, schedule, outcomes)
    cost_j, energy_j, unfinished_bits, gap_j, _, feasible, _ = outcomes.item()
    if cost_j == math.inf:
        total_bits = float(instance.arrival_bits.sum()) + instance.initial_buffer_bits
        raise InfeasibleError(total_bits - unfinished_bits, total_bits, method)
    return Solution(
        cost_j, energy_j, unfinished_bits, feasible, schedule["offloaded_bits"], schedule["local_bits"], gap_j
    )


def solve_batch(
    batch: InstanceBatch, method: str = "optimal", *, threads: int | None = None
) -> BatchSolution:
    solver = _solver(method)
    schedule, outcomes = np.empty(len(batch._epochs), FLOW), np.empty(len(batch), OUTCOME)

    def solve_chunk(first: int) -> None:
        chunk, starts = slice(first, first + _CHUNK), batch._starts[first : first + _CHUNK + 1]
        solver(batch._epochs, starts, batch._constants[chunk], schedule, outcomes[chunk])

    map_threads(solve_chunk, range(0, len(batch), _CHUNK), threads)
    return BatchSolution(
        **{name: outcomes[name] for name in ("cost_j", "energy_j", "unfinished_bits", "feasible", "gap_j")},
        offloaded_bits=schedule["offloaded_bits"],
        local_bits=schedule["local_bits"],
        starts=batch.starts,
    )


def ratio_limits(instance: Instance) -> tuple[float, float]:
    """Return the least and the greatest share of every arrival that can go to the helper.

    These are the bounds on the offloading ratio in Lemmas 3 and 5 of the paper. A fixed ratio can meet
    the deadline exactly if θ_min ≤ θ_max and the helper can clear its initial buffer. The size of the
    buffer does not matter.

    Parameters
    ----------
    instance : Instance
        The problem.

    Returns
    -------
    least, most : float
        θ_min, below which the user cannot finish its part, and θ_max, above which the helper cannot.

    Examples
    --------
    >>> import cocomp, oracle
    >>> oracle.ratio_limits(cocomp.Instance([0.1], [0.3], [4e5]))
    (0.5, 0.75)
    """
    require_instance("ratio_limits", instance)
    least, most = ratio.limits(ratio.running_sums(instance._epochs, instance._constants[0]))
    return least, min(most, 1.0)
