"""One network, with its whole future written out, and its file."""

import dataclasses
import json
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cocomp_base import checks
from cocomp_base.arrays import Floats, read_only
from cocomp_base.files import read_json_object, write_atomic

FORMAT_VERSION = 2
SWITCHES = ("dvfs", "shared_band")
MAX_MEMBERS = 128
#: Memory grows with slots × (users + helpers)², and this much of it takes about 2 GB.
MAX_SIZE = 20_000_000
MAX_SLOTS = 1_000_000
_POSITIVE = ("duration_s", "bandwidth_hz", "noise_w", "helper_hz", "cycles_per_bit")
_NUMBERS = (
    "max_power_w",
    "delay_j_per_bit_s",
    "bandwidth_hz",
    "noise_w",
    "cycles_per_bit",
    "joules_per_cycle",
)


def check_size(slots: int, users: int, helpers: int) -> None:
    """Refuse a network that is too large for the oracle."""
    members = users + helpers
    if members > MAX_MEMBERS:
        raise ValueError(
            f"a network may have at most {MAX_MEMBERS} users and helpers in all; got {users:,} users "
            f"and {helpers:,} helpers. Use fewer"
        )
    if slots > (most := min(MAX_SIZE // members**2, MAX_SLOTS)):
        raise ValueError(
            f"a network of {users} users and {helpers} helpers may have at most {most:,} slots; got "
            f"{slots:,}. Use fewer and longer slots, or fewer users and helpers"
        )


def _numbers(name: str, values: Any) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give them all the same") from None
    if array.dtype.kind not in ("biuf" if array.ndim else "iuf"):
        raise ValueError(f"{name} must hold only numbers; got {values!r:.60}")
    return array


def _table(name: str, values: Any, slots: int, member: str) -> Floats:
    array = _numbers(name, values)
    if array.ndim != 2 or len(array) != slots or array.size == 0:
        raise ValueError(
            f"{name} must have a row for each of the {slots:,} slots of duration_s and a column for each "
            f"{member}, as in [[...], [...]]; got shape {array.shape}"
        )
    return array


def _spread(name: str, values: Any, shape: tuple[int, ...], allowed: str) -> Floats:
    """``values`` checked and expanded to ``shape``; they may leave out its slots, or be one number."""
    array = _numbers(name, values)
    if array.shape not in ((), shape, shape[-2:]):
        raise ValueError(f"{name} must be one number, or {allowed}; got shape {array.shape}")
    least, most = (
        checks.SMALLEST if name in _POSITIVE else 0.0,
        1.0 if name == "availability" else checks.LARGEST,
    )
    array = array.astype(np.float64)
    valid = (array >= least) & ((array <= most) | ((array == math.inf) & (name == "buffer_bits")))
    if not valid.all():
        index = np.unravel_index(valid.argmin(), array.shape)
        place, lowest = "".join(f"[{i}]" for i in index), "above" if least else "at least"
        raise ValueError(
            f"{name}{place} must be a finite number, {lowest} 0 and at most {most:g}; got {array[index]}"
        )
    return read_only(np.add(array, np.zeros(shape), order="C"))


def _unlimited_as_inf(buffer_bits: Any) -> Any:
    if isinstance(buffer_bits, list | tuple):
        return [math.inf if bits is None else bits for bits in buffer_bits]
    return math.inf if buffer_bits is None else buffer_bits


@dataclass(frozen=True, init=False, eq=False)
class Network:
    """N users and H helpers over K slots. Immutable, in SI units, with the paper's defaults.

    Each user has a radio link of its own band to each helper. A schedule costs
    radio energy + local energy + delay + price × unfinished bits. Whatever is given as one number
    for all users, helpers or slots is kept at its full shape.

    Attributes:
        duration_s: K. Length of each slot; the deadline is their sum.
        arrival_bits: K × N. Data that reaches each user at the start of each slot.
        availability: K × H. Share of each helper's CPU that is free, 0 to 1.
        channel_gain: One, N × H, or K × N × H. Power gain h²; 0 is no link in that slot.
        max_power_w: Of each link, which so carries at most W log₂(1 + P h² / N₀).
        buffer_bits: One or H. The helpers' buffers; ``None``, kept as ``inf``, is unlimited.
        initial_buffer_bits: One or H. Bits already in them.
        helper_hz, user_hz: One or H, and one or N. The CPUs' frequencies.
        dvfs: Whether a local cycle at frequency f costs ``joules_per_cycle`` × (f / ``user_hz``)².
        delay_j_per_bit_s: Charged on all bits queued at a slot's end, times that slot's length.
        bandwidth_hz, noise_w, cycles_per_bit, joules_per_cycle: As in :class:`Instance`.
        unfinished_j_per_bit: The price of a bit not computed in time; ``None`` is a hard deadline.
    """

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
        given = dict(locals())
        slots = len(checks.series("duration_s", duration_s, positive=True))
        given["arrival_bits"] = _table("arrival_bits", arrival_bits, slots, "user")
        given["availability"] = _table("availability", availability, slots, "helper")
        given["buffer_bits"] = _unlimited_as_inf(buffer_bits)
        users, helpers = given["arrival_bits"].shape[1], given["availability"].shape[1]
        check_size(slots, users, helpers)
        each_helper = (helpers,), f"a list of {helpers}, one for each helper in availability"
        links = (
            f"users × helpers ({users}, {helpers}), or slots × users × helpers ({slots}, {users}, {helpers})"
        )
        shapes = {
            "duration_s": ((slots,), ""),
            "arrival_bits": ((slots, users), ""),
            "availability": ((slots, helpers), ""),
            "channel_gain": ((slots, users, helpers), links),
            "buffer_bits": each_helper,
            "initial_buffer_bits": each_helper,
            "helper_hz": each_helper,
            "user_hz": ((users,), f"a list of {users}, one for each user in arrival_bits"),
        }
        for name in SWITCHES:
            if not isinstance(given[name], bool | np.bool_):
                raise ValueError(f"{name} must be true or false; got {given[name]!r:.60}")
        vars(self).update(
            {name: _spread(name, given[name], *shape) for name, shape in shapes.items()}
            | {name: checks.number(name, given[name], positive=name in _POSITIVE) for name in _NUMBERS},
            dvfs=bool(dvfs),
            shared_band=bool(shared_band),
            unfinished_j_per_bit=checks.number("unfinished_j_per_bit", unfinished_j_per_bit, optional=True),
        )
        for helper in np.flatnonzero(self.initial_buffer_bits > self.buffer_bits):
            raise ValueError(
                f"helper {helper}'s initial_buffer_bits ({self.initial_buffer_bits[helper]:g}) may be at "
                f"most its buffer_bits ({self.buffer_bits[helper]:g})"
            )

    @property
    def slots(self) -> int:
        return len(self.duration_s)

    @property
    def users(self) -> int:
        return len(self.user_hz)

    @property
    def helpers(self) -> int:
        return len(self.helper_hz)

    @property
    def deadline_s(self) -> float:
        return float(self.duration_s.sum())

    def replace(self, **changes: Any) -> "Network":
        """A copy with some fields changed."""
        for name in changes:
            checks.choice("network field", name, FIELDS)
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, so that ``Network(**d)`` is equal to this one."""
        fields = {name: np.asarray(getattr(self, name)).tolist() for name in FIELDS}
        if not self.shared_band:
            del fields["shared_band"]
        return fields | {"buffer_bits": [bits if bits < math.inf else None for bits in fields["buffer_bits"]]}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a network file: a JSON object of the fields and a format version."""
        fields = {"format_version": FORMAT_VERSION if self.shared_band else 1, **self.to_dict()}
        lines = ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in fields.items())
        write_atomic(path, f"{{\n{lines}\n}}\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Network":
        """Read a network file, in UTF-8, UTF-16 or UTF-32."""
        fields = read_json_object(path, "network file", FORMAT_VERSION)
        try:
            return network_from_fields(fields)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in FIELDS
        )

    def __hash__(self) -> int:
        return hash((self.arrival_bits.tobytes(), self.availability.tobytes(), self.channel_gain.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, tuple(getattr(self, name) for name in FIELDS)

    def __repr__(self) -> str:
        return f"<Network of {self.users} users × {self.helpers} helpers, {self.slots:,} slots>"


FIELDS = tuple(field.name for field in dataclasses.fields(Network))


def network_from_fields(fields: dict[str, Any]) -> Network:
    """A network from a file's fields, with errors for unknown and missing ones."""
    for name in fields:
        checks.choice("network field", name, FIELDS)
    if missing := [name for name in FIELDS[:3] if name not in fields]:
        raise ValueError(f"{' and '.join(missing)} must be given, as a list with an entry for each slot")
    return Network(**fields)
