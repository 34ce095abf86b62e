"""examples/models/battery.py as one would write it without cocomp: once in CVXPY, and once in NumPy."""

import cvxpy as cp
import numpy as np


class BatteryProgram:
    """The oracle's program, with parameters so that it is compiled once."""

    def __init__(self, slots: int = 50, users: int = 2) -> None:
        self.inputs = {
            name: cp.Parameter((slots, users), nonneg=True) for name in ("arrived", "noise", "harvest")
        }
        arrived, noise, harvest = self.inputs.values()
        sent, local = (cp.Variable((slots, users), nonneg=True) for _ in range(2))
        queue, battery = (cp.Variable((slots + 1, users)) for _ in range(2))
        energy = cp.multiply(noise, cp.exp(np.log(2) / 2 * sent) - 1) + 0.2 * cp.power(local / 4, 3)
        constraints = [sent <= 20, local <= 4, queue[0] == 0, battery[0] == 0.2, queue >= 0, battery <= 0.5]
        constraints += [queue[1:] == queue[:-1] + arrived - sent - local, energy <= battery[:-1]]
        constraints += [battery[1:] <= battery[:-1] - energy + harvest]
        self.problem = cp.Problem(cp.Minimize(0.002 * cp.sum(queue) + 0.1 * cp.sum(queue[-1])), constraints)

    def solve(self, instance: dict[str, np.ndarray]) -> float:
        for name, parameter in self.inputs.items():
            parameter.value = instance[name]
        return self.problem.solve(cp.CLARABEL, max_step_fraction=0.8)  # the default step fails on some


def battery_episodes(inputs: dict[str, np.ndarray], actions: np.ndarray) -> np.ndarray:
    """The costs of episodes that run side by side. The inputs are by slot, episode and user."""
    slots, count, users = inputs["noise"].shape
    queue, battery, costs = np.zeros((count, users)), np.full((count, users), 0.2), np.zeros(count)
    for k in range(slots):
        arrived, noise, harvest = (inputs[name][k] for name in ("arrived", "noise", "harvest"))
        clock = np.full((count, 1), 1 - k / slots)
        np.hstack(
            [clock, queue / 50, battery / 0.5, arrived / 15, noise / 1e-3, harvest / 0.03], dtype=np.float32
        )
        shares, waiting = 0.5 * actions.clip(-1, 1) + 0.5, queue + arrived
        sent = np.minimum(20 * shares[:, :users], np.minimum(waiting, 2 * np.log2(1 + battery / noise)))
        battery = battery - noise * (2 ** (sent / 2) - 1)
        affordable = 4 * np.cbrt(np.maximum(battery, 0) / 0.2)
        local = np.minimum(4 * shares[:, users:], np.minimum(waiting - sent, affordable))
        queue, battery = waiting - sent - local, np.minimum(battery - 0.2 * (local / 4) ** 3 + harvest, 0.5)
        costs += 0.002 * queue.sum(axis=1)
    return costs + 0.1 * queue.sum(axis=1)
