"""A user's model as a system model. CVXPY is imported only when one is made."""

import copy
import hashlib
import json
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from cocomp_base import checks
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.errors import InputError, InputTypeError
from cocomp_base.plugins import PluginError
from cocomp_base.progress import progress_bar
from cocomp_base.units import joules_in
from cocomp_env._convex import rendering
from cocomp_env._convex.declaration import Arrays
from cocomp_env._convex.model import MODEL_ID, Model, Schedule
from cocomp_env._convex.observations import Observer, forecast_block
from cocomp_env._convex.simulator import ConvexSimulator
from cocomp_env._digests import Hashes, instance_hashes
from cocomp_env._interfaces import Renderable
from cocomp_env._lookahead.keys import FORECAST_KEYS, describe
from cocomp_env._sampler import stacked_positions
from cocomp_env._scenario import Draw
from cocomp_env._simulator import Results
from cocomp_env._source import InstanceSource, Series
from cocomp_env._splits import SPLITS

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

# A solve takes about as long, for each number of an episode, as the single link's oracle for so many epochs.
_WORK_PER_NUMBER = 120
# Training meets each instance of its pool about this often.
_POOL_REPEATS, _LEAST_POOL = 40, 8


class ConvexModel(Renderable):
    """A batch of its instances is a list of dicts.

    Attributes:
        oracle: The checked model. It is shared by all that use the same ``Model`` object.
    """

    scenario: Model
    scenario_class = Model
    default_episodes = 200
    transferable_keys = ("forecast_r2",)
    figure_margins: ClassVar = {"left": 0.17, "right": 0.97, "bottom": 0.08, "top": 0.98}
    _pool: list[Arrays] | None = None

    def __init__(self, scenario: Model) -> None:
        from cocomp_env._convex.hindsight import Oracle

        super().__init__(scenario)
        self._fields, self.oracle = scenario.to_dict(), Oracle.of(scenario)
        declared, dynamics = self.oracle.model, self.oracle.dynamics
        self.unit, self.joules_per_unit = str(scenario.unit), joules_in(str(scenario.unit))
        self.parts, self.own_metrics = self.oracle.shown_parts, self.oracle.metric_names
        self.metrics = tuple(
            self.named_totals(np.zeros((0, len(dynamics.parts))), np.zeros((0, len(self.own_metrics))))
        )
        self.action_size = declared.action.size
        self.action_meaning = ", ".join(
            f"{width} for {name}" for name, width in declared.action.widths.items()
        )
        forecast = forecast_block(declared, dynamics.training_inputs, dynamics.input_sizes)
        self.observer = Observer(declared, np.append(dynamics.scales.state, dynamics.input_sizes), forecast)
        self.figure_height_in = 1.8 + 1.0 * (len(declared.state.widths) + len(declared.decision.widths))

    @property
    def name(self) -> str:
        return self.oracle.model.name

    @property
    def settings(self) -> dict[str, Any]:
        return self._fields | {"env": MODEL_ID}

    @property
    def digest(self) -> str:
        unused = () if self.shows_future else FORECAST_KEYS
        fields = {name: value for name, value in self._fields.items() if name not in unused}
        identity = json.dumps([fields, self.unit, self.oracle.dynamics.fingerprint], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()[:20]

    # Instances

    def source(self, split: str) -> InstanceSource:
        draw = partial(self._draw, checks.choice("split", split, SPLITS))
        return InstanceSource(draw, list, self.instances, self.kept)

    def _draw(self, split: str, series: Series, first: int, count: int) -> Draw:
        declared, episodes = self.oracle.model, range(first, first + count)
        checks.check_memory(
            8 * count * declared.slots * declared.inputs.size, f"{count:,} instances", "draw fewer"
        )
        if self._pool:
            return Draw(
                [self._pool[hash((int(series.key), episode)) % len(self._pool)] for episode in episodes]
            )
        drawn = [declared.sample(int(series.key), split, episode) for episode in episodes]
        positions = stacked_positions([position for _, position in drawn], f"{self.name}.sample")
        return Draw([declared.inputs.split(declared.instance(inputs)) for inputs, _ in drawn], positions)

    def solves_in(self, steps: float) -> int:
        return min(max(super().solves_in(steps) // _POOL_REPEATS, _LEAST_POOL), self.oracle.capacity // 2)

    def for_regret_training(self, split: str, seed: int, steps: int) -> Self:
        """The regret reward needs a solve for each instance, so training draws from a pool of them."""
        model = copy.copy(self)
        model._pool = self.sample(self.solves_in(steps), seed, split)
        with progress_bar("Solving the training instances", len(model._pool)) as advance:
            for first in range(0, len(model._pool), _LEAST_POOL):
                advance(len(self.oracle.solve(self.stacked(model._pool[first : first + _LEAST_POOL]))))
        return model

    def as_batch(self, instances: Iterable[object]) -> list[Arrays]:
        declared, batch = self.oracle.model, []
        for instance in instances:
            if not isinstance(instance, dict):
                raise InputTypeError(f"an instance of {self.name} is a dict of inputs; got {instance!r:.60}")
            try:
                batch.append(declared.inputs.split(declared.instance(instance)))
            except PluginError as error:
                raise InputError(f"a given instance is unlike those of the model: {error}") from None
        return batch

    def stacked(self, batch: list[Arrays]) -> Floats:
        """A batch as one array, by instance and slot."""
        return np.array([self.oracle.model.inputs.join(instance) for instance in batch])

    def instance_hashes(self, batch: list[Arrays]) -> Hashes:
        return instance_hashes([self.stacked(batch)], np.arange(len(batch) + 1))

    # Observations and actions

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.observer.names

    @property
    def feature_count(self) -> int:
        block = self.observer.forecast
        return len(self.observation_names) - (block.slot_entries.size if block else 0)

    @property
    def shown(self) -> str | None:
        block = self.observer.forecast
        return describe(f"{block.slots} slot{'s' * (block.slots > 1)}", block.r2) if block else None

    def observation_bounds(self) -> tuple[Observations, Observations]:
        return self.observer.bounds()

    def decode(self, observation: NDArray[np.floating]) -> dict[str, Any]:
        (left, state, inputs), declared = self.observer.decode(observation), self.oracle.model
        shown = self.observer.forecast.decode(np.asarray(observation)) if self.observer.forecast else {}
        forecast = {f"forecast_{name}": values for name, values in shown.items()}
        return {"slots_left": left} | declared.state.split(state) | declared.inputs.split(inputs) | forecast

    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        return outputs.clip(-1.0, 1.0)

    def discrete_actions(self) -> Actions:
        """Each decision at a few levels, which are the same for all its entries."""
        widths = list(self.oracle.model.action.widths.values())
        levels = (-1.0, -0.5, 0.0, 1.0) if len(widths) <= 3 else (-1.0, 1.0)
        grid = np.stack(np.meshgrid(*[levels] * len(widths), indexing="ij"), axis=-1)
        return np.repeat(grid.reshape(-1, len(widths)), widths, axis=1)

    # Sizes, simulation and the oracle

    @property
    def work_per_instance(self) -> float:
        return _WORK_PER_NUMBER * self.oracle.model.slots * self.oracle.model.width

    @property
    def mean_steps(self) -> float:
        return self.oracle.model.slots

    @property
    def typical_cost(self) -> float:
        return self.oracle.dynamics.scales.cost

    def make_simulator(self, count: int, split: str, reward: str | None) -> ConvexSimulator:
        return ConvexSimulator(self, count, split, reward)

    def named_totals(self, costs: Floats, measured: Floats) -> Results:
        """The ``metrics``, given a row for each episode of the parts of its cost and of its own metrics."""
        parts = dict(zip(self.oracle.dynamics.parts, costs.T, strict=True))
        return (
            {"cost": costs.sum(axis=1)}
            | {f"part_{name}": parts[name] for name in self.parts}
            | {f"metric_{name}": values for name, values in zip(self.own_metrics, measured.T, strict=True)}
        )

    def solve(self, batch: list[Arrays], method: str = "optimal") -> Results:
        optima = self.oracle.solve(instances := self.stacked(batch))
        costs = np.array([optimum.path.costs.sum(axis=0) for optimum in optima])
        measured = [self.oracle.measure(*optimum.path[:2], instances[i]) for i, optimum in enumerate(optima)]
        return self.named_totals(costs, np.array(measured)) | {
            name: np.array([getattr(optimum, name) for optimum in optima])
            for name in ("cost", "tolerance", "exact")
        }

    def schedule(self, instance: object) -> Schedule:
        (optimum,), declared = self.oracle.solve(self.stacked(self.as_batch([instance]))), self.oracle.model
        state, decision = (
            declared.state.split(optimum.path.states),
            declared.decision.split(optimum.path.decisions),
        )
        return copy.deepcopy(Schedule(optimum.cost, optimum.exact, state, decision, optimum.actions))

    def _panels(self, instance: Arrays, path: list[Any]) -> tuple[list[rendering.Panel], str]:
        (optimum,) = self.oracle.solve(self.stacked([instance]))
        return rendering.panels(
            self.oracle.model, optimum.path, path
        ), "oracle" if optimum.exact else "lower bound"

    def render_figure(self, figure: "Figure | SubFigure", instance: Any, path: list[Any], label: str) -> None:
        panels, oracle_label = self._panels(instance, path)
        rendering.draw(figure, panels, label, oracle_label)

    def render_ansi(self, instance: Any, path: list[Any]) -> str:
        return rendering.text(*self._panels(instance, path))
