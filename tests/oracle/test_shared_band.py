"""The oracle on shared bands, and its ways of solving the Newton system."""

import json
import pickle
import tracemalloc
from pathlib import Path

import networks
import numpy as np
import pytest

import oracle
from oracle import Network
from oracle._internal import NetworkArrays, time_division
from oracle._network import arrays
from oracle._network.size import Elimination, eliminations

DATA = Path(__file__).parents[1] / "data"


def misstated_j(network, best):
    return networks.misstated_j(network, best.offloaded_bits, best.local_bits, best.cost_j, best.link_time_s)


def test_stored_optima():
    """The stored costs were bracketed by cutting planes."""
    cases = [json.loads(line) for line in (DATA / "shared-band-cases.jsonl").read_text().splitlines()]
    solved = oracle.solve_batch([Network(**case["instance"]) for case in cases])
    expected_j = [np.inf if case["cost_j"] is None else case["cost_j"] for case in cases]
    np.testing.assert_allclose(solved.cost_j, expected_j, rtol=1e-7)
    assert solved.link_time_s.shape == solved.offloaded_bits.shape


def test_two_users_with_one_gain_send_at_one_rate():
    # 30 kb in 10 ms is 3 bits for each hertz-second, at seven times the power N₀ / h².
    network = Network([0.01], [[1e4, 2e4]], [[1]], user_hz=0, shared_band=True)
    best = oracle.solve(network)
    assert best.cost_j == pytest.approx(0.01 * 7e-4, rel=1e-8)
    np.testing.assert_allclose(best.link_time_s.ravel(), [0.01 / 3, 0.02 / 3], rtol=1e-8)
    assert oracle.solve(network.replace(shared_band=False)).link_time_s.ravel().tolist() == [0.01, 0.01]


def test_the_better_link_gets_a_band_that_is_too_narrow_for_both():
    # At full power the links carry 2 and 1 bits for each hertz-second.
    network = Network(
        [0.01], [[1.5e4, 1e4]], [[1]], [[3e-9], [1e-9]], max_power_w=0.1, user_hz=0, shared_band=True
    )
    with pytest.raises(oracle.InfeasibleError) as caught:
        oracle.solve(network)
    assert caught.value.finishable_bits == pytest.approx(1.5e4 + 2.5e3, rel=1e-11)
    best = oracle.solve(network.replace(unfinished_j_per_bit=1e-3))
    np.testing.assert_allclose(best.link_time_s.ravel(), [0.0075, 0.0025], rtol=1e-6)
    assert (best.energy_j, best.feasible) == (pytest.approx(0.01 * 0.1), False)


def test_one_user_has_the_band_to_itself_and_several_pay_for_sharing():
    rng = np.random.default_rng(0)
    members = [networks.nasty(rng) for _ in range(300)]
    apart = oracle.solve_batch(members)
    shared = oracle.solve_batch([member.replace(shared_band=True) for member in members])
    alone = np.array([member.users == 1 for member in members])
    np.testing.assert_allclose(shared.cost_j[alone], apart.cost_j[alone], rtol=2e-6)
    np.testing.assert_array_equal(shared.feasible[alone], apart.feasible[alone])
    assert (shared.cost_j >= apart.cost_j * (1 - 2e-6)).all()
    assert (shared.cost_j > 1.01 * apart.cost_j).sum() > 30


def test_nasty_networks_are_proven_and_their_schedules_cost_what_they_say():
    rng, infeasible = np.random.default_rng(1), 0
    for network in (networks.nasty(rng, shared_band=True) for _ in range(400)):
        try:
            best = oracle.solve(network)
        except oracle.InfeasibleError:
            infeasible += 1
        else:
            assert best.gap_j <= 1e-6 * best.cost_j
            assert misstated_j(network, best) <= 1e-9 * best.cost_j
    assert 0 < infeasible < 150


@pytest.mark.parametrize("shared_band", [False, True])
@pytest.mark.parametrize("size", [(1, 9, 1), (7, 3, 3), (12, 14, 2), (5, 6, 5), (9, 21, 1)])
def test_every_elimination_takes_the_same_steps(monkeypatch, size, shared_band):
    members = [networks.ordinary(np.random.default_rng(i), *size, shared_band=shared_band) for i in range(3)]
    outcomes = []
    for elimination in list(Elimination)[: 3 + shared_band]:
        monkeypatch.setattr(arrays, "eliminations", lambda *_, only=elimination: [only])
        outcomes.append(NetworkArrays.of(members).solve(gap=1e-5).outcomes)
    for other in outcomes[1:]:
        np.testing.assert_array_equal(other["iterations"], outcomes[0]["iterations"])
        np.testing.assert_allclose(other["cost_j"], outcomes[0]["cost_j"], rtol=1e-9)


