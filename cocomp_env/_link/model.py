"""The link as a system model."""

import itertools
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import oracle
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.errors import InputError
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._given_instances import InstanceChecker
from cocomp_env._interfaces import HasPenaltyTerms, Renderable
from cocomp_env._link import action_scaling, flows, hindsight, observation_space, rendering
from cocomp_env._link.device import DeviceSimulator
from cocomp_env._link.penalty_terms import penalty_terms
from cocomp_env._link.sampling import HELPER
from cocomp_env._link.scenario import PARTS, Scenario, mean_availability, mean_epochs, mean_load_bits
from cocomp_env._link.simulator import LinkSimulator
from cocomp_env._lookahead.keys import describe, r2_by_part
from cocomp_env._simulator import Results
from cocomp_env._tasks import HasFlows
from oracle._internal import CONSTANT_KEYS, pack_constants, packed, records

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

# The solvers' time for an epoch, on a recent processor.
_ONE_SHOT_EPOCH_S, _BURSTY_EPOCH_S = 2e-8, 1.5e-6


class LinkModel(HasPenaltyTerms, HasFlows, Renderable):
    scenario: Scenario
    scenario_class = Scenario
    instance_class = oracle.Instance
    transferable_keys = (*BuiltInModel.transferable_keys, "forecast_error", "history_samples")
    action_meaning, action_size = "radio rate and CPU duty", 2
    helper_key_paths = ((HELPER,),)
    queues, continuous_time, slotted = 2, True, False
    step_flows, schedule_flows = staticmethod(flows.step_flows), staticmethod(flows.schedule_flows)
    _penalty_terms = staticmethod(penalty_terms)

    @cached_property
    def observation_names(self) -> tuple[str, ...]:
        return observation_space.observation_names(self.scenario)

    @property
    def work_per_instance(self) -> float:
        return mean_epochs(self.scenario)

    @property
    def tasks_per_episode(self) -> float:
        return self.work_per_instance

    @property
    def mean_steps(self) -> float:
        deadline_s = self.scenario.deadline_s
        return self.work_per_instance + max(
            deadline_s / (self.scenario.decision_interval_s or deadline_s) - 1, 0
        )

    @property
    def typical_cost(self) -> float:
        local_j_per_bit = self.scenario.cycles_per_bit * self.scenario.joules_per_cycle
        return max(self.require_price(), local_j_per_bit) * self.mean_load_bits / 20

    @property
    def regret_step_s(self) -> float:
        # Each step solves the rest of its episode, which is half of it on average.
        return (
            self.work_per_instance / 2 * (_BURSTY_EPOCH_S if self.scenario.mean_gap_s else _ONE_SHOT_EPOCH_S)
        )

    @property
    def shown(self) -> str | None:
        scenario = self.scenario
        if not scenario.lookahead_s:
            return None
        length = f"{1e3 * min(scenario.lookahead_s, scenario.deadline_s):g} ms"
        error = f", forecast error {scenario.forecast_error:g}" if scenario.forecast_error else ""
        return describe(length, r2_by_part(PARTS, scenario.lookahead_of)) + error

    @property
    def shows_whole_parts(self) -> bool:
        scenario = self.scenario
        return not self.shows_future or (
            scenario.lookahead_s >= scenario.deadline_s and not scenario.forecast_error
        )

    def with_clock(self, ticks: int) -> Self:
        return type(self)(self.scenario.replace(decision_interval_s=self.scenario.deadline_s / ticks))

    def observation_bounds(self) -> tuple[Observations, Observations]:
        return observation_space.bounds(self.scenario)

    def decode(self, observed: NDArray[np.floating]) -> observation_space.State:
        if np.shape(observed)[-1:] != (len(self.observation_names),):
            raise InputError(
                f"an observation of this scenario has {len(self.observation_names)} numbers; got shape "
                f"{np.shape(observed)}. Pass the scenario of the environment that gave it"
            )
        return observation_space.decode(observed, self.scenario)

    @cached_property
    def _constants(self) -> records.ConstantRows:
        return pack_constants(self.scenario)

    def scale_actions_with_grad(self, observations: Observations, outputs: Floats) -> tuple[Actions, Floats]:
        actions, derivatives = np.empty(outputs.shape), np.empty(outputs.shape)
        action_scaling.scale_actions_with_grad(self._constants, observations, outputs, actions, derivatives)
        return actions, derivatives

    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        """Unlike the differentiable map, this gives the CPU a dead zone at the duty that just finishes."""
        actions = super().scale_actions(observations, outputs)
        if self.local_bps:
            radio_bps = 0.5 * (actions[:, 0] + 1.0) * self.helper_bps
            duty = (
                action_scaling.finishing_bps(self.decode(observations), self._constants[0], radio_bps)
                / self.local_bps
            )
            actions[:, 1] = 2.0 * action_scaling.dead_zone_map(duty.clip(0.0, 1.0), actions[:, 1]) - 1.0
        return actions

    def discrete_actions(self) -> Actions:
        ends = [(0.0, 1.0), (1.0, 0.0)]
        grid = itertools.product((0.0, 0.1, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0), (0.0, 1.0))
        return 2.0 * np.array(ends + [shares for shares in grid if shares not in ends]) - 1.0

    def make_simulator(self, count: int, split: str, reward: str | None) -> LinkSimulator:
        return (DeviceSimulator if self.scenario.history_samples else LinkSimulator)(
            self, count, split, reward
        )

    def without_history(self, width: int | None) -> "LinkModel":
        """Both models draw the same instances, so an agent for ``CoComp/Trace-v0`` runs on ``Device-v0``."""
        history = self.scenario.history_samples
        if not history or width != len(self.observation_names) - history:
            return self
        model = LinkModel(self.scenario.replace(history_samples=0))
        model.instances, model.kept = self.instances, self.kept
        return model

    @cached_property
    def _checker(self) -> InstanceChecker:
        constants = {name: getattr(self.scenario, name) for name in CONSTANT_KEYS}
        return InstanceChecker(oracle.Instance([self.scenario.deadline_s], [1.0], [0.0], **constants))

    def _solve(self, batch: oracle.InstanceBatch, method: str) -> Results:
        solution = oracle.solve_batch(batch, method, threads=1)
        totals = {name: np.empty(len(batch)) for name in ("arrived_bits", "queued_bit_s")}
        hindsight.write_queue_totals(
            *packed(batch), solution.offloaded_bits, solution.local_bits, *totals.values()
        )
        return vars(solution) | totals | {"channel_gain": batch.channel_gain}

    @staticmethod
    def _schedule_actions(instance: oracle.Instance, solution: oracle.Solution) -> Actions:
        bits = np.column_stack([solution.offloaded_bits, solution.local_bits])
        most = np.outer(instance.duration_s, [instance.helper_hz, instance.user_hz]) / instance.cycles_per_bit
        return action_scaling.actions_for(bits, most)

    def render_figure(self, figure: "Figure | SubFigure", instance: Any, path: list[Any], label: str) -> None:
        rendering.draw_tunnel(figure.add_subplot(), instance, path=np.array(path), label=label)

    def render_ansi(self, instance: Any, path: list[Any]) -> str:
        return rendering.text(instance, np.array(path))

    # For policies that are made for the link alone.

    @property
    def helper_bps(self) -> float:
        return self.scenario.helper_hz / self.scenario.cycles_per_bit

    @property
    def local_bps(self) -> float:
        return self.scenario.user_hz / self.scenario.cycles_per_bit

    @property
    def mean_load_bits(self) -> float:
        return mean_load_bits(self.scenario)

    @property
    def mean_availability(self) -> float:
        return mean_availability(self.scenario)

    @property
    def mean_spells_s(self) -> tuple[float, float]:
        """The mean lengths of the helper's idle and busy periods. A trace changes with every sample."""
        if (trace_splits := self.scenario._trace_splits) is not None:
            return (self.scenario.deadline_s / trace_splits.samples,) * 2
        return (
            (self.scenario.mean_idle_s, self.scenario.mean_busy_s)
            if self.scenario.mean_busy_s
            else (math.inf, 0.0)
        )

    def constants(self, channel_gain: ArrayLike) -> records.ConstantRows:
        """The scenario's constants, once for each gain."""
        constants = np.repeat(pack_constants(self.scenario), np.size(channel_gain))
        constants["channel_gain"] = channel_gain
        return constants

    def actions(self, radio_bps: Floats, local_bps: ArrayLike) -> Actions:
        """The actions that ask for these rates."""
        shares = np.zeros((len(radio_bps), 2))
        shares[:, 0] = radio_bps / self.helper_bps
        if self.local_bps:
            shares[:, 1] = np.divide(local_bps, self.local_bps)
        return 2.0 * shares - 1.0
