"""A network's simulator. Its kernels are in dynamics.py, and the physics of a slot in slot.py."""

import numpy as np
from numpy.typing import NDArray

from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._interfaces import DifferentiableSimulator
from cocomp_env._network import adjoint, dynamics, hindsight
from cocomp_env._network import slot as usage_at
from cocomp_env._network.distribution import NetworkDistribution, process_params
from cocomp_env._network.lookahead import PARTS, series_of
from cocomp_env._network.observation_kernel import observe
from cocomp_env._network.observation_space import Layout
from cocomp_env._network.sampling import draw
from cocomp_env._simulator import MET_BITS, REWARD_UNIT_J, Results
from oracle import Network, NetworkBatch
from oracle._internal import NetworkArrays, NetworkOptima

#: Some sub-environments' records and queues.
Snapshot = tuple[dynamics.States, Floats]
_USER_TOTALS = {
    "user_energy_j": usage_at.ENERGY,
    "user_offloaded_bits": usage_at.OFFLOADED,
    "user_arrived_bits": usage_at.ARRIVED,
    "user_queued_bit_s": usage_at.QUEUED,
}


class NetworkSimulator(DifferentiableSimulator):
    """The oracle is called once an episode, and only when a reward or a result needs it.

    A path has an entry for each slot so far: its flows, N × (H + 1), and the N + H queues after it.
    """

    additive_totals = (
        *("cost_j", "energy_j", "delay_j", "unfinished_j", "duration_s", "offloaded_bits", "queued_bit_s"),
        *("user_energy_j", "user_offloaded_bits", "user_queued_bit_s"),
    )

    def __init__(
        self, model: BuiltInModel, layout: Layout, count: int, split: str, reward: str | None
    ) -> None:
        model.require_price()
        check_memory(count * dynamics.EPISODE.itemsize, f"{count:,} environments", "use fewer")
        super().__init__(model, count, split, reward, dynamics.EPISODE)
        self.distribution: NetworkDistribution = self.source.distribution
        size_bytes, mean = 4 * count * self.distribution.network_bytes, self.distribution.mean
        check_memory(size_bytes, f"{count:,} environments", "use fewer, or fewer slots")
        self.layout = layout
        self.mean_gain = np.tile(self.distribution.process.mean_gain, (count, 1, 1))
        # The links whose mean gain is unknown, and is estimated from the slots so far.
        self._estimated: BoolArray | None = None
        self.time_s = np.zeros((count, mean.users, mean.helpers))
        self.queue_bits = np.zeros((count, mean.users + mean.helpers))
        self.flow_bits = np.zeros((count, mean.users, mean.helpers + 1))
        self.usage = np.zeros((count, mean.users, usage_at.USAGE_SIZE))
        self._loaded = np.zeros(count, np.bool_)
        # The check of feasibility takes half a solve more, and only an episode's last info needs it.
        self._reporting = False
        self._allocate(self.distribution.template)

    def _allocate(self, like: NetworkArrays) -> None:
        self.networks = like.take(np.zeros_like(self.all_indices))
        self.optima = NetworkOptima.empty(self.networks.count if self.reward else 0, *like.size)
        if block := self.layout.forecast:
            #: What each episode shows of its slots, by series.
            self.forecasts = np.zeros((self.networks.count, len(block.slot_entries), like.size[0]))

    def _store(self, env_indices: EnvIndices, networks: NetworkArrays) -> None:
        """Copy networks, or one network for all, into the sub-environments' rows."""
        if networks.size != self.networks.size:
            if not np.delete(self.state["ended"], env_indices).all():
                raise InputError(
                    f"networks of {self.networks.size[0]} and of {networks.size[0]} slots cannot run side by "
                    "side; reset all environments at once"
                )
            self._allocate(networks)
        for rows, values in zip(self.networks, networks, strict=True):
            rows[env_indices] = values

    def _draw(self, env_indices: EnvIndices) -> None:
        if self._loaded[env_indices].any():
            self._store(env_indices, self.distribution.template)
            self._loaded[env_indices] = False
        dynamics.draw_next(self.state, self.networks, self.distribution.process, self.mean_gain, env_indices)
        if self._estimated is not None:
            self._estimated[env_indices] = False
        self._begin(env_indices)

    def _load(self, env_indices: EnvIndices, batch: NetworkBatch, from_series: bool) -> None:
        networks = NetworkArrays.of(batch)
        if self.layout.shows_means:
            self._load_mean_gains(env_indices, networks.channel_gain[:, 0], from_series)
        self._store(env_indices, networks)
        self._loaded[env_indices] = True
        self._begin(env_indices)

    def _load_mean_gains(self, env_indices: EnvIndices, first_gain: Floats, from_series: bool) -> None:
        """A link has the mean gain that its episode draws, unless its first gain is not the drawn one.

        Only the first slot is compared, since a later difference would reveal the future.
        """
        rows = np.arange(len(env_indices))
        drawn, mean_gain = self.distribution.template.take(np.zeros_like(rows)), np.empty_like(first_gain)
        dynamics.draw_next(self.state[env_indices], drawn, self.distribution.process, mean_gain, rows)
        known = from_series & (drawn.channel_gain[:, 0] == first_gain)
        if self._estimated is None and not known.all():
            self._estimated = np.zeros(self.mean_gain.shape, np.bool_)
        if self._estimated is not None:
            self._estimated[env_indices] = ~known
        self.mean_gain[env_indices] = np.where(known, mean_gain, first_gain)

    def _update_mean_gains(self, env_indices: EnvIndices, estimated: BoolArray) -> None:
        """Add the slot that has just begun to the running means."""
        rows = env_indices[~self.state["ended"][env_indices]]
        slots = self.state["slot"][rows]
        change = (self.networks.channel_gain[rows, slots] - self.mean_gain[rows]) / (slots + 1)[:, None, None]
        self.mean_gain[rows] += change * estimated[rows]

    def _draw_forecasts(self, env_indices: EnvIndices, streams: NDArray[np.uint64]) -> None:
        if block := self.layout.forecast:
            series = series_of(self.model.scenario, self.networks.take(env_indices))
            episodes = self.state["episode_index"][env_indices]
            self.forecasts[env_indices] = block.forecasts(series, streams, episodes)

    def _begin(self, env_indices: EnvIndices) -> None:
        if self.layout.forecast:
            self._draw_forecasts(env_indices, self.state["stream"][env_indices])
        dynamics.reset(self.state, self.networks, self.queue_bits, self.usage, env_indices)
        for env_idx in self.paths:
            if env_idx in env_indices:
                self.paths[env_idx] = []
        if self.reward == "regret":
            self._solve(env_indices)

    def _solve(self, env_indices: EnvIndices) -> None:
        unsolved = env_indices[~self.state["solved"][env_indices]]
        if len(unsolved):
            # PPO runs each instance in two neighbouring sub-environments, and one solution serves both.
            repeats = unsolved[1::2]
            for rows in self.networks if len(repeats) else ():
                same = rows[repeats] == rows[repeats - 1]
                repeats = repeats[same.all(axis=tuple(range(1, same.ndim)))]
            repeats = np.intersect1d(repeats, unsolved[::2] + 1)
            self.networks.solve(
                self.optima, np.setdiff1d(unsolved, repeats), check_feasibility=self._reporting
            )
            for rows in self.optima:
                rows[repeats] = rows[repeats - 1]
            self.state["solved"][unsolved] = True

    @property
    def _arrays(self) -> tuple[dynamics.States, NetworkArrays, Floats, Floats, Floats, Floats]:
        """All that a step reads or writes, as its kernels take it."""
        return self.state, self.networks, self.queue_bits, self.flow_bits, self.time_s, self.usage

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        costs_j, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        count = dynamics.step(*self._arrays, env_indices, actions, costs_j, ended)
        if count == dynamics.NAN_ACTION:
            raise InputError(
                f"action holds NaN; it must be numbers from -1 to 1: {self.model.action_meaning}"
            )
        if self._estimated is not None:
            self._update_mean_gains(env_indices, self._estimated)
        for env_idx, path in self.paths.items():
            if len(path) < self.state["slot"][env_idx]:
                path.append((self.flow_bits[env_idx].copy(), self.queue_bits[env_idx].copy()))
        if self.reward == "regret":
            hindsight.charge_regret(self.state, self.queue_bits, self.optima, env_indices, costs_j)
        costs_j *= -1.0 / REWARD_UNIT_J
        return costs_j, ended, count

    def reward_parts(self, env_indices: EnvIndices) -> Floats:
        """The last step's rewards, B × (N + 1): each user's part, then the helpers'. Call before a reset."""
        parts_j = np.zeros((len(env_indices), self.usage.shape[1] + 1))
        hindsight.split_last_step(*self._arrays, self.optima, self.reward == "regret", env_indices, parts_j)
        return parts_j * (-1.0 / REWARD_UNIT_J)

    def observe(self, env_indices: EnvIndices) -> Observations:
        rows = np.empty((len(env_indices), self.layout.causal_size), np.float32)
        observe(
            self.state, self.networks, self.queue_bits, self.mean_gain, self.layout.units, env_indices, rows
        )
        if block := self.layout.forecast:
            return block.appended(rows, self.forecasts, env_indices, self.state["slot"][env_indices])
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

    def totals(self) -> Results:
        state = self.state
        by_user = {name: self.usage[..., column].copy() for name, column in _USER_TOTALS.items()}
        unfinished_bits = self.queue_bits.sum(axis=1) * state["ended"]
        return {name: state[name].copy() for name in ("cost_j", "energy_j", "delay_j", "queued_bit_s")} | {
            "cost": state["cost_j"].copy(),
            "duration_s": state["time_s"].copy(),
            "unfinished_bits": unfinished_bits,
            "unfinished_j": unfinished_bits * self.networks.constants["unfinished_j_per_bit"],
            "arrived_bits": by_user["user_arrived_bits"].sum(axis=1)
            + self.networks.initial_buffer_bits.sum(axis=1),
            "offloaded_bits": by_user["user_offloaded_bits"].sum(axis=1),
            **by_user,
        }

    def instance(self, env_idx: int) -> Network:
        return self.networks.take(np.array([env_idx])).network(0)

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        actions, slots = np.empty((len(env_indices), self.model.action_size)), self.state["slot"][env_indices]
        for slot in np.unique(slots).tolist():
            rows = slots == slot
            remaining = hindsight.remaining_networks(self.networks, self.queue_bits, env_indices[rows], slot)
            best = remaining.solve()
            actions[rows] = hindsight.actions_for(remaining, best.offloaded_bits, best.local_bits)[:, 0]
        return actions

    def _redraw_future(self, env_idx: int, key: np.uint64) -> None:
        networks, block = self.networks, self.layout.forecast
        env_indices = self.all_indices[env_idx : env_idx + 1]
        # Of a log, a planner may know only the training split.
        process = (
            process_params(self.model.scenario, "train")
            if self.distribution.process.samples
            else self.distribution.process
        )
        # The parts are independent, so each goes on from its last slot that is known exactly.
        for part, name in zip(PARTS, ("availability", "arrival_bits", "channel_gain"), strict=True):
            known = block.slots if block and block.r2.get(part) == 1.0 else 0
            drawn, first = networks.take(env_indices), self.state["slot"][env_idx] + 1 + known
            random = drawn.arrival_bits[0], drawn.availability[0], drawn.channel_gain[0]
            draw(key, process, min(first, networks.size[0]), self.mean_gain[env_idx], *random)
            getattr(networks, name)[env_indices] = getattr(drawn, name)
        self._draw_forecasts(env_indices, np.array([key]))
        self.state["solved"][env_idx] = False
        if self.reward == "regret":  # later rewards are against the new future's oracle
            self._solve(env_indices)
            hindsight.charge_regret(self.state, self.queue_bits, self.optima, env_indices, np.empty(1))

    def snapshot(self, env_indices: EnvIndices) -> Snapshot:
        return self.state.take(env_indices), self.queue_bits.take(env_indices, axis=0)

    def step_vjp(
        self, env_indices: EnvIndices, snapshot: Snapshot, actions: Actions, costate: Floats
    ) -> Actions:
        return adjoint.step_vjp(*snapshot, self.networks, env_indices, actions, costate)

    def observe_vjp(
        self, env_indices: EnvIndices, snapshot: Snapshot, grad_observation: Observations, costate: Floats
    ) -> None:
        grad_causal = np.ascontiguousarray(grad_observation[:, : self.layout.causal_size])
        adjoint.observe_vjp(*snapshot, self.networks, self.layout.units, env_indices, grad_causal, costate)