@pytest.mark.parametrize("file", ["network-cases.jsonl", "shared-band-cases.jsonl"])
@pytest.mark.parametrize("elimination", [Elimination.DENSE, Elimination.SEMISEPARABLE])
def test_stored_optima_with_the_users_first_at_every_size(monkeypatch, file, elimination):
    monkeypatch.setattr(arrays, "eliminations", lambda *_: [elimination])
    cases = [json.loads(line) for line in (DATA / file).read_text().splitlines()]
    solved = oracle.solve_batch([Network(**case["instance"]) for case in cases])
    expected_j = [np.inf if case["cost_j"] is None else case["cost_j"] for case in cases]
    np.testing.assert_allclose(solved.cost_j, expected_j, rtol=1e-7)


def test_a_load_at_the_limit_of_a_shared_band_is_solved_with_more_digits():
    network = Network.load(DATA / "shared-band-at-the-edge.json")
    easy = network.replace(arrival_bits=network.arrival_bits / 2)
    best, solved = oracle.solve(network), oracle.solve_batch([easy, network, easy])
    assert misstated_j(network, best) <= 1e-9 * best.cost_j
    assert solved.cost_j.tolist() == [oracle.solve(easy).cost_j, best.cost_j, oracle.solve(easy).cost_j]


def test_an_unproven_row_is_tried_by_the_next_elimination_and_then_refused(monkeypatch):
    members = [networks.ordinary(np.random.default_rng(i), shared_band=True) for i in range(3)]
    expected_j, solve_rows, refused = oracle.solve_batch(members).cost_j, arrays.solve_rows, {False}

    def fail_on_row_one(batch, rows, charge, graph, options, optima):
        if (len(graph.extended) > 0) in refused and 1 in rows:
            rows = rows[rows < 1]
        return solve_rows(batch, rows, charge, graph, options, optima)

    monkeypatch.setattr(arrays, "solve_rows", fail_on_row_one)
    np.testing.assert_allclose(oracle.solve_batch(members).cost_j, expected_j, rtol=1e-8)
    refused.add(True)
    with pytest.raises(oracle.SolverError, match="could not be proven"):
        oracle.solve_batch(members)


def test_the_shape_chooses_the_order_and_memory_grows_with_the_users_alone():
    assert eliminations(100, 1000, 2, True)[0] is eliminations(4, 20, 5, True)[0] is Elimination.DENSE
    assert eliminations(100, 10, 2, True)[0] is eliminations(5000, 4, 12, False)[0] is Elimination.BY_SLOT
    assert eliminations(100, 100, 2, True)[0] is Elimination.SEMISEPARABLE
    peaks = []
    for users in (40, 400):
        network = networks.ordinary(np.random.default_rng(2), 10, users, 2, shared_band=True)
        oracle.solve(network)
        tracemalloc.start()
        best = oracle.solve(network)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert misstated_j(network, best) <= 1e-9 * best.cost_j
    assert peaks[1] < 11 * peaks[0]


def test_the_multipliers_are_those_of_each_slots_division():
    network = networks.ordinary(np.random.default_rng(3), 10, 5, 2, shared_band=True, buffer_bits=None)
    batch = NetworkArrays.of([network])
    optima, times_s, busy = batch.solve(), np.empty(5), 0
    for k, helper in np.ndindex(10, 2):
        bits, gains = optima.offloaded_bits[0, k, :, helper], batch.channel_gain[0, k, :, helper]
        expected = time_division.split_slot(bits, gains, network.duration_s[k], batch.constants[0], times_s)
        assert optima.band_j_per_s[0, k, helper] == pytest.approx(expected, rel=1e-3, abs=1e-8)
        busy += expected > 1e-4
    assert busy > 5


def test_a_charge_in_proportion_to_the_slots_is_a_price_of_delay():
    network = networks.ordinary(np.random.default_rng(4), 8, 4, 2, shared_band=True)
    for change in (-1e-6, 3e-5):
        charge = np.tile(change * network.duration_s[:, None], (1, 1, 6))
        cost_j = NetworkArrays.of([network]).solve(charge_j_per_bit=charge).outcomes["cost_j"][0]
        expected_j = oracle.solve(network.replace(delay_j_per_bit_s=1e-6 + change)).cost_j
        assert cost_j == pytest.approx(expected_j, rel=1e-8)


def test_a_batch_may_mix_shared_and_separate_bands():
    network = networks.ordinary(np.random.default_rng(5), 6, 3, 2)
    members = [network.replace(shared_band=shared) for shared in (True, False, True)]
    batch = oracle.NetworkBatch.from_instances(members)
    assert list(batch) == members == pickle.loads(pickle.dumps(members))
    assert members[0] != members[1]
    assert oracle.solve_batch(batch).cost_j.tolist() == [oracle.solve(member).cost_j for member in members]


@pytest.mark.parametrize(("shared_band", "version"), [(False, 1), (True, 2)])
def test_only_a_file_with_a_shared_band_needs_the_newer_format(tmp_path, shared_band, version):
    network = networks.ordinary(np.random.default_rng(6), shared_band=shared_band)
    network.save(tmp_path / "network.json")
    fields = json.loads((tmp_path / "network.json").read_text())
    assert (fields["format_version"], "shared_band" in fields) == (version, shared_band)
    assert Network.load(tmp_path / "network.json") == network
