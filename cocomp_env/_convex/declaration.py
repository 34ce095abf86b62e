"""What a user's model declares in NumPy, checked: its states, its decisions and its inputs."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, Floats
from cocomp_base.errors import InputError
from cocomp_base.plugins import PluginError, source_location, wrap_user_errors
from cocomp_env._sampler import split_position

Arrays = dict[str, Floats]
#: The most numbers that an episode's states, decisions and inputs may have. A solve then takes about 10 s.
MAX_NUMBERS = 100_000
_EXAMPLES = 8


class NoScheduleError(InputError):
    """No decisions meet a model's constraints."""


class Columns:
    """The layout of named arrays that lie side by side along the last axis of one array."""

    def __init__(self, arrays: Arrays) -> None:
        self.widths = {name: array.shape[-1] for name, array in arrays.items()}
        ends = np.cumsum([0, *self.widths.values()]).tolist()
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate(arrays)}
        self.size: int = ends[-1]

    def split(self, array: Floats) -> Arrays:
        return {name: array[..., columns] for name, columns in self.slices.items()}

    def join(self, arrays: Mapping[str, Floats]) -> Floats:
        return np.concatenate([arrays[name] for name in self.slices] or [np.zeros(0)], axis=-1)

    def name_of(self, column: int) -> str:
        return next(name for name, columns in self.slices.items() if column < columns.stop)

    def mask(self, names: Any) -> BoolArray:
        """Which columns belong to these names."""
        return np.repeat([name in names for name in self.widths], list(self.widths.values())).astype(bool)


