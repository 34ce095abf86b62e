"""The offloading problem and its offline solutions, which know the future."""

from oracle._batch import InstanceBatch
from oracle._helpers import HelperChoice, HelperSplit, choose_helper, split_over_helpers
from oracle._instance import Instance
from oracle._solution import BatchSolution, InfeasibleError, Solution, SolverError
from oracle._solve import METHODS, ratio_limits, solve, solve_batch
from oracle._tunnel import Tunnel, least_radio_energy_j, tunnel
from oracle._users import HelperShares, share_helper

__all__ = [
    "METHODS",
    "BatchSolution",
    "HelperChoice",
    "HelperShares",
    "HelperSplit",
    "InfeasibleError",
    "Instance",
    "InstanceBatch",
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
