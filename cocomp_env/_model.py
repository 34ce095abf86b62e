"""The interface between a system model (built in, or a user's own) and all generic code."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from cocomp_base.arrays import Actions, Floats, Indices, Observations
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.files import read_json_object
from cocomp_env._digests import Hashes
from cocomp_env._sampler import RecordedSampler
from cocomp_env._scenario import PRESETS, BaseScenario, Batch
from cocomp_env._simulator import Results, Simulator
from cocomp_env._source import InstanceSource, KeptDraws, Series
from cocomp_env._wrapper_utils import unwrapped_attr

#: Every class that names a ``scenario_class``.
MODELS: list[type["SystemModel"]] = []


class SystemModel(ABC):
    """A scenario, with the operations on it that do not depend on its kind. It holds no episode.

    Attributes:
        metrics: The entries that :meth:`Simulator.totals` and :meth:`solve` both have. They include ``cost``,
            ``part_NAME`` for each of its ``parts``, and ``metric_NAME`` for each of the ``own_metrics``.
        unit: The unit of the cost. ``joules_per_unit`` is ``None`` if that is no energy.
        reward_unit: The cost that a reward of -1 stands for.
        default_episodes: How many episodes an evaluation runs.
        transferable_keys: Prefixes of the keys that do not change what observations and actions mean.
        action_meaning: What an action's numbers are, for messages.
        instances: The instances given to :meth:`with_instances`, if any.
        kept: Episodes that an evaluation has drawn, and that simulators take in place of drawing them again.
    """

    scenario_class: ClassVar[type[BaseScenario]]
    metrics: tuple[str, ...]
    unit, reward_unit = "J", 1.0
    joules_per_unit: float | None = 1.0
    parts: tuple[str, ...] = ()
    own_metrics: tuple[str, ...] = ()
    default_episodes: ClassVar[int]
    transferable_keys: ClassVar[tuple[str, ...]] = ()
    action_meaning: str
    action_size: int
    instances: Batch | None = None
    kept: KeptDraws | None = None

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    def __init_subclass__(cls) -> None:
        if "scenario_class" in vars(cls):
            MODELS.append(cls)

    @classmethod
    def of(cls, env: object) -> Self:
        """The model of an id, of a scenario, or of one of our environments however it is wrapped."""
        model = env if isinstance(env, SystemModel) else _model_of(env)
        if not isinstance(model, cls):
            raise cls._refusal(model)
        return model

    @classmethod
    def _refusal(cls, model: "SystemModel") -> Exception:
        return InputTypeError(f"this needs a {cls.__name__}; got a {type(model).__name__}")

    @staticmethod
    def stored(fields: dict[str, Any]) -> "SystemModel":
        """The model of what a scenario's ``to_dict`` gave. Code that it names is not imported."""
        if "model" in fields:
            raise unloaded_model(fields["model"])
        kinds = list(dict.fromkeys(kind for kind, _ in PRESETS.values()))
        kind = max(kinds, key=lambda kind: sum(hasattr(kind, name) for name in fields))
        if fields.get("sampler") is not None:
            fields = fields | {"sampler": RecordedSampler(str(fields["sampler"]))}
        return SystemModel.of(kind(**kind._checked_names(fields)))

    @property
    def digest(self) -> str:
        """A hash of all that defines the scenario, with a trace's samples in place of its path."""
        return str(self.scenario._digest())

    @property
    @abstractmethod
    def name(self) -> str:
        """The nearest id, or the class of a user's model."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The scenario as a file would give it: ``env``, and the keys that differ from its defaults."""

    def changed_keys(self, other: "SystemModel") -> list[str]:
        """The scenario keys whose values differ in another model."""
        values, others = self.scenario.to_dict(), other.scenario.to_dict()
        changed = [name for name in values | others if values.get(name) != others.get(name)]
        # Two samplers may have one name, as the lambdas of a module do, and so may two models.
        code = [name for name in ("sampler", "model") if name in values]
        return code if not changed and code and self.scenario != other.scenario else changed

    def without_history(self, width: int | None) -> "SystemModel":
        """The model for a policy that observes ``width`` numbers. Only the link has a history to drop."""
        return self

    # Instances

    @abstractmethod
    def source(self, split: str) -> InstanceSource: ...

    def sample(self, count: int, seed: int, split: str, first: int = 0) -> Any:
        """Episodes ``first`` to ``first + count`` of a seed: the batch that a simulator would run."""
        return self.source(split).take(Series.of(seed, split), first, count)

    def with_instances(self, instances: Iterable[object]) -> Self:
        """This model with given instances: episode ``i`` of every series is ``instances[i % n]``."""
        model = copy.copy(self)
        model.instances = self.as_batch(instances)
        return model

    def solves_in(self, steps: float) -> int:
        """How many instances the oracle solves in so many steps of training with the regret reward."""
        return round(steps / self.mean_steps)

    def for_regret_training(self, split: str, seed: int, steps: int) -> Self:
        """The model on which to train for so many steps with the regret reward."""
        return self

    def given_instance(self, source: object) -> object:
        """An instance that a user gives to an evaluation, perhaps as the path of its file."""
        return read_json_object(source, "instance file", 1) if isinstance(source, str) else source

    @abstractmethod
    def as_batch(self, instances: Iterable[object]) -> Batch:
        """Users' instances, checked, as a batch to replay."""

    @abstractmethod
    def instance_hashes(self, batch: Any) -> Hashes:
        """A hash of each instance, which is the same in any batch and on any machine."""

    @property
    def has_distribution(self) -> bool:
        """Whether the instances come from the scenario's keys alone, and not from the user's code or data."""
        return False

    def require_distribution(self, what: str) -> None:
        raise InputError(
            f"{what} needs the probability distribution of the future given the past, which {self.name} does "
            "not state. Compare with the oracle, and with the policies greedy and mpc"
        )

    def check(self, split: str) -> None:
        """Refuse a scenario that cannot be run on a split."""
        self.make_simulator(1, split, None)

    @property
    def trace_splits(self) -> Any:
        """The CPU logs that the episodes come from, if they do."""
        return None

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
        """One observation or a batch of them, in the model's units."""

    @abstractmethod
    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        """Map a learner's outputs, from -1 to 1, to the range of actions that can be optimal."""

    @abstractmethod
    def discrete_actions(self) -> Actions:
        """A few actions that span the useful ones."""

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
    def typical_cost(self) -> float:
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
        """The ``metrics`` of a method of the oracle, and perhaps more, for each instance.

        No episode costs less than ``cost`` by more than ``tolerance``. Unless ``exact``, it may be that none
        costs as little.
        """


def unloaded_model(name: object) -> InputError:
    return InputError(
        f"this was stored with the model {name!s:.60}, and cocomp never imports code that a stored file "
        f"names. Give it again with --env FILE.py:{name!s:.60} (in Python, pass the model as env)"
    )


def _model_of(env: object) -> SystemModel:
    if isinstance(env, str):
        env = BaseScenario.named(env)
    scenario, *others = [env] if isinstance(env, BaseScenario) else unwrapped_attr(env, "scenario")
    if any(other != scenario for other in others):
        raise InputError("these environments have different scenarios; pass one of them, or its scenario")
    for model in MODELS:
        if isinstance(scenario, model.scenario_class):
            return model(scenario)
    raise InputTypeError(f"env must be a CoComp environment, its id, a Scenario or a Model; got {env!r:.60}")
