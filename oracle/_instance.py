"""One offloading problem, with its whole future written out, and its file."""

import dataclasses
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle import _checks
from oracle._files import write_atomic
from oracle._kernels.records import CONSTANTS, EPOCH, Records

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1 << 29
EPOCH_FIELDS: tuple[str, ...] = EPOCH.names or ()
CONSTANT_FIELDS: tuple[str, ...] = CONSTANTS.names or ()
_OPTIONAL = ("buffer_bits", "unfinished_j_per_bit")
_POSITIVE = ("channel_gain", "bandwidth_hz", "noise_w", "helper_hz", "cycles_per_bit")


def checked_constants(values: dict[str, Any]) -> dict[str, Any]:
    """The scalar fields of an instance among ``values``, as floats or ``None``."""
    checked = {
        name: _checks.number(name, values[name], positive=name in _POSITIVE, optional=name in _OPTIONAL)
        for name in CONSTANT_FIELDS
    }
    if checked["buffer_bits"] is not None and checked["initial_buffer_bits"] > checked["buffer_bits"]:
        raise ValueError(
            f"initial_buffer_bits ({checked['initial_buffer_bits']:g}) may be at most "
            f"buffer_bits ({checked['buffer_bits']:g})"
        )
    return checked


def pack_constants(source: Any) -> Records:
    """The constants of an instance or a scenario, as the kernels' array of one record."""
    values = (getattr(source, name) for name in CONSTANT_FIELDS)
    return np.array([tuple(math.inf if value is None else value for value in values)], CONSTANTS)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.setflags(write=False)
    return view


@dataclass(frozen=True, init=False, eq=False)
class Instance:
    """A load, a helper's profile and a channel. Immutable, in SI units, with the paper's defaults.

    Attributes:
        duration_s: Length of each epoch; the deadline is their sum.
        availability: Share of the helper's CPU that is free in each epoch, 0 to 1.
        arrival_bits: Data that reaches the user at the start of each epoch.
        buffer_bits: The helper's buffer Q; ``None`` is unlimited.
        initial_buffer_bits: Bits already in that buffer.
        channel_gain: Power gain h².
        bandwidth_hz, noise_w: W and N₀.
        helper_hz, user_hz: The CPUs' frequencies.
        cycles_per_bit, joules_per_cycle: C and P_cyc.
        unfinished_j_per_bit: The price of a bit not computed in time; ``None`` is a hard deadline.
    """

    duration_s: NDArray[np.float64]
    availability: NDArray[np.float64]
    arrival_bits: NDArray[np.float64]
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
        vars(self).update(checked_constants(locals()))
        self._epochs: Records
        self._starts: Records
        self._constants: Records
        epochs = pack_epochs(duration_s, availability, arrival_bits)
        vars(self).update(
            {name: read_only(epochs[name]) for name in EPOCH_FIELDS},
            _epochs=epochs,
            _starts=np.array([0, len(epochs)], np.int64),
            _constants=pack_constants(self),
        )

    @property
    def deadline_s(self) -> float:
        return float(self.duration_s.sum())

    def replace(self, **changes: Any) -> "Instance":
        """A copy with some fields changed."""
        for name in changes:
            _checks.choice("instance field", name, EPOCH_FIELDS + CONSTANT_FIELDS)
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, so that ``Instance(**d)`` is equal to this one."""
        return {name: getattr(self, name).tolist() for name in EPOCH_FIELDS} | {
            name: getattr(self, name) for name in CONSTANT_FIELDS
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an instance file: a JSON object of the fields and a format version."""
        write_atomic(path, self._file_text())

    def _file_text(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **self.to_dict()}, indent=1) + "\n"

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Instance":
        """Read an instance file, in UTF-8, UTF-16 or UTF-32."""
        fields = read_json_object(path, "instance file")
        try:
            return instance_from_fields(fields)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instance)
            and np.array_equal(self._epochs, other._epochs)
            and np.array_equal(self._constants, other._constants)
        )

    def __hash__(self) -> int:
        return hash((self.duration_s.tobytes(), self._constants[0].item()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance, tuple(getattr(self, name) for name in EPOCH_FIELDS + CONSTANT_FIELDS)


def require_instance(caller: str, instance: Any) -> None:
    if not isinstance(instance, Instance):
        raise TypeError(f"{caller} needs an oracle.Instance; got {type(instance).__name__}")


def pack_epochs(duration_s: ArrayLike, availability: ArrayLike, arrival_bits: ArrayLike) -> Records:
    columns = {
        "duration_s": _checks.series("duration_s", duration_s, positive=True),
        "availability": _checks.series("availability", availability, most=1.0),
        "arrival_bits": _checks.series("arrival_bits", arrival_bits),
    }
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the three lists need one value for each epoch, but {lengths}")
    epochs = np.empty(len(columns["duration_s"]), EPOCH)
    for name, column in columns.items():
        epochs[name] = column
    return epochs


def instance_from_fields(fields: dict[str, Any]) -> Instance:
    """An instance from a file's fields, with errors for unknown and missing ones."""
    for name in fields:
        _checks.choice("instance field", name, EPOCH_FIELDS + CONSTANT_FIELDS)
    if missing := [name for name in EPOCH_FIELDS if name not in fields]:
        raise ValueError(f"{' and '.join(missing)} must be given, as a list with one number for each epoch")
    return Instance(**fields)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for name, value in pairs:
        if name in seen:
            raise ValueError(f"{name!r} is given twice; keep one")
        seen[name] = value
    return seen


def read_json_object(path: str | os.PathLike[str], what: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """The fields of a JSON file, less its ``format_version``, which may be at most ``newest``."""
    path = Path(path)
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"there is no {what} at {path}; check the path")
    with path.open("rb") as file:
        content = b"" if path.stat().st_size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    if max(len(content), path.stat().st_size) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB for one {what}")
    try:
        fields = json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is no {what}, which is a JSON object: {error}") from None
    if not isinstance(fields, dict):
        raise ValueError(f"{path} is no {what}: it must hold a JSON object, {{...}}")
    version = _checks.integer(f"{path}: format_version", fields.pop("format_version", 1), 1)
    if version > newest:
        raise ValueError(
            f"{path} has format_version {version}, but this cocomp reads up to {newest}; upgrade it"
        )
    return fields
