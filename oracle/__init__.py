"""The offloading problems, and their optimal schedules when the whole future is known.

``_link`` solves one user with one helper, mostly by string pulling (``_link/string_pulling.py``).
``_network`` solves several users and helpers by an interior-point method.
"""

from oracle._link.batch import InstanceBatch
from oracle._link.instance import Instance
from oracle._link.several_helpers import HelperChoice, HelperSplit, choose_helper, split_over_helpers
from oracle._link.several_users import HelperShares, share_helper
from oracle._link.solve import METHODS, ratio_limits
from oracle._link.tunnel import Tunnel, least_radio_energy_j, tunnel
from oracle._network.batch import NetworkBatch
from oracle._network.network import Network
from oracle._solution import BatchSolution, InfeasibleError, Solution, SolverError
from oracle._solve import solve, solve_batch

__all__ = [
    "METHODS",
    "BatchSolution",
    "HelperChoice",
    "HelperShares",
    "HelperSplit",
    "InfeasibleError",
    "Instance",
    "InstanceBatch",
    "Network",
    "NetworkBatch",
    "Solution",
    "SolverError",
    "Tunnel",
    "choose_helper",
    "least_radio_energy_j",
    "ratio_limits",
    "share_helper",
    "solve",
    "solve_batch",
    "split_over_helpers",
    "tunnel",
]
