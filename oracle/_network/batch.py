"""Many networks in a few arrays, and the solvers that ``solve`` and ``solve_batch`` call for them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import overload

import numpy as np

from cocomp_base.arrays import Floats, Starts, read_only
from cocomp_base.errors import InputTypeError
from cocomp_base.threads import map_threads
from oracle._network.arrays import NetworkArrays
from oracle._network.network import FIELDS, Network
from oracle._network.records import OUTCOME, Outcomes
from oracle._solution import BatchSolution, InfeasibleError, Solution

_TOTALS = ("cost_j", "energy_j", "unfinished_bits", "feasible", "gap_j")
_SCHEDULE = ("offloaded_bits", "local_bits", "link_time_s")
_SLOT_FIELDS = ("duration_s", "arrival_bits", "availability", "channel_gain")
_CHUNK_NODES = 20_000


def _joined(parts: Sequence[Floats]) -> Floats:
    """Arrays end to end along their first axis, with zeros where one is narrower than another."""
    if len(parts) == 1:
        return parts[0]
    widths = np.max([part.shape[1:] for part in parts], axis=0) if parts else (0,)
    whole, first = np.zeros((sum(map(len, parts)), *widths)), 0
    for part in parts:
        whole[(slice(first, first + len(part)), *map(slice, part.shape[1:]))] = part
        first += len(part)
    return whole


def _by_slot(array: Floats) -> Floats:
    return array.reshape(-1, *array.shape[2:])


class NetworkBatch:
    """Many networks of any sizes, stored in a few arrays.

    Get one from :meth:`from_instances` or ``NetworkScenario.sample``, and not from the constructor. A
    batch has a length, and indexing or iterating it gives :class:`Network` objects. A slice is a batch.

    Attributes
    ----------
    starts : ndarray
        The slots of network ``i`` are at ``starts[i]:starts[i + 1]``.
    duration_s, arrival_bits, availability, channel_gain : ndarray
        The slots of all networks, end to end, as in :class:`Network`. They are read-only. Users and
        helpers that a smaller network lacks are zeros.
    user_hz, shared_band : ndarray
        These and all other fields of :class:`Network` have a row for each network, with ``inf`` for ``None``.

    Examples
    --------
    >>> import cocomp
    >>> batch = cocomp.NetworkScenario(users=3).sample(10, seed=0)
    >>> len(batch), batch.user_hz.shape, batch[0].users
    (10, (10, 3), 3)
    """

    def __init__(self, *blocks: NetworkArrays) -> None:
        # Each block holds networks of one size, and is trusted to be valid.
        self._blocks = blocks
        self._firsts = np.cumsum([0, *(block.count for block in blocks)])

    @classmethod
    def from_instances(cls, networks: Iterable[Network]) -> "NetworkBatch":
        """Collect networks into a batch.

        Parameters
        ----------
        networks : iterable of Network
            The members, which may differ in size.

        Returns
        -------
        NetworkBatch
            The batch, in the same order.

        Raises
        ------
        TypeError
            If a member is not a :class:`Network`.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.NetworkBatch.from_instances([cocomp.Network([0.01], [[2e4]], [[1]])] * 3)
        <NetworkBatch of 3 networks, 3 slots>
        """
        members = list(networks)
        for i, member in enumerate(members):
            if not isinstance(member, Network):
                raise InputTypeError(
                    f"instances[{i}] must be an oracle.Network, as a batch holds one model only; "
                    f"got {type(member).__name__}"
                )
        runs = itertools.groupby(members, lambda member: member.channel_gain.shape)
        return cls(*(NetworkArrays.of(list(run)) for _, run in runs))

    @property
    def starts(self) -> Starts:
        """The index of each network's first slot, followed by the number of all slots."""
        slots = np.repeat([block.size[0] for block in self._blocks], np.diff(self._firsts))
        return read_only(np.append(0, np.cumsum(slots)).astype(np.int64))

    def __getattr__(self, name: str) -> Floats:
        if name not in FIELDS:
            raise AttributeError(f"NetworkBatch has no field {name!r}")
        parts = [
            getattr(block, name) if name in block._fields else block.constants[name] for block in self._blocks
        ]
        return read_only(_joined([_by_slot(part) for part in parts] if name in _SLOT_FIELDS else parts))

    def __len__(self) -> int:
        return int(self._firsts[-1])

    @overload
    def __getitem__(self, index: int) -> Network: ...
    @overload
    def __getitem__(self, index: slice) -> "NetworkBatch": ...
    def __getitem__(self, index: int | slice) -> "Network | NetworkBatch":
        if isinstance(index, slice):
            return self.from_instances(self[i] for i in range(len(self))[index])
        i = range(len(self))[index]
        block = int(np.searchsorted(self._firsts, i, side="right")) - 1
        return self._blocks[block].network(i - self._firsts[block])

    def __iter__(self) -> Iterator[Network]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<NetworkBatch of {len(self):,} networks, {self.starts[-1]:,} slots>"


def solve_network(network: Network) -> Solution:
    optima = NetworkArrays.of([network]).solve(check_feasibility=True, clip_steps=True)
    totals = {name: optima.outcomes[name].item() for name in _TOTALS}
    if totals["cost_j"] == math.inf:
        total_bits = float(network.arrival_bits.sum() + network.initial_buffer_bits.sum())
        raise InfeasibleError(total_bits - totals["unfinished_bits"], total_bits)
    return Solution(**totals, **{name: getattr(optima, name)[0] for name in _SCHEDULE})


def solve_networks(batch: NetworkBatch, threads: int | None) -> BatchSolution:
    chunks = []
    for block in batch._blocks:
        slots, users, helpers = block.size
        count = math.ceil(_CHUNK_NODES / (slots * (users + helpers)))
        chunks += [block.take(slice(first, first + count)) for first in range(0, block.count, count)]

    def solve_chunk(chunk: NetworkArrays) -> tuple[Outcomes, dict[str, Floats]]:
        optima = chunk.solve(check_feasibility=True, clip_steps=True)
        return optima.outcomes, {name: _by_slot(getattr(optima, name)) for name in _SCHEDULE}

    solved = map_threads(solve_chunk, chunks, threads)
    outcomes = np.concatenate([np.empty(0, OUTCOME), *(part for part, _ in solved)])
    fields = {name: outcomes[name] for name in _TOTALS}
    fields |= {name: _joined([schedule[name] for _, schedule in solved]) for name in _SCHEDULE}
    return BatchSolution(**fields, starts=batch.starts)
