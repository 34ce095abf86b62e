"""Drawing the instances of a built-in model."""

from collections.abc import Callable, Iterable
from typing import Any

from cocomp_base.plugins import PluginError, source_location
from cocomp_env._built_in.scenario import BuiltInScenario
from cocomp_env._scenario import Batch, Draw
from cocomp_env._source import InstanceSource, KeptDraws, Series
from oracle import InstanceBatch


class ScenarioSource(InstanceSource):
    """The instances of a scenario's ``sample``, which a subclass may override.

    Attributes:
        distribution: The built-in distribution. If ``is_builtin``, a simulator may draw from it in place.
    """

    def __init__(
        self,
        scenario: BuiltInScenario,
        split: str,
        given: Batch | None,
        check: Callable[[Iterable[object]], Batch],
        kept: KeptDraws | None,
    ) -> None:
        super().__init__(self._sample, InstanceBatch.from_instances, given, kept)
        self._scenario, self._split, self._check, self._checked = scenario, split, check, False
        self.distribution: Any = scenario._distribution(split)
        self.is_builtin = given is None and scenario._has_distribution

    def _sample(self, series: Series, first: int, count: int) -> Draw:
        if self._scenario._override_name() is None:
            return self._scenario._draw(self.distribution, series.key, self._split, first, count)
        if not self._checked:
            self._check_override(series.seed)
        return Draw(self._from_override(series.seed, first, count))

    def _from_override(self, seed: int, first: int, count: int) -> Batch:
        members = list(self._scenario.sample(count, seed, split=self._split, first=first))
        if len(members) != count:
            raise self._refusal(f"returned {len(members)} instances where {count} were asked for")
        return self._check(members)  # an override may return anything

    def _check_override(self, seed: int) -> None:
        together = list(self._from_override(seed, 0, 3))
        if together != [self._from_override(seed, first, 1)[0] for first in range(3)]:
            raise self._refusal("gives other instances one at a time than together")
        self._checked = True

    def _refusal(self, problem: str) -> PluginError:
        method = type(self._scenario).sample
        return PluginError(
            f"{method.__qualname__}{source_location(method)} {problem}. Instance i must depend only on the "
            "seed, the split and first + i. The scenario key sampler takes care of that for you"
        )
