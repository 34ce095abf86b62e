"""One user with one-shot data, and several helpers: use them all, or choose one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from oracle._link.batch import InstanceBatch
from oracle._link.instance import Instance, require_instance
from oracle._link.one_shot import full_string_bits
from oracle._link.records import ROUNDING
from oracle._link.solve import solve_batch
from oracle._link.tunnel import free_bits
from oracle._solution import InfeasibleError, SolverError

USER_FIELDS = ("user_hz", "cycles_per_bit", "joules_per_cycle", "unfinished_j_per_bit")


@dataclass(frozen=True, eq=False)
class HelperSplit:
    """One load spread over the user's CPU and several helpers, as :func:`split_over_helpers` returns it.

    Attributes
    ----------
    cost_j, energy_j, unfinished_bits, feasible
        As in :class:`Solution`.
    offloaded_bits : tuple of ndarray
        For each helper, the bits sent to it in each of its epochs.
    local_bits : float
        The bits that the user computes itself.
    marginal_j_per_bit : float
        The marginal cost up to which every helper is used, in joules per bit.
    """

    cost_j: float
    energy_j: float
    unfinished_bits: float
    feasible: bool
    offloaded_bits: tuple[Floats, ...]
    local_bits: float
    marginal_j_per_bit: float


@dataclass(frozen=True, eq=False)
class HelperChoice:
    """Two ways to pick a single helper, as :func:`choose_helper` returns them.

    Attributes
    ----------
    most_idle : int
        Index of the helper with the largest ``idle_bits``, which is the paper's rule.
    cheapest : int
        Index of the helper with the least ``cost_j``.
    idle_bits : ndarray
        The bits that each helper can compute by the deadline, beyond its initial buffer.
    cost_j : ndarray
        The optimal cost with each helper alone, in joules; ``inf`` if it misses a hard deadline.
    """

    most_idle: int
    cheapest: int
    idle_bits: Floats
    cost_j: Floats


def one_shot_members(role: str, instances: Iterable[Instance], alike: Sequence[str]) -> list[Instance]:
    """``instances`` as a list, if they are one-shot and agree in the fields ``alike``."""
    members = list(instances)
    if not members:
        raise InputError(f"{role} must hold at least one instance")
    for i, member in enumerate(members):
        require_instance(f"{role}[{i}]", member)
        if member.arrival_bits[1:].any():
            raise InputError(f"{role}[{i}] has later arrivals; its arrival_bits must be [load, 0, ...]")
        for name in alike:
            if not np.array_equal(getattr(member, name), getattr(members[0], name)):
                raise InputError(f"{role}[{i}] and {role}[0] differ in {name}, which all must have in common")
    return members


def _one_user(helpers: Iterable[Instance]) -> list[Instance]:
    members = one_shot_members("helpers", helpers, USER_FIELDS)
    first = members[0]
    for i, member in enumerate(members):
        if member.arrival_bits[0] != first.arrival_bits[0]:
            raise InputError(f"helpers[{i}] and helpers[0] differ in arrival_bits[0], the user's whole load")
        if not math.isclose(member.deadline_s, first.deadline_s, rel_tol=1e-9):
            raise InputError(
                f"every helper's duration_s must add up to the same deadline, but helpers[{i}] has "
                f"{member.deadline_s:.12g} s and helpers[0] {first.deadline_s:.12g} s"
            )
    return members


def _spare_bits(members: list[Instance]) -> Floats:
    return np.array([free_bits(member).sum() - member.initial_buffer_bits for member in members])


def _level_carrying(bits: float, sent_at: Callable[[float], Floats], high: float) -> float:
    low = -1100.0  # 2 to this power is zero
    while low < (middle := 0.5 * (low + high)) < high:
        low, high = (middle, high) if sent_at(middle).sum() < bits else (low, middle)
    return high


def split_over_helpers(helpers: Iterable[Instance]) -> HelperSplit:
    """Find the cheapest way to spread one load over the user's CPU and several helpers.

    The helpers' channels do not interfere. Each helper's string is pulled once, and its rates are
    capped where a bit costs one common price.

    Parameters
    ----------
    helpers : iterable of Instance
        One instance for each helper, with that helper's epochs, buffer and channel. All must have the
        same user, the same deadline, and the user's whole load in their first epoch.

    Returns
    -------
    HelperSplit
        The schedule for each helper, and the total cost.

    Raises
    ------
    ValueError
        If the instances disagree about the user, or have later arrivals.
    InfeasibleError
        If the deadline is hard and cannot be met.

    Examples
    --------
    >>> import cocomp, oracle
    >>> near = cocomp.Instance([0.1], [1.0], [4e5])
    >>> split = oracle.split_over_helpers([near, near.replace(channel_gain=5e-7)])
    >>> [round(bits.sum()) for bits in split.offloaded_bits]
    [250000, 150000]
    """
    members = _one_user(helpers)
    user, spare_bits = members[0], _spare_bits(members)
    load_bits, stuck_bits = float(user.arrival_bits[0]), float(np.maximum(-spare_bits, 0.0).sum())
    total_bits = load_bits + sum(member.initial_buffer_bits for member in members)
    capacity_bits = user.deadline_s * user.user_hz / user.cycles_per_bit
    least_bits = stuck_bits + max(load_bits - capacity_bits - float(np.maximum(spare_bits, 0.0).sum()), 0.0)
    feasible, price = least_bits <= ROUNDING * total_bits, user.unfinished_j_per_bit
    if price is None and not feasible:
        raise InfeasibleError(total_bits - least_bits, total_bits)

    # All helpers' epochs in one row. A level is the base-2 logarithm of a price per bit.
    counts = [len(member.duration_s) for member in members]
    seconds = np.concatenate([member.duration_s for member in members])
    full_bits = np.concatenate([full_string_bits(member) for member in members])
    watts = np.repeat([member.noise_w / member.channel_gain for member in members], counts)
    hertz = np.repeat([member.bandwidth_hz for member in members], counts)
    first_level = np.log2(watts * math.log(2.0) / hertz)

    def sent_at(level: float) -> Floats:
        return np.clip(seconds * hertz * (level - first_level), 0.0, full_bits)

    local_price, top_price = user.cycles_per_bit * user.joules_per_cycle, math.inf if price is None else price
    with np.errstate(divide="ignore"):
        local_level, top_level = np.log2([local_price, top_price])
    local_bits = 0.0
    if local_price <= top_price:
        local_bits = float(np.clip(load_bits - sent_at(local_level).sum(), 0.0, capacity_bits))
    wanted_bits = load_bits - local_bits
    level = min(top_level, float((first_level + full_bits / (seconds * hertz)).max()) + 1.0)
    level = _level_carrying(min(wanted_bits, sent_at(level).sum()), sent_at, level)
    sent = sent_at(level)
    if sent.sum() > wanted_bits:
        sent *= wanted_bits / sent.sum()

    left_bits = wanted_bits - float(sent.sum()) + stuck_bits
    left_bits = 0.0 if price is None or left_bits <= ROUNDING * total_bits else left_bits
    with np.errstate(over="ignore"):
        radio_j = float((seconds * watts) @ np.expm1(math.log(2.0) * sent / (seconds * hertz)))
        marginal = max(float(np.exp2(level)), local_price if local_bits > 0.0 else 0.0)
    if radio_j == math.inf:
        raise SolverError(
            "the radio's energy overflows: check that bandwidth_hz and the load are in SI units"
        )
    energy_j = radio_j + local_bits * local_price
    return HelperSplit(
        cost_j=energy_j + (price or 0.0) * left_bits,
        energy_j=energy_j,
        unfinished_bits=left_bits,
        feasible=feasible,
        offloaded_bits=tuple(np.split(sent, np.cumsum(counts)[:-1])),
        local_bits=local_bits,
        marginal_j_per_bit=top_price if left_bits > stuck_bits + ROUNDING * total_bits else marginal,
    )


def choose_helper(helpers: Iterable[Instance]) -> HelperChoice:
    """Find the single helper with the most idle capacity, and the one that costs least.

    Parameters
    ----------
    helpers : iterable of Instance
        As for :func:`split_over_helpers`.

    Returns
    -------
    HelperChoice
        Both choices. A tie goes to the first helper.

    Raises
    ------
    ValueError
        If the instances disagree about the user, or have later arrivals.

    Examples
    --------
    >>> import cocomp, oracle
    >>> near = cocomp.Instance([0.1], [0.5], [4e5])
    >>> choice = oracle.choose_helper([near, near.replace(availability=[1.0], channel_gain=1e-8)])
    >>> choice.most_idle, choice.cheapest
    (1, 0)
    """
    members = _one_user(helpers)
    idle_bits = np.maximum(_spare_bits(members), 0.0)
    cost_j = solve_batch(InstanceBatch.from_instances(members)).cost_j
    return HelperChoice(int(idle_bits.argmax()), int(cost_j.argmin()), idle_bits, cost_j)
