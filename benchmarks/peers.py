"""The oracle's peer: CVXPY with Clarabel, compiled once for each number of epochs."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from oracle import Instance

BITS, JOULES = 1e5, 5e-3  # units that keep the solver's numbers near one


def _problem(like: Instance) -> cp.Problem:
    """The flow model of ``like``, priced and with a finite buffer; epochs and channel are parameters."""
    count = len(like.duration_s)
    free, capacity, arrivals, steepness, offset = (
        cp.Parameter(count, name=name) for name in ("free", "capacity", "arrivals", "steepness", "offset")
    )
    sent, local, computed = (cp.Variable(count, nonneg=True) for _ in range(3))
    waiting, held = cp.cumsum(arrivals - sent - local), cp.cumsum(sent - computed)
    linear_j = like.cycles_per_bit * like.joules_per_cycle * cp.sum(local)
    linear_j += like.unfinished_j_per_bit * (waiting[-1] + held[-1])
    cost = cp.sum(cp.exp(cp.multiply(steepness, sent) + offset)) + linear_j * BITS / JOULES
    limits = [computed <= free, local <= capacity, waiting >= 0, held >= 0, held <= like.buffer_bits / BITS]
    return cp.Problem(cp.Minimize(cost), limits)


def _parameters(instance: Instance) -> dict[str, np.ndarray]:
    seconds = instance.duration_s
    return {
        "free": seconds * instance.availability * instance.helper_hz / instance.cycles_per_bit / BITS,
        "capacity": seconds * instance.user_hz / instance.cycles_per_bit / BITS,
        "arrivals": instance.arrival_bits / BITS,
        "steepness": np.log(2) * BITS / (instance.bandwidth_hz * seconds),
        "offset": np.log(seconds * instance.noise_w / instance.channel_gain / JOULES),
    }


class CompiledProblems:
    def __init__(self, instances: Sequence[Instance]) -> None:
        by_length = {len(instance.duration_s): instance for instance in instances}
        problems = {length: _problem(instance) for length, instance in by_length.items()}
        self._jobs = [(problems[len(instance.duration_s)], _parameters(instance)) for instance in instances]

    def solve_all(self) -> np.ndarray:
        costs_j = []
        for problem, values in self._jobs:
            for name, parameter in problem.param_dict.items():
                parameter.value = values[name]
            try:
                cost = problem.solve(solver=cp.CLARABEL, enforce_dpp=True)
            except cp.SolverError:
                cost = np.nan
            costs_j.append((cost - np.exp(values["offset"]).sum()) * JOULES)
        return np.array(costs_j)

    def check(self, costs_j: np.ndarray) -> None:
        """A race means nothing unless both sides solve the same problems."""
        agreeing = np.isclose(self.solve_all(), costs_j, rtol=1e-3, atol=1e-8).mean()
        if agreeing < 0.97:
            raise RuntimeError(f"CVXPY agrees with the oracle on only {agreeing:.0%} of the instances")
