"""The public solvers, for an instance or a network."""

from collections.abc import Iterable

from cocomp_base import checks
from cocomp_base.errors import InputError, InputTypeError
from oracle._link import solve as link
from oracle._link.batch import InstanceBatch
from oracle._link.instance import Instance
from oracle._network.batch import NetworkBatch, solve_network, solve_networks
from oracle._network.network import Network
from oracle._solution import BatchSolution, Solution


def _require_optimal(method: str) -> None:
    if checks.choice("method", method, link.METHODS) != "optimal":
        raise InputError(
            f"method {method!r} is a design for the link of one user and one helper; a network is always "
            "solved optimally, so leave out the method"
        )


def solve(instance: Instance | Network, method: str = "optimal") -> Solution:
    """Find the cheapest schedule for a problem whose whole future is known.

    The cost is radio energy + local energy + price × unfinished bits, and a network also pays for
    delay. No policy can cost less on the same problem.

    Parameters
    ----------
    instance : Instance or Network
        The problem.
    method : str, default "optimal"
        ``"optimal"``, or for an :class:`Instance` one of the paper's schemes, described in the notes.

    Returns
    -------
    Solution
        The schedule, its cost in joules, and a proven bound on its distance from the optimum.

    Raises
    ------
    InfeasibleError
        If the deadline is hard and the method cannot meet it.
    SolverError
        If the answer could not be proven to lie within 1e-6 of the optimum.

    Notes
    -----
    Each of the paper's schemes gives the helper the same share of every arrival, and chooses the share
    that is best for that scheme.

    - ``"proportional"``: the helper uses the same share of its free cycles throughout.
    - ``"lazy-first"``: the helper works as late as it can.
    - ``"fixed-ratio"``: lazy-first if the buffer holds all the data, else the cheaper of those two.
    - ``"paper"``: lazy-first if the buffer holds all the data, else proportional.
    - ``"follow"``: nothing is sent ahead. The rate follows the helper's free cycles, scaled down, for
      one-shot data, and the tunnel's floor for bursts.

    Under a price, each CPU finishes what it can of its share, and no bit is sent or computed for
    more than the price.

    Examples
    --------
    >>> import cocomp
    >>> instance = cocomp.Instance([0.03, 0.04, 0.03], [1, 0, 1], [4e5, 0, 0])
    >>> cocomp.solve(instance).offloaded_bits.round()
    array([120000., 160000., 120000.])
    >>> cocomp.solve(instance, "follow").offloaded_bits.round()
    array([200000.,      0., 200000.])
    """
    if isinstance(instance, Instance):
        return link.solve(instance, method)
    if not isinstance(instance, Network):
        raise InputTypeError(
            f"solve needs an oracle.Instance or an oracle.Network; got {type(instance).__name__}"
        )
    _require_optimal(method)
    return solve_network(instance)


def solve_batch(
    batch: InstanceBatch | NetworkBatch | Iterable[Instance] | Iterable[Network],
    method: str = "optimal",
    *,
    threads: int | None = None,
) -> BatchSolution:
    """Solve many problems at once, as :func:`solve` solves one.

    Parameters
    ----------
    batch : InstanceBatch, NetworkBatch or iterable
        The problems, which must be all instances or all networks.
    method : str, default "optimal"
        As for :func:`solve`.
    threads : int, optional
        How many threads to use. The default is one for each core. The results do not depend on it.

    Returns
    -------
    BatchSolution
        The costs and schedules. A problem that cannot meet its hard deadline costs ``inf``.

    Raises
    ------
    SolverError
        If an answer could not be proven to lie within 1e-6 of the optimum.

    Examples
    --------
    >>> import cocomp
    >>> loads = [cocomp.Instance([0.1], [1.0], [bits]) for bits in (1e5, 4e5, 2e6)]
    >>> (1e3 * cocomp.solve_batch(loads).cost_j).round(3)
    array([0.01, 0.15,  inf])
    """
    if not isinstance(batch, InstanceBatch | NetworkBatch):
        if not isinstance(batch, Iterable):
            raise InputTypeError(
                f"solve_batch needs a list or an InstanceBatch.from_instances; got {type(batch).__name__}"
            )
        batch = InstanceBatch.from_instances(batch)
    if isinstance(batch, InstanceBatch):
        return link.solve_batch(batch, method, threads=threads)
    _require_optimal(method)
    return solve_networks(batch, threads)
