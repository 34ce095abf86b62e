import json
import multiprocessing
from pathlib import Path

import instances
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from oracle import Instance, InstanceBatch

# Optimal costs bracketed to 1e-8 by cutting planes on the plain flow model.
CASES = [json.loads(line) for line in (Path(__file__).parents[1] / "data/oracle-cases.jsonl").open()]


def cost_or_inf(instance):
    try:
        return oracle.solve(instance).cost_j
    except oracle.InfeasibleError:
        return np.inf


def test_case_worked_by_hand():
    # Busy for 50 ms, then free. The buffer takes 0.1 Mb at 2 Mb/s; the other 0.2 Mb follow at 4 Mb/s.
    # Power is 1e-4 W × (2² − 1) and then × (2⁴ − 1), far below the local CPU's 50 nJ a bit.
    solution = oracle.solve(Instance([0.05, 0.05], [0, 1], [3e5, 0], buffer_bits=1e5))
    assert solution.offloaded_bits == pytest.approx([1e5, 2e5])
    assert solution.local_bits == pytest.approx([0, 0])
    assert solution.cost_j == pytest.approx(0.05 * 3e-4 + 0.05 * 15e-4)


def test_priced_case_worked_by_hand():
    # The helper can do 0.1 Mb and the user 0.2 Mb, so 0.1 Mb is dropped.
    solution = oracle.solve(Instance([0.01, 0.09], [1, 0], [4e5, 0], unfinished_j_per_bit=5e-7))
    assert not solution.feasible
    assert solution.unfinished_bits == pytest.approx(1e5)
    assert solution.cost_j == pytest.approx(0.01 * 1e-4 * 1023 + 2e5 * 5e-8 + 1e5 * 5e-7)


def test_bursty_case_worked_by_hand():
    # The second arrival finds the helper busy for good, so the user keeps its CPU for that one.
    solution = oracle.solve(Instance([0.05, 0.05], [1, 0], [1e5, 1e5]))
    assert solution.offloaded_bits == pytest.approx([1e5, 0], abs=1e-3)
    assert solution.cost_j == pytest.approx(0.05 * 3e-4 + 1e5 * 5e-8)


def test_deep_fade_drops_bits_that_could_be_finished():
    solution = oracle.solve(Instance([0.1], [1], [4e5], channel_gain=1e-12, unfinished_j_per_bit=5e-7))
    assert solution.feasible
    assert solution.unfinished_bits == pytest.approx(2e5)


def test_infeasible_instance_says_what_could_be_finished():
    with pytest.raises(oracle.InfeasibleError, match="300000 of 400000 bits") as error:
        oracle.solve(Instance([0.01, 0.09], [1, 0], [4e5, 0]))
    assert error.value.finishable_bits == pytest.approx(3e5)


@pytest.mark.parametrize("arrivals", [[5e5, 0], [4e5, 1e5]])
def test_overflowing_energy_is_an_error(arrivals):
    with pytest.raises(oracle.SolverError, match="bandwidth_hz"):
        oracle.solve(Instance([0.05, 0.05], [1, 1], arrivals, bandwidth_hz=10.0))


def test_reference_cases_singly_and_as_a_batch():
    members = [Instance(**case["instance"]) for case in CASES]
    expected = [np.inf if case["cost_j"] is None else case["cost_j"] for case in CASES]
    assert [cost_or_inf(member) for member in members] == pytest.approx(expected, rel=2e-8)
    batch = oracle.solve_batch(InstanceBatch.from_instances(members))
    assert batch.cost_j == pytest.approx(expected, rel=2e-8)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("bursty", [False, True])
def test_agrees_with_cvxpy(bursty):
    rng = np.random.default_rng(1)
    for _ in range(120):
        instance = instances.ordinary(rng, bursty=bursty)
        assert cost_or_inf(instance) == pytest.approx(reference.optimal_cost(instance), rel=1e-6)


