"""What cocomp's other packages may import from the oracle. None of it is public."""

from oracle._constants import CONSTANT_KEYS, PROMISED_GAP
from oracle._link import physics, records
from oracle._link.batch import packed
from oracle._link.instance import pack_constants
from oracle._link.solve import PackedSolver
from oracle._network import physics as network_physics
from oracle._network import time_division
from oracle._network.arrays import NetworkArrays, NetworkOptima
from oracle._network.size import expected_s
from oracle._problem_file import read_problem
