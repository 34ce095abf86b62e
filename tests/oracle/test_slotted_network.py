"""The network's oracle against stored optima, the link's oracle, cases worked by hand and replays."""

import json
import pickle
from pathlib import Path

import instances
import networks
import numpy as np
import pytest

import oracle
from oracle import Network
from oracle._internal import NetworkArrays

CASES = Path(__file__).parents[1] / "data" / "network-cases.jsonl"


def as_network(*links):
    """One user beside the helpers of some instances with the same epochs, and power to spare."""
    first = links[0]
    return Network(
        first.duration_s,
        first.arrival_bits[:, None],
        np.transpose([link.availability for link in links]),
        channel_gain=[[link.channel_gain for link in links]],
        max_power_w=1e6,
        buffer_bits=[link.buffer_bits for link in links],
        initial_buffer_bits=[link.initial_buffer_bits for link in links],
        unfinished_j_per_bit=first.unfinished_j_per_bit,
    )


def test_stored_optima():
    cases = [json.loads(line) for line in CASES.read_text().splitlines()]
    solved = oracle.solve_batch([Network(**case["instance"]) for case in cases])
    expected_j = [np.inf if case["cost_j"] is None else case["cost_j"] for case in cases]
    np.testing.assert_allclose(solved.cost_j, expected_j, rtol=3e-8)


def test_two_users_share_a_full_helper_at_one_marginal_price():
    # The helper takes 3 kb of the 2 × 10 kb. A gain twice as large is worth one more bit per hertz-second.
    network = Network(
        [1e-3], [[1e4, 1e4]], [[0.3]], [[2e-6], [1e-6]], user_hz=0, buffer_bits=0, unfinished_j_per_bit=1e-6
    )
    solution = oracle.solve(network)
    np.testing.assert_allclose(solution.offloaded_bits.ravel(), [2e3, 1e3], rtol=1e-3)
    assert solution.energy_j == pytest.approx(1e-3 * (3 * 1e-10 / 2e-6 + 1e-10 / 1e-6), rel=1e-4)
    assert (solution.unfinished_bits, solution.feasible) == (pytest.approx(1.7e4), False)


def test_frequency_scaling_spreads_the_work_evenly_and_a_dead_link_carries_nothing():
    solution = oracle.solve(Network([0.01, 0.03], [[4e4], [0]], [[1], [1]], channel_gain=0, dvfs=True))
    np.testing.assert_allclose(solution.local_bits.ravel(), [1e4, 3e4], rtol=1e-6)
    assert solution.cost_j == pytest.approx(4e4 * 500 * 1e-28 * 5e8**2, rel=1e-8)
    assert not solution.offloaded_bits.any()


def test_the_power_limit_decides_what_can_be_finished():
    # A signal three times the noise carries 2 bits for each hertz-second.
    network = Network([0.01], [[5e4]], [[1]], channel_gain=1e-9, max_power_w=0.3)
    with pytest.raises(oracle.InfeasibleError) as caught:
        oracle.solve(network)
    assert caught.value.finishable_bits == pytest.approx(2e4 + 2e4, rel=1e-11)
    assert oracle.solve(network.replace(arrival_bits=[[4e4]])).cost_j == pytest.approx(0.003 + 2e4 * 5e-8)


@pytest.mark.parametrize(("users", "slots"), [(8, 2000), (2, 20_000)])
@pytest.mark.parametrize("hz", [1.111e8, 1.234e8, 3.21e7])
def test_a_long_overloaded_network_finishes_what_its_cpus_can_compute(users, slots, hz):
    """Equal slots round alike, so their rounding errors add up."""
    arrival_bits = np.zeros((slots, users))
    arrival_bits[0] = 2000.0 * slots
    network = Network(np.full(slots, 0.002), arrival_bits, np.ones((slots, 1)), user_hz=hz, helper_hz=hz)
    with pytest.raises(oracle.InfeasibleError) as caught:
        oracle.solve(network)
    assert caught.value.finishable_bits == pytest.approx((users + 1) * slots * 0.002 * hz / 500, rel=1e-13)


@pytest.mark.parametrize("bursty", [False, True])
def test_one_user_and_one_helper_is_the_link(bursty):
    rng = np.random.default_rng(1)
    links = [instances.ordinary(rng, bursty=bursty) for _ in range(150)]
    expected, solved = oracle.solve_batch(links), oracle.solve_batch([as_network(link) for link in links])
    np.testing.assert_allclose(solved.cost_j, expected.cost_j, rtol=1e-8)
    np.testing.assert_array_equal(solved.feasible, expected.feasible)
    np.testing.assert_allclose(solved.unfinished_bits, expected.unfinished_bits, rtol=1e-3, atol=0.1)


def test_one_load_and_several_helpers_is_the_split():
    rng = np.random.default_rng(2)
    for _ in range(40):
        first = instances.ordinary(rng, bursty=False).replace(unfinished_j_per_bit=5e-7)
        links = [
            first.replace(availability=rng.integers(2, size=len(first.duration_s)), channel_gain=gain)
            for gain in 10 ** rng.uniform(-9, -6, 3)
        ]
        expected_j = oracle.split_over_helpers(links).cost_j
        assert oracle.solve(as_network(*links)).cost_j == pytest.approx(expected_j, rel=1e-8)


