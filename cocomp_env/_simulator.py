"""The batch simulator that every environment, trainer and evaluation runs on."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cocomp_base import checks
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Indices, Observations
from cocomp_env._scenario import Batch
from cocomp_env._source import InstanceSource, Series

#: A reward of -1 is this many joules.
REWARD_UNIT_J = 0.01
REWARDS = ("cost", "regret")
#: A deadline is met if fewer bits than this are left.
MET_BITS = 1.0
#: Named arrays with an entry for each sub-environment or instance.
Results = dict[str, NDArray[Any]]


class Simulated(Protocol):
    """What a simulator and its callers need of the ``SystemModel`` that made it."""

    scenario: Any
    instances: Batch | None

    def source(self, split: str) -> InstanceSource: ...
    def require_distribution(self, what: str) -> None: ...
    def checked_actions(self, actions: ArrayLike, count: int | None = None) -> Actions: ...
    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions: ...


class Simulator(ABC):
    """Sub-environments that each run one episode at a time.

    With ``reward=None`` the oracle is never called, for callers that solve the instances themselves.

    Attributes:
        state: A record for each sub-environment. It has at least ``ended``, ``stream`` (the random key of
            its series of instances) and ``episode_index`` (the number of its next episode in that series).
        paths: For each sub-environment that has an entry, the episode so far, for rendering.
        additive_totals: The entries of :meth:`totals` that are sums over the steps.
    """

    additive_totals: tuple[str, ...]

    def __init__(
        self, model: Simulated, count: int, split: str, reward: str | None, record: np.dtype
    ) -> None:
        self.model, self.split, self.source = model, split, model.source(split)
        self.reward = None if reward is None else checks.choice("reward", reward, REWARDS)
        self.all_indices: EnvIndices = np.arange(count, dtype=np.int64)
        self.state = np.zeros(count, record)
        self.state["ended"] = True
        self.paths: dict[int, list[Any]] = {}
        self._seeds = np.zeros(count, object)

    def seed(
        self, env_indices: EnvIndices | int, seed: int | np.random.Generator, first: Indices | int = 0
    ) -> None:
        """Put sub-environments on a seed's series of instances, with ``first`` as their next episode."""
        self._seeds[env_indices], self.state["stream"][env_indices] = Series.of(seed, self.split)
        self.state["episode_index"][env_indices] = first

    def copy_seeds(self, other: "Simulator", env_indices: EnvIndices) -> None:
        """Let sub-environments go on with the series that they have in another simulator."""
        self._seeds[env_indices] = other._seeds[env_indices]
        for name in ("stream", "episode_index"):
            self.state[name][env_indices] = other.state[name][env_indices]

    def reset(self, env_indices: EnvIndices) -> None:
        """Start sub-environments on the next instances of their series."""
        if len(env_indices):
            self._load(env_indices, self._next_instances(env_indices), self.model.instances is None)

    def _next_instances(self, env_indices: EnvIndices) -> Batch:
        keys, numbers = (self.state[name][env_indices] for name in ("stream", "episode_index"))
        # Consecutive episodes of one series are taken in one call.
        breaks = np.flatnonzero((keys[1:] != keys[:-1]) | (np.diff(numbers) != 1)) + 1
        starts = [0, *breaks.tolist(), len(env_indices)]
        batches: list[Any] = [
            self.source.take(Series(self._seeds[env_indices[i]], keys[i]), int(numbers[i]), stop - i)
            for i, stop in pairwise(starts)
        ]
        if len(batches) > 1:
            batches = [self.source.join([member for batch in batches for member in batch])]
        return batches[0]

    def begin_series(self, seed: int, first: int) -> None:
        """Start the sub-environments on consecutive episodes of a seed, from number ``first`` on."""
        self.seed(self.all_indices, seed, first + self.all_indices)
        self.reset(self.all_indices)

    def begin_sample(self, batch: Batch, seed: int, first: int) -> None:
        """:meth:`begin_series`, for a caller who already has those instances from ``model.sample``."""
        self.seed(self.all_indices, seed, first + self.all_indices)
        self._load(self.all_indices, batch, self.model.instances is None)

    def replay(self, batch: Batch) -> None:
        """Start every sub-environment on its instance of a batch from ``model.as_batch``."""
        self._load(self.all_indices, batch, False)

    def step_parts(self, before: Results) -> Results:
        """What one step added, given the :meth:`totals` from before it."""
        after = self.totals()
        return {f"step_{name}": after[name] - before[name] for name in self.additive_totals}

    def redraw_future(self, env_idx: int, key: np.uint64) -> None:
        """Keep what a sub-environment has observed, and draw the rest of its instance again."""
        self.model.require_distribution("fork")

    @abstractmethod
    def _load(self, env_indices: EnvIndices, batch: Any, from_series: bool) -> None:
        """Start sub-environments on a batch. ``from_series`` says that it holds their next episodes."""

    @abstractmethod
    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        """Return the rewards, which episodes end now, and how many. One that had ended stays as it is."""

    @abstractmethod
    def observe(self, env_indices: EnvIndices) -> Observations:
        """A new array of observations. They show no future, unless the scenario asks for a forecast."""

    @abstractmethod
    def results(self, ended: BoolArray) -> Results:
        """The entries of an episode's last ``info``, for all sub-environments; 0 where not ``ended``."""

    @abstractmethod
    def optimum(self, ended: BoolArray) -> Results:
        """The oracle's ``cost`` and ``tolerance`` as ``solve`` gives them; 0 where not ``ended``."""

    @abstractmethod
    def totals(self) -> Results:
        """Running totals of all sub-environments. At an episode's end they include the model's metrics."""

    @abstractmethod
    def instance(self, env_idx: int) -> Any:
        """The running instance, with its future."""

    @abstractmethod
    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        """The optimal action of each running sub-environment, from its present state."""
