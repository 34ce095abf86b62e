"""The simulator of a user's model. It keeps each running episode's inputs and whole trajectory."""

from typing import Any

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations, record_dtype
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError
from cocomp_env._convex.declaration import Arrays
from cocomp_env._simulator import Results, Simulator

_EPISODE = record_dtype(slot=np.int64, episode_index=np.int64, stream=np.uint64, ended=np.bool_)


class ConvexSimulator(Simulator):
    """The oracle is called once an episode, and only when a reward or a result needs it.

    A path has an entry for each slot so far: the state after it, its decisions, and the cost so far.
    """

    model: Any

    def __init__(self, model: Any, count: int, split: str, reward: str | None) -> None:
        declared = model.oracle.model
        slots, size_bytes = declared.slots, 24 * count * declared.slots * declared.width
        check_memory(size_bytes, f"{count:,} environments", "use fewer, or fewer slots")
        super().__init__(model, count, split, reward, _EPISODE)
        self.additive_totals = ("cost", *(f"part_{name}" for name in model.parts))
        # The last row is what an episode that has ended observes.
        self.inputs = np.zeros((count, slots + 1, declared.inputs.size))
        if block := model.observer.forecast:
            self._forecasts = np.zeros((count, len(block.slot_entries), slots))
        self._states = np.zeros((count, slots + 1, declared.state.size))
        self._decisions = np.zeros((count, slots, declared.decision.size))
        self._costs = np.zeros((count, len(model.oracle.dynamics.parts)))
        self._measured = np.zeros((count, len(model.own_metrics)))
        # For the regret reward: the oracle's prices, and its part of each slot's formula.
        rows = count if reward == "regret" else 0
        self._prices, self._offsets = (
            np.zeros((rows, slots + 1, declared.state.size)),
            np.zeros((rows, slots)),
        )

    def _load(self, env_indices: EnvIndices, batch: list[Arrays], from_series: bool) -> None:
        self.inputs[env_indices, :-1] = inputs = self.model.stacked(batch)
        if block := self.model.observer.forecast:
            episodes = (self.state[name][env_indices] for name in ("stream", "episode_index"))
            self._forecasts[env_indices] = block.forecasts(
                self.model.oracle.model.inputs.split(inputs), *episodes
            )
        self._states[env_indices, 0] = self.model.oracle.model.initial_state
        self._costs[env_indices], self._measured[env_indices] = 0.0, 0.0
        self.state["slot"][env_indices], self.state["ended"][env_indices] = 0, False
        self.state["episode_index"][env_indices] += 1
        self.paths |= {env_idx: [] for env_idx in self.paths if env_idx in env_indices}
        if self.reward == "regret":
            for env_idx, optimum in zip(env_indices, self.model.oracle.solve(inputs), strict=True):
                # A slot's regret is its cost plus the rise in prices · state, less the same for the oracle.
                # That is the slot's share of the duality gap, so it is never negative.
                offsets = optimum.path.costs.sum(axis=1) + np.diff(
                    (optimum.prices * optimum.path.states).sum(axis=1)
                )
                offsets[-1] += optimum.cost - optimum.path.costs.sum()
                self._prices[env_idx], self._offsets[env_idx] = optimum.prices, offsets

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        if np.isnan(actions).any():
            raise InputError(
                f"action holds NaN; it must be numbers from -1 to 1: {self.model.action_meaning}"
            )
        running = ~self.state["ended"][env_indices]
        if running.all():
            rewards, ended = self._step(env_indices, actions)
        else:
            rewards, ended = np.zeros(len(running)), np.zeros_like(running)
            if running.any():
                rewards[running], ended[running] = self._step(env_indices[running], actions[running])
        return rewards, ended, int(np.count_nonzero(ended))

    def _present(self, rows: EnvIndices) -> tuple[Any, Any, Floats, Floats]:
        """The indices of some sub-environments and of their slots, and their states and inputs."""
        slots = self.state["slot"][rows]
        # Usually all are in the same slot. A slice is then faster, as are columns that lie in one piece.
        together = len(rows) == len(self.state) and (slots == slots[0]).all()
        at = (slice(None), slots[0]) if together else (rows, slots)
        return at[0], at[1], np.asfortranarray(self._states[at]), np.asfortranarray(self.inputs[at])

    def _step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray]:
        oracle, (rows, slots, state, inputs) = self.model.oracle, self._present(env_indices)
        decision, parts, following = oracle.dynamics.step(state, actions, inputs)
        self._states[rows, slots + 1], self._decisions[rows, slots] = following, decision
        self._costs[rows, :-1] += parts
        cost, ended = parts.sum(axis=1), np.full(len(state), slots + 1 == oracle.model.slots)
        if ended.any():
            self._costs[env_indices[ended], -1] = terminal = oracle.dynamics.terminal_cost(following[ended])
            cost[ended] += terminal
            for i in env_indices[ended] if self.model.own_metrics else ():
                self._measured[i] = oracle.measure(self._states[i], self._decisions[i], self.inputs[i, :-1])
        self.state["slot"][rows], self.state["ended"][rows] = slots + 1, ended
        for i, path in self.paths.items():
            if (k := len(path)) < self.state["slot"][i]:
                path.append(
                    (self._states[i, k + 1].copy(), self._decisions[i, k].copy(), self._costs[i].sum())
                )
        if self.reward == "regret":
            rise = self._prices[rows, slots + 1] * following - self._prices[rows, slots] * state
            cost += rise.sum(axis=1) - self._offsets[rows, slots]
        return -cost, ended

    def observe(self, env_indices: EnvIndices) -> Observations:
        slots, (_, _, state, inputs) = self.state["slot"][env_indices], self._present(env_indices)
        rows, block = self.model.observer.observe(slots, state, inputs), self.model.observer.forecast
        return block.appended(rows, self._forecasts, env_indices, slots) if block else rows

    def totals(self) -> Results:
        return self.model.named_totals(self._costs.copy(), self._measured.copy())

    def results(self, ended: BoolArray) -> Results:
        found = {name: np.where(ended, values, 0.0) for name, values in self.totals().items()}
        if self.reward:
            optima = self.optimum(ended)
            found |= {"oracle_cost": optima["cost"], "oracle_is_exact": optima["exact"]}
            found["regret"] = found["cost"] - optima["cost"]
        if joules := self.model.joules_per_unit:
            found |= {
                f"{name}_j": joules * found[name]
                for name in ("cost", "oracle_cost", "regret")
                if name in found
            }
        return found

    def optimum(self, ended: BoolArray) -> Results:
        found = {
            "cost": np.zeros(len(ended)),
            "tolerance": np.zeros(len(ended)),
            "exact": np.zeros_like(ended),
        }
        for row, optimum in zip(
            np.flatnonzero(ended), self.model.oracle.solve(self.inputs[ended, :-1]), strict=True
        ):
            found["cost"][row], found["tolerance"][row], found["exact"][row] = optimum[:3]
        return found

    def instance(self, env_idx: int) -> Arrays:
        return self.model.oracle.model.inputs.split(self.inputs[env_idx, :-1].copy())

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        slots = zip(env_indices, self.state["slot"][env_indices], strict=True)
        return np.array([self.model.oracle.plan(self._states[i, k], self.inputs[i, k:-1]) for i, k in slots])