def test_rate_changes_only_where_proposition_1_allows():
    rng, rises, falls = np.random.default_rng(2), 0, 0
    for _ in range(200):
        seconds, free = rng.exponential(0.01, 10), np.arange(10) % 2
        profile = np.cumsum(seconds * free * 1e7)
        limit = rng.uniform(1e4, 2e5)
        instance = Instance(seconds, free, [profile[-1]] + [0] * 9, buffer_bits=limit, user_hz=0)
        sent = oracle.solve(instance).offloaded_bits
        held = np.cumsum(sent) - profile
        for k, change in enumerate(np.diff(sent / seconds)):
            if change > 1:
                assert (free[k + 1], held[k]) == (1, pytest.approx(limit))
            elif change < -1:
                assert (free[k + 1], held[k]) == (0, pytest.approx(0, abs=1e-6))
            rises, falls = rises + (change > 1), falls + (change < -1)
    assert min(rises, falls) > 100


def test_nasty_instances_are_all_proven():
    rng = np.random.default_rng(3)
    members = [instances.nasty(rng) for _ in range(5000)]
    solved = oracle.solve_batch(InstanceBatch.from_instances(members))
    assert np.all(solved.gap_j <= 1e-6 * solved.cost_j)
    assert np.count_nonzero(solved.gap_j) > 1500
    for i in np.flatnonzero(np.isfinite(solved.cost_j))[:1000]:
        epochs = slice(*solved.starts[i : i + 2])
        replayed_j = reference.replayed_cost(
            members[i], solved.offloaded_bits[epochs], solved.local_bits[epochs]
        )
        # The oracle counts a leftover of 1e-12 of the bits as rounding, which a huge price makes visible.
        rounding_bits = 1e-12 * (members[i].arrival_bits.sum() + members[i].initial_buffer_bits)
        rounding_j = (members[i].unfinished_j_per_bit or 0) * rounding_bits
        assert replayed_j == pytest.approx(solved.cost_j[i], rel=1e-7, abs=rounding_j + 1e-12)


@pytest.mark.parametrize("bursty", [False, True])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), pieces=st.integers(2, 300))
def test_cutting_epochs_into_pieces_changes_nothing(bursty, seed, pieces):
    whole = instances.ordinary(np.random.default_rng(seed), bursty=bursty)
    cut = whole.replace(
        duration_s=np.repeat(whole.duration_s / pieces, pieces),
        availability=np.repeat(whole.availability, pieces),
        arrival_bits=np.kron(whole.arrival_bits, np.eye(pieces)[0]),
    )
    assert cost_or_inf(cut) == pytest.approx(cost_or_inf(whole), rel=1e-8)


def test_long_one_shot_agrees_with_the_interior_point_method():
    rng = np.random.default_rng(4)
    arrivals = np.zeros(5000)
    arrivals[0] = 4e5
    instance = Instance(rng.exponential(2e-5, 5000), rng.random(5000), arrivals, buffer_bits=50.0)
    solution = oracle.solve(instance)
    assert reference.replayed_cost(instance, solution.offloaded_bits, solution.local_bits) == pytest.approx(
        solution.cost_j
    )
    arrivals[1] = 1e-6
    assert oracle.solve(instance.replace(arrival_bits=arrivals)).cost_j == pytest.approx(
        solution.cost_j, rel=1e-8
    )


def test_threads_and_worker_processes_change_nothing():
    batch = InstanceBatch.from_instances([Instance(**case["instance"]) for case in CASES] * 120)
    alone = oracle.solve_batch(batch, threads=1)
    assert np.array_equal(oracle.solve_batch(batch, threads=3).offloaded_bits, alone.offloaded_bits)
    for start_method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        with multiprocessing.get_context(start_method).Pool(1) as pool:
            assert np.array_equal(
                pool.apply_async(oracle.solve_batch, (batch,)).get(120).cost_j, alone.cost_j
            )
