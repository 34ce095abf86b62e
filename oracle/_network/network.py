"""One offloading problem for several users and helpers, with its whole future written out."""

import functools
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cocomp_base import checks
from cocomp_base.arrays import Floats, read_only
from cocomp_base.errors import InputError
from cocomp_base.files import write_atomic
from oracle._network.records import CONSTANTS
from oracle._network.size import check_size
from oracle._problem import Problem

SWITCHES = ("dvfs", "shared_band")
_POSITIVE = ("duration_s", "bandwidth_hz", "noise_w", "helper_hz", "cycles_per_bit")
_SCALARS: tuple[str, ...] = CONSTANTS.names or ()


def _numbers(name: str, values: object) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give them all the same") from None
    if array.dtype.kind not in ("biuf" if array.ndim else "iuf"):
        raise InputError(f"{name} must hold only numbers; got {values!r:.60}")
    return array


def _columns(name: str, values: object, slots: int, member: str) -> int:
    array = _numbers(name, values)
    if array.ndim != 2 or len(array) != slots or array.size == 0:
        raise InputError(
            f"{name} must have a row for each of the {slots:,} slots of duration_s and a column for each "
            f"{member}, as in [[...], [...]]; got shape {array.shape}"
        )
    return int(array.shape[1])


@functools.lru_cache(16)
def _shapes(slots: int, users: int, helpers: int) -> dict[str, tuple[tuple[int, ...], str]]:
    """Each array's full shape, and the words for it in an error message."""
    each_helper = (helpers,), f"a list of {helpers}, one for each helper in availability"
    links = f"users × helpers ({users}, {helpers}), or slots × users × helpers ({slots}, {users}, {helpers})"
    return {
        "duration_s": ((slots,), ""),
        "arrival_bits": ((slots, users), ""),
        "availability": ((slots, helpers), ""),
        "channel_gain": ((slots, users, helpers), links),
        "user_hz": ((users,), f"a list of {users}, one for each user in arrival_bits"),
    } | dict.fromkeys(("buffer_bits", "initial_buffer_bits", "helper_hz"), each_helper)


def _scalar(name: str, value: object) -> float | bool | None:
    if name not in SWITCHES:
        return checks.number(name, value, positive=name in _POSITIVE, optional=name == "unfinished_j_per_bit")
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {value!r:.60}")
    return bool(value)


def _broadcast(name: str, values: object, shape: tuple[int, ...], allowed: str) -> Floats:
    """``values`` checked and expanded to ``shape``; they may leave out its slots, or be one number."""
    array = _numbers(name, values)
    if array.shape not in ((), shape, shape[-2:]):
        raise InputError(f"{name} must be one number, or {allowed}; got shape {array.shape}")
    least = checks.SMALLEST if name in _POSITIVE else 0.0
    most = 1.0 if name == "availability" else checks.LARGEST
    array = array.astype(np.float64)
    valid = (array >= least) & ((array <= most) | ((array == math.inf) & (name == "buffer_bits")))
    if not valid.all():
        index = np.unravel_index(valid.argmin(), array.shape)
        position, lowest = "".join(f"[{i}]" for i in index), "above" if least else "at least"
        raise InputError(
            f"{name}{position} must be a finite number, {lowest} 0 and at most {most:g}; got {array[index]}"
        )
    return read_only(np.add(array, np.zeros(shape), order="C"))


def _unlimited_as_inf(buffer_bits: object) -> object:
    if isinstance(buffer_bits, list | tuple):
        return [math.inf if bits is None else bits for bits in buffer_bits]
    return math.inf if buffer_bits is None else buffer_bits


