"""CoComp/Network-v0, with what papers add to it: cocomp evaluate greedy --env network.py:Network"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.signal import lfilter
from scipy.special import j0

import cocomp


@dataclass(frozen=True)
class Network(cocomp.Model):
    """Data is in kb, energy in mJ, and a slot lasts 2 ms. Links are in the order of ``gains``.

    A helper counts its work in kb of 500 cycles a bit, and charges the users' mean price of delay.
    """

    slots: int = 100
    gains: tuple = ((1e-6, 1e-7), (3e-7, 3e-7), (3e-7, 3e-7), (1e-7, 1e-6))  # by user and helper
    max_arrival: float = 100.0
    buffer: float = 200.0
    cycles_per_bit: float = 500.0  # this and the next two may also be a list by user
    link_power_w: float = 0.2
    delay_price: float = 0.002  # for each queued kb and slot
    user_power_w: float | None = None  # one limit over all of a user's links
    helper_energy: float = 0.0  # for each kb of a helper's work
    offload_price: float = 0.0  # for each kb that is sent
    unit = "mJ"

    def __post_init__(self):
        users, helpers = np.shape(self.gains)
        work = np.broadcast_to(self.cycles_per_bit, users) / 500
        vars(self).update(  # a frozen dataclass takes its derived constants like this
            users=users,
            helpers=helpers,
            most_local=4 / work,
            most_radio=2 * np.broadcast_to(self.link_power_w, users).repeat(helpers),
            by_user=np.kron(np.eye(users), np.ones((helpers, 1))),  # sums a user's links
            work_by_helper=np.kron(work[:, None], np.eye(helpers)),
        )

    def initial_state(self):
        return {"queue": np.zeros(self.users), "buffer": np.zeros(self.helpers)}

    def decision_limits(self):
        return {"sent": np.full(self.users * self.helpers, 30.0), "local": self.most_local}

    def sample(self, rng):
        arrives = rng.random((self.slots, self.users)) < 0.1
        switches = rng.random((self.slots, self.helpers)) < (1 - np.exp(-0.2)) / 2
        arrives[0], switches[0] = True, rng.random(self.helpers) < 0.5
        rho = j0(2 * np.pi * 30 * 0.002)  # Rayleigh fading with a Doppler frequency of 30 Hz
        steps = rng.normal(size=(self.slots, 2, np.size(self.gains)))
        steps[1:] *= np.sqrt(1 - rho**2)
        fades = np.mean(lfilter([1], [1, -rho], steps, axis=0) ** 2, axis=1)
        return {
            "arrived": arrives * rng.uniform(0, self.max_arrival, arrives.shape),
            "free": 20.0 * (switches.cumsum(axis=0) % 2),  # the work that a helper can do
            "noise": 2e-10 / (np.ravel(self.gains) * fades),  # over the link's gain
        }

    def step(self, state, decision, inputs):
        sent, local = decision["sent"], decision["local"]
        radio = cp.multiply(inputs["noise"], cp.exp(np.log(2) / 2 * sent) - 1)
        queue = state["queue"] + inputs["arrived"] - sent @ self.by_user - local
        work = sent @ self.work_by_helper
        buffer = cp.pos(state["buffer"] + work - inputs["free"])
        cost = {
            "radio": cp.sum(radio, axis=1),
            "cpu": 0.2 * cp.sum(cp.power(local / self.most_local, 3), axis=1),
            "delay": cp.sum(cp.multiply(self.delay_price, queue), axis=1)
            + np.mean(self.delay_price) * cp.sum(buffer, axis=1),
            "helpers": self.helper_energy * cp.sum(work, axis=1) + self.offload_price * cp.sum(sent, axis=1),
        }
        constraints = [queue >= 0, buffer <= self.buffer, radio <= self.most_radio]
        if self.user_power_w is not None:
            constraints.append(radio @ self.by_user <= 2 * self.user_power_w)
        return cost, {"queue": queue, "buffer": buffer}, constraints

    def terminal_cost(self, state):
        return 0.1 * (cp.sum(state["queue"], axis=1) + cp.sum(state["buffer"], axis=1))

    def project(self, state, decision, inputs):
        """Scale the requests down: to the power limits, to each queue, and to each helper's room."""
        radio = np.minimum(inputs["noise"] * (2 ** (decision["sent"] / 2) - 1), self.most_radio)
        if self.user_power_w is not None:
            radio *= share(2 * self.user_power_w, radio @ self.by_user) @ self.by_user.T
        sent, local = 2 * np.log2(1 + radio / inputs["noise"]), decision["local"]
        fits = share(state["queue"] + inputs["arrived"], sent @ self.by_user + local)
        sent, local = sent * (fits @ self.by_user.T), local * fits
        room = self.buffer - state["buffer"] + inputs["free"]
        return {"sent": sent * np.tile(share(room, sent @ self.work_by_helper), self.users), "local": local}


def share(limit, asked):
    return np.clip(limit / np.maximum(asked, 1e-12), 0, 1)