def test_nasty_networks_are_proven_and_their_schedules_cost_what_they_say():
    rng = np.random.default_rng(3)
    members = [networks.nasty(rng) for _ in range(400)]
    solved = oracle.solve_batch(members)
    assert 0 < np.isinf(solved.cost_j).sum() < 150
    assert (solved.gap_j <= 1e-6 * solved.cost_j).all()
    for i in np.flatnonzero(np.isfinite(solved.cost_j)):
        network, slots = members[i], slice(*solved.starts[i : i + 2])
        sent, local = (
            solved.offloaded_bits[slots, : network.users, : network.helpers],
            solved.local_bits[slots, : network.users],
        )
        assert networks.misstated_j(network, sent, local, solved.cost_j[i]) <= 1e-9 * solved.cost_j[i]


def test_a_load_whose_last_digits_decide_the_cost():
    network = Network.load(CASES.with_name("network-at-the-edge.json"))
    best = oracle.solve(network)
    assert networks.misstated_j(network, best.offloaded_bits, best.local_bits, best.cost_j) < 1e-12
    lighter = oracle.solve(network.replace(arrival_bits=network.arrival_bits * (1 - 1e-11)))
    assert 0.8 * best.cost_j < lighter.cost_j < 0.95 * best.cost_j


@pytest.mark.parametrize("price", [2e-7, None])
def test_a_sliver_of_room_or_of_cpu_changes_the_cost_by_no_more(price):
    rng = np.random.default_rng(10)
    for _ in range(8):
        full = networks.ordinary(rng, initial_buffer_bits=2e4, unfinished_j_per_bit=price, user_hz=4e9)
        full = full.replace(availability=full.availability * (np.arange(8) > 2)[:, None])
        slivers = 2.0 ** np.arange(-58, -35)
        near = [full.replace(initial_buffer_bits=2e4 * (1 - sliver)) for sliver in slivers]
        near += [full.replace(availability=np.maximum(full.availability, sliver)) for sliver in slivers]
        costs_j = oracle.solve_batch([full, *near], threads=1).cost_j
        np.testing.assert_allclose(costs_j, costs_j[0], rtol=1e-6)


def test_potentials_split_any_schedules_regret_into_parts_that_are_never_negative():
    rng = np.random.default_rng(4)
    for _ in range(60):
        network = networks.ordinary(
            rng, channel_gain=10 ** rng.uniform(-11, -6, (8, 2, 2)), dvfs=rng.random() < 0.5
        )
        optima = NetworkArrays.of([network]).solve()
        # Another price, delay and CPU make another schedule that keeps the same constraints.
        other = oracle.solve(
            network.replace(
                unfinished_j_per_bit=10 ** rng.uniform(-9, -3), delay_j_per_bit_s=0, dvfs=not network.dvfs
            )
        )
        stage_j, queues = networks.replay(network, other.offloaded_bits, other.local_bits)
        stage_j[-1] += network.unfinished_j_per_bit * queues[-1].sum()
        worth_j = (optima.potential_j_per_bit[0] * (queues - optima.queue_bits[0])).sum(1)
        parts_j, cost_j = stage_j - optima.stage_cost_j[0] + np.diff(worth_j), optima.outcomes["cost_j"][0]
        assert parts_j.min() >= -1e-8 * cost_j
        assert parts_j.sum() == pytest.approx(stage_j.sum() - cost_j, abs=1e-12 * cost_j)


def test_a_negligible_arrival_is_computed_when_its_delay_would_cost_more_than_all_the_rest():
    arrival_bits = [[3.7e-11, 4e-28, 5.3e-8, 7.2e-11]]
    network = Network(
        [2e-3], arrival_bits, [[0]], dvfs=True, delay_j_per_bit_s=1e-6, unfinished_j_per_bit=2e-7
    )
    expected_j = 5e-8 * np.sum(np.power(arrival_bits, 3)) / 4e3**2
    assert oracle.solve(network).cost_j == pytest.approx(expected_j, rel=1e-6, abs=0)


def test_a_charge_on_the_queues_of_either_sign():
    network = networks.ordinary(np.random.default_rng(5))
    # A charge in proportion to the slots' lengths is a change in the price of delay.
    for change in (-1e-6, 3e-5):
        charge = np.tile(change * network.duration_s[:, None], (1, 1, 4))
        cost_j = NetworkArrays.of([network]).solve(charge_j_per_bit=charge).outcomes["cost_j"][0]
        assert cost_j == pytest.approx(
            oracle.solve(network.replace(delay_j_per_bit_s=1e-6 + change)).cost_j, rel=1e-8
        )
    # Paid to hold its 1 kb through the first slot, a helper idles, and the user fills its buffer of 2 kb.
    network = Network(
        [1e-3] * 2,
        [[1e3], [0]],
        [[1], [1]],
        buffer_bits=2e3,
        initial_buffer_bits=1e3,
        unfinished_j_per_bit=1e-6,
    )
    optima = NetworkArrays.of([network]).solve(charge_j_per_bit=np.array([[[0, -1e-8], [0, 0]]]))
    assert optima.outcomes["cost_j"][0] == pytest.approx(1e-3 * 1e-4 - 2e3 * 1e-8, rel=1e-8)


