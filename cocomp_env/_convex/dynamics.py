"""A model's physics on numbers: from actions to feasible decisions, their costs and the next state."""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cocomp_base.arrays import Actions, Floats, read_only
from cocomp_base.plugins import PluginError
from cocomp_env._convex.declaration import Columns, Declaration, NoScheduleError
from cocomp_env._convex.expressions import CVXPY_LOCK, TERMINAL, Signs, SlotFunction
from cocomp_env._convex.program import COST, FEASIBILITY, NEAREST, Form, Program, Scales, Solution

#: Checks and hashes evaluate a model at this many points.
PROBES = 13
_SCALING_INSTANCES, _SCALING_POINTS = 256, 256


class Trajectory(NamedTuple):
    """The rows of an episode's slots, or a batch of those. ``states`` has one more row, for the end.

    ``costs`` has a column for each part. The last is the terminal cost, which is charged in the last slot.
    """

    states: Floats
    decisions: Floats
    costs: Floats


class Points(NamedTuple):
    """Rows at which to evaluate a slot."""

    state: Floats
    decision: Floats
    inputs: Floats

    def take(self, rows: Any) -> "Points":
        return Points(*(array[rows] for array in self))

    @classmethod
    def random(cls, model: Declaration, inputs: Floats, count: int) -> "Points":
        """The initial state with random decisions, in random slots of some instances."""
        rng = np.random.default_rng(0)
        decision = model.low + model.span * rng.random((count, model.decision.size))
        rows = inputs[np.arange(count) % len(inputs), rng.integers(model.slots, size=count)]
        return cls(np.tile(model.initial_state, (count, 1)), decision, rows)

    @classmethod
    def probes(cls, model: Declaration) -> "Points":
        """Points that differ in their state too. They need not be feasible."""
        points = cls.random(model, model.examples, PROBES)
        shares = np.random.default_rng(1).random(points.state.shape)
        return points._replace(state=shares * np.where(points.state == 0, model.span.mean(), points.state))


