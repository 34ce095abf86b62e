"""The link's lanes."""

from functools import cached_property
from typing import Any

import numpy as np

import oracle
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Observations
from cocomp_base.checks import check_memory
from cocomp_env._interfaces import DifferentiableSimulator
from cocomp_env._link import adjoint, dynamics, hindsight
from cocomp_env._link.forecast import forecast
from cocomp_env._link.fork import with_other_future
from cocomp_env._link.observation_kernel import observe
from cocomp_env._link.observation_space import forecast_slots
from cocomp_env._link.scenario import source_of
from cocomp_env._link.state import EPISODE, EpisodeRows
from cocomp_env._model import REWARD_UNIT_J, Results, SystemModel
from oracle import Instance, InstanceBatch
from oracle._internal import PackedSolver, packed, records

_NUMBERS = ("cost_j", "energy_j", "unfinished_bits", "oracle_cost_j", "regret_j")
_FLAGS = ("deadline_met", "oracle_feasible")


class LinkSimulator(DifferentiableSimulator):
    """A path is the corners of the curve of offloaded bits, as (seconds, bits)."""

    def __init__(self, model: SystemModel, count: int, split: str, reward: str | None) -> None:
        model.require_price()
        self.source = source = source_of(model.scenario, split)
        self.params, self.width = source.params, len(model.observation_names)
        self._spans_s = np.empty(forecast_slots(model.scenario))
        if reward is not None:
            env_bytes = source.most_epochs * (2 * records.EPOCH.itemsize + records.FLOW.itemsize)
            check_memory(
                count * (env_bytes + 8 * self.width), f"{count:,} environments", "use fewer, or fewer epochs"
            )
        super().__init__(model, count, split, reward, EPISODE)
        self._hold(np.empty(0, records.EPOCH), np.empty(count, records.CONSTANTS), given=True)

    def _hold(self, epochs: records.Epochs, constants: records.ConstantRows, *, given: bool) -> None:
        self.epochs, self.constants, self.given = epochs, constants, given
        vars(self).pop("_rests", None)

    @cached_property
    def _rests(self) -> PackedSolver:
        return PackedSolver(len(self.all_indices), len(self.epochs))

    def reset(self, env_indices: EnvIndices) -> None:
        source = self.source
        if self.given:
            self._make_room_to_draw()
        dynamics.begin_drawn(
            self.state,
            self.epochs,
            self.constants,
            self.params,
            env_indices,
            source.constants,
            source.free,
            source.windows,
        )
        self._begun(env_indices)

    def _make_room_to_draw(self) -> None:
        # Given instances stay in play behind the rows for drawn ones, whose positions are fixed.
        room = len(self.all_indices) * self.source.most_epochs
        epochs = np.empty(room + len(self.epochs), records.EPOCH)
        epochs[room:] = self.epochs
        for name in ("first", "epoch", "stop"):
            self.state[name] += room
        self._hold(epochs, self.constants.copy(), given=False)

    def replay(self, batch: InstanceBatch) -> None:
        epochs, starts, constants = packed(batch)
        self._hold(epochs, constants, given=True)
        dynamics.begin_given(self.state, self.epochs, self.constants, self.params, starts)
        self._begun(self.all_indices)

    def _begun(self, env_indices: EnvIndices) -> None:
        if self.reward:
            hindsight.keep_optimum(self.state, env_indices, self._solve_rests(env_indices))
        for env_idx in self.paths:
            if env_idx in env_indices:
                self.paths[env_idx] = [(0.0, 0.0)]

    def _solve_rests(self, env_indices: EnvIndices) -> records.Outcomes:
        rests = self._rests
        hindsight.write_rests(
            self.state, self.epochs, self.constants, env_indices, rests.epochs, rests.starts, rests.constants
        )
        return rests.solve(len(env_indices))

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        costs_j, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        before = self.state[env_indices] if self.paths else None
        count = dynamics.advance(
            self.state, self.epochs, self.constants, self.params, env_indices, actions, costs_j, ended
        )
        if count == dynamics.OVERFLOW:
            scenario = self.model.scenario
            raise OverflowError(
                f"the policy's radio energy overflows: it may send at up to helper_hz / cycles_per_bit "
                f"({scenario.helper_hz / scenario.cycles_per_bit:g} bit/s), far beyond what bandwidth_hz "
                f"({scenario.bandwidth_hz:g}) carries. Check that the constants are in SI units"
            )
        if count == dynamics.NAN_ACTION:
            raise ValueError("action holds NaN; it must be two numbers from -1 to 1: radio rate and CPU duty")
        if before is not None:
            for env_idx, earlier, action in zip(env_indices.tolist(), before, actions, strict=True):
                if env_idx in self.paths and not earlier["ended"]:
                    self._extend_path(env_idx, earlier, action[0])
        if self.reward == "regret":
            rests_j, playing = np.zeros(len(env_indices)), ~self.state["ended"][env_indices]
            rests_j[playing] = self._solve_rests(env_indices[playing])["cost_j"]
            costs_j += rests_j - self.state["rest_j"][env_indices]
            self.state["rest_j"][env_indices] = rests_j
        costs_j *= -1.0 / REWARD_UNIT_J
        return costs_j, ended, count

    def _extend_path(self, env_idx: int, before: Any, radio: float) -> None:
        after, constants, path = self.state[env_idx], self.constants[env_idx], self.paths[env_idx]
        top_bps = constants["helper_hz"] / constants["cycles_per_bit"]
        throttled_bps = top_bps * before["availability"]
        full_bits = path[-1][1] + after["full_s"] * top_bps * (np.clip(radio, -1, 1) + 1) / 2
        dry_bits = full_bits + (after["dry_s"] - after["full_s"]) * throttled_bps
        path += [
            (before["time_s"] + after["full_s"], full_bits),
            (before["time_s"] + after["dry_s"], dry_bits),
            (after["time_s"], dry_bits),
        ]

    def observe(self, env_indices: EnvIndices) -> Observations:
        rows = np.empty((len(env_indices), self.width), np.float32)
        observe(self.state, self.constants, env_indices, rows)
        if len(self._spans_s):
            forecast(self.state, self.epochs, self.constants, self.params, env_indices, self._spans_s, rows)
        return rows

    def results(self, ended: BoolArray) -> Results:
        numbers, flags = np.zeros((len(_NUMBERS), len(ended))), np.zeros((len(_FLAGS), len(ended)), np.bool_)
        hindsight.write_results(self.state, ended, numbers, flags)
        found = dict(zip(_NUMBERS + _FLAGS, (*numbers, *flags), strict=True))
        return (
            found if self.reward else {name: found[name] for name in (*self.model.outcomes, "deadline_met")}
        )

    def instance(self, env_idx: int) -> Instance:
        starts = np.array([self.state["first"][env_idx], self.state["stop"][env_idx]])
        return InstanceBatch(self.epochs, starts, self.constants[env_idx : env_idx + 1])[0]

    def snapshot(self, env_indices: EnvIndices) -> EpisodeRows:
        return self.state.take(env_indices)

    def step_vjp(
        self, env_indices: EnvIndices, snapshot: EpisodeRows, actions: Actions, slopes: Floats
    ) -> Actions:
        by_action = np.empty_like(actions)
        adjoint.step_vjp(snapshot, self.constants, self.params, env_indices, actions, slopes, by_action)
        return by_action

    def observe_vjp(
        self, env_indices: EnvIndices, snapshot: EpisodeRows, by_observation: Observations, slopes: Floats
    ) -> None:
        adjoint.observe_vjp(snapshot, self.constants, env_indices, by_observation, slopes)

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        self._solve_rests(env_indices)
        firsts, constants = self._rests.starts[: len(env_indices)], self.constants[env_indices]
        flows, duration_s = self._rests.schedule[firsts], self._rests.epochs["duration_s"][firsts]
        bits = np.column_stack([flows["offloaded_bits"], flows["local_bits"]])
        hz = np.column_stack([constants["helper_hz"], constants["user_hz"]])
        most_bits = hz * (duration_s / constants["cycles_per_bit"])[:, None]
        return np.clip(2.0 * bits / np.where(most_bits > 0, most_bits, 1.0) - 1.0, -1.0, 1.0)

    def redraw_future(self, env_idx: int, key: np.uint64) -> None:
        episode = self.state[env_idx]
        present, own = episode["epoch"] - episode["first"], self.epochs[episode["first"] : episode["stop"]]
        epochs = with_other_future(self.model.scenario, own, present, episode["time_s"], int(key))
        first = len(self.epochs)
        episode["first"], episode["epoch"], episode["stop"] = first, first + present, first + len(epochs)
        episode["key"], episode["epoch_s"] = key, epochs["duration_s"][present]
        episode["ends_when_done"] = (
            self.model.scenario.mean_gap_s is None and not epochs["arrival_bits"][1:].any()
        )
        self._hold(
            np.concatenate([self.epochs, epochs], dtype=records.EPOCH), self.constants, given=self.given
        )
        if self.reward:
            best = oracle.solve(self.instance(env_idx))
            episode["oracle_cost_j"], episode["oracle_feasible"] = best.cost_j, best.feasible
            episode["rest_j"] = self._solve_rests(self.all_indices[env_idx : env_idx + 1])["cost_j"][0]
