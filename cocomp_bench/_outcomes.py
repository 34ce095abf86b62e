"""One policy's arrays by episode beside the oracle's, for any system model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cocomp_base import statistics
from cocomp_base.arrays import Floats
from cocomp_base.statistics import Interval
from cocomp_bench._episodes import Episodes

Arrays = Mapping[str, NDArray[Any]]
#: The prefixes of the arrays that hold a part of the cost, and one of a model's own metrics.
PART, METRIC = "part_", "metric_"


def ratio_or_zero(numerators: Floats, denominators: Floats) -> Floats:
    return np.divide(numerators, denominators, out=np.zeros(np.shape(numerators)), where=denominators > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """The data of a ``Score``, whose docstring describes it, and the estimates of its means."""

    policy: str
    causal: bool
    scenario: Any
    seed: int
    split: str
    _: KW_ONLY
    outcomes: Arrays
    oracle_outcomes: Arrays | None = None
    unit: str = "J"
    wrappers: tuple[str, ...] = ()
    given_instances: bool = False
    shown: str | None = None
    late_deadline_s: float | None = None
    # None if the unit is no energy.
    _joules_per_unit: float | None = 1.0
    _episodes: Episodes = field(default_factory=Episodes)
    # The same policy on each of the episodes' ``others``.
    _auxiliary: Mapping[str, Self] = field(default_factory=dict)
    # What the run itself found, as opposed to the statistics.
    _run_caveats: tuple[str, ...] = ()

    @property
    def episodes(self) -> int:
        """The number of episodes."""
        return len(self.cost)

    @property
    def cost(self) -> Floats:
        """Each episode's cost, in `unit`."""
        return self.outcomes["cost"]

    @property
    def oracle_cost(self) -> Floats:
        """The oracle's cost of each episode, in `unit`."""
        return self.outcomes["oracle_cost"]

    @property
    def regret(self) -> Floats:
        """Each episode's cost less the oracle's, in `unit`."""
        return self.cost - self.oracle_cost

    @property
    def oracle_is_exact(self) -> bool:
        """Whether the oracle's cost is attained in every episode. If not, regrets are upper limits."""
        return bool(np.all(self.outcomes.get("oracle_exact", True)))

    @property
    def parts(self) -> dict[str, Floats]:
        """For a `Model`, the parts of each episode's cost by name, in `unit`."""
        return self._with_prefix(PART)

    @property
    def metrics(self) -> dict[str, Floats]:
        """For a `Model`, its own metrics of each episode by name."""
        return self._with_prefix(METRIC)

    @cached_property
    def oracle(self) -> Self | None:
        """The oracle's score on the same instances, or ``None`` for a score that was built without it."""
        if self.oracle_outcomes is None:
            return None
        return replace(
            self,
            policy="oracle",
            causal=False,
            outcomes={**self.outcomes, **self.oracle_outcomes},
            wrappers=(),
            shown=None,
            _auxiliary={key: each.oracle for key, each in self._auxiliary.items() if each.oracle},
            _run_caveats=(),
        )

    def _with_prefix(self, prefix: str) -> dict[str, Floats]:
        return {
            name[len(prefix) :]: array for name, array in self.outcomes.items() if name.startswith(prefix)
        }

    @property
    def _is_built_in(self) -> bool:
        """Whether the model is one of ours, whose costs are never negative and have names that end in _j."""
        return "energy_j" in self.outcomes

    @property
    def _has_regret(self) -> bool:
        """Whether the regrets are more than rounding errors."""
        return bool(self.regret.mean() > 1e-6 * np.abs(self.oracle_cost).mean())

    def _elsewhere(self, quantity: Callable[[Self], Floats]) -> dict[str, Floats]:
        return {key: quantity(each) for key, each in self._auxiliary.items()}

    def _estimate(
        self, quantity: Callable[[Self], Floats], most: float = math.inf, *, least: float = 0.0
    ) -> tuple[float, Interval]:
        """The mean and interval of a quantity that lies between ``least`` and ``most``."""
        values = quantity(self)
        mean, interval = float(values.mean()), self._episodes.interval(values, self._elsewhere(quantity))
        return mean, statistics.clip_interval(interval, mean, least, most)

    def _estimate_ratio(
        self, arrays: Callable[[Self], tuple[Floats, Floats]], most: float = math.inf
    ) -> tuple[float, Interval]:
        """The sum of one array over the sum of another, with that ratio's interval."""
        ratio = float(ratio_or_zero(*(values.sum() for values in arrays(self))))
        interval = self._estimate(lambda each: statistics.linearised_ratio(*arrays(each)), most)[1]
        return ratio, statistics.clip_interval(interval, ratio, most=most)