def test_a_loose_gap_still_encloses_the_optimum():
    arrays = NetworkArrays.of([networks.ordinary(np.random.default_rng(seed)) for seed in range(30)])
    loose, exact_j = arrays.solve(gap=1e-2).outcomes, arrays.solve().outcomes["cost_j"]
    assert (loose["cost_j"] - loose["gap_j"] <= exact_j).all()
    assert (exact_j * (1 - 1e-9) <= loose["cost_j"]).all()
    assert 1e-6 < (loose["gap_j"] / loose["cost_j"]).max() <= 1e-2


def test_a_batch_of_mixed_sizes_is_its_members():
    rng = np.random.default_rng(6)
    members = [networks.ordinary(rng, *size) for size in [(5, 1, 3), (4, 3, 1), (4, 3, 1), (70, 7, 2)]]
    batch = oracle.InstanceBatch.from_instances(members)
    assert list(batch) == members
    assert batch.starts.tolist() == [0, 5, 9, 13, 83]
    assert (batch.channel_gain.shape, batch.user_hz.shape, batch.dvfs.shape) == ((83, 7, 3), (4, 7), (4,))
    solved = oracle.solve_batch(batch, threads=2)
    assert solved.cost_j.tolist() == [oracle.solve(member).cost_j for member in members]
    np.testing.assert_array_equal(
        solved.offloaded_bits[9:13, :3, :1], oracle.solve(members[2]).offloaded_bits
    )


def test_a_network_is_an_immutable_value_with_a_file(tmp_path):
    gain = np.full((2, 2), 1e-7)
    network = networks.ordinary(np.random.default_rng(7), channel_gain=gain, buffer_bits=[None, 2e4])
    gain[:] = 1
    assert network.channel_gain.shape == (8, 2, 2)
    assert network.channel_gain.max() == 1e-7
    network.save(tmp_path / "network.json")
    copies = (
        Network.load(tmp_path / "network.json"),
        Network(**network.to_dict()),
        pickle.loads(pickle.dumps(network)),
    )
    assert {network, *copies} == {network.replace()} != {network.replace(dvfs=False)}
    assert (
        network.replace(arrival_bits=2 * network.arrival_bits).arrival_bits.sum() > network.arrival_bits.sum()
    )
    with pytest.raises(ValueError, match=r"channel_gain must be one number, or users × helpers \(3, 2\)"):
        network.replace(arrival_bits=np.ones((8, 3)))
    with pytest.raises(ValueError, match="read-only"):
        network.arrival_bits[0, 0] = 1
    with pytest.raises(AttributeError):
        network.dvfs = False


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrival_bits": [1.0] * 8}, "arrival_bits must have a row for each of the 8 slots .* each user"),
        ({"availability": np.ones((7, 2))}, r"availability must .* got shape \(7, 2\)"),
        ({"availability": np.full((8, 2), 1.5)}, r"availability\[0\]\[0\] .* at most 1"),
        ({"channel_gain": [1e-6, 1e-6]}, r"channel_gain must be one number, or users × helpers \(2, 2\)"),
        ({"channel_gain": [[1e-6, np.nan]] * 2}, r"channel_gain\[0\]\[1\] must be a finite number"),
        ({"channel_gain": [[1e-6], [1e-6, 1e-6]]}, "channel_gain has rows of different lengths"),
        ({"user_hz": [1e9] * 3}, "user_hz must be one number, or a list of 2"),
        ({"helper_hz": "5e9"}, "helper_hz must hold only numbers"),
        ({"buffer_bits": [None, 0]}, "helper 1's initial_buffer_bits"),
        ({"dvfs": "no"}, "dvfs must be true or false"),
        ({"max_power": 1}, "did you mean 'max_power_w'"),
        ({"shared_band": 1}, "shared_band must be true or false"),
    ],
)
def test_bad_fields_are_named(changes, words):
    with pytest.raises(ValueError, match=words):
        networks.ordinary(np.random.default_rng(8)).replace(**changes)


def test_what_a_network_cannot_do_is_refused():
    network = networks.ordinary(np.random.default_rng(9))
    with pytest.raises(ValueError, match="100 users and 2 helpers may have at most 44,149 slots"):
        Network(np.ones(45_000), np.ones((45_000, 100)), np.ones((45_000, 2)))
    with pytest.raises(ValueError, match="design for the link"):
        oracle.solve(network, "paper")
    with pytest.raises(TypeError, match="one model only"):
        oracle.solve_batch([network, oracle.Instance([1], [1], [1])])
