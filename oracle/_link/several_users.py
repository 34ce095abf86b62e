"""Several users with one-shot data, who share one helper's free cycles."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cocomp_base.arrays import Floats
from oracle._link.instance import Instance
from oracle._link.records import ROUNDING
from oracle._link.several_helpers import one_shot_members
from oracle._link.solve import solve
from oracle._link.tunnel import free_bits
from oracle._solution import InfeasibleError, Solution

HELPER_FIELDS = ("duration_s", "availability", "helper_hz")
# Shares are whole numbers of this many parts, so that moving some back and forth is exact.
_PARTS = 1 << 44


@dataclass(frozen=True, eq=False)
class HelperShares:
    """One helper's free cycles divided among users, as :func:`share_helper` returns them.

    Attributes
    ----------
    cost_j : float
        The sum of the users' costs, in joules.
    shares : ndarray
        Each user's share of the free cycles, which is the same in every epoch. They add up to 1.
    solutions : tuple of Solution
        Each user's optimum with its share.
    """

    cost_j: float
    shares: Floats
    solutions: tuple[Solution, ...]


def _needed_shares(members: list[Instance]) -> Floats:
    """The share below which each user misses a hard deadline, or InfeasibleError."""
    all_bits = np.array([member.arrival_bits[0] + member.initial_buffer_bits for member in members])
    local_bits = [min(x.arrival_bits[0], x.deadline_s * x.user_hz / x.cycles_per_bit) for x in members]
    hard = np.array([member.unfinished_j_per_bit is None for member in members])
    needed_bits = np.where(hard, all_bits - local_bits, 0.0)
    idle_bits = np.array([free_bits(member).sum() for member in members])
    shares, unused, short_bits = np.zeros(len(members)), 1.0, 0.0
    # Serving first those whose bits take the fewest cycles finishes the most.
    for i in np.argsort(-idle_bits):
        shares[i] = min(needed_bits[i] / idle_bits[i], unused) if idle_bits[i] > 0.0 else 0.0
        unused -= shares[i]
        short_bits += needed_bits[i] - shares[i] * idle_bits[i]
    if short_bits > ROUNDING * all_bits[hard].sum():
        raise InfeasibleError(float(all_bits[hard].sum() - short_bits), float(all_bits[hard].sum()))
    return shares


def _allot(cost_j: Callable[[int, int], float], count: int) -> list[int]:
    """The parts that minimise a sum of convex costs.

    Move some parts from the user who loses least to the one who gains most. If no such move lowers the
    sum, try half as many.
    """
    step = _PARTS // count
    parts = [step] * (count - 1) + [_PARTS - step * (count - 1)]
    while step > 0 and count > 1:
        now = np.array([cost_j(i, held) for i, held in enumerate(parts)])
        more = np.array([cost_j(i, held + step) for i, held in enumerate(parts)])
        less = np.array([cost_j(i, held - step) for i, held in enumerate(parts)])
        profit = (now - more)[:, None] - (less - now) - 1e-14 * (now[:, None] + now)
        np.fill_diagonal(profit, 0.0)
        taker, giver = np.unravel_index(profit.argmax(), profit.shape)
        if profit[taker, giver] > 0.0:
            parts[taker] += step
            parts[giver] -= step
        else:
            step //= 2
    return parts


def share_helper(users: Iterable[Instance]) -> HelperShares:
    """Divide one helper's CPU among several users so that the sum of their costs is least.

    Each user gets a fixed share of the free cycles, and the users' channels do not interfere. A user's
    optimal cost is convex in its share, so exchanges between pairs of users reach the best shares.

    Parameters
    ----------
    users : iterable of Instance
        One instance for each user, with that user's channel and buffer, and its whole load in the first
        epoch. All must have the same ``duration_s``, ``availability`` and ``helper_hz``.

    Returns
    -------
    HelperShares
        The shares, and each user's schedule.

    Raises
    ------
    ValueError
        If the instances disagree about the helper, or have later arrivals.
    InfeasibleError
        If the hard deadlines cannot all be met.

    Examples
    --------
    >>> import cocomp, oracle
    >>> user = cocomp.Instance([0.1], [0.5], [4e5])
    >>> oracle.share_helper([user, user]).shares.round(3)
    array([0.5, 0.5])
    """
    members = one_shot_members("users", users, HELPER_FIELDS)
    needed = _needed_shares(members)
    part = max(1.0 - needed.sum(), 0.0) / _PARTS

    def solve_with(i: int, parts: int) -> Solution:
        share = min(needed[i] + parts * part, 1.0)
        return solve(members[i].replace(availability=share * members[i].availability))

    @functools.cache
    def cost_j(i: int, parts: int) -> float:
        return solve_with(i, parts).cost_j if 0 <= parts <= _PARTS else math.inf

    allotted = _allot(cost_j, len(members))
    solutions = tuple(solve_with(i, parts) for i, parts in enumerate(allotted))
    return HelperShares(sum(x.cost_j for x in solutions), needed + part * np.array(allotted), solutions)
