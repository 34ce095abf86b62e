"""The choice of elimination for a network's shape, and the limits on that shape."""

import bisect
import enum
import functools
import math

from cocomp_base.errors import InputError

MAX_SLOTS = 1_000_000
MAX_BYTES = 3 << 30
#: The most time for one factorisation, of which a solution takes about thirty. See :func:`_work`.
MAX_WORK = 5e10


class Elimination(enum.Enum):
    """The ways to solve the Newton system. Each has a module of its name; two follow ``users_first``."""

    BY_SLOT = enum.auto()
    DENSE = enum.auto()
    SEMISEPARABLE = enum.auto()
    DOUBLE_DOUBLE = enum.auto()


def ports(helpers: int, shared: bool) -> int:
    """The nodes of one slot that remain once the users are eliminated: helpers and shared bands."""
    return helpers * (1 + shared)


def semiseparable_rank(users: int, helpers: int) -> int:
    """The generators' columns, rounded up so that vectorised loops leave no remainder."""
    return 8 * math.ceil((users + 2 * helpers) / 8)


def _work(slots: int, users: int, helpers: int, shared: bool, elimination: Elimination) -> float:
    """The time of one factorisation, in dense multiplications; ``inf`` if it would take too much memory."""
    width, dense = users + helpers, slots * ports(helpers, shared)
    arc_bytes = 160 * slots * (2 * width + users * ports(helpers, shared))
    if elimination is Elimination.DENSE:
        factor_bytes, work = 8 * dense * (dense + users), dense**2 * (users + dense / 6 + 30)
    elif elimination is Elimination.SEMISEPARABLE:
        rank = semiseparable_rank(users, helpers)
        factor_bytes, work = 8 * rank * (5 * dense + rank), dense * (2.2 * rank**2 + 60 * rank + 1800)
    else:
        # Short loops take much longer for each multiplication, and more digits longer still.
        slowdown = 14 if elimination is Elimination.BY_SLOT else 300
        factor_bytes, work = 16 * slots * width**2, slowdown * slots * width**3 / 2
    return work if arc_bytes + factor_bytes <= MAX_BYTES else float("inf")


@functools.lru_cache(64)
def eliminations(slots: int, users: int, helpers: int, shared: bool) -> tuple[Elimination, ...]:
    """The ways that fit the limits, in the order in which to try them."""
    work = {way: _work(slots, users, helpers, shared, way) for way in Elimination}
    quick = sorted((Elimination.BY_SLOT, Elimination.DENSE, Elimination.SEMISEPARABLE), key=work.__getitem__)
    if users + helpers <= 6:
        # Unrolled loops make this the quicker order, however few the slots.
        quick = [Elimination.BY_SLOT]
    return tuple(way for way in quick + [Elimination.DOUBLE_DOUBLE] * shared if work[way] <= MAX_WORK)


def expected_s(slots: int, users: int, helpers: int, shared: bool) -> float:
    """A rough estimate of the time of one solution, on one core of a recent processor."""
    work = _work(slots, users, helpers, shared, eliminations(slots, users, helpers, shared)[0])
    return 40 * (5e-11 * work + 3e-8 * slots * (2 * users + 2 * helpers + users * ports(helpers, shared)))


def check_size(slots: int, users: int, helpers: int, shared: bool) -> None:
    """Refuse a network that is too large for the oracle."""

    def too_large(count: int) -> bool:
        return count > MAX_SLOTS or not eliminations(count, users, helpers, shared)

    if too_large(slots):
        most = bisect.bisect(range(1, MAX_SLOTS + 1), False, key=too_large)
        raise InputError(
            f"a network of {users:,} users and {helpers:,} helpers may have at most {most:,} slots; got "
            f"{slots:,}. Use fewer and longer slots, or fewer users and helpers"
        )
