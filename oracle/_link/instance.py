"""One offloading problem for one user and one helper, with its whole future written out."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cocomp_base import checks
from cocomp_base.arrays import Floats, Starts, read_only
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.files import write_atomic
from oracle._constants import CONSTANT_KEYS
from oracle._link.records import CONSTANTS, EPOCH, ConstantRows, Epochs
from oracle._problem import Problem

EPOCH_FIELDS: tuple[str, ...] = EPOCH.names or ()
CONSTANT_FIELDS: tuple[str, ...] = CONSTANTS.names or ()


def pack_constants(source: object) -> ConstantRows:
    """The constants of an instance or a scenario, as the kernels' array of one record."""
    values = (getattr(source, name) for name in CONSTANT_FIELDS)
    return np.array([tuple(math.inf if value is None else value for value in values)], CONSTANTS)


def _pack_epochs(duration_s: ArrayLike, availability: ArrayLike, arrival_bits: ArrayLike) -> Epochs:
    columns = {
        "duration_s": checks.series("duration_s", duration_s, positive=True),
        "availability": checks.series("availability", availability, most=1.0),
        "arrival_bits": checks.series("arrival_bits", arrival_bits),
    }
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"the three lists need one value for each epoch, but {lengths}")
    epochs = np.empty(len(columns["duration_s"]), EPOCH)
    for name, column in columns.items():
        epochs[name] = column
    return epochs


@dataclass(frozen=True, init=False, eq=False)
class Instance(Problem):
    """An offloading problem for one user and one helper, with its whole future written out.

    Time is divided into K epochs, in each of which the helper's load is constant. An instance is
    immutable, and each parameter is also an attribute. The defaults are those of You and Huang
    (arXiv 1704.04595).

    Parameters
    ----------
    duration_s : array_like, shape (K,)
        Length of each epoch, in seconds. The deadline is their sum.
    availability : array_like, shape (K,)
        Share of the helper's CPU that is free in each epoch, from 0 to 1.
    arrival_bits : array_like, shape (K,)
        Bits that reach the user at the start of each epoch.
    buffer_bits : float, optional
        Size Q of the helper's buffer, in bits. The default is an unlimited buffer.
    initial_buffer_bits : float, default 0
        Bits that are already in that buffer.
    channel_gain : float, default 1e-6
        Power gain h² of the radio channel, as a ratio.
    bandwidth_hz : float, default 1e6
        Bandwidth W, in hertz.
    noise_w : float, default 1e-10
        Noise power N₀, in watts.
    helper_hz, user_hz : float, default 5e9 and 1e9
        CPU frequencies, in cycles per second.
    cycles_per_bit : float, default 500
        CPU cycles that one bit takes.
    joules_per_cycle : float, default 1e-10
        Energy of one cycle of the user's CPU, in joules.
    unfinished_j_per_bit : float, optional
        Price of a bit that is not computed by the deadline, in joules. The default is a hard deadline.

    Raises
    ------
    ValueError
        If a value is out of range, or the three lists differ in length.

    Examples
    --------
    The helper is idle, busy and idle again, and 400 kb must be computed in 100 ms.

    >>> import cocomp
    >>> instance = cocomp.Instance([0.03, 0.04, 0.03], [1, 0, 1], [4e5, 0, 0])
    >>> round(1e3 * cocomp.solve(instance).cost_j, 3)
    0.15
    """

    _KIND, _SERIES, _FORMAT_VERSION = "instance", "a list with one number for each epoch", 1

    duration_s: Floats
    availability: Floats
    arrival_bits: Floats
    buffer_bits: float | None
    initial_buffer_bits: float
    channel_gain: float
    bandwidth_hz: float
    noise_w: float
    helper_hz: float
    user_hz: float
    cycles_per_bit: float
    joules_per_cycle: float
    unfinished_j_per_bit: float | None

    def __init__(
        self,
        duration_s: ArrayLike,
        availability: ArrayLike,
        arrival_bits: ArrayLike,
        buffer_bits: float | None = None,
        initial_buffer_bits: float = 0.0,
        channel_gain: float = 1e-6,
        bandwidth_hz: float = 1e6,
        noise_w: float = 1e-10,
        helper_hz: float = 5e9,
        user_hz: float = 1e9,
        cycles_per_bit: float = 500.0,
        joules_per_cycle: float = 1e-10,
        unfinished_j_per_bit: float | None = None,
    ) -> None:
        self._epochs: Epochs
        self._starts: Starts
        self._constants: ConstantRows
        self._assign(locals())

    def _assign(self, changes: Mapping[str, Any]) -> None:
        fields = vars(self)
        if changed := [name for name in CONSTANT_FIELDS if name in changes]:
            fields.update({name: CONSTANT_KEYS[name].check(name, changes[name]) for name in changed})
            checks.at_most("initial_buffer_bits", self.initial_buffer_bits, "buffer_bits", self.buffer_bits)
            fields["_constants"] = pack_constants(self)
        if any(name in changes for name in EPOCH_FIELDS):
            self._set_epochs(_pack_epochs(*(changes.get(name, fields.get(name)) for name in EPOCH_FIELDS)))

    def _set_epochs(self, epochs: Epochs) -> None:
        columns, starts = read_only(epochs), np.array([0, len(epochs)], np.int64)
        vars(self).update({name: columns[name] for name in EPOCH_FIELDS}, _epochs=epochs, _starts=starts)

    @classmethod
    def _from_records(cls, epochs: Epochs, constants: ConstantRows) -> "Instance":
        """An instance with copies of these records, which are known to be valid."""
        instance = object.__new__(cls)
        values = [None if value == math.inf else value for value in constants.item()]
        vars(instance).update(zip(CONSTANT_FIELDS, values, strict=True), _constants=constants.copy())
        instance._set_epochs(epochs.copy())
        return instance

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain lists and numbers.

        Returns
        -------
        dict
            Arguments with which ``Instance(**fields)`` equals this instance.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Instance([0.1], [1.0], [4e5]).to_dict()["arrival_bits"]
        [400000.0]
        """
        return {name: np.asarray(getattr(self, name)).tolist() for name in self.__match_args__}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the instance as a JSON file, which :meth:`load` and ``cocomp solve`` read.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Instance([0.1], [1.0], [4e5]).save("instance.json")
        """
        fields = {"format_version": self._FORMAT_VERSION, **self.to_dict()}
        write_atomic(path, json.dumps(fields, indent=1) + "\n")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instance)
            and np.array_equal(self._epochs, other._epochs)
            and np.array_equal(self._constants, other._constants)
        )

    def __hash__(self) -> int:
        return hash((self.duration_s.tobytes(), self._constants[0].item()))


def require_instance(caller: str, instance: object) -> None:
    if not isinstance(instance, Instance):
        raise InputTypeError(f"{caller} needs an oracle.Instance; got {type(instance).__name__}")
