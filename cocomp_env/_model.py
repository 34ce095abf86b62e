"""The interface between a system model (the link or the network) and all generic code."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from cocomp_base.arrays import Actions, Floats, Indices, Observations
from cocomp_base.errors import InputError, InputTypeError
from cocomp_env._digests import Hashes, batch_arrays, batch_digest, instance_hashes
from cocomp_env._given_instances import InstanceChecker
from cocomp_env._sampler import AnyInstance, RecordedSampler
from cocomp_env._scenario import BaseScenario, Batch
from cocomp_env._simulator import MET_BITS as MET_BITS
from cocomp_env._simulator import REWARD_UNIT_J as REWARD_UNIT_J
from cocomp_env._simulator import REWARDS as REWARDS
from cocomp_env._simulator import Results, Simulator
from cocomp_env._source import InstanceSource, KeptDraws, Series
from cocomp_env._wrapper_utils import unwrapped_attr
from oracle import Solution

_MODELS: list[type["SystemModel"]] = []


class SystemModel(ABC):
    """A scenario, with the operations on it that do not depend on its kind. It holds no episode.

    Attributes:
        metrics: The entries that :meth:`Simulator.totals` and :meth:`solve` both have.
        transferable_keys: Prefixes of the keys that do not change what observations and actions mean.
        action_meaning: What an action's numbers are, for messages.
        helper_key_paths: By helper, the ``fold_in`` indices from an episode's random key to the helper's.
        instances: The instances given to :meth:`with_instances`, if any.
        kept: Episodes that an evaluation has drawn, and that simulators take in place of drawing them again.
    """

    scenario_class: ClassVar[type[BaseScenario]]
    instance_class: ClassVar[type[AnyInstance]]
    metrics: ClassVar[tuple[str, ...]] = (
        "cost_j",
        "energy_j",
        "unfinished_bits",
        "arrived_bits",
        "queued_bit_s",
    )
    transferable_keys: ClassVar[tuple[str, ...]] = (
        "trace",
        "sampler",
        "load_bits",
        "mean_idle_s",
        "mean_busy_s",
    )
    action_meaning: ClassVar[str]
    action_size: int
    helper_key_paths: tuple[tuple[int, ...], ...]
    instances: Batch | None = None
    kept: KeptDraws | None = None

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    def __init_subclass__(cls) -> None:
        if "scenario_class" in vars(cls):
            _MODELS.append(cls)

    @classmethod
    def of(cls, env: object) -> Self:
        """The model of an id, of a scenario, or of one of our environments however it is wrapped."""
        model = env if isinstance(env, SystemModel) else _model_of(env)
        if not isinstance(model, cls):
            raise InputTypeError(f"this needs a {cls.__name__}; got a {type(model).__name__}")
        return model

    @staticmethod
    def stored(fields: dict[str, Any]) -> "SystemModel":
        """The model of what a scenario's ``to_dict`` gave. A sampler that it names is not imported."""
        kinds = [model.scenario_class for model in _MODELS]
        kind = max(kinds, key=lambda kind: sum(hasattr(kind, name) for name in fields))
        if fields.get("sampler") is not None:
            fields = fields | {"sampler": RecordedSampler(str(fields["sampler"]))}
        return SystemModel.of(kind(**kind._checked_names(fields)))

    @property
    def digest(self) -> str:
        """A hash of all that defines the scenario, with a trace's samples in place of its path."""
        return str(self.scenario._digest())

    @property
    def settings(self) -> dict[str, Any]:
        """The scenario as a file would give it: ``env``, the nearest id, and the keys that differ."""
        return dict(self.scenario._settings())

    def changed_keys(self, other: "SystemModel") -> list[str]:
        """The scenario keys whose values differ in another model."""
        values, others = self.scenario._json_values(), other.scenario._json_values()
        changed = [name for name in values | others if values.get(name) != others.get(name)]
        # Two samplers may have one name, as the lambdas of a module do.
        return (
            ["sampler"] if not changed and values["sampler"] and self.scenario != other.scenario else changed
        )

    def without_history(self, width: int | None) -> "SystemModel":
        """The model for a policy that observes ``width`` numbers. Only the link has a history to drop."""
        return self

    # Instances

    def source(self, split: str) -> InstanceSource:
        return InstanceSource(self.scenario, split, self.instances, self.as_batch, self.kept)

    def sample(self, count: int, seed: int, split: str, first: int = 0) -> Any:
        """Episodes ``first`` to ``first + count`` of a seed: the batch that a simulator would run."""
        return self.source(split).take(Series.of(seed, split), first, count)

    def with_instances(self, instances: Iterable[AnyInstance]) -> Self:
        """This model with given instances: episode ``i`` of every series is ``instances[i % n]``."""
        model = copy.copy(self)
        model.instances = self.as_batch(instances)
        return model

    def as_batch(self, instances: Iterable[object]) -> Batch:
        """Users' instances as a batch to replay, with the scenario's price in place of a hard deadline."""
        self.require_price()
        return self._checker(instances)

    @property
    @abstractmethod
    def _checker(self) -> InstanceChecker: ...

    batch_digest = staticmethod(batch_digest)

    def instance_hashes(self, batch: Any) -> Hashes:
        """A hash of each instance, which is the same in any batch and on any machine."""
        return instance_hashes(batch_arrays(batch), batch.starts)

    @property
    def has_distribution(self) -> bool:
        """Whether the instances come from the scenario's keys alone, and not from the user's code or data."""
        return self.instances is None and self.scenario._has_distribution

    def require_distribution(self, what: str) -> None:
        if not self.has_distribution:
            origin = "are given" if self.instances else f"come from {self.scenario._sampler_name}"
            raise InputError(
                f"{what} needs the probability distribution of the future given the past. This scenario's "
                f"instances {origin}, so that distribution is unknown; use a scenario without a sampler"
            )

    def require_price(self) -> float:
        """The price of an unfinished bit, without which no causal policy can be run."""
        if self.scenario.unfinished_j_per_bit is None:
            raise InputError(
                "unfinished_j_per_bit must be a number here: under a hard deadline (None) a causal policy "
                "that misses it would cost infinity. The default is 5e-7"
            )
        return float(self.scenario.unfinished_j_per_bit)

    def check(self, split: str) -> None:
        """Refuse a scenario that cannot be run on a split."""
        self.make_simulator(1, split, None)

    @property
    def trace_splits(self) -> Any:
        """The logs that the episodes come from, with their chronological splits; ``None`` without a trace."""
        return self.scenario._trace_splits if self.instances is None else None

    # Observations and actions

    def spaces(self) -> "tuple[Box[Any], Box[Any]]":
        """The observation and action spaces."""
        return Box(*self.observation_bounds()), Box(-1.0, 1.0, (self.action_size,), np.float32)

    def checked_actions(self, actions: ArrayLike, count: int | None = None) -> Actions:
        """``count`` actions, or a single one, as the rows that :meth:`Simulator.step` takes."""
        shape = (self.action_size,) if count is None else (count, self.action_size)
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"action must be numbers of shape {shape}; got {actions!r:.60}") from None
        if array.shape != shape:
            raise InputError(
                f"action must have shape {shape}, {self.action_meaning}; got shape {array.shape}"
            )
        return array.reshape(-1, self.action_size)

    @property
    @abstractmethod
    def observation_names(self) -> tuple[str, ...]: ...

    @property
    def user_views(self) -> Indices:
        """A row for each user, with the indices of the observation entries that this user sees."""
        return np.arange(len(self.observation_names))[None]

    @property
    def feature_count(self) -> int:
        """How many of an observation's first entries our learners read. The rest is detail for planners."""
        return len(self.observation_names)

    @property
    def shown(self) -> str | None:
        """What observations show of the future, in words. ``None`` if they show nothing."""
        return None

    @property
    def shows_future(self) -> bool:
        return self.shown is not None

    @abstractmethod
    def observation_bounds(self) -> tuple[Observations, Observations]: ...

    @abstractmethod
    def decode(self, observation: NDArray[np.floating]) -> Any:
        """One observation or a batch of them, in SI units."""

    @abstractmethod
    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        """Map a learner's outputs, from -1 to 1, to the range of actions that can be optimal."""

    @abstractmethod
    def discrete_actions(self) -> Actions:
        """A few actions that span the useful ones. The first is all local, and the second all offload."""

    # Sizes, simulation and the oracle

    @property
    @abstractmethod
    def work_per_instance(self) -> float:
        """The mean size of an instance, in units of the link's epochs. Work is cut into chunks by it."""

    @property
    @abstractmethod
    def mean_steps(self) -> float:
        """The mean number of steps in an episode that lasts to its deadline."""

    @property
    @abstractmethod
    def typical_cost_j(self) -> float:
        """The order of magnitude of an episode's cost, by which learners scale rewards."""

    @property
    def regret_step_s(self) -> float:
        """Roughly what the regret reward adds to a step's time, where that grows with an episode's length."""
        return 0.0

    @abstractmethod
    def make_simulator(self, count: int, split: str, reward: str | None) -> Simulator:
        """A simulator of ``count`` sub-environments, none of them started."""

    @abstractmethod
    def solve(self, batch: Any, method: str = "optimal") -> Results:
        """The ``metrics`` of a method of the oracle, with ``feasible``, ``gap_j`` and ``channel_gain``."""

    @staticmethod
    @abstractmethod
    def _schedule_actions(instance: Any, solution: Solution) -> Actions: ...


def schedule_actions(instance: AnyInstance, solution: Solution) -> Actions:
    """The action for each epoch or slot that carries out a solution's schedule."""
    model = next(model for model in _MODELS if isinstance(instance, model.instance_class))
    return model._schedule_actions(instance, solution)


def _model_of(env: object) -> SystemModel:
    if isinstance(env, str):
        env = BaseScenario.named(env)
    scenario, *others = [env] if isinstance(env, BaseScenario) else unwrapped_attr(env, "scenario")
    if any(other != scenario for other in others):
        raise InputError("these environments have different scenarios; pass one of them, or its scenario")
    for model in _MODELS:
        if isinstance(scenario, model.scenario_class):
            return model(scenario)
    raise InputTypeError(f"env must be a CoComp environment, its id, or a Scenario; got {env!r:.60}")