class Declaration:
    """A model's arrays, with their layouts.

    Attributes:
        state, decision, inputs: The layouts of a row.
        action: The layout of the decisions that an action sets. ``is_action`` marks them among all decisions.
        low, high, span: Each decision's limits, and the distance between them.
        examples: A few training instances.
    """

    def __init__(self, model: Any) -> None:
        self.model, self.name = model, type(model).__name__
        initial = self.arrays("initial_state", self.call("initial_state"), axes=1)
        self.state = Columns(initial)
        self.initial_state = self.state.join(initial)
        self._read_decisions()
        self._takes_split = model._takes_split
        example = self.arrays("sample", self.sample(0, "train", 0)[0], axes=2)
        self.inputs, self.slots = Columns(example), min(map(len, example.values()), default=0)
        if not self.slots:
            raise self.error("sample", "must return at least one input, with a row for each slot")
        names = ["slots_left", *self.state.widths, *self.inputs.widths]
        for name in (name for name in names if names.count(name) > 1):
            raise self.error("sample", f"has an input or a state {name!r}, and that name is taken; rename it")
        self.width = self.state.size + self.decision.size + self.inputs.size
        if self.slots * self.width > MAX_NUMBERS:
            raise self.error(
                "sample",
                f"has {self.slots:,} slots, each with {self.width:,} states, decisions and inputs. The limit "
                f"is {MAX_NUMBERS:,} numbers in an episode; use fewer slots, or a smaller system",
            )
        self.examples = self.training_inputs(_EXAMPLES)

    def error(self, method: str, problem: str) -> PluginError:
        return PluginError(f"{self.name}.{method}{source_location(getattr(self.model, method))} {problem}")

    def call(self, method: str, *arguments: Any) -> Any:
        with wrap_user_errors(f"{self.name}.{method}"):
            return getattr(self.model, method)(*arguments)

    def named(self, method: str, returned: Any) -> Mapping[str, Any]:
        if not isinstance(returned, Mapping) or not all(str(name).isidentifier() for name in returned):
            raise self.error(method, f"must return a dict with names such as 'queue'; got {returned!r:.60}")
        return returned

    def arrays(self, method: str, returned: Any, axes: int, *, finite: bool = True) -> Arrays:
        """Arrays by name. One that lacks the last axis has a single column."""
        arrays = {}
        for name, value in self.named(method, returned).items():
            try:
                array = np.asarray(value, np.float64)
            except (TypeError, ValueError):
                raise self.error(method, f"gives {name} as {value!r:.60}; it must be numbers") from None
            arrays[name] = array[..., None] if array.ndim == axes - 1 else array
            if arrays[name].ndim != axes or not array.size:
                wanted = "(n,), for n numbers" if axes == 1 else "(rows, n), for n numbers in each row"
                raise self.error(method, f"gives {name} the shape {array.shape}; reshape it to {wanted}")
            if finite and not np.isfinite(array).all():
                raise self.error(method, f"gives NaN or infinity in {name}; make every number finite")
        return arrays

    def joined(
        self, method: str, returned: Any, layout: Columns, rows: int, *, finite: bool = True
    ) -> Floats:
        """What a method returned, as one array of this layout."""
        wanted = {name: (rows, width) for name, width in layout.widths.items()}
        with suppress(AttributeError):  # this runs in every step, so the usual case comes first
            usual = {name: array.shape for name, array in returned.items()} == wanted
            if usual and (joined := layout.join(returned)).dtype == np.float64 and np.isfinite(joined).all():
                return joined
        arrays = self.arrays(method, returned, axes=2, finite=finite)
        if (shapes := {name: array.shape for name, array in arrays.items()}) != wanted:
            raise self.error(method, f"must give arrays of the shapes {wanted}; got {shapes}")
        return layout.join(arrays)

    def _read_decisions(self) -> None:
        method, limits = "decision_limits", self.named("decision_limits", self.call("decision_limits"))
        pairs = {name: each if isinstance(each, tuple) else (0.0, each) for name, each in limits.items()}
        if not pairs or any(len(pair) != 2 for pair in pairs.values()):
            raise self.error(
                method, "must give each decision an array of upper limits, or a pair (low, high)"
            )
        for name in (
            name for name, each in limits.items() if isinstance(each, tuple) and not any(map(np.ndim, each))
        ):
            raise self.error(
                method,
                f"gives {name} as a tuple of two numbers. Write [high, high], or ([low], [high])",
            )
        low, high = (self.arrays(method, {name: pairs[name][i] for name in pairs}, axes=1) for i in (0, 1))
        for name in pairs:
            if len({len(low[name]), len(high[name])} - {1}) > 1 or (low[name] > high[name]).any():
                raise self.error(method, f"must give {name} a lower limit at or below each upper limit")
            low[name], high[name] = np.broadcast_arrays(low[name], high[name])
        self.decision = Columns(low)
        self.low, self.high = self.decision.join(low), self.decision.join(high)
        self.span = self.high - self.low
        actions = self._decision_names("actions") or list(pairs)
        self.action = Columns({name: low[name] for name in pairs if name in actions})
        self.is_action = self.decision.mask(actions)
        self.is_binary = self.decision.mask(self._decision_names("binary"))
        self.has_binary = bool(self.is_binary.any())
        self._action_low, self._action_span = self.low[self.is_action], self.span[self.is_action]

    def _decision_names(self, attribute: str) -> list[str]:
        given = getattr(self.model, attribute)
        names = [given] if isinstance(given, str) else list(given or ())
        if unknown := [name for name in names if name not in self.decision.widths]:
            known = ", ".join(self.decision.widths)
            raise self.error(attribute, f"names {unknown[0]!r}, which is no decision; choose among {known}")
        return names

    def sample(self, key: int, split: str, episode: int) -> tuple[Any, Any]:
        """One episode of the series that has this random key, unchecked, and its position in a recording."""
        options = {"split": split} if self._takes_split else {}
        with wrap_user_errors(f"{self.name}.sample"):
            return split_position(self.model.sample(np.random.default_rng([key, episode]), **options))

    def instance(self, inputs: Any) -> Floats:
        """A dict of inputs as one array, with a row for each slot."""
        return self.joined("sample", inputs, self.inputs, self.slots)

    def training_inputs(self, count: int) -> Floats:
        """Instances that are in no series of the validation or the test split."""
        return np.array([self.instance(self.sample(0, "train", episode)[0]) for episode in range(count)])

    def requests(self, actions: Actions) -> Floats:
        """The decisions that actions ask for. A binary one is at the nearer of its limits."""
        shares = 0.5 * np.minimum(np.maximum(actions, -1.0), 1.0) + 0.5
        if self.has_binary:
            shares = np.where(self.is_binary[self.is_action], shares > 0.5, shares)
        return self._action_low + self._action_span * shares

    def shares(self, decisions: Floats) -> Floats:
        """Decisions on a scale from 0 at their lower limits to 1 at their upper ones."""
        return (decisions - self.low) / np.where(self.span > 0, self.span, 1.0)

    def rounded(self, decisions: Floats) -> Floats:
        """Each decision at the nearer of its limits."""
        return self.low + self.span * (self.shares(decisions) > 0.5)

    def actions(self, decisions: Floats) -> Actions:
        return 2.0 * self.shares(decisions)[..., self.is_action] - 1.0
