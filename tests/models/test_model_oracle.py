"""The oracle of a user's model against closed forms, brute force and the network's own oracle."""

import itertools

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from own_models import Upload, example, least_upload_cost, make, play, variant

import cocomp
from cocomp_env._convex import program

SMALL = {
    "battery": {"slots": 4},
    "deadlines": {"slots": 4, "longest": 3},
    "binary": {"slots": 3, "users": 2},
    "network": {"slots": 4, "cycles_per_bit": [300, 500, 700, 900], "link_power_w": [0.2, 0.01, 0.1, 0.2]}
    | {"delay_price": [0.001, 0.002, 0.01, 0], "user_power_w": 0.01, "buffer": 5.0}
    | {"helper_energy": 0.01, "offload_price": 0.005},
}


def test_the_optimum_has_its_closed_form():
    model = Upload()
    for instance in model.instances(3):
        schedule, weights = model.solve(instance), 1 / instance["price"]
        assert schedule.is_exact
        assert schedule.cost == pytest.approx(least_upload_cost(instance), rel=1e-7)
        assert schedule.decision["sent"] == pytest.approx(3 * weights / weights.sum(axis=0), abs=1e-4)


def test_the_network_example_matches_the_fast_oracle():
    networks = cocomp.Scenario.named("Network-v0", slots=5, buffer_bits=2e4).sample(100, seed=0)
    instances = [
        {
            "arrived": each.arrival_bits / 1e3,
            "free": 20 * each.availability,
            "noise": 2e-10 / each.channel_gain.reshape(5, -1),
        }
        for each in networks
    ]
    score = cocomp.evaluate("random", example("network", slots=5, buffer=20.0), instances=instances)
    assert score.oracle_cost_j == pytest.approx(cocomp.solve_batch(networks).cost_j, rel=1e-6)
    assert np.all(score.oracle_is_exact)


@pytest.mark.parametrize(
    ("name", "fields", "inputs"),
    [
        ("battery", {"capacity": 0.1}, {"arrived": [25, 5], "noise": [4e-3, 1e-3], "harvest": [0.01, 0]}),
        ("deadlines", {"longest": 2}, {"arrived": [[12, 20], [6, 0]], "noise": [4e-3, 1e-2]}),
        ("binary", {}, {"arrived": [7, 6], "snr": [20, 200]}),
    ],
)
def test_brute_force_comes_close_to_the_oracle_and_never_below(name, fields, inputs):
    model = example(name, users=1, slots=2, **fields)
    # The binary model's user has the band to itself.
    plans = np.tile([0.0, 1.0, 0.0, 0.0] if name == "binary" else [0.0, 0.0], (2, 1))
    free = [0, 2, 3] if name == "binary" else [0, 1]
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=2 * len(free)))).reshape(-1, 2, len(free))
    envs = gym.make_vec("CoComp/Model-v0", len(steps), model=model, oracle=False)
    for width in 0.8 ** np.arange(40):  # a grid that shrinks around its best point
        tried = np.tile(plans, (len(steps), 1, 1))
        tried[..., free] = (tried[..., free] + width * steps).clip(-1, 1)
        envs.reset(options={"instance": inputs})
        costs = -envs.step(tried[:, 0])[1] - envs.step(tried[:, 1])[1]
        plans = tried[costs.argmin()]
    schedule = model.solve(inputs)
    assert schedule.is_exact == (name != "binary")
    assert schedule.cost * (1 - 1e-6) <= costs.min() <= schedule.cost * (1.01 if schedule.is_exact else 2)


@pytest.mark.parametrize("name", SMALL)
def test_an_example_runs_and_its_regret_reward_is_never_positive(name):
    model = example(name, **SMALL[name])
    random, greedy, mpc = cocomp.compare(["random", "greedy", "mpc"], model, episodes=2)
    assert max(greedy.cost.mean(), mpc.cost.mean()) < random.cost.mean()
    assert np.all(mpc.oracle_is_exact) == (name != "binary")
    env, rng = make(model, reward="regret"), np.random.default_rng(0)
    best = model.solve(instance := model.instances(1)[0]).actions
    for noise in (0.0, 0.02, 1.0):
        _, rewards, infos = play(
            env, best + noise * rng.normal(size=best.shape), options={"instance": instance}
        )
        assert max(rewards) < 1e-6 * infos[-1]["cost"]
        assert -sum(rewards) == pytest.approx(infos[-1]["regret"], abs=1e-12)


