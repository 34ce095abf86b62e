"""The seam between a model and all that stands above it: draw, play, observe, solve, picture.

Environments, training, evaluation, sweeps and reports know these two classes, and no model.
"""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from cocomp_base import checks
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_env._scenario import PRESETS, BaseScenario
from cocomp_env._splits import seeded_split_key
from cocomp_env._window_offsets import episode_keys, places
from cocomp_env._wrapper_utils import unwrapped_attr

if TYPE_CHECKING:
    pass

#: A reward of -1 is this many joules.
REWARD_UNIT_J = 0.01
REWARDS = ("cost", "regret")
#: A deadline is met if fewer bits than this are left.
MET_BITS = 1.0
#: Arrays with an entry for each lane or instance.
Results = dict[str, NDArray[Any]]
_MODELS: list[type["SystemModel"]] = []


class Simulator(ABC):
    """Lanes that each play one episode at a time: the engine under every environment and evaluation.

    With ``reward=None`` the oracle is never asked, for callers that solve the instances themselves.

    Attributes:
        state: A record for each lane, with at least ``ended``, the key ``stream`` of its series of
            instances, and ``drawn``, the number of the next one in that series.
        paths: For each lane that is named here, what :meth:`SystemModel.picture` needs of its episode so far.
    """

    def __init__(
        self, model: "SystemModel", count: int, split: str, reward: str | None, record: np.dtype
    ) -> None:
        self.model, self.split = model, split
        self.reward = None if reward is None else checks.choice("reward", reward, REWARDS)
        self.all_indices: EnvIndices = np.arange(count, dtype=np.int64)
        self.state = np.zeros(count, record)
        self.state["ended"] = True
        self.paths: dict[int, list[Any]] = {}

    def seed(self, env_indices: Any, streams: Any, episode_index: Any = 0) -> None:
        self.state["stream"][env_indices], self.state["episode_index"][env_indices] = streams, episode_index

    def begin_sample(self, batch: Any, seed: int, first: int) -> None:
        """Start on ``batch``, which is ``scenario.sample(count, seed, first=first)`` of this split."""
        self.seed(self.all_indices, seeded_split_key(seed, self.split), first + self.all_indices)
        self.replay(batch)

    def begin_series(self, seed: int, first: int) -> None:
        """Start on a seed's instances from its ``first`` on, with no batch made of them."""
        self.seed(self.all_indices, seeded_split_key(seed, self.split), first + self.all_indices)
        self.reset(self.all_indices)

    @abstractmethod
    def reset(self, env_indices: EnvIndices) -> None:
        """Start these lanes on the next instances of their series."""

    @abstractmethod
    def replay(self, batch: Any) -> None:
        """Start every lane on its instance of a priced batch."""

    @abstractmethod
    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        """Rewards, which lanes end now, and how many. A lane that had ended stays as it is."""

    @abstractmethod
    def observe(self, env_indices: EnvIndices) -> Observations:
        """A fresh array, which tells nothing of the future unless the scenario asks for a forecast."""

    @abstractmethod
    def results(self, ended: BoolArray) -> Results:
        """The last info's entries for all lanes, and zero where ``ended`` is false."""

    @abstractmethod
    def instance(self, env_idx: int) -> Any:
        """The instance in play, future and all."""

    @abstractmethod
    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        """The optimal action of each lane in play, from its present state."""

    @abstractmethod
    def redraw_future(self, env_idx: int, key: np.uint64) -> None:
        """Keep what a lane has seen, draw the rest afresh, and ask the oracle again."""


