"""A model's slot as CVXPY expressions: building them, checking their form, and evaluating them on numbers."""

import threading
import warnings
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy.sparse import issparse

from cocomp_base.arrays import Floats
from cocomp_base.plugins import DEBUG_HINT, PluginError
from cocomp_env._convex.declaration import Declaration

Expressions = dict[str, Any]
#: For each input: 1 if it is never negative, -1 if it is never positive, and otherwise 0.
Signs = tuple[int, ...]
#: CVXPY keeps global state while it builds and compiles expressions.
CVXPY_LOCK = threading.RLock()
TERMINAL = "terminal"
# CVXPY's own versions of these spend more time on converting their arguments than on computing.
_NUMPY: dict[type, Callable[[list[Any]], Any]] = {
    cp.multiply: partial(reduce, np.multiply),
    cp.minimum: partial(reduce, np.minimum),
    cp.maximum: partial(reduce, np.maximum),
    cp.exp: lambda values: np.exp(values[0]),
}
_ROWS = "Each row is a slot or an environment of its own, so sum with axis=1"


class Slot(NamedTuple):
    """What a model's ``step`` returns, and the terminal cost of some state. ``costs`` are by part."""

    costs: Expressions
    next_state: Expressions
    constraints: list[Any]
    terminal_cost: Any


def input_parameters(model: Declaration, rows: int, signs: Signs) -> Expressions:
    return {
        name: cp.Parameter((rows, width), name, nonneg=sign > 0, nonpos=sign < 0)
        for (name, width), sign in zip(model.inputs.widths.items(), signs, strict=True)
    }


def build_slot(
    model: Declaration, rows: int, state: Expressions, decision: Expressions, inputs: Expressions
) -> Slot:
    """Call the model's ``step`` and ``terminal_cost`` on expressions, and check the shapes of the results."""
    returned = _call(model, "step", dict(state), dict(decision), dict(inputs))
    if not (isinstance(returned, tuple) and len(returned) == 3 and isinstance(returned[2], list | tuple)):
        raise model.error("step", "must return three things: cost, next_state, [constraint, ...]")
    cost, next_state, constraints = returned[0], model.named("step", returned[1]), list(returned[2])
    parts = model.named("step", cost) if isinstance(cost, dict) else {"": cost}
    if TERMINAL in parts:
        raise model.error("step", f"has a part {TERMINAL!r}, which is the name of terminal_cost; rename it")
    wanted = {name: (rows, width) for name, width in model.state.widths.items()}
    if next_state.keys() != wanted.keys():
        problem = f"must give a next state with the names of initial_state, {[*wanted]}; got {[*next_state]}"
        raise model.error("step", problem)
    if (shapes := {name: getattr(each, "shape", ()) for name, each in next_state.items()}) != wanted:
        raise model.error(
            "step",
            f"must give a next state of the shapes {wanted} for {rows} rows; got {shapes}. Check that "
            "initial_state, decision_limits and sample agree on the number of columns",
        )
    for i, constraint in enumerate(constraints):
        if not isinstance(constraint, Inequality | Equality):
            problem = f"has {constraint!r:.60} as constraint {i}. Compare CVXPY expressions by <=, >= or =="
            raise model.error("step", problem)
        if constraint.shape[:1] != (rows,):
            problem = f"has the constraint {constraint}, of shape {constraint.shape} for {rows} rows. {_ROWS}"
            raise model.error("step", problem)
    return Slot(
        {name: _by_row(model, "step", part, rows) for name, part in parts.items()},
        {name: cp.Expression.cast_to_const(next_state[name]) for name in wanted},
        constraints,
        terminal_cost(model, rows, state),
    )


def terminal_cost(model: Declaration, rows: int, state: Expressions) -> Any:
    return _by_row(model, "terminal_cost", _call(model, "terminal_cost", dict(state)), rows)


def _call(model: Declaration, method: str, *arguments: Expressions) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", r"\s*This use of ``\*``")  # it would be a matrix product
            return model.call(method, *arguments)
    except PluginError as error:
        cause = " ".join(str(error).removesuffix(DEBUG_HINT).split()).partition(". ")[0]
        if isinstance(error.__cause__, KeyError):
            names = " and ".join(str([*each]) for each in arguments)
            raise PluginError(f"{cause}. Its arguments have the names {names}{DEBUG_HINT}") from error
        raise PluginError(
            f"{cause.removesuffix('.')}. Its arguments are CVXPY expressions of shape (rows, n), so use "
            f"cp.multiply(a, b) for a * b, and CVXPY's functions in place of NumPy's and of if{DEBUG_HINT}"
        ) from error


def _by_row(model: Declaration, method: str, cost: Any, rows: int) -> Any:
    if isinstance(cost, int | float):
        return cp.Constant(np.full(rows, float(cost)))
    if not isinstance(cost, cp.Expression):
        raise model.error(method, f"must give its cost as a CVXPY expression; got {cost!r:.60}")
    if cost.shape not in ((rows,), (rows, 1)):
        raise model.error(method, f"gives a cost of shape {cost.shape} for {rows} rows. {_ROWS}")
    return cost


def _post_order(outputs: list[Any]) -> list[Any]:
    """Every expression within these, once, after its arguments."""
    found: dict[int, Any] = {}

    def visit(expression: Any) -> None:
        if id(expression) not in found:
            for argument in expression.args:
                visit(argument)
            found[id(expression)] = expression

    for output in outputs:
        visit(output)
    return list(found.values())


