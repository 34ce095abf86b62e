"""The base class of a user's own system model."""

import dataclasses
import difflib
import inspect
import json
import numbers
import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Actions, Floats
from cocomp_base.errors import InputError
from cocomp_base.plugins import wrap_user_errors
from cocomp_base.settings import literal
from cocomp_env._model import SystemModel
from cocomp_env._scenario import BaseScenario

MODEL_ID = "CoComp/Model-v0"
Arrays = dict[str, Floats]
# The keywords of gym.make, and the keys that scenario files and sweeps have besides the fields.
_KEYWORDS = (
    "env",
    "model",
    "scenario",
    "reward",
    "split",
    "oracle",
    "step_info",
    "render_mode",
    "file",
    "skip",
)
_OPTIONAL_METHODS = ("initial_state", "terminal_cost", "project", "metrics")


class Schedule(NamedTuple):
    """The oracle's answer for one instance of a `Model`."""

    cost: float
    is_exact: bool
    state: Arrays
    decision: Arrays
    actions: Actions


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(BaseScenario):
    """Your own system model. Write one slot of it in CVXPY, and get an environment, an oracle and baselines.

    A subclass is a frozen dataclass, whose fields are its scenario keys. It defines `decision_limits`,
    `sample` and `step`, and may define the other methods. A model goes wherever a scenario does, and
    ``gym.make("CoComp/Model-v0", model=model)`` makes its environment.

    The arguments ``state``, ``decision`` and ``inputs`` are dicts of arrays with two axes. Their rows are
    environments in a simulation and slots in the oracle, so a row must never depend on another.

    Parameters
    ----------
    lookahead_slots : int, default 0
        Observations include a forecast of the inputs of this many slots after the present one.
    lookahead_of : str or list of str, optional
        The names of the inputs that the forecast covers; by default all.
    forecast_r2 : float or dict, default 1
        The share of each input's variance that the forecast explains: one number, or a dict by input.

    Attributes
    ----------
    unit : str
        The unit of the cost, such as ``"mJ"``. A reward is minus the cost in this unit.
    actions : sequence of str, optional
        The decisions that an action sets; by default all. `project` fills in the others.
    binary : sequence of str
        The decisions that must be at one of their two limits. The environment rounds them. The oracle does
        not, so its cost may be only a lower bound.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import cvxpy as cp
    >>> import cocomp
    >>> @dataclass(frozen=True)
    ... class Upload(cocomp.Model):
    ...     load: float = 3.0
    ...
    ...     def initial_state(self):
    ...         return {"queue": [self.load]}
    ...
    ...     def decision_limits(self):
    ...         return {"sent": [4.0]}
    ...
    ...     def sample(self, rng):
    ...         return {"price": rng.uniform(1, 2, (2, 1))}
    ...
    ...     def step(self, state, decision, inputs):
    ...         queue = state["queue"] - decision["sent"]
    ...         return cp.multiply(inputs["price"], decision["sent"] ** 2), {"queue": queue}, [queue >= 0]
    ...
    ...     def terminal_cost(self, state):
    ...         return 100 * state["queue"]
    >>> schedule = Upload().solve({"price": [1, 2]})
    >>> round(schedule.cost, 4), schedule.decision["sent"].round(2).tolist()
    (6.0, [[2.0], [1.0]])
    """

    unit: ClassVar[str] = ""
    actions: ClassVar[Sequence[str] | None] = None
    binary: ClassVar[Sequence[str]] = ()
    lookahead_slots: int = 0
    lookahead_of: Any = None
    forecast_r2: Any = 1.0

    def __init_subclass__(cls) -> None:
        # Those that @dataclass would write fail on lists and arrays, and do not notice an edit.
        cls.__eq__, cls.__hash__ = Model.__eq__, Model.__hash__  # type: ignore[method-assign]

    def initial_state(self) -> dict[str, Any]:
        """Return the state at the start of every episode.

        Returns
        -------
        dict
            An array of one axis for each name, such as a queue for each user.
        """
        return {}

    @abstractmethod
    def decision_limits(self) -> dict[str, Any]:
        """Return the range of each decision. An action's -1 and 1 stand for its two ends.

        Returns
        -------
        dict
            For each name an array of upper limits, whose lower limits are 0, or a tuple ``(low, high)``.
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Any:
        """Draw one instance: all that is random or changes with time, and that no decision affects.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of random numbers. Like a sampler, the method may also take ``split``, and return
            ``(inputs, position)``.

        Returns
        -------
        dict
            The inputs, each with a row for each slot. The number of rows is the length of an episode.
        """

    @abstractmethod
    def step(self, state: dict[str, Any], decision: dict[str, Any], inputs: dict[str, Any]) -> Any:
        """Describe one slot, in CVXPY.

        Parameters
        ----------
        state, decision, inputs : dict of cvxpy.Expression

        Returns
        -------
        cost : cvxpy.Expression or dict of them
            Convex, with one entry for each row. A dict names the parts of the cost.
        next_state : dict of cvxpy.Expression
            Each is affine, concave or convex.
        constraints : list
            Convex constraints, written with ``<=``, ``>=`` and ``==``.
        """

    def terminal_cost(self, state: dict[str, Any]) -> Any:
        """Describe the cost of the state after the last slot, in CVXPY.

        Parameters
        ----------
        state : dict of cvxpy.Expression

        Returns
        -------
        cvxpy.Expression
            Convex, with one entry for each row.
        """
        return 0.0

    def project(self, state: Arrays, decision: Arrays, inputs: Arrays) -> Any:
        """Turn requests into feasible decisions, in NumPy, and leave feasible ones alone.

        Without this method the solver finds the nearest feasible decisions, which is far slower.

        Parameters
        ----------
        state, decision, inputs : dict of ndarray
            ``decision`` holds the requests of the decisions in ``actions``, which are within their limits.

        Returns
        -------
        dict of ndarray
            All the decisions.
        """
        return NotImplemented

    def metrics(self, state: Arrays, decision: Arrays, inputs: Arrays) -> dict[str, float]:
        """Measure a finished episode, in NumPy. Tables show each number's mean over the episodes.

        Parameters
        ----------
        state, decision, inputs : dict of ndarray
            Here the rows are the episode's slots. ``state`` has one more row, for the end.

        Returns
        -------
        dict
            A number for each name.
        """
        return {}

    def instances(self, count: int, seed: int = 0, *, split: str = "test") -> list[Arrays]:
        """Draw the instances that `evaluate` runs.

        Parameters
        ----------
        count, seed : int
            The number of instances, and the series that they begin.
        split : {"train", "validation", "test"}

        Returns
        -------
        list of dict
            The inputs of each episode.
        """
        return SystemModel.of(self).sample(checks.integer("count", count, 1), seed, split)

    def solve(self, instance: dict[str, Any]) -> Schedule:
        """Find the cheapest schedule for an instance whose whole future is known.

        Parameters
        ----------
        instance : dict
            Inputs, as `sample` returns them.

        Returns
        -------
        cost : float
            The least cost, to a relative accuracy of 1e-6.
        is_exact : bool
            Whether the environment, given ``actions``, costs the same. If not, ``cost`` is a lower bound.
        state, decision : dict of ndarray
            A row for each slot. ``state`` has one more, for the end.
        actions : ndarray
            The action for each slot.

        Raises
        ------
        ValueError
            If no schedule meets the constraints.
        SolverError
            If the solver fails with all its settings.
        """
        model: Any = SystemModel.of(self)
        return model.schedule(instance)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed.

        Parameters
        ----------
        **changes
            The new values. A number, a list or a flag may be given as text.

        Returns
        -------
        Model
        """
        parsed = self._parsed(changes)
        with wrap_user_errors(type(self).__name__):
            return dataclasses.replace(self, **parsed)

    def to_dict(self) -> dict[str, Any]:
        """Return the class's name as ``model``, and the fields, as JSON values.

        The fields for look-ahead appear only if they are set.

        Returns
        -------
        dict
        """
        values = {"model": type(self).__name__}
        for name in self._fields():
            try:
                values[name] = json.loads(json.dumps(getattr(self, name), default=_plain, allow_nan=False))
            except (TypeError, ValueError):
                raise InputError(
                    f"{type(self).__name__}.{name} is {getattr(self, name)!r:.60}, which results cannot "
                    "record. A field must be a finite number, a text, a flag, None, or a list of those"
                ) from None
        defaults = {field.name: field.default for field in dataclasses.fields(Model)}
        return {name: value for name, value in values.items() if value != defaults.get(name, ...)}

    @classmethod
    def _fields(cls) -> dict[str, dataclasses.Field[Any]]:
        fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
        if "__dataclass_fields__" not in vars(cls) and inspect.get_annotations(cls):
            raise InputError(f"{cls.__name__} declares fields, so write @dataclass(frozen=True) above it")
        for base in cls.__mro__:
            # A dataclass would ignore such a value, and keep the default that it inherits.
            for name in fields.keys() & vars(base).keys() - inspect.get_annotations(base).keys():
                if name in getattr(base, "__dataclass_fields__", ()):
                    raise InputError(
                        f"{base.__name__} sets the field {name} without a type, which has no effect. Write "
                        f"'{name}: TYPE = ...' under @dataclass(frozen=True), or pass {name}= to the class"
                    )
        for name in fields.keys() & {*_KEYWORDS, *dir(Model)} - {"unit", *Model.__dataclass_fields__}:
            raise InputError(f"{cls.__name__} has a field {name!r}, and cocomp uses that name; rename it")
        _check_spelling(cls)
        return fields

    @classmethod
    def _parsed(cls, changes: dict[str, Any]) -> dict[str, Any]:
        fields = cls._fields()
        return {
            name: _parse(fields[checks.choice(f"field of {cls.__name__}", name, fields)], value)
            for name, value in changes.items()
        }

    def _digest(self, *, with_kwargs: bool = True) -> str:
        return SystemModel.of(self).digest

    @property
    def _takes_split(self) -> bool:
        return "split" in inspect.signature(self.sample).parameters

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_oracle"}

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Model) or self.to_dict() != other.to_dict():
            return self is other
        return self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(type(self).__name__)


