"""The totals behind delay and the metrics by user, and the split of a network's reward."""

import numpy as np
import pytest
from env import rollouts as link
from network import rollouts as network

import oracle
from cocomp_env import REWARD_UNIT_J
from cocomp_env._internal import SystemModel, schedule_actions


def started(scenario, instance, reward=None):
    simulator = SystemModel.of(scenario).make_simulator(1, "test", reward)
    simulator.replay(oracle.InstanceBatch.from_instances([instance]))
    return simulator


def test_the_links_queue_integral_worked_by_hand():
    # The helper takes 2.5 Mb/s. At 5 Mb/s the buffer is full after 20 ms, with 160 kb still waiting. These
    # leave at 4.5 Mb/s, and the buffer then drains in another 20 ms.
    instance = oracle.Instance([0.1], [0.25], [3e5], buffer_bits=5e4, unfinished_j_per_bit=5e-7)
    simulator = started(link.scenario("small-buffer"), instance)
    before = simulator.totals()
    simulator.step(simulator.all_indices, np.array([[0.0, 1.0]]))
    full_s = 1.6e5 / 4.5e6
    waiting_bit_s, buffered_bit_s = 0.02 * 2.3e5 + full_s * 8e4, 5e4 * (0.01 + full_s + 0.01)
    parts = simulator.step_parts(before)
    assert parts["step_queued_bit_s"] == pytest.approx(waiting_bit_s + buffered_bit_s)
    assert parts["step_offloaded_bits"] == pytest.approx(1e5 + 2.5e6 * full_s)
    assert simulator.totals()["arrived_bits"] == 3e5


@pytest.mark.parametrize(
    "scenario",
    [*map(link.scenario, link.VARIANTS), *map(network.scenario, network.VARIANTS)],
    ids=[*link.VARIANTS, *network.VARIANTS],
)
def test_the_oracle_has_the_metrics_of_its_replayed_schedule(scenario):
    model, batch = SystemModel.of(scenario), scenario.sample(3, 0)
    claimed = model.solve(batch)
    for i, instance in enumerate(batch):
        simulator = started(scenario, instance)
        for action in schedule_actions(instance, oracle.solve(instance)):
            simulator.step(simulator.all_indices, action[None].copy())
        for name in model.metrics:
            allowed = 0.01 if name.endswith("bits") else 1e-9
            assert simulator.totals()[name][0] == pytest.approx(claimed[name][i], rel=1e-5, abs=allowed), name


@network.every_variant
def test_each_users_part_of_the_reward_follows_the_formula(variant):
    scenario = network.scenario(variant)
    (instance,), users = scenario.sample(1, 2), scenario.users
    costs, regrets = (started(scenario, instance, reward) for reward in ("cost", "regret"))
    best, replay, rows = regrets.optima, started(scenario, instance), costs.all_indices
    best_actions, rng = schedule_actions(instance, oracle.solve(instance)), np.random.default_rng(0)
    excess_bits, tolerance_j = np.zeros(users + scenario.helpers), 1e-6 * best.outcomes["cost_j"][0]
    for k in range(scenario.slots):
        action = rng.uniform(-1, 0.3, (1, best_actions.shape[1]))
        before = [one.totals() for one in (costs, replay)]
        rewards = [one.step(rows, action)[0] for one in (costs, regrets)]
        replay.step(rows, best_actions[k : k + 1])
        energy_j, best_j = (
            one.step_parts(t)["step_user_energy_j"][0] for one, t in zip((costs, replay), before, strict=True)
        )
        holding = scenario.delay_j_per_bit_s * scenario.slot_s + scenario.unfinished_j_per_bit * (
            k + 1 == scenario.slots
        )

        held_j = holding * costs.queue_bits[0]
        expected = [*(energy_j + held_j[:users]), held_j[users:].sum()]
        assert -REWARD_UNIT_J * costs.reward_parts(rows)[0] == pytest.approx(expected, abs=1e-12)

        p, earlier_bits, excess_bits = (
            best.potential_j_per_bit[0],
            excess_bits,
            costs.queue_bits[0] - best.queue_bits[0, k + 1],
        )
        q = (holding + p[k + 1]) * excess_bits - p[k] * earlier_bits
        paid_j = (costs.flow_bits[0, :, :-1] - best.offloaded_bits[0, k]) @ p[k, users:]
        paid_j += (costs.time_s[0] - best.link_time_s[0, k]) @ best.band_j_per_s[0, k]
        expected = [*(energy_j - best_j + q[:users] + paid_j), q[users:].sum() - paid_j.sum()]
        parts = regrets.reward_parts(rows)[0]
        assert -REWARD_UNIT_J * parts == pytest.approx(expected, abs=tolerance_j)
        assert REWARD_UNIT_J * parts.max() <= tolerance_j
        assert [one.reward_parts(rows).sum() for one in (costs, regrets)] == pytest.approx(np.ravel(rewards))
    regrets.step(rows, action)
    assert not regrets.reward_parts(rows).any()