class _Function:
    """Expressions as a NumPy function of their leaves.

    Unlike ``Expression.value`` it evaluates a shared term once, and any number of threads may call it.
    """

    def __init__(self, model: Declaration, rows: int, leaves: list[Any], outputs: list[Any]) -> None:
        nodes = _post_order([*leaves, *outputs])
        position = {id(node): i for i, node in enumerate(nodes)}
        self._rows, self._outputs = rows, [position[id(output)] for output in outputs]
        self._values: list[Any] = [None] * len(nodes)
        self._atoms: list[tuple[int, Callable[[list[Any]], Any], list[int]]] = []
        self.constants: list[Floats] = []
        for i, node in enumerate(nodes[len(leaves) :], len(leaves)):
            arguments = [position[id(argument)] for argument in node.args]
            if any(self._values[argument] is None for argument in arguments):
                self._atoms.append((i, _NUMPY.get(type(node), node.numeric), arguments))
            elif isinstance(node, cp.Variable) or (value := node.value) is None:
                raise model.error("step", f"creates the variable {node}. Name it in decision_limits instead")
            else:
                self._values[i] = np.array(value.toarray() if issparse(value) else value, float, order="F")
                self.constants += [] if node.args else [self._values[i]]

    def __call__(self, *leaves: Floats) -> Floats:
        """The outputs side by side."""
        values = [*leaves, *self._values[len(leaves) :]]
        with np.errstate(all="ignore"):  # the caller reports what is not finite
            for i, numeric, arguments in self._atoms:
                values[i] = numeric([values[argument] for argument in arguments])
        return np.concatenate([values[i].reshape(self._rows, -1) for i in self._outputs], axis=1)


class SlotFunction:
    """A model's slot for a fixed number of rows, built on named variables and evaluated on numbers.

    Attributes:
        constraints: The model's and, with ``domains``, those that its functions imply.
        constraint_of_column: For each column of the residuals, the index of its constraint.
    """

    def __init__(
        self, model: Declaration, rows: int, signs: Signs | None = None, *, domains: bool = False
    ) -> None:
        self._model, lows = model, model.decision.split(model.low)
        with CVXPY_LOCK:
            state = {name: cp.Variable((rows, width), name) for name, width in model.state.widths.items()}
            decision = {
                name: cp.Variable((rows, len(low)), name, nonneg=bool(low.min() >= 0))
                for name, low in lows.items()
            }
            inputs = input_parameters(model, rows, signs or (0,) * len(model.inputs.widths))
            self.slot = slot = build_slot(model, rows, state, decision, inputs)
            outputs = [*slot.costs.values(), *slot.next_state.values()]
            terms = [*outputs, *(each.expr for each in slot.constraints)]
            self.constraints = slot.constraints + _domains(terms * domains, rows)
            residuals = [_residual(each) for each in self.constraints]
            leaves = [*state.values(), *decision.values(), *inputs.values()]
            self._step = _Function(model, rows, leaves, outputs + residuals)
            last_domains = [each.expr for each in _domains([slot.terminal_cost] * domains, rows)]
            self._terminal = _Function(model, rows, list(state.values()), [slot.terminal_cost, *last_domains])
        widths = [each.size // rows for each in residuals]
        self.constraint_of_column = np.repeat(np.arange(len(widths)), widths).astype(np.int64)

    @property
    def constants(self) -> list[Floats]:
        return self._step.constants + self._terminal.constants

    def __call__(self, state: Floats, decision: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of the cost, the next state, and the residuals, which are positive where violated."""
        model, parts = self._model, len(self.slot.costs)
        named = model.state.split(state), model.decision.split(decision), model.inputs.split(inputs)
        outputs = self._step(*(array for arrays in named for array in arrays.values()))
        end = parts + model.state.size
        return outputs[:, :parts], outputs[:, parts:end], outputs[:, end:]

    def terminal_cost(self, state: Floats) -> tuple[Floats, Floats]:
        """The cost of a last state, and by how much that state is outside the cost's domain."""
        outputs = self._terminal(*self._model.state.split(state).values())
        return outputs[:, 0], outputs[:, 1:].max(axis=1, initial=0.0)

    def check_convex(self) -> None:
        for method, role, expression, is_valid in self._roles():
            if not is_valid:
                inner = (node for node in _post_order([expression]) if not node.is_dcp())
                raise self._model.error(
                    method,
                    f"is not convex by CVXPY's rules. {role} is {expression.curvature.lower()}, because of: "
                    f"{next(inner, expression)!s:.300}. A cost and the smaller side of a constraint must be "
                    "convex, both sides of == affine, and a next state convex or concave. Do not multiply "
                    "two decisions, nor a curved term by an input that takes both signs",
                )

    def _roles(self) -> Iterator[tuple[str, str, Any, bool]]:
        slot = self.slot
        for name, cost in slot.costs.items():
            yield "step", f"The cost {name}".strip(), cost, cost.is_convex()
        for name, following in slot.next_state.items():
            yield "step", f"The next {name}", following, following.is_dcp()
        for i, each in enumerate(slot.constraints):
            yield "step", f"The difference of the sides of constraint {i}", each.expr, each.is_dcp()
        yield "terminal_cost", "It", slot.terminal_cost, slot.terminal_cost.is_convex()


def _residual(constraint: Any) -> Any:
    return cp.abs(constraint.expr) if isinstance(constraint, Equality) else constraint.expr


def _domains(expressions: list[Any], rows: int) -> list[Any]:
    """The limits that functions put on their arguments, such as x >= 0 in ``cp.power(x, 3)``.

    The solver enforces them unasked. A simulator that did not could cost less than the oracle.
    """
    found = {
        tuple(id(side) if side.args else str(side) for side in each.args): each
        for expression in expressions
        for each in expression.domain
        if isinstance(each, Inequality) and each.shape[:1] == (rows,) and not each.expr.is_nonpos()
    }
    return list(found.values())