@dataclass(frozen=True, init=False, eq=False)
class Network(Problem):
    """An offloading problem for N users and H helpers over K slots, with its whole future written out.

    Each user has a radio link to each helper. A schedule's cost is its radio energy, its local energy,
    its delay cost and the price of its unfinished bits. A network is immutable, and each parameter is
    also an attribute. An array that is given as one number is stored at its full shape.

    Parameters
    ----------
    duration_s : array_like, shape (K,)
        Length of each slot, in seconds. The deadline is their sum.
    arrival_bits : array_like, shape (K, N)
        Bits that reach each user at the start of each slot.
    availability : array_like, shape (K, H)
        Share of each helper's CPU that is free in each slot, from 0 to 1.
    channel_gain : float or array_like, shape (N, H) or (K, N, H), default 1e-6
        Power gain h² of each link, as a ratio. A link with a gain of 0 carries nothing.
    max_power_w : float, default 0.2
        Power limit P of each link, in watts. A link carries at most W log₂(1 + P h² / N₀) bits a second.
    buffer_bits : float or array_like, shape (H,), optional
        Size of each helper's buffer, in bits. ``None`` is unlimited, and is stored as ``inf``.
    initial_buffer_bits : float or array_like, shape (H,), default 0
        Bits that are already in those buffers.
    helper_hz : float or array_like, shape (H,), default 5e9
        The helpers' CPU frequencies, in cycles per second.
    user_hz : float or array_like, shape (N,), default 1e9
        The users' CPU frequencies, in cycles per second.
    dvfs : bool, default False
        Whether users scale their CPU frequency. A cycle at frequency f then costs
        ``joules_per_cycle`` × (f / ``user_hz``)².
    delay_j_per_bit_s : float, default 0
        Price of delay, in joules per bit and second. It is charged on all bits that are queued at a
        slot's end, for the length of that slot.
    bandwidth_hz, noise_w, cycles_per_bit, joules_per_cycle : float
        As in :class:`Instance`.
    unfinished_j_per_bit : float, optional
        Price of a bit that is not computed by the deadline, in joules. The default is a hard deadline.
    shared_band : bool, default False
        Whether the links into each helper take turns on one band, so that their times add up to at most
        the slot. By default each link has a separate band.

    Raises
    ------
    ValueError
        If a value is out of range, the shapes disagree, or the network is too large for the oracle.

    Examples
    --------
    Two users have 20 kb each, and one helper is idle for two slots of 10 ms.

    >>> import cocomp
    >>> network = cocomp.Network([0.01, 0.01], [[2e4, 2e4], [0, 0]], [[1], [1]])
    >>> network.channel_gain.shape
    (2, 2, 1)
    >>> round(1e6 * cocomp.solve(network).cost_j, 3)
    4.0
    """

    _KIND, _SERIES, _FORMAT_VERSION = "network", "a list with an entry for each slot", 2

    duration_s: Floats
    arrival_bits: Floats
    availability: Floats
    channel_gain: Floats
    max_power_w: float
    buffer_bits: Floats
    initial_buffer_bits: Floats
    helper_hz: Floats
    user_hz: Floats
    dvfs: bool
    delay_j_per_bit_s: float
    bandwidth_hz: float
    noise_w: float
    cycles_per_bit: float
    joules_per_cycle: float
    unfinished_j_per_bit: float | None
    shared_band: bool

    def __init__(
        self,
        duration_s: ArrayLike,
        arrival_bits: ArrayLike,
        availability: ArrayLike,
        channel_gain: ArrayLike = 1e-6,
        max_power_w: float = 0.2,
        buffer_bits: ArrayLike | None = None,
        initial_buffer_bits: ArrayLike = 0.0,
        helper_hz: ArrayLike = 5e9,
        user_hz: ArrayLike = 1e9,
        dvfs: bool = False,
        delay_j_per_bit_s: float = 0.0,
        bandwidth_hz: float = 1e6,
        noise_w: float = 1e-10,
        cycles_per_bit: float = 500.0,
        joules_per_cycle: float = 1e-10,
        unfinished_j_per_bit: float | None = None,
        shared_band: bool = False,
    ) -> None:
        self._assign(locals())

    def _assign(self, changes: Mapping[str, Any]) -> None:
        fields = vars(self)
        fields.update({name: changes[name] for name in FIELDS if name in changes})
        if "duration_s" in changes:
            checks.series("duration_s", self.duration_s, positive=True)
        slots = len(self.duration_s)
        users = _columns("arrival_bits", self.arrival_bits, slots, "user")
        helpers = _columns("availability", self.availability, slots, "helper")
        check_size(slots, users, helpers, _scalar("shared_band", self.shared_band) is True)
        fields["buffer_bits"] = _unlimited_as_inf(self.buffer_bits)
        for name, (shape, allowed) in _shapes(slots, users, helpers).items():
            if name in changes or fields[name].shape != shape:
                fields[name] = _broadcast(name, fields[name], shape, allowed)
        for name in _SCALARS:
            if name in changes:
                fields[name] = _scalar(name, fields[name])
        for helper in np.flatnonzero(self.initial_buffer_bits > self.buffer_bits):
            raise InputError(
                f"helper {helper}'s initial_buffer_bits ({self.initial_buffer_bits[helper]:g}) may be at "
                f"most its buffer_bits ({self.buffer_bits[helper]:g})"
            )

    @property
    def slots(self) -> int:
        """The number of slots, K."""
        return len(self.duration_s)

    @property
    def users(self) -> int:
        """The number of users, N."""
        return len(self.user_hz)

    @property
    def helpers(self) -> int:
        """The number of helpers, H."""
        return len(self.helper_hz)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain lists and numbers.

        Returns
        -------
        dict
            Arguments with which ``Network(**fields)`` equals this network. ``shared_band`` is among them
            only if it is true.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Network([0.01], [[2e4, 2e4]], [[1]]).to_dict()["user_hz"]
        [1000000000.0, 1000000000.0]
        """
        fields = {name: np.asarray(getattr(self, name)).tolist() for name in FIELDS}
        if not self.shared_band:
            del fields["shared_band"]
        return fields | {"buffer_bits": [bits if bits < math.inf else None for bits in fields["buffer_bits"]]}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network as a JSON file, which :meth:`load` and ``cocomp solve`` read.

        The file has format version 2 if the band is shared, so that releases which do not know that
        field refuse it, and version 1 otherwise.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Network([0.01], [[2e4, 2e4]], [[1]]).save("network.json")
        """
        fields = {"format_version": 2 if self.shared_band else 1, **self.to_dict()}
        lines = ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in fields.items())
        write_atomic(path, f"{{\n{lines}\n}}\n")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in FIELDS
        )

    def __hash__(self) -> int:
        return hash((self.arrival_bits.tobytes(), self.availability.tobytes(), self.channel_gain.tobytes()))

    def __repr__(self) -> str:
        return f"<Network of {self.users} users × {self.helpers} helpers, {self.slots:,} slots>"


FIELDS = Network.__match_args__
