"""Several helpers, and several users."""

import cvxpy as cp
import instances
import numpy as np
import pytest
import reference

import oracle
from oracle import Instance

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def cost_or_inf(function, problem):
    try:
        return function(problem).cost_j
    except oracle.InfeasibleError:
        return np.inf


def random_helpers(rng):
    drawn = [instances.ordinary(rng, bursty=False) for _ in range(rng.integers(2, 5))]
    load_bits = rng.uniform(0, 6e5 * len(drawn))
    return [
        x.replace(
            duration_s=x.duration_s * 0.1 / x.deadline_s,
            arrival_bits=load_bits * np.eye(len(x.duration_s))[0],
            bandwidth_hz=rng.uniform(1e6, 3e6),
            unfinished_j_per_bit=drawn[0].unfinished_j_per_bit,
        )
        for x in drawn
    ]


def random_users(rng):
    drawn = [instances.ordinary(rng, bursty=False) for _ in range(rng.integers(2, 5))]
    return [
        x.replace(
            duration_s=drawn[0].duration_s,
            availability=drawn[0].availability,
            arrival_bits=0.7 * x.arrival_bits[0] * np.eye(len(drawn[0].duration_s))[0],
            cycles_per_bit=rng.uniform(400, 600),
        )
        for x in drawn
    ]


def test_split_worked_by_hand():
    # Four times the gain is worth 2 Mb/s more at one marginal price: 0.6 Mb go as 4 and 2 Mb/s.
    strong = Instance([0.1], [1], [6e5])
    split = oracle.split_over_helpers([strong, strong.replace(channel_gain=2.5e-7)])
    assert np.concatenate(split.offloaded_bits) == pytest.approx([4e5, 2e5])
    assert split.cost_j == pytest.approx(0.1 * (1e-4 * 15 + 4e-4 * 3))
    assert split.marginal_j_per_bit == pytest.approx(1e-4 * np.log(2) / 1e6 * 16, rel=1e-9, abs=0)


def test_split_agrees_with_cvxpy_and_is_feasible():
    rng, infeasible = np.random.default_rng(40), 0
    for _ in range(40):
        helpers = random_helpers(rng)
        local = cp.Variable(nonneg=True)
        energy, waiting, held, constraints = local, helpers[0].arrival_bits[0] / reference.BITS - local, 0, []
        for helper in helpers:
            sent = cp.Variable(len(helper.duration_s), nonneg=True)
            radio, left, limits = reference.helper_side(helper, sent)
            energy, waiting, held = energy + radio, waiting - cp.sum(sent), held + left
            constraints += limits
        constraints += [waiting >= 0, local <= 2e5 / reference.BITS]
        expected = reference.minimise(energy, waiting + held, constraints, helpers[0].unfinished_j_per_bit)
        # Below a few microjoules it is CVXPY that runs out of digits.
        assert cost_or_inf(oracle.split_over_helpers, helpers) == pytest.approx(expected, rel=1e-6, abs=5e-11)
        infeasible += expected == np.inf
        if expected < np.inf:
            split = oracle.split_over_helpers(helpers)
            radio_j = sum(
                reference.replayed_cost(helper.replace(unfinished_j_per_bit=0), sent, 0 * sent)
                for helper, sent in zip(helpers, split.offloaded_bits, strict=True)
            )
            assert radio_j + 5e-8 * split.local_bits == pytest.approx(split.energy_j)
    assert 0 < infeasible < 20


@pytest.mark.parametrize("function", [oracle.split_over_helpers, oracle.share_helper])
def test_a_network_of_one_is_the_plain_optimum(function):
    rng = np.random.default_rng(41)
    for _ in range(300):
        instance = instances.nasty(rng)
        load_bits = rng.choice([0, 1], p=[0.05, 0.95]) * instance.arrival_bits.sum()
        instance = instance.replace(arrival_bits=load_bits * np.eye(len(instance.duration_s))[0])
        assert cost_or_inf(function, [instance]) == pytest.approx(
            cost_or_inf(oracle.solve, instance), rel=1e-7, abs=1e-10
        )


def test_the_most_idle_helper_need_not_be_the_cheapest():
    far = Instance([0.1], [1], [4e5], channel_gain=1e-8)
    helpers = [far.replace(availability=[0.1]), far, far.replace(availability=[0.5], channel_gain=1e-6)]
    choice = oracle.choose_helper(helpers)
    assert (choice.most_idle, choice.cheapest) == (1, 2)
    assert choice.idle_bits == pytest.approx([1e5, 1e6, 5e5])
    assert choice.cost_j == pytest.approx([reference.optimal_cost(helper) for helper in helpers], rel=1e-6)


def test_shares_worked_by_hand():
    # Neither user has a CPU, and the helper has just enough for both.
    users = [Instance([0.1], [0.5], [bits], user_hz=0) for bits in (1e5, 4e5)]
    assert oracle.share_helper(users).shares == pytest.approx([0.2, 0.8])
    with pytest.raises(oracle.InfeasibleError, match="500000 of 600000 bits"):
        oracle.share_helper([*users, users[0]])


def test_shares_agree_with_cvxpy():
    rng, infeasible = np.random.default_rng(42), 0
    for _ in range(25):
        users = random_users(rng)
        shares = cp.Variable(len(users), nonneg=True)
        cost, hard_left, constraints = 0, cp.Constant(0), [cp.sum(shares) <= 1]
        for user, share in zip(users, shares, strict=True):
            sent = cp.Variable(len(user.duration_s), nonneg=True)
            radio, held, at_helper = reference.helper_side(user, sent, share)
            local, waiting, at_user = reference.user_side(user, sent)
            cost, constraints = cost + radio + local, constraints + at_helper + at_user
            if user.unfinished_j_per_bit is None:
                hard_left += held + waiting
            else:
                cost += user.unfinished_j_per_bit * reference.BITS / reference.JOULES * (held + waiting)
        expected = reference.minimise(cost, hard_left, constraints, None)
        infeasible += expected == np.inf
        if expected == np.inf:
            assert cost_or_inf(oracle.share_helper, users) == np.inf
            continue
        shared = oracle.share_helper(users)
        assert shared.cost_j == pytest.approx(expected, rel=1e-6)
        assert shared.shares.sum() == pytest.approx(1)
    assert 0 < infeasible < 12


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (oracle.split_over_helpers, {"user_hz": 1}, r"helpers\[1\].*differ in user_hz"),
        (oracle.split_over_helpers, {"arrival_bits": [1, 0]}, "whole load"),
        (oracle.choose_helper, {"duration_s": [1, 1]}, "same deadline"),
        (oracle.share_helper, {"availability": [0, 0]}, r"users\[1\].*differ in availability"),
        (oracle.share_helper, {"arrival_bits": [1, 1]}, "later arrivals"),
    ],
)
def test_members_that_do_not_fit_together_are_refused(function, change, message):
    first = Instance([0.05, 0.05], [0, 1], [3e5, 0])
    with pytest.raises(ValueError, match=message):
        function([first, first.replace(**change)])
    with pytest.raises(ValueError, match="at least one"):
        function([])
