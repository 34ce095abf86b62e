"""Binary offloading, as in DROO and LyDROO: cocomp evaluate greedy --env binary.py:Binary"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cocomp


@dataclass(frozen=True)
class Binary(cocomp.Model):
    """In each slot a user either computes or offloads, on a band that is shared by time.

    Data is in kb, energy in mJ, and a slot lasts 2 ms. ``time`` is a share of the slot.
    """

    users: int = 3
    slots: int = 30
    max_arrival: float = 8.0
    max_power_w: float = 0.2
    unit = "mJ"
    actions = ("offload", "time", "sent", "local")  # project finds the radio's energy
    binary = ("offload",)

    def initial_state(self):
        return {"queue": np.zeros(self.users)}

    def decision_limits(self):
        each = np.ones(self.users)
        radio = 2 * self.max_power_w * each
        return {"offload": each, "time": each, "sent": 20 * each, "local": 4 * each, "radio": radio}

    def sample(self, rng):
        shape = (self.slots, self.users)
        snr = np.geomspace(1500, 150, self.users) * rng.exponential(size=shape)  # at 1 mJ a slot
        return {"arrived": rng.uniform(0, self.max_arrival, shape), "snr": snr}

    def step(self, state, decision, inputs):
        offload, time, radio = decision["offload"], decision["time"], decision["radio"]
        # 2 time log2(1 + snr radio / time), in a form that CVXPY knows to be concave
        capacity = -2 / np.log(2) * cp.rel_entr(time, time + cp.multiply(inputs["snr"], radio))
        queue = state["queue"] + inputs["arrived"] - decision["sent"] - decision["local"]
        energy = radio + 0.2 * cp.power(decision["local"] / 4, 3)
        constraints = [queue >= 0, decision["sent"] <= capacity, radio <= 2 * self.max_power_w * time]
        constraints += [cp.sum(time, axis=1) <= 1, time <= offload, decision["local"] <= 4 * (1 - offload)]
        cost = {"energy": cp.sum(energy, axis=1), "delay": 0.002 * cp.sum(queue, axis=1)}
        return cost, {"queue": queue}, constraints

    def terminal_cost(self, state):
        return 0.1 * cp.sum(state["queue"], axis=1)

    def project(self, state, decision, inputs):
        offload, waiting = decision["offload"], state["queue"] + inputs["arrived"]
        time = offload * decision["time"]
        time /= np.maximum(time.sum(axis=1, keepdims=True), 1)
        most = 2 * time * np.log2(1 + 2 * self.max_power_w * inputs["snr"])
        sent = np.minimum(decision["sent"], np.minimum(waiting, most))
        radio = time * (2 ** (sent / np.maximum(2 * time, 1e-12)) - 1) / inputs["snr"]
        local = np.minimum((1 - offload) * decision["local"], waiting)
        return {"offload": offload, "time": time, "sent": sent, "local": local, "radio": radio}
