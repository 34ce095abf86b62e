"""Small system models for the tests of cocomp.Model, and the example models."""

from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import gymnasium as gym
import numpy as np

import cocomp
from cocomp_base.plugins import Plugin

EXAMPLES = Path(__file__).parents[1] / "examples" / "models"


def example(name, **fields):
    return Plugin(f"{name}.py:{name.title()}", EXAMPLES).load()(**fields)


def make(model, **options):
    return gym.make("CoComp/Model-v0", model=model, **options).unwrapped


def play(env, actions, **reset):
    """The observations, the rewards and the infos of an episode."""
    observations, steps = [env.reset(**reset)[0]], [env.step(action) for action in actions]
    assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [True]
    return np.array(observations + [step[0] for step in steps]), *zip(
        *(step[1::3] for step in steps), strict=True
    )


@dataclass(frozen=True)
class Upload(cocomp.Model):
    """Two users each send 3 units at a cost of price × sent². So sent is proportional to 1 / price."""

    slots: int = 3
    unit = "cents"

    def initial_state(self):
        return {"queue": np.full(2, 3.0)}

    def decision_limits(self):
        return {"sent": np.full(2, 4.0)}

    def sample(self, rng):
        return {"price": rng.uniform(1, 2, (self.slots, 2))}

    def cost(self, state, decision, inputs):
        return cp.sum(cp.multiply(inputs["price"], cp.square(decision["sent"])), axis=1)

    def step(self, state, decision, inputs):
        queue = state["queue"] - decision["sent"]
        return self.cost(state, decision, inputs), {"queue": queue}, [queue >= 0]

    def terminal_cost(self, state):
        return 100 * cp.sum(state["queue"], axis=1)

    def project(self, state, decision, inputs):
        return {"sent": np.minimum(decision["sent"], state["queue"])}


def least_upload_cost(instance):
    return (9 / (1 / np.asarray(instance["price"])).sum(axis=0)).sum()


def variant(**members):
    """``Upload`` with some methods or attributes replaced."""
    return type("Variant", (Upload,), members)()
