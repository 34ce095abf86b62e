"""The convex program of some slots of a model, and solving it.

The inputs are parameters, so CVXPY compiles a program once. Clarabel releases the GIL, so threads can solve
the same program for different inputs at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from cocomp_base.arrays import Floats
from cocomp_env._convex.declaration import Declaration, NoScheduleError
from cocomp_env._convex.expressions import CVXPY_LOCK, Signs, build_slot, input_parameters, terminal_cost
from oracle import SolverError

#: The oracle's cost is accurate to this share of its size.
ACCURACY = 1e-6
#: A decision may exceed a constraint by this share of the constraint's size.
FEASIBILITY = 1e-7
# A weight on the objective, and Clarabel's settings, in the order in which they are tried. Its default step
# often stalls on exponentials, and it converges best if each slot's cost is near 1.
_ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (100.0, {"max_step_fraction": 0.8, "tol_feas": 1e-11, "iterative_refinement_enable": False}),
    (1000.0, {"max_step_fraction": 0.7, "tol_feas": 1e-10}),
    (10.0, {"max_step_fraction": 0.9, "tol_feas": 1e-10}),
    (1.0, {"max_step_fraction": 0.8, "equilibrate_enable": False}),
    (1e4, {"max_step_fraction": 0.5, "tol_feas": 1e-10, "max_iter": 500}),
)
#: A plan starts from an observation, whose rounding may put it just outside the constraints. Only the
#: decisions of a program with this much slack are used, so it is solved less accurately.
PLAN_SLACK, _PLAN_ACCURACY = 1e-6, 1e-4
# What a projection pays for exceeding a constraint by its whole size, in ranges of a decision.
_EXCESS_PRICE = 1e4
#: What a program minimises: the cost, the cost with given prices as the terminal cost, or the distance to a
#: target decision.
COST, PRICED, NEAREST = "cost", "priced", "nearest"


class Scales(NamedTuple):
    """Typical sizes, by which a program is scaled so that the solver's tolerances suit any units."""

    constraints: Floats
    state: Floats
    cost: float = 1.0


class Form(NamedTuple):
    """All that distinguishes one program of a model from another.

    Attributes:
        fixed: Give the binary decisions of the first slot their values in a target decision.
    """

    rows: int
    signs: Signs
    objective: str = COST
    fixed: bool = False


class Solution(NamedTuple):
    """A program's optimum, with a row for each slot. ``states`` and ``prices`` have one more.

    Attributes:
        cost: The dual objective, which is the lower end of the duality gap.
        prices: The slope of the remaining cost in each state. They are 0 before the start and at the end.
        sensitivity: The most that the cost falls if every constraint is loosened by its whole size.
    """

    cost: float
    states: Floats
    decisions: Floats
    prices: Floats
    sensitivity: float