class SystemModel(ABC):
    """A scenario, with all that can be done with it. It is cheap to make, and holds no episode.

    Attributes:
        outcomes: The entries that :meth:`Simulator.results` and :meth:`solve` both have.
        workload: Keys, by their beginnings, that leave the meaning of observations and actions as it is.
        action_meaning: What an action's numbers are, for messages.
    """

    scenario_class: ClassVar[type[BaseScenario]]
    outcomes: ClassVar[tuple[str, ...]] = ("cost_j", "energy_j", "unfinished_bits")
    transferable_keys: ClassVar[tuple[str, ...]]
    action_meaning: ClassVar[str]
    action_size: int

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    def __init_subclass__(cls) -> None:
        if "scenario_class" in vars(cls):
            _MODELS.append(cls)

    @classmethod
    def of(cls, env: object) -> Self:
        """The model of an id, of a scenario, or of one of our environments however it is wrapped."""
        model = env if isinstance(env, SystemModel) else cls._of(env)
        if not isinstance(model, cls):
            raise TypeError(f"this needs a {cls.__name__}, and {type(model).__name__} is none")
        return model

    @staticmethod
    def _of(env: object) -> "SystemModel":
        if isinstance(env, str):
            env = BaseScenario.named(env)
        scenario, *others = [env] if isinstance(env, BaseScenario) else unwrapped_attr(env, "scenario")
        if any(other != scenario for other in others):
            raise ValueError("these environments have different scenarios; pass one of them, or its scenario")
        for kind in _MODELS:
            if isinstance(scenario, kind.scenario_class):
                return kind(scenario)
        raise TypeError(f"env must be a CoComp environment, its id, or a Scenario; got {env!r:.60}")

    @staticmethod
    def stored(fields: dict[str, Any]) -> "SystemModel":
        """The model of what a scenario's ``to_dict`` gave."""
        kinds = [kind.scenario_class for kind in _MODELS]
        kind = max(kinds, key=lambda kind: sum(hasattr(kind, name) for name in fields))
        return SystemModel.of(kind(**kind._checked_names(fields)))

    @property
    def digest(self) -> str:
        """A hash of all that defines the scenario, with a trace's samples in place of its path."""
        return str(self.scenario._digest())

    @property
    def settings(self) -> dict[str, Any]:
        """The scenario as a file would give it: ``env``, the nearest id, and the keys that differ."""
        own = self.scenario.to_dict()
        usual = {name: getattr(self.scenario_class, name) for name in own}
        choices = [
            {"env": env_id}
            | {name: own[name] for name, value in (usual | preset).items() if own[name] != value}
            for env_id, (kind, preset) in PRESETS.items()
            if kind is self.scenario_class
        ]
        return min(
            choices,
            key=lambda found: (("trace" in found) != ("trace" in PRESETS[found["env"]][1]), len(found)),
        )

    @property
    def trace_splits(self) -> Any:
        """The scenario's logs and their stretches, or ``None`` if it has no trace."""
        return self.scenario._trace_splits

    def without_history(self, width: int | None) -> "SystemModel":
        """This model; or the same without its history, for a policy that observes just that many numbers.

        Both draw the same instances, so what was made for ``CoComp/Trace-v0`` can play ``CoComp/Device-v0``.
        """
        history = getattr(self.scenario, "history_samples", 0)
        if history and width == len(self.observation_names) - history:
            return SystemModel.of(self.scenario.replace(history_samples=0))
        return self

    def perturbed(self) -> "SystemModel | None":
        """The same episodes, with a load that is taken from a log lowered by its standard error.

        ``None`` if the load depends on no log.
        """
        if self.trace_splits is None or (self.scenario.load_bits, self.scenario.mean_gap_s) != (None, None):
            return None
        vars(scenario := copy.copy(self.scenario))["_trace_splits"] = self.trace_splits.perturbed()
        return SystemModel.of(scenario)

    def window_offsets(self, seed: int, split: str, count: int) -> Floats:
        """How far along a log's stretch each of a seed's first episodes lies; a column for each helper."""
        keys = episode_keys(seeded_split_key(seed, split), count)
        return np.column_stack([places(keys, *path) for path in self._helper_paths()])

    @abstractmethod
    def _helper_paths(self) -> list[tuple[int, ...]]:
        """The branches from an episode's random key to each helper's."""

    def require_price(self) -> float:
        """The price of an unfinished bit, without which nothing causal can be played."""
        if self.scenario.unfinished_j_per_bit is None:
            raise ValueError(
                "unfinished_j_per_bit must be a number here: under a hard deadline (None) a causal policy "
                "that misses it would cost infinity. The default is 5e-7"
            )
        return float(self.scenario.unfinished_j_per_bit)

    def _priced(self, instances: Iterable[Any], kind: type[Any]) -> Iterator[Any]:
        for instance in instances:
            if not isinstance(instance, kind):
                raise TypeError(
                    f"options['instance'] must be an oracle.{kind.__name__}; got {type(instance).__name__}"
                )
            if instance.unfinished_j_per_bit is None:
                warnings.warn(
                    "this instance has a hard deadline, so it is played at the environment's price of "
                    f"{self.require_price():g} J/bit; set its unfinished_j_per_bit to choose another",
                    stacklevel=5,
                )
                instance = instance.replace(unfinished_j_per_bit=self.require_price())
            yield instance

    def check(self, split: str) -> None:
        """Refuse a scenario that cannot be played on a split."""
        self.make_simulator(1, split, None)

    def spaces(self) -> "tuple[Box[Any], Box[Any]]":
        """The observation and action spaces."""
        return Box(*self.observation_bounds()), Box(-1.0, 1.0, (self.action_size,), np.float32)

    def checked_actions(self, actions: Any, count: int | None = None) -> Actions:
        """``count`` actions, or a single one, as the rows that :meth:`Simulator.step` takes."""
        shape = (self.action_size,) if count is None else (count, self.action_size)
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError):
            raise ValueError(f"action must be numbers of shape {shape}; got {actions!r:.60}") from None
        if array.shape != shape:
            raise ValueError(
                f"action must have shape {shape}, {self.action_meaning}; got shape {array.shape}"
            )
        return array.reshape(-1, self.action_size)

    @property
    @abstractmethod
    def observation_names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def work_per_instance(self) -> float:
        """An instance's mean size, in the link's epochs, by which work is cut into chunks."""

    @property
    @abstractmethod
    def mean_steps(self) -> float:
        """The mean number of steps in an episode that lasts to its deadline."""

    @property
    @abstractmethod
    def typical_cost_j(self) -> float:
        """About what an episode costs, by which learners scale rewards."""

    @property
    def regret_step_s(self) -> float:
        """Roughly what the regret reward adds to a step's time, where that grows with an episode's length."""
        return 0.0

    @abstractmethod
    def observation_bounds(self) -> tuple[Observations, Observations]: ...

    @abstractmethod
    def decode(self, observation: NDArray[np.floating]) -> Any:
        """One observation or a batch of them, in SI units."""

    @abstractmethod
    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        """The actions for a learner's outputs, whose range of -1 to 1 spans what is worth paying for."""

    @abstractmethod
    def discrete_actions(self) -> Actions:
        """A few actions that span the useful ones. The first is all local, and the second all offload."""

    @abstractmethod
    def make_simulator(self, count: int, split: str, reward: str | None) -> Simulator:
        """``count`` lanes, none of them begun."""

    @abstractmethod
    def as_batch(self, instances: Iterable[Any]) -> Any:
        """Users' instances as a batch to replay, with the scenario's price in place of a hard deadline."""

    @abstractmethod
    def solve(self, batch: Any, method: str = "optimal") -> Results:
        """The ``outcomes`` of a method of the oracle, ``feasible``, and ``channel_gain``, on one thread."""


def decode(observation: NDArray[np.floating], scenario: BaseScenario) -> Any:
    """Undo the scaling of one observation or a batch of them, to float32 precision."""
    return SystemModel.of(scenario).decode(observation)
