"""Networks of one size, and their optima, as arrays that kernels take whole, a row for each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cocomp_base.arrays import Floats, Indices, read_only
from cocomp_base.errors import InputError
from oracle._network.graph import empty_graph
from oracle._network.network import SWITCHES, Network
from oracle._network.optimum import solve_rows
from oracle._network.records import CONSTANTS, OPTIONS, OUTCOME, ConstantRows, Options, Outcomes
from oracle._network.size import check_size, eliminations
from oracle._solution import SolverError

# On fewer arcs than this, clipped steps save no iterations.
_MANY_ARCS = 1500
_CONSTANT_FIELDS: tuple[str, ...] = CONSTANTS.names or ()


class NetworkOptima(NamedTuple):
    """For B networks of K slots, N users and H helpers. Users come first among the N + H queues.

    - ``offloaded_bits``, ``local_bits``: B × K × N × H, and B × K × N.
    - ``queue_bits``: B × (K + 1) × (N + H). What is carried into each slot, before its arrivals.
    - ``stage_cost_j``: B × K. Each slot's energy and delay; the last one's includes the price.
    - ``potential_j_per_bit``: Shaped as the queues: the cost of one more bit there. Zero at K.
    - ``link_time_s``: B × K × N × H. How long each link sends; 0 if it sends nothing.
    - ``band_j_per_s``: B × K × H. The multiplier of each shared band; 0 without ``shared_band``.
    - ``outcomes``: B records of OUTCOME.
    """

    offloaded_bits: Floats
    local_bits: Floats
    queue_bits: Floats
    stage_cost_j: Floats
    potential_j_per_bit: Floats
    link_time_s: Floats
    band_j_per_s: Floats
    outcomes: Outcomes

    @classmethod
    def empty(cls, count: int, slots: int, users: int, helpers: int) -> "NetworkOptima":
        links, queues = (slots, users, helpers), (slots + 1, users + helpers)
        shapes = links, (slots, users), queues, (slots,), queues, links, (slots, helpers)
        return cls._make([*(np.zeros((count, *shape)) for shape in shapes), np.zeros(count, OUTCOME)])


def _packed(network: Network) -> tuple[Floats, ...]:
    constants = (getattr(network, name) for name in _CONSTANT_FIELDS)
    record = np.array(tuple(math.inf if value is None else value for value in constants), CONSTANTS)
    return *(getattr(network, name) for name in NetworkArrays._fields[:-1]), record


class NetworkArrays(NamedTuple):
    """The fields of :class:`Network` at their full shapes, trusted to be valid, and its other constants."""

    duration_s: Floats
    arrival_bits: Floats
    availability: Floats
    channel_gain: Floats
    user_hz: Floats
    helper_hz: Floats
    buffer_bits: Floats
    initial_buffer_bits: Floats
    constants: ConstantRows

    @classmethod
    def of(cls, networks: Iterable[Network]) -> "NetworkArrays":
        """Networks of one size. A ``NetworkBatch`` of such gives its arrays without a copy."""
        blocks: tuple[NetworkArrays, ...] = getattr(networks, "_blocks", ())
        if len(blocks) == 1:
            return blocks[0]
        return cls._make(np.array(column) for column in zip(*map(_packed, networks), strict=True))

    @classmethod
    def like(cls, network: Network, count: int) -> "NetworkArrays":
        """``count`` copies of a network, for a sampler to overwrite."""
        return cls.of([network]).take(np.zeros(count, np.int64))

    @staticmethod
    def check_size(slots: int, users: int, helpers: int, shared_band: bool = False) -> None:
        check_size(slots, users, helpers, shared_band)

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.constants)

    @property
    def size(self) -> tuple[int, int, int]:
        """Slots, users and helpers."""
        _, slots, users, helpers = self.channel_gain.shape
        return slots, users, helpers

    def take(self, rows: slice | Indices) -> "NetworkArrays":
        return NetworkArrays._make(array[rows] for array in self)

    def put(self, row: int, network: Network) -> None:
        for array, values in zip(self, _packed(network), strict=True):
            array[row] = values

    def network(self, row: int) -> Network:
        """A copy of one row, which is not checked again."""
        network = object.__new__(Network)
        fields = vars(network)
        fields.update({name: read_only(getattr(self, name)[row].copy()) for name in self._fields[:-1]})
        for name, value in zip(_CONSTANT_FIELDS, self.constants[row].item(), strict=True):
            fields[name] = bool(value) if name in SWITCHES else None if value == math.inf else value
        return network

    def solve(
        self,
        optima: NetworkOptima | None = None,
        rows: Indices | None = None,
        *,
        charge_j_per_bit: Floats | None = None,
        gap: float = 1e-9,
        check_feasibility: bool = False,
        clip_steps: bool = False,
    ) -> NetworkOptima:
        """Fill ``optima`` at ``rows``, or raise SolverError.

        Parameters
        ----------
        charge_j_per_bit
            B × K × (N + H). An extra price, of either sign, on the queues at each slot's end. It counts
            only in ``cost_j``. Under a charge, helpers may idle.
        gap
            The gap to aim for, as a share of the cost without the charge. The gap that is guaranteed is
            this or 1e-6, whichever is larger.
        check_feasibility
            Whether to check feasibility. Without that check, ``feasible`` means nothing.
        clip_steps
            Whether to try clipped steps first on a large network, which is quicker. Where the potentials
            are not unique, these steps find other ones, and so would change the regret reward.
        """
        slots, users, helpers = self.size
        optima = NetworkOptima.empty(self.count, slots, users, helpers) if optima is None else optima
        rows = np.arange(self.count) if rows is None else np.ascontiguousarray(rows, np.int64)
        if charge_j_per_bit is None:
            charge_j_per_bit = np.empty((self.count, 0, users + helpers))
        elif charge_j_per_bit.shape != (self.count, slots, users + helpers):
            raise InputError(f"a charge of shape {charge_j_per_bit.shape} does not fit these networks")
        options = np.zeros(1, OPTIONS)[0]
        options["gap"], options["check_feasibility"] = gap, check_feasibility
        arcs = slots * (2 * users + 2 * helpers + users * helpers)
        options["clip_steps"] = clip_steps and arcs >= _MANY_ARCS
        charge = np.ascontiguousarray(charge_j_per_bit, np.float64)
        shared = self.constants["shared_band"][rows] > 0
        for kind in set(shared.tolist()):
            self._solve_rows(rows[shared == kind], kind, charge, options, optima)
        return optima

    def _solve_rows(
        self, rows: Indices, shared: bool, charge_j_per_bit: Floats, options: Options, optima: NetworkOptima
    ) -> None:
        """Solve by the quickest elimination, and try the others on a row where rounding defeats it."""
        quickest, *others = eliminations(*self.size, shared)
        graph = empty_graph(*self.size, shared, quickest)
        while len(rows := rows[solve_rows(self, rows, charge_j_per_bit, graph, options, optima) :]):
            graphs = (empty_graph(*self.size, shared, elimination) for elimination in others)
            if not any(
                solve_rows(self, rows[:1], charge_j_per_bit, other, options, optima) for other in graphs
            ):
                outcome = optima.outcomes[rows[0]]
                raise SolverError(
                    f"the network's optimum could not be proven (cost {outcome['cost_j']:g} J, gap "
                    f"{outcome['gap_j']:g} J). Check that its constants are in SI units"
                )
            rows = rows[1:]
