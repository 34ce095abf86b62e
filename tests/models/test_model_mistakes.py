"""A mistake in a model is refused at first use, with the class, the method and the fix."""

import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from own_models import Upload, make, variant

import cocomp

CALLS = itertools.count()


def costing(function):
    return {"cost": lambda self, state, decision, inputs: function(decision["sent"], inputs["price"])}


def constrained(function):
    def step(self, state, decision, inputs):
        cost, following, constraints = Upload.step(self, state, decision, inputs)
        return cost, following, [*constraints, function(decision["sent"], following["queue"])]

    return {"step": step}


def projecting(function):
    return {
        "project": lambda self, state, decision, inputs: {"sent": function(decision["sent"], state["queue"])}
    }


def sampling(function):
    return {"sample": lambda self, rng: function(rng)}


def total(terms):
    return cp.sum(terms, axis=1)


def overflowing(self, state, decision, inputs):
    cost, following, constraints = Upload.step(self, state, decision, inputs)
    return cost, {"queue": cp.minimum(following["queue"], 2)}, constraints


NO_PROJECT = {"project": cocomp.Model.project}
MISTAKES = [
    (costing(lambda x, p: total(cp.sqrt(x))), r"step .* not convex.* The cost is concave"),
    (costing(lambda x, p: total(x + cp.multiply(x, x))), r"step .* not convex.* because of: .*sent.*sent"),
    (constrained(lambda x, q: cp.square(x) == q), r"step .* not convex.* constraint 1"),
    ({"terminal_cost": lambda self, state: -total(cp.abs(state["queue"]))}, r"terminal_cost .* not convex"),
    (costing(lambda x, p: total(p * x)), r"step failed at test_model_mistakes.py, line .*cp.multiply"),
    (costing(lambda x, p: x * np.ones(2)), r"step failed .*cp.multiply"),
    (costing(lambda x, p: total(np.exp(x))), r"step failed .* CVXPY's functions in place of NumPy's"),
    (costing(lambda x, p: cp.sum(x)), r"step .* cost of shape \(\).* axis=1"),
    (costing(lambda x, p: total(x) + cp.Variable(x.shape[0], "extra")), r"step .* variable extra"),
    (constrained(lambda x, q: cp.sum(x) <= 9), r"step .* constraint .* axis=1"),
    (constrained(lambda x, q: True), r"step .* True as constraint 1"),
    ({"step": lambda self, state, decision, inputs: (0, {}, [])}, r"step .* names of initial_state"),
    ({"initial_state": lambda self: {"queue": 3.0}}, r"step .* next state of the shapes .* columns"),
    ({"step": lambda self, state, decision, inputs: inputs["prices"]}, r"step failed .* names .*'price'"),
    ({"step": overflowing}, r"step .* fall without limit. The next queue is not affine"),
    ({"step": lambda self, state, decision, inputs: (0, state)}, r"step .* three things"),
    (costing(lambda x, p: total(cp.cumsum(x, axis=0))), r"step .* another result alone"),
    (
        costing(lambda x, p: cp.multiply(0.9 ** np.arange(x.shape[0]), total(x))),
        r"step .* another result alone",
    ),
    (costing(lambda x, p: next(CALLS) * total(x)), r"step .* called again"),
    (projecting(lambda x, q: np.minimum(x, q.min(axis=0))), r"project .* another result alone"),
    (projecting(lambda x, q: x), r"project .* breaks the constraint .*queue"),
    (projecting(lambda x, q: np.minimum(x, 0.9 * q)), r"project .* changes sent .* feasible"),
    (projecting(lambda x, q: np.minimum(x, q) - 1), r"project .* within its limits"),
    (projecting(lambda x, q: x * np.nan), r"project .* within its limits.* sent=.*nan"),
    (projecting(lambda x, q: x[:, :1]), r"project .* shapes"),
    (projecting(lambda x, q: np.subtract(q, x, out=q)), r"project failed .* read-only"),
    ({"project": lambda self, state, decision, inputs: None}, r"project .* must return a dict"),
    # The solver would keep the argument of the cube above 0, and so forbid what a policy may do.
    (costing(lambda x, p: total(cp.power(x - 1, 3))), r"project .* breaks the constraint .* domain"),
    (costing(lambda x, p: total(cp.inv_pos(x))), r"step .* NaN or infinity"),
    (constrained(lambda x, q: x >= 2) | NO_PROJECT, r"step .* no feasible decision"),
    (sampling(lambda rng: {"price": np.random.default_rng().random((3, 2))}), r"sample .* called again"),
    (sampling(lambda rng: {"price": np.full((3, 2), np.nan)}), r"sample .* NaN"),
    (sampling(lambda rng: {"price": np.ones((3, 2, 2))}), r"sample .* shape \(3, 2, 2\)"),
    (sampling(lambda rng: {"price": np.ones((rng.integers(2, 9), 2))}), r"sample .* shapes"),
    (sampling(lambda rng: {"queue": np.ones((3, 2))}), r"sample .* name is taken"),
    (sampling(lambda rng: {"price": np.ones((20_000, 2))}), r"sample .* limit is 100,000"),
    ({"decision_limits": lambda self: {"sent": [np.inf, 1]}}, r"decision_limits .* infinity"),
    ({"decision_limits": lambda self: {"sent": (1.0, 4.0)}}, r"decision_limits .* tuple of two numbers"),
    ({"decision_limits": lambda self: {"sent": (5, [4, 4])}}, r"decision_limits .* lower limit"),
    ({"binary": ["snet"]}, r"binary names 'snet'"),
    ({"binary": ["sent"]}, r"project .* at one of its limits"),
    (
        {"metrics": lambda self, state, decision, inputs: {"sent": decision["sent"][0]}},
        r"metrics .* one number",
    ),
]


@pytest.mark.parametrize(("members", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named(members, message):
    with pytest.raises(ValueError, match=f"^Variant.{message}"):
        make(variant(**members))


def test_an_infeasible_instance_gives_no_number():
    def step(self, state, decision, inputs):
        cost, following, constraints = Upload.step(self, state, decision, inputs)
        return cost, following, [*constraints, decision["sent"] >= inputs["price"] - 2]

    with pytest.raises(ValueError, match=r"Variant\.step has constraints that no schedule meets"):
        variant(step=step).solve({"price": np.full((3, 2), 4)})


def test_fields_and_instances_are_checked():
    @dataclass(frozen=True)
    class Clash(Upload):
        reward: float = 1.0

    class Undecorated(Upload):
        load: float = 1.0

    for make_it, message in [
        (lambda: make(Clash()), "field 'reward'"),
        (lambda: make(Undecorated()), "write @dataclass"),
        (lambda: make(variant(slots=5)), "sets the field slots without a type"),
        (lambda: make(variant(metric=lambda self, *arrays: {})), "did you mean metrics"),
        (lambda: make(Upload(), slot=2), "did you mean 'slots'"),
        (lambda: make(Upload(), slots="2.5"), "whole number"),
        (lambda: make(Upload(slots=object())), "cannot record"),
        (lambda: Upload().solve({"price": np.ones((4, 2))}), "given instance is unlike"),
    ]:
        with pytest.raises(ValueError, match=message):
            make_it()
    with pytest.raises(TypeError, match=r"subclass of cocomp\.Model"):
        make(None)