class Program:
    def __init__(self, model: Declaration, scales: Scales, form: Form) -> None:
        self._model, self._scales, self._form, rows = model, scales, form, form.rows
        self._inputs, self._slack = input_parameters(model, rows, form.signs), cp.Parameter()
        self._shares = cp.Variable((rows, model.decision.size), nonneg=True)
        self._target = cp.Parameter(model.decision.size)
        self._start = {name: cp.Parameter(width) for name, width in model.state.widths.items()}
        self._states = {name: cp.Variable((rows + 1, width)) for name, width in model.state.widths.items()}
        sizes = {name: scales.state[columns.start] for name, columns in model.state.slices.items()}
        low, span = (model.decision.split(np.tile(each, (rows, 1))) for each in (model.low, model.span))
        decision = {
            name: low[name] + cp.multiply(span[name], self._shares[:, columns])
            for name, columns in model.decision.slices.items()
        }
        state = {name: sizes[name] * states[:-1] for name, states in self._states.items()}
        slot = build_slot(model, rows, state, decision, self._inputs)
        # A projection pays for exceeding a limit. A hard limit often leaves the solver no room, as an empty
        # budget does, and slack would be spent at once and be missing in the next slot.
        excess = [
            cp.Variable(each.shape, nonneg=True) if form.objective == NEAREST else self._slack
            for each in slot.constraints
        ]
        self._limits = [
            each.expr / size == 0 if isinstance(each, Equality) else each.expr / size <= allowed
            for each, size, allowed in zip(slot.constraints, scales.constraints, excess, strict=False)
        ]
        self._ties = {
            name: _tie(x[1:], slot.next_state[name] / sizes[name]) for name, x in self._states.items()
        }
        constraints = [self._shares <= 1, *self._limits, *(tie for tie, _ in self._ties.values())]
        constraints += [x[0] == self._start[name] / sizes[name] for name, x in self._states.items()]
        if form.fixed:
            binary = np.flatnonzero(model.is_binary)
            constraints.append(self._shares[0, binary] == self._target[binary])
        last = {name: sizes[name] * x[-1:] for name, x in self._states.items()}
        self._prices = {name: cp.Parameter(x.size) for name, x in last.items()}
        if form.objective == PRICED:
            ending = [x @ self._prices[name] for name, x in last.items()]
        else:
            ending = [terminal_cost(model, 1, last)]
        objective = sum(cp.sum(cost) for cost in (*slot.costs.values(), *ending)) / scales.cost
        if form.objective == NEAREST:
            objective = cp.norm(self._shares[0] - self._target) + _EXCESS_PRICE * sum(map(cp.sum, excess))
        self._problem = cp.Problem(cp.Minimize(objective), constraints)
        # A program that divides by an input, for one, has to be compiled anew for each instance.
        self._options: dict[str, Any] = {
            "canon_backend": "COO",
            "ignore_dpp": not self._problem.is_dpp(),
            "solver_opts": {},
        }

    def solve(
        self,
        state: Floats,
        inputs: Floats,
        target: Floats | None,
        prices: Floats | None,
        slack: float,
        accept: Callable[[Floats], bool] | None,
    ) -> Solution:
        """Solve from a state. ``slack`` loosens each inequality by that share of its size.

        ``accept`` judges an answer by its decisions, in place of the accuracy of its cost.
        """
        model = self._model
        with CVXPY_LOCK:
            for parameters, values in (
                (self._start, model.state.split(state)),
                (self._inputs, model.inputs.split(inputs)),
                (self._prices, {} if prices is None else model.state.split(prices)),
            ):
                for name, value in values.items():
                    parameters[name].value = value
            self._slack.value = slack
            self._target.value = None if target is None else model.shares(target)
            data, chain, inverse = self._problem.get_problem_data(cp.CLARABEL, **self._options)
        statuses, is_plan = [], slack >= PLAN_SLACK
        limit = _PLAN_ACCURACY if is_plan else ACCURACY
        for weight, options in _ATTEMPTS:
            weighted = data | {name: weight * data[name] for name in ("c", "P") if name in data}
            options = options | {"max_threads": 1} | ({"tol_feas": 1e-8} if is_plan else {})
            raw = chain.solver.solve_via_data(weighted, False, False, options)
            statuses.append(str(raw.status))
            if statuses[-1] == "Solved" or ((is_plan or accept) and statuses[-1] == "AlmostSolved"):
                with CVXPY_LOCK:
                    found = chain.invert(raw, inverse)
                bound = found.opt_val - raw.obj_val + min(raw.obj_val, raw.obj_val_dual) / weight
                error = _cost_error(weighted, raw) / weight / max(abs(bound), 1.0)
                solution = self._solution(found, bound, weight)
                if accept(solution.decisions) if accept else error < limit:
                    return solution
                statuses[-1] = "Inaccurate"
        if "PrimalInfeasible" in statuses or (accept and "Inaccurate" in statuses):
            raise NoScheduleError("no decisions meet the constraints")
        curved = [name for name, (tie, _) in self._ties.items() if not isinstance(tie, Equality)]
        if curved and set(statuses) == {"DualInfeasible"}:
            raise model.error(
                "step",
                f"lets the oracle's cost fall without limit. The next {' or '.join(curved)} is not affine, "
                "and the oracle may lower a concave state or raise a convex one. Make it affine with another "
                "decision, such as dropped data in place of cp.minimum(queue, size)",
            )
        raise SolverError(
            f"the solver found no accurate optimum for {model.name} with any of its settings "
            f"({', '.join(statuses)}). In {model.name}.step, keep the arguments of powers and cp.exp near 1, "
            "as in 0.1 * (bits / 1e6) ** 3 for 1e-19 * bits**3, and narrow wide decision_limits"
        )

    def _solution(self, found: Any, bound: float, weight: float) -> Solution:
        model, scales, rows = self._model, self._scales, self._form.rows
        states, prices = np.zeros((2, rows + 1, model.state.size))
        for name, (tie, sign) in self._ties.items():
            columns = model.state.slices[name]
            states[:, columns] = found.primal_vars[self._states[name].id]
            prices[1:-1, columns] = sign * np.reshape(found.dual_vars[tie.id], tie.shape, order="F")[:-1]
        shares = np.clip(found.primal_vars[self._shares.id], 0.0, 1.0)
        return Solution(
            float(bound) * scales.cost,
            states * scales.state,
            model.low + model.span * shares,
            prices * scales.cost / weight / scales.state,
            scales.cost
            / weight
            * sum(float(np.abs(found.dual_vars[each.id]).sum()) for each in self._limits),
        )


def _tie(state: Any, following: Any) -> tuple[Any, float]:
    """The convex relaxation of ``state == following``, and the sign that makes its multiplier a slope."""
    if following.is_affine():
        return state == following, -1.0
    return (state <= following, -1.0) if following.is_concave() else (state >= following, 1.0)


def _cost_error(data: dict[str, Any], raw: Any) -> float:
    """How far the dual objective may lie above the optimum, to first order.

    Clarabel measures the dual residual against the largest variable, so on a badly scaled program it calls
    points optimal that are not. This weighs each entry by its own variable.
    """
    x = np.array(raw.x)
    residual = data["c"] + data["A"].T @ np.array(raw.z) + (data["P"] @ x if "P" in data else 0.0)
    return float(np.abs(residual) @ np.maximum(np.abs(x), 1.0))
