"""The plain flow model in CVXPY: an opinion that shares no code with the oracle."""

import cvxpy as cp
import numpy as np

BITS = 1e5  # the solver works in these units, and in the local energy of as many bits
JOULES = 5e-3


def helper_side(instance, sent, share=1.0):
    """The radio energy of ``sent``, the bits left at the helper, and its constraints."""
    seconds = instance.duration_s
    free = seconds * instance.availability * instance.helper_hz / instance.cycles_per_bit / BITS
    computed = cp.Variable(len(seconds), nonneg=True)
    held = instance.initial_buffer_bits / BITS + cp.cumsum(sent - computed)
    constraints = [computed <= share * free, held >= 0]
    if instance.buffer_bits is not None:
        constraints.append(held <= instance.buffer_bits / BITS)
    idle = seconds * instance.noise_w / instance.channel_gain / JOULES
    exponent = cp.multiply(np.log(2) * BITS / (instance.bandwidth_hz * seconds), sent)
    return cp.sum(cp.exp(exponent + np.log(idle))) - idle.sum(), held[-1], constraints


def user_side(instance, sent):
    """The local energy beside ``sent``, the bits left with the user, and its constraints."""
    local = cp.Variable(len(instance.duration_s), nonneg=True)
    waiting = cp.cumsum(instance.arrival_bits / BITS - sent - local)
    constraints = [
        waiting >= 0,
        local <= instance.duration_s * instance.user_hz / instance.cycles_per_bit / BITS,
    ]
    energy = cp.sum(local) * BITS * instance.cycles_per_bit * instance.joules_per_cycle / JOULES
    return energy, waiting[-1], constraints


def minimise(energy, left, constraints, price):
    """The least cost in joules, or infinity if the deadline is hard and cannot be met."""
    if price is None:
        problem = cp.Problem(cp.Minimize(energy), [*constraints, left <= 0])
    else:
        problem = cp.Problem(cp.Minimize(energy + price * BITS / JOULES * left), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-9, tol_feas=1e-10)
    if problem.status.startswith("infeasible"):
        return np.inf
    assert problem.status.startswith("optimal")
    return problem.value * JOULES


def optimal_cost(instance):
    sent = cp.Variable(len(instance.duration_s), nonneg=True)
    radio, held, at_helper = helper_side(instance, sent)
    local, waiting, at_user = user_side(instance, sent)
    return minimise(radio + local, held + waiting, at_helper + at_user, instance.unfinished_j_per_bit)


def replayed_cost(instance, offloaded_bits, local_bits):
    """The cost of a schedule, after checking every constraint on it."""
    slack = 1e-9 * (instance.arrival_bits.sum() + instance.initial_buffer_bits) + 1e-12
    assert min(offloaded_bits.min(), local_bits.min()) >= 0
    assert np.all(local_bits <= instance.duration_s * instance.user_hz / instance.cycles_per_bit + slack)
    waiting = np.cumsum(instance.arrival_bits - offloaded_bits - local_bits)
    assert waiting.min() >= -slack
    held = instance.initial_buffer_bits
    for sent, seconds, share in zip(offloaded_bits, instance.duration_s, instance.availability, strict=True):
        held = max(held + sent - seconds * share * instance.helper_hz / instance.cycles_per_bit, 0)
        assert instance.buffer_bits is None or held <= instance.buffer_bits + slack
    growth = np.expm1(np.log(2) * offloaded_bits / instance.duration_s / instance.bandwidth_hz)
    energy = instance.noise_w / instance.channel_gain * instance.duration_s @ growth
    energy += local_bits.sum() * instance.cycles_per_bit * instance.joules_per_cycle
    left = waiting[-1] + held
    if instance.unfinished_j_per_bit is None:
        assert left <= slack
        return energy
    return energy + instance.unfinished_j_per_bit * (left if left > 2e-3 * slack else 0)
