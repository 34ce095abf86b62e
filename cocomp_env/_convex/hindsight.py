"""A model's oracle, and the plans that causal policies make with the same program."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cocomp_base.arrays import Actions, Floats, read_only
from cocomp_env._convex import checks
from cocomp_env._convex.declaration import Declaration, NoScheduleError
from cocomp_env._convex.dynamics import Dynamics, Points, Trajectory, fingerprint, typical_sizes
from cocomp_env._convex.expressions import CVXPY_LOCK
from cocomp_env._convex.program import ACCURACY, FEASIBILITY, PLAN_SLACK, PRICED, Solution
from oracle import SolverError

_RANDOM_EPISODES, _SOLVED_EPISODES, _CHECKED_POINTS = 8, 2, 32
_KEPT_BYTES = 200e6


class Optimum(NamedTuple):
    """The oracle's answer for one instance.

    Attributes:
        cost: No episode costs less than this, by more than ``tolerance``.
        exact: Whether the environment, given ``actions``, costs the same. ``path`` is then that episode,
            and otherwise the solution of the relaxed program.
        prices: The slope of the remaining cost in each state of ``path``.
    """

    cost: float
    tolerance: float
    exact: bool
    path: Trajectory
    actions: Actions
    prices: Floats


class Oracle:
    """A checked model, with its scales.

    Attributes:
        capacity: How many of the latest answers are kept.
    """

    def __init__(self, model: Declaration) -> None:
        checks.check_repeats(model)
        checks.check_projects(model)
        checks.check_rows(model, Points.probes(model))
        self.model, self.dynamics = model, Dynamics(model)
        self.capacity = int(_KEPT_BYTES / (16 * model.slots * model.width + 2000))
        self._kept: dict[bytes, Optimum] = {}
        self.dynamics.check_convex(self.dynamics.signs)
        self._calibrate()

    @staticmethod
    def of(model: Any) -> "Oracle":
        """The oracle of a user's model. It is kept on the model for as long as that computes the same."""
        with CVXPY_LOCK:
            declaration, kept = Declaration(model), vars(model).get("_oracle")
            if kept is None or kept.dynamics.fingerprint != fingerprint(declaration):
                kept = vars(model)["_oracle"] = Oracle(declaration)
            return kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Oracle.of, (self.model.model,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Oracle":
        return self

    def _calibrate(self) -> None:
        """Find the sizes of the states and the cost on training instances, and check the model there."""
        model, dynamics, rng = self.model, self.dynamics, np.random.default_rng(0)
        inputs = dynamics.training_inputs[:_RANDOM_EPISODES]
        # Some episodes ask for little and some for much, so that queues both fill and drain.
        most = np.geomspace(0.02, 1.0, len(inputs))[:, None, None]
        shares = rng.random((*inputs.shape[:2], model.action.size))
        actions = 2 * np.where(model.is_binary[model.is_action], shares, most * shares) - 1
        states, decisions, costs = dynamics.run(inputs, actions)
        rough_cost = float(np.abs(costs).sum(axis=(1, 2)).min()) or 1.0
        significant = np.where(np.abs(states) > dynamics.state_noise, states, 0.0)
        dynamics.rescale(state=typical_sizes(model.state, significant), cost=rough_cost)

        solved = [self._relaxation(each) for each in inputs[:_SOLVED_EPISODES]]
        sizes = [np.abs(self._path(each, inputs[i]).costs).sum() for i, each in enumerate(solved)]
        dynamics.rescale(cost=max(float(np.mean(sizes)), 1e-3 * rough_cost))
        self.metric_names = tuple(self._metrics(states[0], decisions[0], inputs[0]))
        self.measure(states[1], decisions[1], inputs[1])
        named = dynamics.parts[0] != ""
        self.shown_parts = dynamics.parts[: None if dynamics.has_terminal_cost else -1] if named else ()

        reached = Points(*(np.concatenate(array) for array in (states[:, :-1], decisions, inputs)))
        requested = reached.decision.copy()
        requested[:, model.is_action] = model.requests(np.concatenate(actions))
        optimal = Points(solved[0].states[:-1], solved[0].decisions, inputs[0])
        checks.check_rows(
            model,
            reached._replace(decision=requested).take(rng.permutation(len(requested))[:_CHECKED_POINTS]),
        )
        for points in (reached._replace(decision=requested), reached, optimal):
            checks.check_keeps_feasible(dynamics, points)

    def _metrics(self, states: Floats, decisions: Floats, inputs: Floats) -> dict[str, Floats]:
        model = self.model
        named = zip((model.state, model.decision, model.inputs), (states, decisions, inputs), strict=True)
        returned = model.call("metrics", *(layout.split(read_only(array)) for layout, array in named))
        return model.arrays("metrics", returned, axes=1)

    def measure(self, states: Floats, decisions: Floats, inputs: Floats) -> Floats:
        """The model's own metrics of one episode."""
        found = self._metrics(states, decisions, inputs)
        if tuple(found) != self.metric_names or any(len(value) != 1 for value in found.values()):
            raise self.model.error("metrics", "must give one number for each name, and always the same names")
        return np.array([value[0] for value in found.values()])

    def _relaxation(self, inputs: Floats) -> Solution:
        model = self.model
        try:
            with suppress(SolverError):
                return self.dynamics.solve(model.initial_state, inputs)
            # Constraints that leave no room, as an empty queue does, are hard for an interior-point method.
            return self.dynamics.solve(model.initial_state, inputs, slack=FEASIBILITY / 100)
        except NoScheduleError:
            raise NoScheduleError(
                f"{model.name}.step has constraints that no schedule meets on one of the instances. Turn "
                "the constraint into a cost, or add a decision that can always meet it, such as dropping data"
            ) from None

    def _path(self, solution: Solution, inputs: Floats) -> Trajectory:
        dynamics, states = self.dynamics, solution.states
        costs = np.zeros((len(inputs), len(dynamics.parts)))
        costs[:, :-1] = dynamics.slot(len(inputs))(states[:-1], solution.decisions, inputs)[0]
        costs[-1, -1] = dynamics.slot(1).terminal_cost(states[-1:])[0][0]
        # The solver may end a rounding error outside the domain of a root.
        return Trajectory(states, solution.decisions, np.nan_to_num(costs, posinf=0.0))

    def solve(self, instances: Floats) -> list[Optimum]:
        """The optimum of each instance, checked by replaying its schedule."""
        keys = [hashlib.sha256(inputs.tobytes()).digest() for inputs in instances]
        found = {key: optimum for key in keys if (optimum := self._kept.get(key))}
        if new := {key: i for i, key in enumerate(keys) if key not in found}:
            found |= zip(new, self._solve(instances[list(new.values())]), strict=True)
            with CVXPY_LOCK:
                self._kept |= found
                while len(self._kept) > self.capacity:
                    del self._kept[next(iter(self._kept))]
        return [found[key] for key in keys]

    def _solve(self, instances: Floats) -> list[Optimum]:
        solutions, optima = [self._relaxation(inputs) for inputs in instances], []
        actions = np.array([self.model.actions(solution.decisions) for solution in solutions])
        replayed = self.dynamics.run(instances, actions)
        for i, solution in enumerate(solutions):
            path, replay = (
                self._path(solution, instances[i]),
                Trajectory(*(each[i].copy() for each in replayed)),
            )
            accuracy = ACCURACY * max(self.dynamics.scales.cost, float(np.abs(path.costs).sum()))
            # The environment lets a decision exceed a constraint by a little, which saves at most this.
            tolerance = accuracy + FEASIBILITY * solution.sensitivity
            if (excess := replay.costs.sum() - solution.cost) < -tolerance:
                raise SolverError(
                    f"the solver's optimum for {self.model.name} is {-excess:.3g} above the cost of its own "
                    "schedule, so it is wrong. Choose units in which the numbers in step are near 1"
                )
            exact = bool(excess <= accuracy)
            optima.append(
                Optimum(
                    solution.cost, tolerance, exact, replay if exact else path, actions[i], solution.prices
                )
            )
        return optima

    def plan(self, state: Floats, inputs: Floats) -> Floats:
        """The first action of the best plan from a state, for these rows of inputs and the terminal cost.

        Binary decisions are relaxed in the later slots.
        """
        solve = partial(self.dynamics.solve, state, slack=PLAN_SLACK)
        plan = solve(inputs)
        if self.model.has_binary:
            # The search solves the first slot alone, and the relaxed plan's prices stand for the others.
            later = {"objective": PRICED, "prices": plan.prices[1]} if len(inputs) > 1 else {}
            choice = self._best_choice(partial(solve, inputs[:1], **later), plan.decisions[0])
            with suppress(NoScheduleError, SolverError):  # the model's projection then has the last word
                plan = solve(inputs, choice)
        return self.model.actions(plan.decisions[0])

    def _best_choice(self, solve: Callable[[Floats], Solution], relaxed: Floats) -> Floats:
        """Round the binary decisions, and flip one at a time for as long as that lowers the cost."""
        model, costs = self.model, dict[bytes, float]()

        def cost(choice: Floats) -> float:
            if (key := choice.tobytes()) not in costs:
                costs[key] = np.inf
                with suppress(NoScheduleError, SolverError):
                    costs[key] = solve(choice).cost
            return costs[key]

        ones, flips = model.shares(relaxed) > 0.5, np.eye(model.decision.size, dtype=bool)[model.is_binary]
        while True:
            better = min([ones, *(ones ^ flips)], key=lambda each: cost(model.low + model.span * each))
            if better is ones:
                return model.low + model.span * ones
            ones = better
