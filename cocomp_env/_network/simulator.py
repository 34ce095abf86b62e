"""The network's lanes."""

import numpy as np

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_base.checks import check_memory
from cocomp_env._interfaces import DifferentiableSimulator
from cocomp_env._model import MET_BITS, REWARD_UNIT_J, Results, SystemModel
from cocomp_env._network import adjoint, dynamics, hindsight
from cocomp_env._network.observation_kernel import observe
from cocomp_env._network.observation_space import Layout
from cocomp_env._network.sampling import draw
from cocomp_env._network.source import InstanceSource, process_params
from oracle import Network, NetworkBatch
from oracle._internal import NetworkArrays, NetworkOptima

#: Some lanes' records and queues.
Snapshot = tuple[dynamics.States, Floats]


class NetworkSimulator(DifferentiableSimulator):
    """The oracle is asked once an episode, and only when a reward or a result needs it.

    A path has an entry for each slot played: its flows, N × (H + 1), and the N + H queues after it.
    """

    def __init__(self, model: SystemModel, count: int, split: str, reward: str | None) -> None:
        model.require_price()
        self.source = source = InstanceSource(model.scenario, split)
        check_memory(4 * count * source.network_bytes, f"{count:,} environments", "use fewer, or fewer slots")
        super().__init__(model, count, split, reward, dynamics.EPISODE)
        self.layout, users, helpers = Layout(source.mean), source.mean.users, source.mean.helpers
        self.queue_bits, self.flow_bits = (
            np.zeros((count, users + helpers)),
            np.zeros((count, users, helpers + 1)),
        )
        self._usual = NetworkArrays.of([source.mean])
        self._given = np.zeros(count, np.bool_)
        # To know whether a network is feasible takes half a solve more, and only results tell it.
        self._reporting = False
        self._hold(self._usual.take(np.zeros(count, np.int64)))

    def _hold(self, networks: NetworkArrays) -> None:
        self.networks = networks
        self.optima = NetworkOptima.empty(networks.count if self.reward else 0, *networks.size)

    def reset(self, env_indices: EnvIndices) -> None:
        if self._given[env_indices].any():
            self._take_back(env_indices)
        dynamics.draw_next(self.state, self.networks, self.source.process, env_indices)
        self._begin(env_indices)

    def _take_back(self, env_indices: EnvIndices) -> None:
        """Give the scenario's constants back to lanes that replayed a network."""
        if len(env_indices) == len(self.all_indices):
            self._hold(self._usual.take(np.zeros_like(env_indices)))
        elif self.networks.size == self._usual.size:
            for array, usual in zip(self.networks, self._usual, strict=True):
                array[env_indices] = usual
        else:
            raise ValueError(
                f"the replayed networks have {self.networks.size[0]} slots and the scenario's have "
                f"{self._usual.size[0]}, so they cannot play side by side; reset all environments at once"
            )
        self._given[env_indices] = False

    def replay(self, batch: NetworkBatch) -> None:
        self._hold(NetworkArrays.of(batch).take(self.all_indices))
        self._given[:] = True
        self._begin(self.all_indices)

    def _begin(self, env_indices: EnvIndices) -> None:
        dynamics.begin(self.state, self.networks, self.queue_bits, env_indices)
        for env_idx in self.paths:
            if env_idx in env_indices:
                self.paths[env_idx] = []
        if self.reward == "regret":
            self._solve(env_indices)

    def _solve(self, env_indices: EnvIndices) -> None:
        unsolved = env_indices[~self.state["solved"][env_indices]]
        if len(unsolved):
            self.networks.solve(self.optima, unsolved, survey=self._reporting)
            self.state["solved"][unsolved] = True

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        costs_j, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        count = dynamics.advance(
            self.state, self.networks, self.queue_bits, self.flow_bits, env_indices, actions, costs_j, ended
        )
        if count == dynamics.NAN_ACTION:
            raise ValueError(
                f"action holds NaN; it must be numbers from -1 to 1: {self.model.action_meaning}"
            )
        for env_idx, path in self.paths.items():
            if len(path) < self.state["slot"][env_idx]:
                path.append((self.flow_bits[env_idx].copy(), self.queue_bits[env_idx].copy()))
        if self.reward == "regret":
            hindsight.charge_regret(self.state, self.queue_bits, self.optima, env_indices, costs_j)
        costs_j *= -1.0 / REWARD_UNIT_J
        return costs_j, ended, count

    def observe(self, env_indices: EnvIndices) -> Observations:
        rows = np.empty((len(env_indices), len(self.layout.names)), np.float32)
        observe(self.state, self.networks, self.queue_bits, self.layout.units, env_indices, rows)
        return rows

    def results(self, ended: BoolArray) -> Results:
        found = {name: self.state[name] * ended for name in ("cost_j", "energy_j", "delay_j")}
        found["unfinished_bits"] = self.queue_bits.sum(axis=1) * ended
        found["deadline_met"] = (found["unfinished_bits"] < MET_BITS) & ended
        if self.reward:
            self.state["solved"] &= self._reporting
            self._reporting = True
            self._solve(np.flatnonzero(ended))
            found["oracle_cost_j"] = self.optima.outcomes["cost_j"] * ended
            found["oracle_feasible"] = self.optima.outcomes["feasible"] & ended
            found["regret_j"] = found["cost_j"] - found["oracle_cost_j"]
        return found

    def instance(self, env_idx: int) -> Network:
        return self.networks.network(env_idx)

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        actions, slots = np.empty((len(env_indices), self.model.action_size)), self.state["slot"][env_indices]
        for slot in np.unique(slots).tolist():
            rest = hindsight.rest_of(self.networks, self.queue_bits, env_indices[slots == slot], slot)
            best = rest.solve()
            actions[slots == slot] = hindsight.actions_for(rest, best.offloaded_bits, best.local_bits)[:, 0]
        return actions

    def redraw_future(self, env_idx: int, key: np.uint64) -> None:
        networks = self.networks
        random = (
            networks.arrival_bits[env_idx],
            networks.availability[env_idx],
            networks.channel_gain[env_idx],
        )
        # Of a log, a planner may know only the training stretch.
        process = (
            process_params(self.model.scenario, "train")
            if self.source.process.samples
            else self.source.process
        )
        draw(key, process, self.state["slot"][env_idx] + 1, *random)
        self.state["solved"][env_idx] = False
        if self.reward == "regret":  # later rewards are against the new future's oracle
            env_indices = self.all_indices[env_idx : env_idx + 1]
            self._solve(env_indices)
            hindsight.charge_regret(self.state, self.queue_bits, self.optima, env_indices, np.empty(1))

    def snapshot(self, env_indices: EnvIndices) -> Snapshot:
        return self.state.take(env_indices), self.queue_bits.take(env_indices, axis=0)

    def step_vjp(
        self, env_indices: EnvIndices, snapshot: Snapshot, actions: Actions, slopes: Floats
    ) -> Actions:
        return adjoint.step_vjp(*snapshot, self.networks, env_indices, actions, slopes)

    def observe_vjp(
        self, env_indices: EnvIndices, snapshot: Snapshot, by_observation: Observations, slopes: Floats
    ) -> None:
        adjoint.observe_vjp(*snapshot, self.networks, self.layout.units, env_indices, by_observation, slopes)
