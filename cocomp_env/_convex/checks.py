"""The checks that a model gets when it is first used."""

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env._convex.declaration import Declaration
from cocomp_env._convex.dynamics import Dynamics, Points, behaviour, user_projection
from cocomp_env._convex.expressions import SlotFunction

# A projection may move a feasible decision by this share of its range, since the solver's are not exact.
_MOVED = 1e-5


def _same(first: Floats, second: Floats) -> bool:
    sizes = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 1e-12 * sizes, equal_nan=True)


def check_repeats(model: Declaration) -> None:
    first, second = behaviour(model), behaviour(Declaration(model.model))
    for method in first:
        if len(first[method]) != len(second[method]) or not all(map(_same, first[method], second[method])):
            raise model.error(
                method,
                "gives other results when it is called again. Keep no state between calls, and take all "
                "random numbers from the argument rng of sample",
            )


def check_rows(model: Declaration, points: Points) -> None:
    """Each row must give what it gives alone. Otherwise the oracle would solve another problem."""

    def results(slot: SlotFunction, some: Points) -> dict[str, Floats]:
        projected = user_projection(model, some.state, some.decision[:, model.is_action], some.inputs)
        return {
            "step": np.hstack(slot(*some)),
            "terminal_cost": slot.terminal_cost(some.state)[0],
            "project": some.decision if projected is None else projected,
        }

    count, single = len(points.state), SlotFunction(model, 1)
    alone = [results(single, points.take([row])) for row in range(count)]
    for method, together in results(SlotFunction(model, count), points).items():
        if not _same(together, np.concatenate([each[method] for each in alone])):
            raise model.error(
                method,
                "gives a row another result alone than among others. Rows are separate slots or "
                "environments: sum with axis=1, and make whatever changes with time an input or a state",
            )


def check_projects(model: Declaration) -> None:
    state, decision, inputs = Points.probes(model)
    if (
        user_projection(model, state, decision[:, model.is_action], inputs) is None
        and not model.is_action.all()
    ):
        raise model.error("actions", "leaves out some decisions, so define project to fill them in")


def check_keeps_feasible(dynamics: Dynamics, points: Points) -> None:
    """A projection that moved feasible decisions could keep every policy from the optimum."""
    model, shares = dynamics.model, dynamics.model.shares(points.decision)[:, dynamics.model.is_binary]
    projected = user_projection(model, points.state, points.decision[:, model.is_action], points.inputs)
    if projected is None:
        return
    feasible = dynamics.is_feasible(points) & (shares == shares.round()).all(axis=1)
    moved = np.abs(model.shares(projected) - model.shares(points.decision)) > _MOVED
    for row, column in np.argwhere(moved & model.is_action & feasible[:, None]):
        raise model.error(
            "project",
            f"changes {model.decision.name_of(column)} from {points.decision[row, column]:.4g} to "
            f"{projected[row, column]:.4g} at {dynamics.describe(points, row)}, where it is feasible. Leave "
            "feasible decisions alone, or add that limit to the constraints of step",
        )
