"""Dealing one series of instances to environments that reset themselves, and keeping the scores."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Indices
from cocomp_env._model import Results, SystemModel
from cocomp_env._splits import seeded_split_key

_OTHERS = "so this policy would not play the episodes that others play. Evaluate it without that wrapper"


@dataclass
class Deal:
    """Instances ``first`` to ``first + count`` of a seed's series, and what came of them.

    Attributes:
        path: If it is a list, it receives the path of the first instance.
        advance: Is told how many more episodes have ended.
    """

    model: SystemModel
    split: str
    seed: int
    first: int
    count: int
    path: list[Any] | None = None
    advance: Callable[[float], None] = lambda count: None
    results: Results = field(init=False)
    dealt: int = 0
    scored: int = 0

    def __post_init__(self) -> None:
        self.results = {name: np.empty(self.count) for name in self.model.outcomes}


class Dealer:
    """Stands in for an environment's ``Simulator``. Lanes that outlast the deal play unscored instances."""

    def __init__(self, deal: Deal, count: int, reward: str | None) -> None:
        self._deal, self._simulator = deal, deal.model.make_simulator(count, deal.split, reward)
        self._stream = seeded_split_key(deal.seed, deal.split)
        self._numbers: Indices = np.zeros(count, np.int64)
        self._stepped = np.zeros(count, np.bool_)
        self.all_indices, self.model, self.observe = (
            self._simulator.all_indices,
            deal.model,
            self._simulator.observe,
        )
        if deal.path is not None:
            self._simulator.paths.update({env_idx: [] for env_idx in range(count)})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._simulator, name)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return deepcopy(self._simulator, memo)  # a copy's episodes are not scored

    def seed(self, *ignored: Any) -> None:
        """The deal has its own."""

    def replay(self, batch: Any) -> None:
        raise ValueError(f"a wrapper chooses its own instances, {_OTHERS}")

    def reset(self, env_indices: EnvIndices) -> None:
        deal, ended = self._deal, self._simulator.state["ended"][env_indices]
        if (self._stepped[env_indices] & ~ended).any():
            raise ValueError(f"a wrapper, such as TimeLimit, ends episodes before their deadline, {_OTHERS}")
        fresh = env_indices[ended]  # one that is reset twice keeps its instance
        self._numbers[fresh], self._stepped[env_indices] = deal.dealt + np.arange(len(fresh)), False
        deal.dealt += len(fresh)
        self._simulator.seed(env_indices, self._stream, deal.first + self._numbers[env_indices])
        self._simulator.reset(env_indices)

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        """``lanes`` must be all of them."""
        rewards, ended, count = self._simulator.step(env_indices, actions)
        self._stepped[:] = True
        if count:
            self._score(ended & (self._numbers < self._deal.count))
        return rewards, ended, count

    def _score(self, ended: BoolArray) -> None:
        deal, found, numbers = self._deal, self._simulator.results(ended), self._numbers[ended]
        for name, values in deal.results.items():
            values[numbers] = found[name][ended]
        if deal.path is not None and 0 in numbers:
            deal.path[:] = self._simulator.paths[int(self._numbers.argmin())]
        deal.scored += len(numbers)
        deal.advance(len(numbers))
