"""The paper's designs: worked cases, an independent model of each, and the paper's claims."""

import cvxpy as cp
import instances
import numpy as np
import pytest
import reference

import oracle
from oracle import Instance, InstanceBatch

DESIGNS = oracle.METHODS[1:]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def sample(seed, count, *, bursty, **changes):
    rng = np.random.default_rng(seed)
    return [instances.ordinary(rng, bursty=bursty).replace(**changes) for _ in range(count)]


def costs(members, method):
    return oracle.solve_batch(InstanceBatch.from_instances(members), method).cost_j


def radio_j(*spans):
    return sum(seconds * 1e-4 * (2 ** (bits / seconds / 1e6) - 1) for seconds, bits in spans)


@pytest.mark.parametrize(
    ("method", "sent"),
    [
        # Each idle spell gets half of the 0.3 Mb. The busy spell between them fills the buffer.
        ("proportional", [1.5e5, 2e4, 1.3e5]),
        ("paper", [1.5e5, 2e4, 1.3e5]),
        # The last spell could do everything, so only one bufferful may go before it.
        ("lazy-first", [1.2e4, 8e3, 2.8e5]),
        ("fixed-ratio", [1.5e5, 2e4, 1.3e5]),
        ("follow", [1.5e5, 0, 1.5e5]),
        ("optimal", [1.4e5, 2e4, 1.4e5]),
    ],
)
def test_one_shot_case_worked_by_hand(method, sent):
    seconds = [0.03, 0.02, 0.03]
    solution = oracle.solve(Instance(seconds, [1, 0, 1], [3e5, 0, 0], buffer_bits=2e4, user_hz=0), method)
    assert solution.offloaded_bits == pytest.approx(sent)
    assert solution.cost_j == pytest.approx(radio_j(*zip(seconds, sent, strict=True)))


def test_one_ratio_fails_where_a_free_split_succeeds():
    # The second burst finds the helper busy for good, so θ_max = 0; the user can do 0.2 of 0.35 Mb.
    instance = Instance([0.05, 0.05], [1, 0], [2.5e5, 1e5])
    assert oracle.ratio_limits(instance) == pytest.approx((3 / 7, 0))
    assert oracle.solve(instance).unfinished_bits == 0
    # At best θ = 3/7, which loses that share of the second burst and nothing else.
    with pytest.raises(oracle.InfeasibleError, match="by method 'fixed-ratio'") as error:
        oracle.solve(instance, "fixed-ratio")
    assert error.value.finishable_bits == pytest.approx(3.5e5 - 3e5 / 7)
    priced = oracle.solve(instance.replace(unfinished_j_per_bit=5e-7), "fixed-ratio")
    assert priced.feasible
    assert priced.unfinished_bits == pytest.approx(3e5 / 7)
    assert priced.cost_j == pytest.approx(radio_j((0.05, 7.5e5 / 7)) + 2e5 * 5e-8 + 3e5 / 7 * 5e-7)


def test_follow_walks_the_floor_of_a_bursty_tunnel():
    instance = Instance([0.04, 0.02, 0.02], [1, 0, 1], [2e5, 1e5, 0], user_hz=0)
    assert oracle.solve(instance, "follow").offloaded_bits == pytest.approx([1e5, 0, 2e5])


@pytest.mark.parametrize("method", DESIGNS)
def test_schedules_are_feasible_and_never_beat_the_optimum(method):
    rng = np.random.default_rng(20)
    members = [instances.nasty(rng) for _ in range(400)]
    members += sample(21, 200, bursty=False) + sample(22, 200, bursty=True)
    batch = InstanceBatch.from_instances(members)
    best, solved = oracle.solve_batch(batch), oracle.solve_batch(batch, method)
    assert np.all(solved.cost_j >= best.cost_j * (1 - 1e-9) - 1e-11)
    assert np.array_equal(solved.feasible, best.feasible)
    assert np.isfinite(solved.cost_j[np.isfinite(batch.unfinished_j_per_bit)]).all()
    assert np.all(solved.offloaded_bits <= batch.duration_s * 1e7 * (1 + 1e-12))
    for i in np.flatnonzero(np.isfinite(solved.cost_j)):
        epochs = slice(*solved.starts[i : i + 2])
        replayed_j = reference.replayed_cost(
            members[i], solved.offloaded_bits[epochs], solved.local_bits[epochs]
        )
        assert replayed_j == pytest.approx(solved.cost_j[i], rel=1e-7)
        assert i % 20 or oracle.solve(members[i], method).cost_j == solved.cost_j[i]


