"""What the solvers return and raise."""

from dataclasses import dataclass

from cocomp_base.arrays import BoolArray, Floats, Starts
from cocomp_base.errors import CocompError, InputError


class InfeasibleError(InputError):
    """Raised if no schedule, or none that the chosen method can make, meets a hard deadline.

    Attributes
    ----------
    finishable_bits : float
        The most bits that can be finished in time.
    total_bits : float
        All the bits of the problem, initial buffers included.
    method : str
        The method that was asked for.
    """

    def __init__(self, finishable_bits: float, total_bits: float, method: str = "optimal") -> None:
        super().__init__(finishable_bits, total_bits, method)
        self.finishable_bits, self.total_bits, self.method = finishable_bits, total_bits, method

    def __str__(self) -> str:
        who = "" if self.method == "optimal" else f" by method {self.method!r}"
        return (
            f"the deadline cannot be met{who}: at most {self.finishable_bits:.9g} of {self.total_bits:.9g} "
            "bits can be finished. Lower the load, or price the rest with unfinished_j_per_bit"
        )


class SolverError(CocompError, ArithmeticError):
    """Raised in place of an answer whose cost could not be proven to lie within 1e-6 of the optimum."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A schedule and its cost, as :func:`solve` returns them.

    Attributes
    ----------
    cost_j : float
        ``energy_j`` plus the price of ``unfinished_bits``, plus a network's delay cost, in joules.
    energy_j : float
        Radio and local energy, in joules.
    unfinished_bits : float
        Bits that are not computed by the deadline.
    feasible : bool
        Whether any schedule could finish every bit. Even then, the optimum leaves the bits that would
        cost more than their price, and the paper's schemes may leave others.
    offloaded_bits, local_bits : ndarray
        Bits sent, and bits computed locally, in each epoch. For a network of K slots, N users and H
        helpers their shapes are (K, N, H) and (K, N).
    gap_j : float
        The true optimum lies at most this many joules below ``cost_j``. It is 0 for a closed form, and
        ``inf`` for the paper's schemes, which claim no bound.
    link_time_s : ndarray or None
        For a network, the seconds for which each link sends in each slot, with shape (K, N, H). It is 0
        where a link sends nothing, and otherwise the whole slot unless the band is shared. ``None`` for
        an :class:`Instance`.
    """

    cost_j: float
    energy_j: float
    unfinished_bits: float
    feasible: bool
    offloaded_bits: Floats
    local_bits: Floats
    gap_j: float
    link_time_s: Floats | None = None


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """The schedules and costs of a batch, as :func:`solve_batch` returns them.

    If an instance cannot meet its hard deadline, its cost and energy are ``inf``, its schedule is zero,
    and ``unfinished_bits`` holds the bits that cannot be finished.

    Attributes
    ----------
    cost_j, energy_j, unfinished_bits, feasible, gap_j : ndarray
        As in :class:`Solution`, with one entry for each instance.
    offloaded_bits, local_bits : ndarray
        The schedules end to end. Users and helpers that a smaller network lacks are zeros.
    starts : ndarray
        The schedule of instance ``i`` is at ``starts[i]:starts[i + 1]``.
    link_time_s : ndarray or None
        For networks, each link's time in seconds, arranged as ``offloaded_bits``.
    """

    cost_j: Floats
    energy_j: Floats
    unfinished_bits: Floats
    feasible: BoolArray
    offloaded_bits: Floats
    local_bits: Floats
    gap_j: Floats
    starts: Starts
    link_time_s: Floats | None = None
