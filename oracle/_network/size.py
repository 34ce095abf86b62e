"""Which order of elimination suits a network's shape, and which networks are too large for either."""

import bisect
import functools

MAX_SLOTS = 1_000_000
MAX_BYTES = 3 << 30
#: The most multiplications in one factorisation, of which a solution takes about thirty.
MAX_WORK = 1e10
# A multiplication in the banded order's short loops takes this many times as long as in dense rows.
_BANDED_SLOWDOWN = 3.0


def ports(helpers: int, shared: bool) -> int:
    """The nodes of one slot that remain once the users are eliminated: helpers and shared bands."""
    return helpers * (1 + shared)


def _work(slots: int, users: int, helpers: int, shared: bool, users_first: bool) -> float:
    """The time of one factorisation, in multiplications; ``inf`` if it would take too much memory."""
    width, dense = users + helpers, slots * ports(helpers, shared)
    arc_bytes = 160 * slots * (2 * width + users * ports(helpers, shared))
    if users_first:
        factor_bytes, work = 8 * dense * (dense + 2 * users), dense**2 * (users / 2 + dense / 6)
    else:
        factor_bytes, work = 16 * slots * width**2, _BANDED_SLOWDOWN * slots * width**3 / 2
    return work if arc_bytes + factor_bytes <= MAX_BYTES else float("inf")


def elimination_orders(slots: int, users: int, helpers: int, shared: bool) -> list[bool]:
    """The orders that fit the limits, quickest first. ``True`` is users first, and ``False`` is by slot."""
    work = {users_first: _work(slots, users, helpers, shared, users_first) for users_first in (False, True)}
    return sorted((order for order in work if work[order] <= MAX_WORK), key=work.__getitem__)


@functools.lru_cache(16)
def check_size(slots: int, users: int, helpers: int, shared: bool) -> None:
    """Refuse a network that is too large for the oracle."""

    def too_large(count: int) -> bool:
        return count > MAX_SLOTS or not elimination_orders(count, users, helpers, shared)

    if too_large(slots):
        most = bisect.bisect(range(1, MAX_SLOTS + 1), False, key=too_large)
        raise ValueError(
            f"a network of {users:,} users and {helpers:,} helpers may have at most {most:,} slots; got "
            f"{slots:,}. Use fewer and longer slots, or fewer users and helpers"
        )
