"""Lyapunov's drift-plus-penalty (Neely, 2010), and two classic schedulers that use its rates."""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents._planners.network_forecast import NetworkForecast
from agents._planners.tuning import cross_entropy_search
from agents._policy import NetworkPolicy
from cocomp_base.arrays import Actions, Floats, Observations
from cocomp_base.compiler import kernel
from cocomp_env import NetworkScenario
from cocomp_env._internal import NetworkState
from oracle._internal import NetworkArrays
from oracle._internal import network_physics as physics

# Tuning simulates about this many links and CPUs in all, summed over its slots.
_TUNING_SIZE = 15_000_000
_VIRTUAL_AND_URGENCY = (0.1, 0.1), (1.0, 0.1), (0.05, 1.0)
_BISECTIONS, _MAX_URGENCY = 12, 8.0


class Weights(NamedTuple):
    """The parameters of drift-plus-penalty.

    Attributes:
        v_bits2_per_j: V, which trades energy against the queues' drift.
        buffer_weight: The weight of the helpers' buffers in the Lyapunov function. The users' queues have 1.
        placeholder_bits: A virtual backlog that is added to each user's, so that a short queue still drains.
        ageing_bps: How fast that backlog grows, as in a delay-aware virtual queue.
        urgency: V is multiplied by the share of the episode that is left, to this power.
    """

    v_bits2_per_j: float
    buffer_weight: float
    placeholder_bits: float
    ageing_bps: float
    urgency: float


@kernel
def _helper_prices(
    mean: NetworkArrays,
    user_price: Floats,
    channel_gain: Floats,
    backlog_bits: Floats,
    per_bit: Floats,
    in_turn: bool,
    helper_price: Floats,
) -> None:
    """Bisect for the price at which each helper's inflow fits, and ``per_bit`` × its new buffer is paid.

    ``backlog_bits`` is the buffer less this slot's work. Users who send ``in_turn`` do not add their rates.
    """
    constants, slot_s = mean.constants[0], mean.duration_s[0, 0]
    count, users, helpers = channel_gain.shape
    for i in range(count):
        for h in range(helpers):
            low = high = price = 0.0
            for n in range(users):
                high = max(high, user_price[i, n])
            for _ in range(_BISECTIONS):
                inflow_bits = 0.0
                for n in range(users):
                    bits = physics.radio_bits_at(
                        user_price[i, n] - price, channel_gain[i, n, h], slot_s, constants
                    )
                    inflow_bits = max(inflow_bits, bits) if in_turn else inflow_bits + bits
                buffer_bits = backlog_bits[i, h] + inflow_bits
                if buffer_bits > mean.buffer_bits[0, h] or price < per_bit[i] * buffer_bits:
                    low = price
                elif (high := price) == 0.0:
                    break
                price = 0.5 * (low + high)
            helper_price[i, h] = low


@kernel
def _write_rates(
    mean: NetworkArrays,
    user_price: Floats,
    helper_price: Floats,
    channel_gain: Floats,
    offloaded_bits: Floats,
    local_bits: Floats,
    saving_j: Floats,
) -> None:
    """Each link and CPU works until one more bit costs its price in J/bit, as if it had the whole slot."""
    constants, slot_s = mean.constants[0], mean.duration_s[0, 0]
    count, users, helpers = channel_gain.shape
    for i in range(count):
        for n in range(users):
            most_bits = physics.cpu_bits(mean.user_hz[0, n], slot_s, constants)
            local_bits[i, n] = physics.local_bits_at(user_price[i, n], most_bits, constants)
            for h in range(helpers):
                price, gain = user_price[i, n] - helper_price[i, h], channel_gain[i, n, h]
                offloaded_bits[i, n, h] = bits = physics.radio_bits_at(price, gain, slot_s, constants)
                saving_j[i, n, h] = price * bits - physics.radio_j(bits, gain, slot_s, constants)


@kernel
def _share_slot(
    priority: Floats, whole_bits: Floats, waiting_bits: Floats, room_bits: Floats, sent_bits: Floats
) -> None:
    """Give each helper's slot to its user of highest priority, and any time that is left to the next."""
    count, users, helpers = priority.shape
    for i in range(count):
        for h in range(helpers):
            time_left = 1.0
            while time_left > 1e-9 and room_bits[i, h] > 0.0:
                best = -1
                for n in range(users):
                    ready = (
                        whole_bits[i, n, h] > 0.0 and waiting_bits[i, n] > 0.0 and sent_bits[i, n, h] == 0.0
                    )
                    if ready and (best < 0 or priority[i, n, h] > priority[i, best, h]):
                        best = n
                if best < 0:
                    break
                bits = min(time_left * whole_bits[i, best, h], waiting_bits[i, best], room_bits[i, h])
                sent_bits[i, best, h] = bits
                time_left -= bits / whole_bits[i, best, h]
                waiting_bits[i, best] -= bits
                room_bits[i, h] -= bits


