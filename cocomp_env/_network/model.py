"""The network as a system model."""

import itertools
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

import oracle
from cocomp_base.arrays import Actions, Floats, Indices, Observations
from cocomp_base.errors import InputError
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._given_instances import InstanceChecker
from cocomp_env._interfaces import HasPenaltyTerms, Renderable
from cocomp_env._lookahead.keys import describe
from cocomp_env._network import action_scaling, flows, rendering
from cocomp_env._network.distribution import mean_network
from cocomp_env._network.hindsight import actions_for, write_user_energy
from cocomp_env._network.observation_space import Layout, NetworkState
from cocomp_env._network.penalty_terms import penalty_terms
from cocomp_env._network.sampling import HELPERS
from cocomp_env._network.scenario import NetworkScenario
from cocomp_env._network.simulator import NetworkSimulator
from cocomp_env._simulator import Results
from cocomp_env._tasks import HasFlows
from oracle._internal import NetworkArrays


class NetworkModel(HasPenaltyTerms, HasFlows, Renderable):
    scenario: NetworkScenario
    scenario_class = NetworkScenario
    instance_class = oracle.Network
    metrics = (
        *BuiltInModel.metrics,
        *("delay_j", "user_energy_j", "user_offloaded_bits", "user_arrived_bits", "user_queued_bit_s"),
    )
    transferable_keys = (*BuiltInModel.transferable_keys, "forecast_r2")
    action_meaning = "for each user in turn, a share of each link's rate and then of its CPU's speed"
    slotted = True
    step_flows, schedule_flows = staticmethod(flows.step_flows), staticmethod(flows.schedule_flows)
    _penalty_terms = staticmethod(penalty_terms)
    render_figure, render_ansi = staticmethod(rendering.draw_episode), staticmethod(rendering.text)
    figure_height_in = 7.2
    figure_margins: ClassVar = {"left": 0.14, "right": 0.89, "bottom": 0.07, "top": 0.98}

    def __init__(self, scenario: NetworkScenario) -> None:
        super().__init__(scenario)
        self.action_size = scenario.users * (scenario.helpers + 1)
        self.helper_key_paths = tuple((HELPERS, helper) for helper in range(scenario.helpers))
        self.queues = scenario.users + scenario.helpers

    @cached_property
    def mean(self) -> oracle.Network:
        """The scenario's constants at their full shapes, with all that is random at its mean."""
        return mean_network(self.scenario)

    @cached_property
    def _checker(self) -> InstanceChecker:
        return InstanceChecker(self.mean, self._check_sizes)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.scenario)

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.layout.names

    @property
    def feature_count(self) -> int:
        block = self.layout.forecast
        return self.layout.causal_size + (block.mean_entries.size if block else 0)

    @property
    def shown(self) -> str | None:
        block = self.layout.forecast
        return describe(f"{1e3 * block.slots * self.scenario.slot_s:g} ms", block.r2) if block else None

    @property
    def shows_whole_parts(self) -> bool:
        block = self.layout.forecast
        return not block or (block.is_exact and block.slots == self.scenario.slots - 1)

    @property
    def work_per_instance(self) -> float:
        return 4.0 * self.scenario.slots * self.action_size

    @property
    def tasks_per_episode(self) -> float:
        scenario = self.scenario
        share = scenario.slot_s / (scenario.mean_gap_s or np.inf) if self.has_distribution else 1.0
        return scenario.users * (1 + share * (scenario.slots - 1))

    @property
    def mean_steps(self) -> float:
        return self.scenario.slots

    @property
    def typical_cost(self) -> float:
        local_j_per_bit = self.mean.cycles_per_bit * self.mean.joules_per_cycle
        return max(self.require_price(), local_j_per_bit) * float(self.mean.arrival_bits.sum()) / 20

    @property
    def user_views(self) -> Indices:
        return self.layout.views

    def observation_bounds(self) -> tuple[Observations, Observations]:
        return self.layout.bounds()

    def decode(self, observed: NDArray[np.floating]) -> NetworkState:
        return self.layout.decode(observed)

    def make_simulator(self, count: int, split: str, reward: str | None) -> NetworkSimulator:
        return NetworkSimulator(self, self.layout, count, split, reward)

    def _check_sizes(self, networks: list[oracle.Network]) -> None:
        users, helpers = self.scenario.users, self.scenario.helpers
        for network in networks:
            if (network.users, network.helpers) != (users, helpers):
                raise InputError(
                    f"this environment has users={users} and helpers={helpers}, and the network does not; "
                    f"make one with users={network.users}, helpers={network.helpers}"
                )
        if len(lengths := sorted({network.slots for network in networks})) > 1:
            raise InputError(f"networks that run side by side need equally many slots; got {lengths}")

    def _solve(self, batch: oracle.NetworkBatch, method: str) -> Results:
        networks = NetworkArrays.of(batch)
        optima = networks.solve(check_feasibility=True, clip_steps=True)
        queued_bit_s = (networks.duration_s * optima.queue_bits[:, 1:].sum(axis=2)).sum(axis=1)
        user_queue_bits = optima.queue_bits[:, 1:, : self.scenario.users]
        user_arrived_bits = networks.arrival_bits.sum(axis=1)
        write_user_energy(networks, optima, user_energy_j := np.zeros_like(user_arrived_bits))
        totals = ("cost_j", "energy_j", "unfinished_bits", "feasible", "gap_j")
        return {name: optima.outcomes[name] for name in totals} | {
            "arrived_bits": user_arrived_bits.sum(axis=1) + networks.initial_buffer_bits.sum(axis=1),
            "offloaded_bits": optima.offloaded_bits,
            "local_bits": optima.local_bits,
            "queued_bit_s": queued_bit_s,
            "delay_j": networks.constants["delay_j_per_bit_s"] * queued_bit_s,
            "user_energy_j": user_energy_j,
            "user_offloaded_bits": optima.offloaded_bits.sum(axis=(1, 3)),
            "user_arrived_bits": user_arrived_bits,
            "user_queued_bit_s": np.einsum("bk,bkn->bn", networks.duration_s, user_queue_bits),
            "channel_gain": networks.channel_gain.mean(axis=(1, 2, 3)),
        }

    def discrete_actions(self, *, one_user: bool = False) -> Actions:
        """All links, one helper's or one user's, at a share of their rates; and a speed for every CPU."""
        users, helpers = 1 if one_user else self.scenario.users, self.scenario.helpers
        by_user, by_helper = np.indices((users, helpers))
        groups = [
            by_user >= 0,
            *(by_helper == h for h in range(helpers)),
            *(by_user == n for n in range(users)),
        ]
        choices = [(0.0, 1.0), (1.0, 0.0), *itertools.product((0.0, 0.25, 0.5, 1.0), (0.0, 0.25, 0.5, 1.0))]
        rows = dict.fromkeys(
            tuple(np.column_stack([radio * group, np.full(users, local)]).flat)
            for group in groups
            for radio, local in choices
        )
        return 2.0 * np.array(list(rows)) - 1.0

    def scale_actions_with_grad(self, observations: Observations, outputs: Floats) -> tuple[Actions, Floats]:
        return action_scaling.scale_actions_with_grad(
            self.mean, self.layout.efficiency(observations), outputs
        )

    # For policies and wrappers that are made for the network alone.

    def mean_gain(self, observations: Observations) -> Floats:
        """Each link's mean power gain, B × N × H."""
        return self.layout.mean_gain(observations)

    @staticmethod
    def _schedule_actions(instance: oracle.Network, solution: oracle.Solution) -> Actions:
        """The action for each slot of a schedule."""
        return actions_for(NetworkArrays.of([instance]), solution.offloaded_bits, solution.local_bits)[0]

    def actions(self, state: NetworkState, offloaded_bits: Floats, local_bits: Floats) -> Actions:
        """The actions that ask for these flows, B × N × H and B × N, in the observed slots."""
        local_bps = np.broadcast_to(self.mean.user_hz / self.mean.cycles_per_bit, local_bits.shape)
        bits, most_bps = np.dstack([offloaded_bits, local_bits]), np.dstack([state.link_bps, local_bps])
        shares = bits / np.maximum(most_bps * self.scenario.slot_s, 1e-300)
        return 2.0 * shares.reshape(len(bits), -1) - 1.0
