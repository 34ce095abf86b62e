"""Energy harvesting: cocomp evaluate greedy mpc --env battery.py:Battery"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cocomp


@dataclass(frozen=True)
class Battery(cocomp.Model):
    """Users who live on harvested energy. Data is in kb, energy in mJ, and a slot lasts 2 ms."""

    users: int = 2
    slots: int = 50
    capacity: float = 0.5
    mean_harvest: float = 0.03
    unit = "mJ"

    def initial_state(self):
        return {"queue": np.zeros(self.users), "battery": np.full(self.users, 0.4 * self.capacity)}

    def decision_limits(self):
        return {"sent": np.full(self.users, 20.0), "local": np.full(self.users, 4.0)}

    def sample(self, rng):
        shape = (self.slots, self.users)
        return {
            "arrived": rng.uniform(0, 30, shape) * (rng.random(shape) < 0.3),
            "noise": 2e-4 / (0.05 + 0.3 * rng.exponential(size=shape)),  # over the channel's gain
            "harvest": rng.uniform(0, 2 * self.mean_harvest, shape),
        }

    def step(self, state, decision, inputs):
        radio = cp.multiply(inputs["noise"], cp.exp(np.log(2) / 2 * decision["sent"]) - 1)
        energy = radio + 0.2 * cp.power(decision["local"] / 4, 3)
        queue = state["queue"] + inputs["arrived"] - decision["sent"] - decision["local"]
        battery = cp.minimum(state["battery"] - energy + inputs["harvest"], self.capacity)
        cost = {"delay": cp.sum(0.002 * queue, axis=1)}
        return cost, {"queue": queue, "battery": battery}, [queue >= 0, energy <= state["battery"]]

    def terminal_cost(self, state):
        return cp.sum(0.1 * state["queue"], axis=1)

    def project(self, state, decision, inputs):
        """The radio has the first call on the queue and the battery, and the CPU gets what is left."""
        waiting, battery = state["queue"] + inputs["arrived"], state["battery"]
        affordable = 2 * np.log2(1 + battery / inputs["noise"])
        sent = np.minimum(decision["sent"], np.minimum(waiting, affordable))
        battery = battery - inputs["noise"] * (2 ** (sent / 2) - 1)
        affordable = 4 * np.cbrt(np.maximum(battery, 0) / 0.2)
        return {"sent": sent, "local": np.minimum(decision["local"], np.minimum(waiting - sent, affordable))}
