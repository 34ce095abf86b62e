"""A scenario as the kernels see it, and the drawing of its instances."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cocomp_env._kernels.draw import draw_many
from cocomp_env._kernels.records import RULES
from cocomp_env._stretches import SPLITS
from oracle import InstanceBatch, _checks
from oracle._instance import pack_constants
from oracle._kernels.records import EPOCH

if TYPE_CHECKING:
    from cocomp_env._scenario import Scenario

MAX_STEPS = 1_000_000
MAX_BATCH_BYTES = 4 << 30
# The paper's 0.4 Mb, of the 0.7 Mb that its two CPUs can do on average.
_LOAD_SHARE = 4 / 7


def mean_availability(scenario: "Scenario") -> float:
    if scenario._stretches is not None:
        return scenario._stretches.mean_availability
    return scenario.mean_idle_s / (scenario.mean_idle_s + scenario.mean_busy_s)


def mean_load_bits(scenario: "Scenario") -> float:
    """The bits that arrive in an episode, on average."""
    if scenario.mean_gap_s is not None:
        arrivals = 1 + scenario.deadline_s / scenario.mean_gap_s
        return arrivals * (scenario.min_arrival_bits + scenario.max_arrival_bits) / 2
    if scenario.load_bits is not None:
        return scenario.load_bits
    cycles = scenario.deadline_s * (scenario.user_hz + scenario.helper_hz * mean_availability(scenario))
    return _LOAD_SHARE * cycles / scenario.cycles_per_bit


def mean_epochs(scenario: "Scenario") -> float:
    arrivals = scenario.deadline_s / (scenario.mean_gap_s or math.inf)
    if scenario._stretches is not None:
        return arrivals + scenario._stretches.samples
    return arrivals + 1 + 2 * scenario.deadline_s / (scenario.mean_idle_s + scenario.mean_busy_s)


def check_memory(size_bytes: float, what: str, mend: str) -> None:
    if size_bytes > MAX_BATCH_BYTES:
        raise ValueError(
            f"{what} would take {size_bytes / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_BATCH_BYTES >> 30} GiB; {mend}"
        )


def _poisson_limit(mean: float) -> int:
    """A count that a Poisson variable passes with a chance below 1e-25."""
    return math.ceil(mean + 11 * math.sqrt(mean) + 25) if mean else 0


class Source:
    """The instances of one split of a scenario."""

    def __init__(self, scenario: "Scenario", split: str) -> None:
        self.scenario, self.split = scenario, _checks.choice("split", split, SPLITS)
        self.constants = pack_constants(scenario)
        self.rules = np.zeros(1, RULES)
        for name in set(RULES.names or ()) & set(vars(scenario)) - {"fading", "trace_samples"}:
            value = getattr(scenario, name)
            self.rules[name] = math.inf if value is None else value
        self.rules["load_bits"], self.rules["mean_gain"] = mean_load_bits(scenario), scenario.channel_gain
        self.rules["fading"] = scenario.fading == "rayleigh"
        self.free, self.windows = np.zeros(0), np.zeros(0, np.int64)
        if (stretches := scenario._stretches) is not None:
            self.free, self.windows = 1.0 - stretches.utilisation, stretches.windows(split)
            self.rules["trace_samples"] = spells = stretches.samples
        else:
            slower_s = max(scenario.mean_idle_s, scenario.mean_busy_s)
            spells = 2 * _poisson_limit(scenario.deadline_s / slower_s) + 2
        #: Room for one instance. None in 1e24 needs more.
        self.most_epochs = (
            spells + 1 + _poisson_limit(scenario.deadline_s / (scenario.mean_gap_s or math.inf))
        )
        self.rules["most_epochs"] = self.most_epochs

    def stream(self, generator: np.random.Generator) -> np.uint64:
        """A key to a series of instances; each split takes another from the same generator."""
        return generator.bit_generator.random_raw(len(SPLITS))[list(SPLITS).index(self.split)]

    def seeded_stream(self, seed: int) -> np.uint64:
        return self.stream(np.random.default_rng(_checks.integer("seed", seed, 0)))

    def sample(self, count: int, seed: int, first: int = 0) -> InstanceBatch:
        count, first = _checks.integer("count", count, 0, 10**15), _checks.integer("first", first, 0, 10**15)
        room = int(1.05 * count * mean_epochs(self.scenario)) + 2 * self.most_epochs
        size_bytes = room * EPOCH.itemsize + count * self.constants.itemsize
        check_memory(size_bytes, f"{count:,} instances", "draw them in parts, with first=")
        stream, starts = self.seeded_stream(seed), np.zeros(count + 1, np.int64)
        constants = np.repeat(self.constants, count)
        while True:
            epochs = np.empty(room, EPOCH)
            if draw_many(stream, first, self.rules, self.free, self.windows, epochs, starts, constants):
                return InstanceBatch(epochs[: starts[-1]], starts, constants)
            room *= 2
