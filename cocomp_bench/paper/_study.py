"""The paper's simulations: what is varied, and what is measured at each point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import oracle
from cocomp_base import checks
from cocomp_base.arrays import BoolArray, Floats
from cocomp_base.errors import InputError
from cocomp_base.statistics import clip_interval, proportion_interval
from cocomp_base.threads import thread_count
from cocomp_bench.paper import _statistics
from cocomp_env import Scenario

# The paper states the load of its buffer figure, but not its other ranges.
LOADS_BITS = (4e5, 5e5, 7e5)
IDLES_S = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)
BUFFER_LOAD_BITS = 7e5
BUFFER_IDLES_S = (0.02, 0.04, 0.08)
BUFFERS_BITS = tuple(1e3 * kb for kb in (0, 10, 25, 50, 75, 100, 125, 150, 175, 200, 250, 300, 400, 550, 700))
GAPS_S = (0.01, 0.02, 0.04)
ARRIVALS_BITS = tuple(1e3 * kb for kb in (10, 25, 50, 75, 100, 125, 150))
# The sizes over which the decline in probability is tested for being straight.
LINEAR_FROM_BITS = 25e3
# The share of deepest fades that mean energy leaves out, since E[1/h²] is infinite with them.
OUTAGE = 0.01
POINTS = (
    len(LOADS_BITS) * len(IDLES_S)
    + len(BUFFER_IDLES_S) * len(BUFFERS_BITS)
    + len(GAPS_S) * len(ARRIVALS_BITS)
)

_OPEN_KEYS = (
    *("deadline_s", "mean_busy_s", "channel_gain", "fading", "bandwidth_hz", "noise_w"),
    *("helper_hz", "user_hz", "cycles_per_bit", "joules_per_cycle"),
)
Row = dict[str, Any]


@dataclass
class Study:
    """The constants and the sample behind every point. All points use the same random numbers."""

    changes: dict[str, Any]
    samples: int
    seed: int
    threads: int | None = None
    scenario: Scenario = field(init=False)
    #: Called with 1 after each of the POINTS.
    advance: Callable[[float], None] = lambda _: None

    def __post_init__(self) -> None:
        checks.integer("--samples", self.samples, 100, 2_000_000)
        checks.integer("--seed", self.seed, 0)
        thread_count(self.threads)
        if fixed := [name for name in self.changes if name not in _OPEN_KEYS]:
            raise InputError(
                f"{', '.join(fixed)} cannot be set here: the figures vary the load, idle time, buffer and "
                f"arrivals themselves, under a hard deadline. cocomp paper takes {', '.join(_OPEN_KEYS)}"
            )
        self.scenario = Scenario(**self.changes, unfinished_j_per_bit=None)

    def _solve(self, scenario: Scenario, methods: Sequence[str]) -> tuple[dict[str, Floats], BoolArray]:
        """Each method's energies, and the instances out of outage that all of them finish."""
        batch = scenario.sample(self.samples, self.seed)
        energies = {name: oracle.solve_batch(batch, name, threads=self.threads).energy_j for name in methods}
        above_outage = batch.channel_gain >= -math.log1p(-OUTAGE) * scenario.channel_gain
        self.advance(1)
        return energies, above_outage & np.isfinite(list(energies.values())).all(axis=0)

    def against_idle(self) -> tuple[list[Row], list[Row]]:
        """Computing probability and energy against the mean idle spell."""
        probabilities, means = [], []
        for load_bits in LOADS_BITS:
            for idle_s in IDLES_S:
                point = {"load_bits": load_bits, "mean_idle_s": idle_s}
                scenario = self.scenario.replace(**point)
                energies, counted = self._solve(scenario, ("follow", "paper", "optimal"))
                exact = {"closed_form": _statistics.computing_probability(scenario)}
                probabilities += [row | exact for row in _probability_rows(point, energies)]
                means += _energy_rows(point, energies, counted)
        return probabilities, means

    def against_buffer(self) -> tuple[list[Row], list[Row]]:
        """Energy against the buffer's size, and where lazy-first overtakes proportional."""
        means, crossovers = [], []
        for idle_s in BUFFER_IDLES_S:
            excess = []
            for buffer_bits in BUFFERS_BITS:
                point = {"mean_idle_s": idle_s, "buffer_bits": buffer_bits}
                scenario = self.scenario.replace(load_bits=BUFFER_LOAD_BITS, **point)
                energies, counted = self._solve(scenario, ("lazy-first", "proportional", "optimal"))
                means += _energy_rows(point, energies, counted)
                lazy_j, even_j = energies["lazy-first"][counted], energies["proportional"][counted]
                # Where the two coincide, rounding must not pass for a crossing.
                excess.append(
                    _statistics.mean(np.where(np.isclose(lazy_j, even_j, 1e-9, 0), 0, lazy_j - even_j))
                )
            found = [_statistics.last_crossing(np.array(BUFFERS_BITS), row) for row in np.transpose(excess)]
            crossovers.append(
                {"mean_idle_s": idle_s} | dict(zip(("buffer_bits", "low", "high"), found, strict=True))
            )
        return means, crossovers

    def against_arrivals(self) -> tuple[list[Row], list[Row]]:
        """Computing probability and energy against the mean size of a burst."""
        probabilities, means = [], []
        for gap_s in GAPS_S:
            for size_bits in ARRIVALS_BITS:
                point = {"mean_gap_s": gap_s, "mean_arrival_bits": size_bits}
                scenario = self.scenario.replace(mean_gap_s=gap_s, max_arrival_bits=2 * size_bits)
                energies, counted = self._solve(scenario, ("follow", "paper", "optimal"))
                probabilities += _probability_rows(point, energies)
                means += _energy_rows(point, energies, counted)
        return probabilities, means


def linearity(probabilities: list[Row]) -> list[Row]:
    """For each gap, the R² of a line through the paper's policy's probability against the arrivals' size."""
    found = []
    for gap_s in GAPS_S:
        rows = [row for row in probabilities if row["mean_gap_s"] == gap_s and row["method"] == "paper"]
        rows = [row for row in rows if row["mean_arrival_bits"] >= LINEAR_FROM_BITS]
        fit = _statistics.r_squared(
            *([row[key] for row in rows] for key in ("mean_arrival_bits", "probability"))
        )
        found.append({"mean_gap_s": gap_s, "from_bits": LINEAR_FROM_BITS, "r_squared": fit})
    return found


def _probability_rows(point: Row, energies: dict[str, Floats]) -> list[Row]:
    rows = []
    for method in ("paper", "optimal"):
        finished = np.isfinite(energies[method])
        share, (low, high) = float(finished.mean()), proportion_interval(finished)
        measured = {"probability": share, "low": low, "high": high, "instances": len(energies[method])}
        rows.append(point | {"method": method} | measured)
    return rows


def _energy_rows(point: Row, energies: dict[str, Floats], counted: BoolArray) -> list[Row]:
    rows = []
    for method, energy_j in energies.items():
        mean_j, low, high = _statistics.mean(energy_j[counted])
        low, high = clip_interval((low, high), mean_j)
        median_j = float(np.median(energy_j[counted])) if counted.any() else math.nan
        measured = {"mean_energy_j": mean_j, "low": low, "high": high, "median_energy_j": median_j}
        rows.append(point | {"method": method} | measured | {"instances": int(counted.sum())})
    return rows