def taut_rates(seconds, floor, ceiling):
    """The paper's Algorithm 1: go straight for as long as one rate fits, then turn."""
    rates, start, level = np.empty(len(seconds)), 0, 0.0
    while start < len(seconds):
        elapsed = np.cumsum(seconds[start:])
        low, high = (floor[start:] - level) / elapsed, (ceiling[start:] - level) / elapsed
        crossed = np.flatnonzero(np.maximum.accumulate(low) > np.minimum.accumulate(high))
        turn, rate = len(low) - 1, low[-1]
        if crossed.size and low[crossed[0]] > high[: crossed[0]].min():
            turn = np.argmin(high[: crossed[0]])
            rate = high[turn]
        elif crossed.size:
            turn = np.argmax(low[: crossed[0]])
            rate = low[turn]
        rates[start : start + turn + 1] = rate
        start, level = start + turn + 1, level + rate * elapsed[turn]
    return rates


def cost_at_ratio(instance, method, theta):
    """A design at one θ, from its definition, with the default CPUs and no initial buffer."""
    seconds, arrivals, price = instance.duration_s, instance.arrival_bits, instance.unfinished_j_per_bit
    free, bursty = seconds * instance.availability * 1e7, arrivals[1:].any()
    helper_late = user_late = 0.0
    for k in range(len(seconds)):
        helper_late = max(helper_late + theta * arrivals[k] - free[k], 0)
        user_late = max(user_late + (1 - theta) * arrivals[k] - 2e6 * seconds[k], 0)
    if price is None and helper_late + user_late > 1e-6:
        return np.inf
    sent = theta * arrivals.sum() - helper_late
    if method == "proportional" or (method == "follow" and not bursty):
        needs = [theta * arrivals[k:].sum() / max(free[k:].sum(), 1e-30) for k in range(len(free))]
        free = free * min(max(needs), 1)
    floor = np.maximum(np.cumsum(free) - free.sum() + sent, 0)
    height = 0 if method == "follow" else np.inf if instance.buffer_bits is None else instance.buffer_bits
    ceiling = np.clip(np.minimum(floor + height, theta * np.cumsum(arrivals)), floor, max(sent, floor[-1]))
    rates, watts = taut_rates(seconds, floor, ceiling), instance.noise_w / instance.channel_gain
    local = (1 - theta) * arrivals.sum() - user_late
    if price is None:
        return watts * seconds @ (2 ** (rates / 1e6) - 1) + 5e-8 * local
    rates = np.minimum(rates, max(1e6 * np.log2(price * 1e6 / (watts * np.log(2))), 0))
    local *= price >= 5e-8
    dropped = arrivals.sum() - local - seconds @ rates
    return watts * seconds @ (2 ** (rates / 1e6) - 1) + 5e-8 * local + price * dropped


@pytest.mark.parametrize("bursty", [False, True])
@pytest.mark.parametrize("method", ["proportional", "lazy-first", "follow"])
def test_partition_matches_a_grid_search_of_the_definition(method, bursty):
    members = sample(23, 25, bursty=bursty, initial_buffer_bits=0)
    for instance, cost_j in zip(members, costs(members, method), strict=True):
        least, most = oracle.ratio_limits(instance)
        grid = np.sort([*np.linspace(0, 1, 41), least, most])
        for _ in range(3):
            found = [cost_at_ratio(instance, method, theta) for theta in grid]
            best = int(np.argmin(found))
            near = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 20)
            grid = np.sort([*near, grid[best]])
        assert cost_j <= min(found) * (1 + 1e-9)
        assert cost_j == pytest.approx(min(found), rel=2e-3)


def test_fixed_ratio_solves_problem_p6():
    members = sample(24, 30, bursty=True, buffer_bits=None, unfinished_j_per_bit=None)
    for instance, cost_j in zip(members, costs(members, "fixed-ratio"), strict=True):
        sent, theta = cp.Variable(len(instance.duration_s), nonneg=True), cp.Variable()
        local, arrived = (
            cp.Variable(sent.size, nonneg=True),
            np.cumsum(instance.arrival_bits) / reference.BITS,
        )
        radio, held, constraints = reference.helper_side(instance, sent)
        constraints += [
            cp.cumsum(sent) <= theta * arrived,
            cp.cumsum(local) <= (1 - theta) * arrived,
            local <= instance.duration_s * 2e6 / reference.BITS,
            cp.sum(sent + local) == arrived[-1],
        ]
        expected = reference.minimise(radio + cp.sum(local), held, constraints, None)
        assert cost_j == pytest.approx(expected, rel=1e-6)


