"""A deadline for each arrival: cocomp evaluate greedy mpc --env deadlines.py:Deadlines"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cocomp


@dataclass(frozen=True)
class Deadlines(cocomp.Model):
    """What is left of an arrival after its deadline is dropped. Data is in kb, and energy in mJ.

    Column ``d * users + n`` of the queue holds the data of user n that is due d slots after this one.
    """

    users: int = 2
    slots: int = 40
    longest: int = 5  # a deadline is 1 to this many slots
    drop_price: float = 0.1  # for each kb
    unit = "mJ"
    actions = ("sent", "local")  # project chooses which data they serve

    def initial_state(self):
        return {"queue": np.zeros(self.longest * self.users)}

    def decision_limits(self):
        each = np.ones(self.users)
        return {"sent": 20 * each, "local": 4 * each, "served": np.tile(24 * each, self.longest)}

    def sample(self, rng):
        shape = (self.slots, 1, self.users)
        sizes = rng.uniform(0, 40, shape) * (rng.random(shape) < 0.3)
        due = rng.integers(self.longest, size=shape) == np.arange(self.longest)[:, None]
        noise = 2e-4 / (0.05 + 0.3 * rng.exponential(size=(self.slots, self.users)))
        return {"arrived": (sizes * due).reshape(self.slots, -1), "noise": noise}

    def step(self, state, decision, inputs):
        radio = cp.multiply(inputs["noise"], cp.exp(np.log(2) / 2 * decision["sent"]) - 1)
        energy = radio + 0.2 * cp.power(decision["local"] / 4, 3)
        left = state["queue"] + inputs["arrived"] - decision["served"]
        dropped, queue = left[:, : self.users], left @ np.eye(left.shape[1], k=-self.users)
        served = decision["served"] @ np.tile(np.eye(self.users), (self.longest, 1))
        cost = {"energy": cp.sum(energy, axis=1), "drops": self.drop_price * cp.sum(dropped, axis=1)}
        return cost, {"queue": queue}, [left >= 0, served == decision["sent"] + decision["local"]]

    def terminal_cost(self, state):
        return self.drop_price * cp.sum(state["queue"], axis=1)

    def project(self, state, decision, inputs):
        """Scale the requests down to the queue, and serve the earliest deadline first."""
        waiting = (state["queue"] + inputs["arrived"]).reshape(-1, self.longest, self.users)
        asked = decision["sent"] + decision["local"]
        share = np.clip(waiting.sum(axis=1) / np.maximum(asked, 1e-12), 0, 1)
        served = np.diff(np.minimum(waiting.cumsum(axis=1), (share * asked)[:, None]), axis=1, prepend=0)
        sent, local = share * decision["sent"], share * decision["local"]
        return {"sent": sent, "local": local, "served": served.reshape(len(sent), -1)}

    def metrics(self, state, decision, inputs):
        dropped = (state["queue"][:-1] + inputs["arrived"] - decision["served"])[:, : self.users]
        return {"drop_rate": dropped.sum() / max(inputs["arrived"].sum(), 1e-12)}