class Lyapunov(NetworkPolicy):
    """Minimise the bound on drift + V × energy in each slot.

    ``weights`` is a :class:`Weights` or, during tuning, a row of them for each episode.
    """

    name, _always_in_turn = "lyapunov", False

    def __init__(
        self,
        scenario: NetworkScenario,
        weights: ArrayLike | None = None,
        forecast: NetworkForecast | None = None,
    ) -> None:
        super().__init__(scenario)
        self._forecast = forecast or NetworkForecast.fit(self._model)
        self._weights = np.atleast_2d(np.asarray(self._tuned() if weights is None else weights, np.float64))
        self.weights = Weights(*self._weights[0].tolist())
        self._mean = NetworkArrays.of([mean := self._model.mean])
        self._helper_bits = mean.helper_hz * scenario.slot_s / mean.cycles_per_bit
        # The speeds at which a local bit costs as much as an unfinished one.
        price, gain = np.full((1, mean.users), self._model.require_price()), self._mean.channel_gain[:, 0]
        self._most_local_bits = self._rates(price, np.zeros((1, mean.helpers)), gain)[1]

    def _rates(self, user_price: Floats, helper_price: Floats, gain: Floats) -> tuple[Floats, Floats, Floats]:
        whole_bits, local_bits, saving_j = np.empty_like(gain), np.empty_like(user_price), np.empty_like(gain)
        _write_rates(self._mean, user_price, helper_price, gain, whole_bits, local_bits, saving_j)
        return whole_bits, local_bits, saving_j

    def _priority(self, state: NetworkState, saving_j: Floats) -> Floats:
        """The order in which each helper serves its users, if they send in turn."""
        return saving_j

    def _act(self, observations: Observations) -> Actions:
        state, mean = self._model.decode(observations), self._model.mean
        in_turn, gain = self._always_in_turn or mean.shared_band, state.channel_gain
        v, buffer_weight, placeholder_bits, ageing_bps, urgency = self._weights.T
        v = v * (np.maximum(state.left_s, self.scenario.slot_s) / mean.deadline_s) ** urgency.clip(
            0, _MAX_URGENCY
        )
        virtual_bits = placeholder_bits + ageing_bps * (mean.deadline_s - state.left_s)
        user_price = (state.waiting_bits + virtual_bits[:, None]) / v[:, None]
        backlog_bits = state.buffer_bits - state.availability * self._helper_bits
        helper_price = np.empty_like(backlog_bits)
        _helper_prices(self._mean, user_price, gain, backlog_bits, buffer_weight / v, in_turn, helper_price)
        whole_bits, local_bits, saving_j = self._rates(user_price, helper_price, gain)
        local_bits = np.maximum(local_bits, self._least_local_bits(state))
        if not in_turn:
            return self._model.actions(state, whole_bits, local_bits)
        sent_bits, room_bits = np.zeros_like(gain), self._mean.buffer_bits - backlog_bits
        _share_slot(
            self._priority(state, saving_j), whole_bits, state.waiting_bits.copy(), room_bits, sent_bits
        )
        return self._model.actions(state, sent_bits, local_bits)

    def _least_local_bits(self, state: NetworkState) -> Floats:
        """An even pace through the bits that the helpers are not expected to finish by the deadline.

        Drift-plus-penalty knows no deadline, so it would fail on a log that is busier than it was in tuning.
        """
        slots = np.rint(state.left_s / self.scenario.slot_s).clip(1, self.scenario.slots).astype(np.int64)
        free_slots = self._forecast.free_slots(state.availability, slots)
        spare_bits = np.maximum(free_slots * self._helper_bits - state.buffer_bits, 0.0).sum(axis=1)
        share = 1.0 - spare_bits / np.maximum(state.waiting_bits.sum(axis=1), 1e-9)
        return np.minimum(state.waiting_bits * (share / slots)[:, None], self._most_local_bits)

    def _tuned(self) -> Floats:
        model, scenario = self._model, self.scenario
        rate_bps = max(float(self._forecast.arrival_sums[-1].mean()), 1.0) / scenario.deadline_s
        starts = []
        # Each start prices the data of some span of time at what it costs to wait that long and not finish.
        for span_s in np.geomspace(scenario.deadline_s, scenario.slot_s, 3):
            bits, price = rate_bps * span_s, model.require_price() + scenario.delay_j_per_bit_s * span_s
            for v, weight, (virtual, urgency) in itertools.product((1, 6, 40), (40, 3), _VIRTUAL_AND_URGENCY):
                ageing_bps = virtual * bits / scenario.deadline_s
                starts += [Weights(v * bits / (price or 1e-30), weight, virtual * bits, ageing_bps, urgency)]
        build = partial(type(self), scenario, forecast=self._forecast)
        return cross_entropy_search(self.name, build, model, np.array(starts), 1.0, _TUNING_SIZE)


class RoundRobin(Lyapunov):
    """Each helper serves the users in turn, one a slot, and skips those with nothing to send."""

    name, _always_in_turn = "round-robin", True

    def _priority(self, state: NetworkState, saving_j: Floats) -> Floats:
        users, helpers = saving_j.shape[1:]
        slot = np.rint((self.scenario.deadline_s - state.left_s) / self.scenario.slot_s)
        turn = slot[:, None, None] + np.arange(helpers) * users // helpers
        return -((np.arange(users)[:, None] - turn) % users)


class BestChannel(Lyapunov):
    """Each helper serves the user with the highest channel gain, among those with something to send."""

    name, _always_in_turn = "best-channel", True

    def _priority(self, state: NetworkState, saving_j: Floats) -> Floats:
        return state.channel_gain