def test_lemmas_3_and_5_bound_the_ratios_that_each_cpu_can_finish():
    def finishes(instance, **changes):
        return np.isfinite(costs([instance.replace(**changes)], "optimal")[0])

    members = sample(25, 60, bursty=True, initial_buffer_bits=0, unfinished_j_per_bit=None)
    for instance, cost_j in zip(members, costs(members, "fixed-ratio"), strict=True):
        least, most = oracle.ratio_limits(instance)
        assert np.isfinite(cost_j) == (least <= most)
        for theta in np.clip([least - 1e-6, least + 1e-6, most - 1e-6, most + 1e-6], 0, 1):
            bits = instance.arrival_bits
            assert finishes(instance, arrival_bits=theta * bits, user_hz=0) == (theta <= most)
            assert finishes(instance, arrival_bits=(1 - theta) * bits, availability=0 * bits) == (
                theta >= least
            )


def test_one_shot_data_can_be_finished_exactly_if_the_helper_covers_what_the_user_cannot():
    members = sample(26, 300, bursty=False, initial_buffer_bits=0, unfinished_j_per_bit=None)
    enough = [x.arrival_bits[0] - 2e6 * x.deadline_s <= 1e7 * x.duration_s @ x.availability for x in members]
    assert 0 < sum(enough) < len(enough)
    for method in oracle.METHODS:
        assert np.isfinite(costs(members, method)).tolist() == enough


@pytest.mark.parametrize("method", ["lazy-first", "fixed-ratio", "paper"])
def test_proposition_2_lazy_first_is_optimal_with_a_large_buffer(method):
    members = sample(27, 300, bursty=False, buffer_bits=8e5)
    assert costs(members, method) == pytest.approx(costs(members, "optimal"), rel=1e-9)


def test_proposition_3_proportional_becomes_optimal_as_the_buffer_vanishes():
    members = sample(28, 200, bursty=False, initial_buffer_bits=0, unfinished_j_per_bit=5e-7)
    members = [x.replace(availability=x.availability.round()) for x in members]
    excess = []
    for buffer_bits in (1e4, 1e2, 1, 0):
        limited = [x.replace(buffer_bits=buffer_bits) for x in members]
        excess.append(np.max(costs(limited, "proportional") / costs(limited, "optimal")) - 1)
    assert excess[0] > excess[1] > excess[2] > excess[3] == pytest.approx(0, abs=1e-9)
    assert excess[2] < 1e-3 < excess[0]


def test_proposition_3_needs_a_helper_that_is_wholly_idle_or_wholly_busy():
    instance = Instance([0.05, 0.05], [1, 0.5], [3e5, 0], buffer_bits=0)
    assert oracle.solve(instance).offloaded_bits == pytest.approx([1.5e5, 1.5e5])
    assert oracle.solve(instance, "proportional").offloaded_bits == pytest.approx([2e5, 1e5])


@pytest.mark.parametrize("bursty", [False, True])
def test_lemma_2_radio_energy_is_convex_in_the_offloaded_size(bursty):
    for instance in sample(29, 20, bursty=bursty, channel_gain=1e-6, unfinished_j_per_bit=1e-5):
        sizes = np.linspace(0, 0.999 * oracle.solve(instance).offloaded_bits.sum(), 12)
        energies = np.array([oracle.least_radio_energy_j(instance, bits) for bits in sizes])
        assert np.diff(energies).min() >= 0
        assert np.diff(energies, 2).min() >= -1e-8 * energies[-1]


def test_corollary_1_needs_the_inverse_of_the_derivative():
    # As printed, its condition T f⁻¹(C P_cyc h²) ≤ ℓ_min holds here, yet everything is offloaded.
    assert 0.1 * 1e6 * np.log2(1 + 5e-8 * 1e-6 / 1e-10) <= 4e5 - 2e5
    assert oracle.solve(Instance([0.1], [1], [4e5]), "paper").offloaded_bits.sum() == pytest.approx(4e5)
    # With f′ it marks the very gain below which only ℓ_min is offloaded.
    edge = 1e-10 * np.log(2) / 1e6 * 2 ** (2e5 / 0.1 / 1e6) / 5e-8
    below, above = (
        oracle.solve(Instance([0.1], [1], [4e5], channel_gain=edge * factor), "paper").offloaded_bits.sum()
        for factor in (0.99, 1.01)
    )
    assert below == pytest.approx(2e5)
    assert above > 2.01e5


def test_long_instances_stay_near_the_optimum():
    rng = np.random.default_rng(30)
    instance = Instance(rng.exponential(5e-5, 2000), np.arange(2000) % 2, np.eye(2000)[0] * 4e5)
    instance = instance.replace(channel_gain=1e-8)
    assert oracle.solve(instance, "paper").cost_j == pytest.approx(oracle.solve(instance).cost_j, rel=1e-9)


def test_bad_requests_are_explained():
    with pytest.raises(ValueError, match="did you mean 'lazy-first'"):
        oracle.solve(Instance([1], [1], [1]), "lazy_first")
    with pytest.raises(oracle.SolverError, match="bandwidth_hz"):
        oracle.solve(Instance([0.1], [1], [5e5], bandwidth_hz=10.0), "follow")
