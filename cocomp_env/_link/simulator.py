"""The link's simulator. Its kernels are in dynamics.py."""

from functools import cached_property
from typing import Any

import numpy as np

import oracle
from cocomp_base.arrays import Actions, BoolArray, EnvIndices, Floats, Indices, Observations
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError, NumericalError
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._interfaces import DifferentiableSimulator
from cocomp_env._link import adjoint, dynamics, hindsight
from cocomp_env._link.action_scaling import actions_for
from cocomp_env._link.distribution import LinkDistribution
from cocomp_env._link.forecast import forecast
from cocomp_env._link.fork import with_other_future
from cocomp_env._link.observation_kernel import observe
from cocomp_env._link.observation_space import forecast_slots
from cocomp_env._link.scenario import only_part
from cocomp_env._link.shown_epochs import ShownEpochs
from cocomp_env._link.state import EPISODE, EpisodeRows
from cocomp_env._simulator import REWARD_UNIT_J, Results
from oracle import Instance, InstanceBatch
from oracle._internal import PackedSolver, packed, records

_NUMBERS = ("cost_j", "energy_j", "unfinished_bits", "oracle_cost_j", "regret_j")
_FLAGS = ("deadline_met", "oracle_feasible")


class LinkSimulator(DifferentiableSimulator):
    """Each sub-environment has a row of ``epochs``. A path lists points (seconds, bits offloaded so far)."""

    additive_totals = ("cost_j", "energy_j", "unfinished_j", "duration_s", "offloaded_bits", "queued_bit_s")

    def __init__(self, model: BuiltInModel, count: int, split: str, reward: str | None) -> None:
        model.require_price()
        check_memory(count * EPISODE.itemsize, f"{count:,} environments", "use fewer")
        super().__init__(model, count, split, reward, EPISODE)
        self.distribution: LinkDistribution = self.source.distribution
        self.params, self.width = self.distribution.params, len(model.observation_names)
        self._spans_s = np.empty(forecast_slots(model.scenario))
        part = only_part(model.scenario)
        self._shown = ShownEpochs(part == "arrivals") if part else None
        self.epochs, self.constants = np.empty(0, records.EPOCH), np.zeros(count, records.CONSTANTS)
        self._row_epochs, self._drawn_epochs = 0, self.distribution.max_epochs
        if reward is not None:
            self._check_memory(self._drawn_epochs)

    def _check_memory(self, row_epochs: int) -> None:
        count, epoch_bytes = len(self.state), records.EPOCH.itemsize
        if self.reward:
            epoch_bytes += records.EPOCH.itemsize + records.FLOW.itemsize
        size_bytes = count * (row_epochs * epoch_bytes + 8 * self.width)
        check_memory(size_bytes, f"{count:,} environments", "use fewer, or fewer epochs")

    def _widen_rows(self, row_epochs: int) -> None:
        """Make room for instances of this many epochs, and keep the running ones."""
        if row_epochs <= self._row_epochs:
            return
        self._check_memory(row_epochs)
        rows = np.empty((len(self.state), row_epochs), records.EPOCH)
        rows[:, : self._row_epochs] = self.epochs.reshape(len(rows), self._row_epochs)
        for name in ("first", "epoch", "stop"):
            self.state[name] += self.all_indices * (row_epochs - self._row_epochs)
        self.epochs, self._row_epochs = rows.reshape(-1), row_epochs
        vars(self).pop("_solver", None)

    @property
    def _arrays(self) -> tuple[EpisodeRows, records.Epochs, records.ConstantRows]:
        """The first arguments of the kernels that reset, step and solve."""
        return self.state, self.epochs, self.constants

    @cached_property
    def _solver(self) -> PackedSolver:
        return PackedSolver(len(self.all_indices), len(self.epochs))

    def _draw(self, env_indices: EnvIndices) -> None:
        self._widen_rows(self._drawn_epochs)
        params, defaults, free, windows, _ = self.distribution
        dynamics.reset_drawn(*self._arrays, params, env_indices, defaults, free, windows, self._row_epochs)
        self._after_reset(env_indices)

    def _load(self, env_indices: EnvIndices, batch: InstanceBatch, from_series: bool) -> None:
        self._widen_rows(int(np.diff(batch.starts).max(initial=0)))
        dynamics.reset_given(*self._arrays, self.params, env_indices, *packed(batch), self._row_epochs)
        self._after_reset(env_indices)

    def _after_reset(self, env_indices: EnvIndices) -> None:
        if self._shown:
            self._shown.update(self.state, self.epochs, env_indices)
        if self.reward:
            hindsight.store_optimum(self.state, env_indices, self._solve_remaining(env_indices))
        for env_idx in self.paths:
            if env_idx in env_indices:
                self.paths[env_idx] = [(0.0, 0.0)]

    def _solve_remaining(self, env_indices: EnvIndices) -> records.Outcomes:
        solver = self._solver
        hindsight.write_remaining(*self._arrays, env_indices, solver.epochs, solver.starts, solver.constants)
        return solver.solve(len(env_indices))

    def step(self, env_indices: EnvIndices, actions: Actions) -> tuple[Floats, BoolArray, int]:
        costs_j, ended = np.empty(len(env_indices)), np.empty(len(env_indices), np.bool_)
        before = self.state[env_indices] if self.paths else None
        count = dynamics.step(*self._arrays, self.params, env_indices, actions, costs_j, ended)
        if count == dynamics.OVERFLOW:
            scenario = self.model.scenario
            raise NumericalError(
                f"the policy's radio energy overflows: it may send at up to helper_hz / cycles_per_bit "
                f"({scenario.helper_hz / scenario.cycles_per_bit:g} bit/s), far beyond what bandwidth_hz "
                f"({scenario.bandwidth_hz:g}) carries. Check that the constants are in SI units"
            )
        if count == dynamics.NAN_ACTION:
            raise InputError("action holds NaN; it must be two numbers from -1 to 1: radio rate and CPU duty")
        if before is not None:
            for env_idx, earlier, action in zip(env_indices.tolist(), before, actions, strict=True):
                if env_idx in self.paths and not earlier["ended"]:
                    self._extend_path(env_idx, earlier, action[0])
        if self.reward == "regret":
            to_go_j, running = np.zeros(len(env_indices)), ~self.state["ended"][env_indices]
            to_go_j[running] = self._solve_remaining(env_indices[running])["cost_j"]
            costs_j += to_go_j - self.state["oracle_cost_to_go_j"][env_indices]
            self.state["oracle_cost_to_go_j"][env_indices] = to_go_j
        costs_j *= -1.0 / REWARD_UNIT_J
        return costs_j, ended, count

    def _extend_path(self, env_idx: int, before: Any, radio: float) -> None:
        after, constants, path = self.state[env_idx], self.constants[env_idx], self.paths[env_idx]
        top_bps = constants["helper_hz"] / constants["cycles_per_bit"]
        throttled_bps = top_bps * before["availability"]
        full_bits = path[-1][1] + after["full_s"] * top_bps * (np.clip(radio, -1, 1) + 1) / 2
        last_bits = full_bits + (after["empty_s"] - after["full_s"]) * throttled_bps
        path += [
            (before["time_s"] + after["full_s"], full_bits),
            (before["time_s"] + after["empty_s"], last_bits),
            (after["time_s"], last_bits),
        ]

    def observe(self, env_indices: EnvIndices) -> Observations:
        return self.observe_states(self.state, self.constants, env_indices)

    def observe_states(
        self, states: EpisodeRows, constants: records.ConstantRows, indices: Indices
    ) -> Observations:
        """The observations of some states, which lie among this simulator's epochs."""
        rows = np.empty((len(indices), self.width), np.float32)
        observe(states, constants, indices, rows)
        if self._shown:
            moved, every = self._shown.positions(states[indices]), np.arange(len(indices))
            forecast(moved, self._shown.epochs, constants[indices], self.params, every, self._spans_s, rows)
        elif len(self._spans_s):
            forecast(states, self.epochs, constants, self.params, indices, self._spans_s, rows)
        return rows

    def results(self, ended: BoolArray) -> Results:
        numbers, flags = np.zeros((len(_NUMBERS), len(ended))), np.zeros((len(_FLAGS), len(ended)), np.bool_)
        hindsight.write_results(self.state, ended, numbers, flags)
        found = dict(zip(_NUMBERS + _FLAGS, (*numbers, *flags), strict=True))
        return found if self.reward else {name: found[name] for name in (*_NUMBERS[:3], "deadline_met")}

    def totals(self) -> Results:
        state = self.state
        names = ("cost_j", "energy_j", "arrived_bits", "offloaded_bits", "queued_bit_s")
        unfinished_bits = (state["waiting_bits"] + state["buffer_bits"]) * state["ended"]
        return {name: state[name].copy() for name in names} | {
            "cost": state["cost_j"].copy(),
            "duration_s": state["time_s"].copy(),
            "unfinished_bits": unfinished_bits,
            "unfinished_j": unfinished_bits * self.constants["unfinished_j_per_bit"],
        }

    def instance(self, env_idx: int) -> Instance:
        starts = np.array([self.state["first"][env_idx], self.state["stop"][env_idx]])
        return InstanceBatch(self.epochs, starts, self.constants[env_idx : env_idx + 1])[0]

    def snapshot(self, env_indices: EnvIndices) -> EpisodeRows:
        return self.state.take(env_indices)

    def step_vjp(
        self, env_indices: EnvIndices, snapshot: EpisodeRows, actions: Actions, costate: Floats
    ) -> Actions:
        grad_action = np.empty_like(actions)
        adjoint.step_vjp(snapshot, self.constants, self.params, env_indices, actions, costate, grad_action)
        return grad_action

    def observe_vjp(
        self, env_indices: EnvIndices, snapshot: EpisodeRows, grad_observation: Observations, costate: Floats
    ) -> None:
        adjoint.observe_vjp(snapshot, self.constants, env_indices, grad_observation, costate)

    def oracle_actions(self, env_indices: EnvIndices) -> Actions:
        self._solve_remaining(env_indices)
        firsts, constants = self._solver.starts[: len(env_indices)], self.constants[env_indices]
        flows, duration_s = self._solver.schedule[firsts], self._solver.epochs["duration_s"][firsts]
        bits = np.column_stack([flows["offloaded_bits"], flows["local_bits"]])
        hz = np.column_stack([constants["helper_hz"], constants["user_hz"]])
        return actions_for(bits, hz * (duration_s / constants["cycles_per_bit"])[:, None])

    def _redraw_future(self, env_idx: int, key: np.uint64) -> None:
        episode, scenario = self.state[env_idx], self.model.scenario
        present, known = episode["epoch"] - episode["first"], self.epochs[episode["first"] : episode["stop"]]
        epochs = with_other_future(scenario, known, present, episode["time_s"], int(key))
        self._widen_rows(len(epochs))
        episode["stop"] = episode["first"] + len(epochs)
        self.epochs[episode["first"] : episode["stop"]] = epochs
        episode["key"], episode["epoch_s"] = key, epochs["duration_s"][present]
        episode["ends_when_done"] = scenario.mean_gap_s is None and not epochs["arrival_bits"][1:].any()
        env_indices = self.all_indices[env_idx : env_idx + 1]
        if self._shown:
            self._shown.update(self.state, self.epochs, env_indices)
        if self.reward:
            best = oracle.solve(self.instance(env_idx))
            episode["oracle_cost_j"], episode["oracle_feasible"] = best.cost_j, best.feasible
            episode["oracle_cost_to_go_j"] = self._solve_remaining(env_indices)["cost_j"][0]