def _check_spelling(model: type[Model]) -> None:
    """A misspelt optional method would never be called, and the model's costs would look plausible."""
    missing = [name for name in _OPTIONAL_METHODS if getattr(model, name) is getattr(Model, name)]
    for name in set(dir(model)) - set(dir(Model)):
        if not name.startswith("_") and inspect.isfunction(getattr(model, name, None)):
            for meant in difflib.get_close_matches(name, missing, 1, cutoff=0.75):
                raise InputError(
                    f"cocomp never calls {model.__name__}.{name}; did you mean {meant}? If it is a helper "
                    f"of your own, rename it _{name}"
                )


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else os.fspath(value)


def _parse(field: dataclasses.Field[Any], value: Any) -> Any:
    """A value for a field, from a file or a command line. Only the simplest annotations are enforced."""
    kind = field.type if isinstance(field.type, str) else getattr(field.type, "__name__", "")
    kind = kind.rpartition(".")[2]
    if isinstance(value, str) and kind != "str":
        value = None if value.lower() == "none" else literal(value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind == "int" and is_number and float(value).is_integer():
        return int(value)
    if kind == "float" and is_number:
        return float(value)
    if isinstance(value, list) and kind == "ndarray":
        return np.array(value)
    is_unset = value is None and field.default is None
    is_wrong = {"int": True, "float": isinstance(value, str), "bool": not isinstance(value, bool | np.bool_)}
    if is_wrong.get(kind) and not is_unset:
        wanted = {"int": "a whole number", "float": "a number without a unit", "bool": "true or false"}[kind]
        raise InputError(f"{field.name} must be {wanted}; got {value!r:.60}")
    return _as_tuples(value) if isinstance(field.default, tuple) else value


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
