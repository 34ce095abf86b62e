"""Many instances in a few arrays."""

from collections.abc import Iterable, Iterator
from typing import Any, overload

import numpy as np

from cocomp_base.arrays import Floats, Starts, read_only
from cocomp_base.errors import InputTypeError
from oracle._link.instance import CONSTANT_FIELDS, EPOCH_FIELDS, Instance
from oracle._link.records import CONSTANTS, EPOCH, ConstantRows, Epochs
from oracle._network.batch import NetworkBatch
from oracle._network.network import Network


class InstanceBatch:
    """Many instances of any lengths, stored end to end in a few arrays.

    Get one from :meth:`from_instances` or ``Scenario.sample``, and not from the constructor. A batch has
    a length, and indexing or iterating it gives :class:`Instance` objects. A slice is a batch.

    Attributes
    ----------
    starts : ndarray
        The epochs of instance ``i`` are at ``starts[i]:starts[i + 1]``.
    duration_s, availability, arrival_bits : ndarray
        The epochs of all instances, end to end, as in :class:`Instance`. They are read-only.
    buffer_bits, channel_gain : ndarray
        These and all other constants of :class:`Instance` have one entry for each instance, with ``inf``
        for ``None``.

    Examples
    --------
    >>> import cocomp
    >>> batch = cocomp.Scenario().sample(100, seed=0)
    >>> len(batch), batch.channel_gain.shape, round(batch[0].deadline_s, 6)
    (100, (100,), 0.1)
    """

    def __init__(self, epochs: Epochs, starts: Starts, constants: ConstantRows) -> None:
        # The arrays are trusted to be valid.
        self._epochs, self._starts, self._constants = epochs, starts, constants

    @overload
    @classmethod
    def from_instances(cls, instances: Iterable[Instance]) -> "InstanceBatch": ...

    @overload
    @classmethod
    def from_instances(cls, instances: Iterable[Network]) -> NetworkBatch: ...

    @classmethod
    def from_instances(cls, instances: Iterable[Any]) -> "InstanceBatch | NetworkBatch":
        """Collect instances into a batch.

        Parameters
        ----------
        instances : iterable of Instance, or iterable of Network
            The members, which must all be of one class.

        Returns
        -------
        InstanceBatch or NetworkBatch
            A :class:`NetworkBatch` if the members are networks.

        Raises
        ------
        TypeError
            If a member is of another class.

        Examples
        --------
        >>> import cocomp
        >>> members = [cocomp.Instance([0.1], [1], [4e5]), cocomp.Instance([0.1, 0.1], [0, 1], [4e5, 0])]
        >>> cocomp.InstanceBatch.from_instances(members).starts
        array([0, 1, 3])
        """
        members = list(instances)
        if members and isinstance(members[0], Network):
            return NetworkBatch.from_instances(members)
        for i, member in enumerate(members):
            if not isinstance(member, Instance):
                raise InputTypeError(
                    f"instances[{i}] must be an oracle.Instance; got {type(member).__name__}"
                )
        # Joining bytes is far quicker than concatenating record arrays.
        epochs = np.frombuffer(b"".join(member._epochs.tobytes() for member in members), EPOCH)
        constants = np.frombuffer(b"".join(member._constants.tobytes() for member in members), CONSTANTS)
        starts = np.cumsum([0, *(len(member._epochs) for member in members)], dtype=np.int64)
        return cls(epochs.copy(), starts, constants.copy())

    @property
    def starts(self) -> Starts:
        """The index of each instance's first epoch, followed by the number of all epochs."""
        return read_only(self._starts)

    def __getattr__(self, name: str) -> Floats:
        if name in EPOCH_FIELDS + CONSTANT_FIELDS:
            return read_only((self._epochs if name in EPOCH_FIELDS else self._constants)[name])
        raise AttributeError(f"InstanceBatch has no field {name!r}")

    def __len__(self) -> int:
        return len(self._constants)

    @overload
    def __getitem__(self, index: int) -> Instance: ...
    @overload
    def __getitem__(self, index: slice) -> "InstanceBatch": ...
    def __getitem__(self, index: int | slice) -> "Instance | InstanceBatch":
        if isinstance(index, slice):
            return self.from_instances(self[i] for i in range(len(self))[index])
        i = range(len(self))[index]
        epochs = self._epochs[self._starts[i] : self._starts[i + 1]]
        return Instance._from_records(epochs, self._constants[i : i + 1])

    def __iter__(self) -> Iterator[Instance]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<InstanceBatch of {len(self):,} instances, {len(self._epochs):,} epochs>"


def packed(batch: InstanceBatch) -> tuple[Epochs, Starts, ConstantRows]:
    """A batch's arrays, not copied, as kernels take them."""
    return batch._epochs, batch._starts, batch._constants