def test_a_relaxation_that_is_not_tight_is_called_a_lower_bound():
    def step(self, state, decision, inputs):  # the relaxation may lose data, which the environment cannot
        queue = cp.minimum(state["queue"] - decision["sent"], 10)
        return self.cost(state, decision, inputs), {"queue": queue}, [queue >= 0]

    model = variant(step=step, terminal_cost=lambda self, state: 100 * cp.sum(cp.pos(state["queue"]), axis=1))
    scores = cocomp.compare(["random"], model, episodes=2)
    assert not np.any(scores[0].oracle_is_exact)
    assert "lower bound" in " ".join(str(scores).split())


def test_a_sign_that_training_never_showed_is_not_assumed():
    linear = variant(
        cost=lambda self, _, decision, inputs: cp.sum(cp.multiply(inputs["price"], decision["sent"]), axis=1)
    )
    assert linear.solve({"price": [[1, 2], [-1, 1], [3, 3]]}).cost == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match=r"Upload.step .* not convex"):
        Upload().solve({"price": [[1, 2], [-1, 1], [3, 3]]})


@pytest.mark.parametrize(("bits", "joules"), [(1e3, 1e-3), (1e6, 1e-9), (1e-3, 1e6)])
def test_the_optimum_is_right_in_any_units_or_refused(bits, joules):
    def cost(self, state, decision, inputs):
        return joules / bits**2 * Upload.cost(self, state, decision, inputs)

    model = variant(
        initial_state=lambda self: {"queue": np.full(2, 3 * bits)},
        decision_limits=lambda self: {"sent": np.full(2, 4 * bits)},
        terminal_cost=lambda self, state: 100 * joules / bits * cp.sum(state["queue"], axis=1),
        cost=cost,
    )
    instance = {"price": [[1, 2], [2, 1], [3, 3]]}
    try:
        found = model.solve(instance).cost
    except cocomp.SolverError as error:
        assert bits == 1e6 and "Choose units" in str(error)  # noqa: PT017, PT018
    else:
        assert found == pytest.approx(joules * least_upload_cost(instance), rel=1e-6)


def test_a_solver_failure_is_retried_and_never_becomes_a_number(monkeypatch):
    model, stalls = Upload(), (1.0, {"max_iter": 2})
    first, second = model.instances(2)
    monkeypatch.setattr(program, "_ATTEMPTS", (stalls, *program._ATTEMPTS))
    assert model.solve(first).cost == pytest.approx(least_upload_cost(first), rel=1e-7)
    careless = (1.0, {"tol_feas": 0.01, "tol_gap_abs": 0.1, "tol_gap_rel": 0.1})
    monkeypatch.setattr(program, "_ATTEMPTS", (stalls, careless))
    with pytest.raises(cocomp.SolverError, match="MaxIterations, Inaccurate"):
        model.solve(second)


def test_mpc_is_optimal_if_nothing_is_random_and_greedy_is_not():
    model = variant(sample=lambda self, rng: {"price": [[1, 2], [2, 1], [4, 4]]})
    greedy, mpc = cocomp.compare(["greedy", "mpc"], model, episodes=2)
    assert greedy.cost == pytest.approx(27, rel=1e-4)  # it sends all at once
    assert mpc.cost == pytest.approx(mpc.oracle_cost, rel=1e-4)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("cocomp_env._convex.adapter._WORK_PER_NUMBER", 5e4)  # two episodes to a chunk
    one, many = (cocomp.evaluate("mpc", Upload(), episodes=8, threads=threads) for threads in (1, 4))
    assert (one.cost == many.cost).all()
    assert (one.oracle_cost == many.oracle_cost).all()
