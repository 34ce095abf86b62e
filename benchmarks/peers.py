"""The solver that the oracle is compared with: CVXPY with Clarabel, compiled once for each shape."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from oracle import Instance, Network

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
        """A comparison means nothing unless both sides solve the same problems."""
        agreeing = np.isclose(self.solve_all(), costs_j, rtol=1e-3, atol=1e-8).mean()
        if agreeing < 0.97:
            raise RuntimeError(f"CVXPY agrees with the oracle on only {agreeing:.0%} of the instances")


class CompiledNetworks:
    """Networks that differ only in arrivals, availabilities and gains; priced, and with frequency scaling.

    On a shared band each link has a share of the slot, and its energy is an exponential cone.
    """

    UNIT_BITS, UNIT_J = 1e4, 1e-4

    def __init__(self, networks: Sequence[Network]) -> None:
        like, bits = networks[0], self.UNIT_BITS
        slots, users, helpers, slot_s = like.slots, like.users, like.helpers, like.duration_s[0]
        arrivals, free = cp.Parameter((slots, users)), cp.Parameter((slots, helpers))
        capacity, noise, offset = (cp.Parameter((slots, users * helpers)) for _ in range(3))
        sent, local, computed, waiting, held = (
            cp.Variable((slots, count), nonneg=True)
            for count in (users * helpers, users, helpers, users, helpers)
        )
        change = np.eye(slots) - np.eye(slots, k=-1)
        full = like.user_hz[0] * slot_s / like.cycles_per_bit / bits
        limits = [
            change @ waiting == arrivals - local - sent @ np.kron(np.eye(users), np.ones((helpers, 1))),
            change @ held == sent @ np.kron(np.ones((users, 1)), np.eye(helpers)) - computed,
            local <= full,
            computed <= free,
            *([held <= like.buffer_bits[0] / bits] if like.buffer_bits[0] < np.inf else []),
        ]
        queued = cp.sum(waiting, axis=1) + cp.sum(held, axis=1)
        other_j = like.cycles_per_bit * like.joules_per_cycle * full * cp.sum(cp.power(local / full, 3))
        other_j += like.delay_j_per_bit_s * slot_s * cp.sum(queued) + like.unfinished_j_per_bit * queued[-1]
        nats = np.log(2) * bits / (like.bandwidth_hz * slot_s) * sent
        if like.shared_band:
            shares, growth = (cp.Variable(sent.shape, nonneg=True) for _ in range(2))
            limits += [
                sent <= cp.multiply(capacity, shares),
                shares @ np.kron(np.ones((users, 1)), np.eye(helpers)) <= 1,
                cp.ExpCone(nats + cp.multiply(offset, shares), shares, growth),
            ]
            radio = cp.sum(growth - cp.multiply(noise, shares))
        else:
            limits.append(sent <= capacity)
            radio = cp.sum(cp.exp(nats + offset) - noise)
        self._problem = cp.Problem(cp.Minimize(radio + other_j * bits / self.UNIT_J), limits)
        self._parameters, self._jobs = (
            (arrivals, free, capacity, noise, offset),
            list(map(self._values, networks)),
        )

    def _values(self, network: Network) -> tuple[np.ndarray, ...]:
        slot_s, gain = network.duration_s[0], network.channel_gain.reshape(network.slots, -1)
        link_bits = slot_s * network.bandwidth_hz * np.log2(1 + network.max_power_w * gain / network.noise_w)
        free_bits = slot_s * network.availability * network.helper_hz / network.cycles_per_bit
        amounts = (bits / self.UNIT_BITS for bits in (network.arrival_bits, free_bits, link_bits))
        noise = slot_s * network.noise_w / gain / self.UNIT_J
        return *amounts, noise, np.log(noise)

    def solve_all(self) -> np.ndarray:
        """NaN where Clarabel gives up."""
        costs_j = []
        for values in self._jobs:
            for parameter, value in zip(self._parameters, values, strict=True):
                parameter.value = value
            try:
                cost = self._problem.solve(solver=cp.CLARABEL, enforce_dpp=True)
            except cp.SolverError:
                cost = np.nan
            costs_j.append(cost * self.UNIT_J)
        return np.array(costs_j)

    def check(self, costs_j: np.ndarray) -> int:
        """Raise an error unless both sides solve the same problems. Return how many CVXPY gave up on."""
        peer_j = self.solve_all()
        answered = np.isfinite(peer_j)
        if not answered.any() or np.isclose(peer_j, costs_j, rtol=1e-3)[answered].mean() < 0.9:
            raise RuntimeError(f"CVXPY gives {peer_j} where the oracle gives {costs_j}")
        return int((~answered).sum())