def typical_size(values: Floats) -> float:
    """The median size of the values that are more than rounding errors, or 1 if there are none."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > 1e-7 * np.quantile(sizes, 0.99)] if sizes.any() else sizes[:0]
    return float(np.median(sizes)) if len(sizes) else 1.0


def typical_sizes(layout: Columns, values: Floats) -> Floats:
    """For each column, the typical size of the named array that it belongs to."""
    sizes = [typical_size(array) for array in layout.split(values).values()]
    return np.repeat(np.array(sizes, np.float64), list(layout.widths.values()))


def user_projection(model: Declaration, state: Floats, requests: Floats, inputs: Floats) -> Floats | None:
    """What the model's ``project`` makes of some requests, or ``None`` if it has no such method.

    The result may hold NaN, since the checks also try states that no episode reaches.
    """
    named = model.state.split(read_only(state)), model.inputs.split(read_only(inputs))
    with np.errstate(invalid="ignore"):
        returned = model.call("project", named[0], model.action.split(requests.copy(order="K")), named[1])
    if returned is NotImplemented:
        return None
    return model.joined("project", returned, model.decision, len(state), finite=False)


def behaviour(model: Declaration) -> dict[str, list[Floats]]:
    """By method, what a model computes at fixed points, from a new call of each.

    Unlike source code, this shows an edit to a function or a constant that the model uses.
    """
    points, slot = Points.probes(model), SlotFunction(model, PROBES)
    projected = user_projection(model, points.state, points.decision[:, model.is_action], points.inputs)
    return {
        "sample": [model.examples],
        "initial_state": [model.initial_state],
        "decision_limits": [
            model.low,
            model.span,
            model.is_action.astype(np.float64),
            model.is_binary.astype(np.float64),
        ],
        "terminal_cost": [*slot.terminal_cost(points.state)],
        "step": [*slot(*points), *slot.constants],
        "project": [] if projected is None else [projected],
    }


def fingerprint(model: Declaration) -> str:
    """A hash of :func:`behaviour`, in single precision since machines differ in the last digits."""
    digest = hashlib.sha256(
        repr([each.widths for each in (model.state, model.decision, model.inputs)]).encode()
    )
    with np.errstate(over="ignore"):
        for array in (array for arrays in behaviour(model).values() for array in arrays):
            digest.update(np.nan_to_num(array.astype(np.float32) + 0.0).tobytes())
    return digest.hexdigest()[:20]


class Dynamics:
    """A model's slot on numbers, and its programs. Each is built once for each number of rows.

    Attributes:
        training_inputs: The instances from which all scales, signs and forecasts come.
        parts: The names of the columns of the costs.
        state_noise: For each state, the size below which it is only the solver's rounding error.
    """

    def __init__(self, model: Declaration) -> None:
        self.model, self.fingerprint = model, fingerprint(model)
        count = int(
            np.clip(20 * _SCALING_INSTANCES**2 // (model.slots * model.inputs.size), 16, _SCALING_INSTANCES)
        )
        self.training_inputs = model.training_inputs(count)
        self.input_sizes = typical_sizes(model.inputs, self.training_inputs)
        arrays = model.inputs.split(self.training_inputs).values()
        self.signs = tuple(1 if array.min() >= 0 else -1 if array.max() <= 0 else 0 for array in arrays)
        self.slot, self._program = lru_cache(64)(self._new_slot), lru_cache(512)(self._new_program)
        slot = self.slot(_SCALING_POINTS)
        self.parts, self.has_terminal_cost = (*slot.slot.costs, TERMINAL), bool(slot.slot.terminal_cost.args)
        _, following, residuals = slot(*Points.random(model, self.training_inputs, _SCALING_POINTS))
        self.state_noise = FEASIBILITY / 100 * typical_sizes(model.state, following)
        columns = slot.constraint_of_column
        sizes = np.array([typical_size(residuals[:, columns == i]) for i in range(len(slot.constraints))])
        self._allowed = FEASIBILITY * sizes[columns]
        self.scales = Scales(sizes, np.ones(model.state.size))

    def _check_unchanged(self) -> None:
        if fingerprint(Declaration(self.model.model)) != self.fingerprint:
            raise PluginError(
                f"{self.model.name} computes something else than when this environment or policy was made. "
                "After an edit, make that again. A model must also keep no state between calls"
            )

    def _new_slot(self, rows: int) -> SlotFunction:
        self._check_unchanged()
        return SlotFunction(self.model, rows, domains=True)

    def _new_program(self, form: Form) -> Program:
        self._check_unchanged()
        self.check_convex(form.signs)
        return Program(self.model, self.scales, form)

    def check_convex(self, signs: Signs) -> None:
        SlotFunction(self.model, 1, signs).check_convex()

    def rescale(self, **sizes: Any) -> None:
        self.scales = self.scales._replace(**sizes)
        self._program.cache_clear()

    def solve(
        self,
        state: Floats,
        inputs: Floats,
        target: Floats | None = None,
        *,
        objective: str = COST,
        prices: Floats | None = None,
        slack: float = 0.0,
        accept: Callable[[Floats], bool] | None = None,
    ) -> Solution:
        """Solve the program of as many slots as ``inputs`` has rows. ``target`` fixes binary decisions."""
        # An input may have a sign that training never showed, and the program must not assume otherwise.
        arrays = self.model.inputs.split(inputs).values()
        signs = tuple(sign * bool((sign * x >= 0).all()) for sign, x in zip(self.signs, arrays, strict=True))
        fixed = target is not None and self.model.has_binary
        with CVXPY_LOCK:
            program = self._program(Form(len(inputs), signs, objective, fixed))
        return program.solve(state, inputs, target, prices, slack, accept)

    def is_feasible(self, points: Points, share: float = 1.0) -> Any:
        """Which rows meet the constraints, to this share of the tolerance."""
        return (self.slot(len(points.state))(*points)[2] <= share * self._allowed).all(axis=1)

    def project(self, state: Floats, requests: Floats, inputs: Floats) -> Floats:
        """The model's own projection, or else the nearest feasible decisions."""
        model = self.model
        if (decision := user_projection(model, state, requests, inputs)) is not None:
            return decision
        decision, points = requests.copy(), Points(state, requests, inputs)
        # An excess that passes now may stay in the state, so it must leave some of the tolerance for later.
        for row in np.flatnonzero(~self.is_feasible(points, share=0.25)):
            decision[row] = self._nearest(points.take([row]))
        return decision

    def _nearest(self, point: Points) -> Floats:
        model, (state, request, inputs) = self.model, point

        def accept(decision: Floats) -> bool:
            return bool(self.is_feasible(Points(state, decision, inputs))[0])

        try:
            found = self.solve(state[0], inputs, request[0], objective=NEAREST, accept=accept)
        except NoScheduleError:
            raise model.error(
                "step",
                f"has no feasible decision at {self.describe(point, 0)}. A policy can get there, so turn the "
                "constraint into a cost, or add a decision that can always meet it, such as dropping data",
            ) from None
        return np.where(model.is_binary, request[0], found.decisions[0])

    def step(self, state: Floats, actions: Actions, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The decisions that some actions lead to, the parts of their cost, and the next states."""
        model, slot = self.model, self.slot(len(state))
        actions = np.asfortranarray(actions)  # NumPy is faster on a few columns if each lies in one piece
        points = self._within_limits(
            Points(state, self.project(state, model.requests(actions), inputs), inputs)
        )
        costs, following, residuals = slot(*points)
        if (broken := residuals > self._allowed).any():
            row, column = np.argwhere(broken)[0]
            raise model.error(
                "project",
                f"breaks the constraint {slot.constraints[slot.constraint_of_column[column]]!s:.200} by "
                f"{residuals[row, column]:.3g} at {self.describe(points, row)}. Make it reduce the requests "
                "until every constraint of step holds, and every function has an argument in its domain",
            )
        if not np.isfinite(costs.sum() + following.sum() + residuals.sum()):
            total = costs.sum(axis=1) + following.sum(axis=1) + residuals.sum(axis=1)
            where = self.describe(points, int(np.argmin(np.isfinite(total))))
            raise model.error(
                "step", f"gives NaN or infinity at {where}. Keep logarithms, roots and divisors away from 0"
            )
        return points.decision, costs, following

    def _within_limits(self, points: Points) -> Points:
        """The points with their decisions at the limits that they exceed by a rounding error."""
        model = self.model
        valid = np.minimum(np.maximum(points.decision, model.low), model.high)
        if not model.has_binary and np.array_equal(valid, points.decision):
            return points
        if model.has_binary:
            valid = np.where(model.is_binary, model.rounded(valid), valid)
        if (outside := ~(np.abs(valid - points.decision) <= FEASIBILITY * model.span.max())).any():
            row, column = np.argwhere(outside)[0]
            name, allowed = (
                model.decision.name_of(column),
                "at one of" if model.is_binary[column] else "within",
            )
            where = self.describe(points, row)
            raise model.error("project", f"must leave {name} {allowed} its limits, and does not at {where}")
        return Points(points.state, valid, points.inputs)

    def terminal_cost(self, state: Floats) -> Floats:
        cost, outside = self.slot(len(state)).terminal_cost(state)
        if not (
            valid := np.isfinite(cost) & (outside <= FEASIBILITY * self.scales.state.max(initial=0))
        ).all():
            where = _as_text(self.model.state, state[np.argmin(valid)])
            raise self.model.error(
                "terminal_cost", f"is not defined at {where}. Keep its arguments in range, as with cp.pos"
            )
        return cost

    def run(self, inputs: Floats, actions: Actions) -> Trajectory:
        """Whole episodes, side by side. Both arguments are by episode and slot."""
        model, (count, slots, _) = self.model, inputs.shape
        states = np.zeros((count, slots + 1, model.state.size))
        decisions, costs = (
            np.zeros((count, slots, width)) for width in (model.decision.size, len(self.parts))
        )
        states[:, 0] = model.initial_state
        for k in range(slots):
            decisions[:, k], costs[:, k, :-1], states[:, k + 1] = self.step(
                states[:, k], actions[:, k], inputs[:, k]
            )
        costs[:, -1, -1] = self.terminal_cost(states[:, -1])
        return Trajectory(states, decisions, costs)

    def describe(self, points: Points, row: int) -> str:
        layouts = self.model.state, self.model.decision, self.model.inputs
        texts = (_as_text(layout, array[row]) for layout, array in zip(layouts, points, strict=True))
        return ", ".join(filter(None, texts))


def _as_text(layout: Columns, row: Floats) -> str:
    return ", ".join(
        f"{name}={np.array2string(values, threshold=8, formatter={'all': '{:.4g}'.format})}"
        for name, values in layout.split(row).items()
    )
