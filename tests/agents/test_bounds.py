"""The bound is valid however badly its penalty was learned, and tight when it was learned well."""

import itertools
import json
import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy

import agents
import cocomp_bench
import oracle
from agents._bounds import bound, fitting, store
from agents._bounds.penalty import Penalty, reference_model
from agents._bounds.value_networks import initial_network
from agents._nn.mlp import MLP
from agents._rollout import Sample
from cocomp_env import NetworkScenario, Scenario
from cocomp_env._internal import SystemModel

# Every distribution is asymmetric, so that a swapped or missing term shows.
NETWORK = NetworkScenario(
    users=2,
    helpers=2,
    slots=6,
    mean_gap_s=0.005,
    min_arrival_bits=1e4,
    max_arrival_bits=4e4,
    mean_idle_s=(0.004, 0.02),
    mean_busy_s=(0.012, 0.005),
    channel_gain=((1e-7, 1e-8), (3e-8, 1e-6)),
    doppler_hz=70,
    buffer_bits=3e4,
    delay_j_per_bit_s=1e-5,
)
SHARED_BAND = NETWORK.replace(shared_band=True, distance_m=(10, 30), channel_gain=1e-6)
LINK = Scenario(
    mean_gap_s=0.03,
    min_arrival_bits=3e4,
    mean_idle_s=0.015,
    mean_busy_s=0.04,
    buffer_bits=6e4,
    initial_buffer_bits=2e4,
)
SMALL = NetworkScenario(slots=6, load_bits=4e4, fading="none", mean_idle_s=0.004, mean_busy_s=0.006)
FIELDS = {"availability": "availability", "arrivals": "arrival_bits", "channel": "channel_gain"}


def random_penalty(scenario, size=30.0):
    model, rng = reference_model(scenario), np.random.default_rng(0)
    simulator = model.make_simulator(50, "train", None)
    simulator.begin_series(0, 0)
    reference, network = (
        MLP.initialise(simulator.observe(simulator.all_indices)[:, : model.feature_count], [8, outputs], rng)
        for outputs in (model.action_size, model.queues)
    )
    network.weights[-1] *= size
    return Penalty(model, reference.tensors(), network)


def z_score(values):
    return values.mean() / values.std() * math.sqrt(len(values))


def queue_prices(penalty, batch):
    terms = penalty.penalty_terms(
        Sample(penalty.model, "test", 0, len(batch), batch=batch), 1, np.random.default_rng(1)
    )
    return terms, penalty.prices(terms).j_per_bit


def jumpy(model):
    """A policy that reacts sharply to all that it sees."""
    weights = np.random.default_rng(2).normal(size=(len(model.observation_names), model.action_size))
    return lambda seen: np.sin(20 * seen @ weights)


@pytest.mark.parametrize("scenario", [NETWORK, SHARED_BAND, LINK], ids=["network", "shared band", "link"])
def test_a_causal_policy_pays_nothing_on_average_and_foresight_gains(scenario):
    penalty, batch = random_penalty(scenario), scenario.sample(2000, 0)
    terms, j_per_bit = queue_prices(penalty, batch)
    relaxed = terms.networks.solve(charge_j_per_bit=j_per_bit, gap=1e-4)
    assert z_score((j_per_bit * relaxed.queue_bits[:, 1:]).sum((1, 2))) < -6
    least_j = relaxed.outcomes["cost_j"] - relaxed.outcomes["gap_j"]

    clocks = [{}] if scenario is not LINK else [{}, {"decision_interval_s": 7e-4}]
    runs = [terms]
    for model in (SystemModel.of(scenario.replace(**clock)) for clock in clocks):
        rules = [agents.load(name, model.scenario) for name in ("all-local", "all-offload", "random")]
        for policy in (jumpy(model), *(lambda seen, rule=rule: rule.predict(seen)[0] for rule in rules)):
            runs.append(model.penalty_terms(batch, policy, 1, np.random.default_rng(1), (0, "test", 0)))
    for run in runs:
        paid_j = (j_per_bit * run.queue_bits).sum((1, 2))
        assert abs(z_score(paid_j)) < 3.3
        assert (run.cost_j + paid_j >= least_j - 1e-12).all()


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        (NETWORK, {"doppler_hz": 40}),
        (NETWORK, {"mean_gap_s": 0.006}),
        (NETWORK, {"mean_idle_s": (0.006, 0.03)}),
        (LINK, {"mean_busy_s": 0.03}),
        (LINK, {"max_arrival_bits": 1.3e5}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_penalty_terms_have_mean_zero_only_under_the_scenarios_distribution(scenario, changes):
    def largest_z(source):
        terms = random_penalty(scenario).penalty_terms(
            Sample.of(SystemModel.of(source), "test", 3, 2000), 1, np.random.default_rng(4)
        )
        episodes = terms.places // terms.queue_bits.shape[1]
        # Nor may what was known before tell anything about it.
        gain = terms.networks.channel_gain[..., 0, 0].ravel()[terms.places, None]
        faded = np.sign(gain - np.median(gain))
        entries = np.hstack([terms.states, terms.states**2, terms.states * faded]).T
        sums = [np.bincount(episodes, terms.weights * entry) for entry in entries]
        return max(abs(z_score(values)) for values in sums if values.std() > 1e-6)

    assert largest_z(scenario) < 3.8 < 5 < largest_z(scenario.replace(**changes))


@pytest.mark.parametrize("scenario", [NETWORK, LINK], ids=["network", "link"])
def test_no_penalty_gives_the_oracle(scenario):
    relaxed_j, reference_j, oracle_j = bound.measure(random_penalty(scenario, 0.0), 100, 0, "test", 1)
    np.testing.assert_allclose(relaxed_j, oracle_j, rtol=2e-6)
    assert (reference_j > oracle_j).all()


@pytest.mark.parametrize(
    "scenario",
    [
        NetworkScenario(slots=8, load_bits=1e5, doppler_hz=0, mean_idle_s=1e20, mean_busy_s=1e20),
        NetworkScenario(slots=1, load_bits=1e4),
        Scenario(fading="none", mean_idle_s=1e20, mean_busy_s=1e20),
    ],
    ids=["network", "one slot", "link"],
)
def test_the_bound_is_zero_where_nothing_is_random(scenario):
    relaxed_j, _, oracle_j = bound.measure(random_penalty(scenario), 20, 0, "test", 1)
    np.testing.assert_allclose(relaxed_j, oracle_j, rtol=2e-6)


def probability_of(history):
    idle_share, kept = 0.4, math.exp(-SMALL.slot_s * (1 / 0.004 + 1 / 0.006))
    frees = [idle_share, *(idle_share + kept * (free - idle_share) for free in history[:-1])]
    return math.prod(
        probability if free else 1 - probability for probability, free in zip(frees, history, strict=True)
    )


def best_causal_cost_j(arrival_kb=(40, 0, 0, 0, 0, 0)):
    """One convex program over the tree of the helper's histories, in kb and mJ."""
    nodes = [
        history
        for depth in range(1, len(arrival_kb) + 1)
        for history in itertools.product((0, 1), repeat=depth)
    ]
    parent = np.array([[other == node[:-1] for other in nodes] for node in nodes], float)
    probability, depth, free = np.array([(probability_of(node), len(node), node[-1]) for node in nodes]).T
    sent, local, computed, waiting, held = (cp.Variable(len(nodes), nonneg=True) for _ in range(5))
    limits = [
        waiting == parent @ waiting + np.take(arrival_kb, depth.astype(int) - 1) - sent - local,
        held == parent @ held + sent - computed,
        sent <= 2 * math.log2(2001),
        local <= 4,
        computed <= 20 * free,
    ]
    energy = 2e-4 * (cp.exp(math.log(2) / 2 * sent) - 1) + 0.2 * cp.power(local / 4, 3)
    cost = probability @ energy + 0.5 * (probability * (depth == len(arrival_kb))) @ (waiting + held)
    return 1e-3 * cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)


def test_a_small_case_solved_by_enumeration():
    model, histories = SystemModel.of(SMALL), list(itertools.product((0, 1), repeat=6))
    batch = model.as_batch(model.mean.replace(availability=np.c_[list(history)]) for history in histories)
    probabilities = np.array(list(map(probability_of, histories)))
    oracle_j = probabilities @ oracle.solve_batch(batch).cost_j
    exact_j = best_causal_cost_j() - oracle_j
    assert exact_j > 0.1 * oracle_j

    def exact_bound_j(penalty):
        terms, j_per_bit = queue_prices(penalty, batch)
        assert abs(probabilities @ (j_per_bit * terms.queue_bits).sum((1, 2))) < 1e-5 * exact_j
        return probabilities @ terms.networks.solve(charge_j_per_bit=j_per_bit).outcomes["cost_j"] - oracle_j

    assert all(exact_bound_j(random_penalty(SMALL, size)) < exact_j for size in (3.0, 300.0))
    assert 0.97 * exact_j < exact_bound_j(store.fitted_penalty(model, 0.05)) <= exact_j * (1 + 1e-5)
    found = agents.regret_bound(SMALL, episodes=4000, effort=0.05)
    assert abs(found.regret_bound_j - exact_j) < np.ptp(found.regret_bound_ci_j) < 0.2 * exact_j


def test_with_known_arrivals_a_tree_for_each_of_their_patterns_is_the_limit():
    sizes = {"load_bits": None, "min_arrival_bits": 1.5e4, "max_arrival_bits": 1.5e4}
    model = SystemModel.of(SMALL.replace(slots=4, mean_gap_s=0.004, **sizes, **knowing("arrivals")))
    patterns = [(15, *later) for later in itertools.product((0, 15), repeat=3)]  # all are equally likely
    cases = list(itertools.product(patterns, itertools.product((0, 1), repeat=4)))
    batch = model.as_batch(
        model.mean.replace(arrival_bits=1e3 * np.c_[list(kb)], availability=np.c_[list(free)])
        for kb, free in cases
    )
    probabilities = np.array([probability_of(free) for _, free in cases]) / len(patterns)
    oracle_j = probabilities @ oracle.solve_batch(batch).cost_j
    exact_j = np.mean([best_causal_cost_j(kb) for kb in patterns]) - oracle_j
    assert exact_j > 0.01 * oracle_j

    def exact_bound_j(penalty):
        terms, j_per_bit = queue_prices(penalty, batch)
        return probabilities @ terms.networks.solve(charge_j_per_bit=j_per_bit).outcomes["cost_j"] - oracle_j

    assert all(exact_bound_j(random_penalty(model.scenario, size)) < exact_j for size in (3.0, 300.0))
    assert 0.8 * exact_j < exact_bound_j(store.fitted_penalty(model, 0.03)) <= exact_j * (1 + 1e-5)


def knowing(part):
    return {"lookahead_s": 1, "lookahead_of": part}


@pytest.mark.parametrize(
    ("scenario", "part"),
    [(NETWORK, "availability"), (NETWORK, "channel"), (LINK, "availability"), (LINK, "arrivals")],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_policy_that_uses_a_known_part_pays_nothing_on_average(scenario, part):
    def largest_z(penalised):
        sample = Sample.of(reference_model(scenario), "test", 3, 400)
        terms = random_penalty(penalised).penalty_terms(sample, 1, np.random.default_rng(4))
        count, slots, _ = terms.queue_bits.shape
        # A policy that knows the part may hold a queue that depends on how the part is about to change.
        series = getattr(terms.networks, FIELDS[part]).reshape(count, slots, -1)[..., 0]
        level, ends_s = (
            series.cumsum(1) if part == "arrivals" else series,
            terms.networks.duration_s.cumsum(1),
        )
        soon = np.minimum([row.searchsorted(row + 0.003) for row in ends_s], slots - 1)
        queue = np.sign(np.take_along_axis(level, soon, 1) - level).ravel()[terms.places]
        sums = [np.bincount(terms.places // slots, terms.weights * entry * queue) for entry in terms.states.T]
        return max(abs(z_score(values)) for values in sums if values.std() > 1e-6)

    assert largest_z(scenario.replace(**knowing(part))) < 3.8 < 5 < largest_z(scenario)


def test_shared_weights_give_each_queue_a_value_with_the_right_gradient():
    model, rng = reference_model(SHARED_BAND.replace(users=5)), np.random.default_rng(0)
    network = initial_network(model, fitting.train_reference(model, 100), rng)
    network.weights[-1][:] = rng.normal(size=network.weights[-1].shape)
    observations = rng.random((3, len(model.observation_names)), np.float32)
    network.backward(network.forward(observations)[1], direction := rng.normal(size=(3, 7)))
    network.weights[0] += (change := 1e-3 * rng.normal(size=network.weights[0].shape))
    above = network.forward(observations)[0]
    network.weights[0] -= 2 * change
    moved = (above - network.forward(observations)[0]) / 2
    assert (moved * direction).sum() == pytest.approx((network.gradients[0] * change).sum(), rel=0.01)


@pytest.mark.parametrize("name", store.NAMES)
def test_shipped_penalties_are_tight(name):
    found = agents.regret_bound(f"CoComp/{name}-v0", episodes=15 if name == "SharedBand" else 60)
    width_j = found.guide_cost_j - found.cost_j
    assert found.effort is None
    assert width_j.min() >= 0
    assert width_j.mean() < {"Helpers": 4e-4, "Network": 9e-4, "SharedBand": 3e-3}.get(name, 1.5e-4)


def test_a_bound_pairs_with_a_score_and_serves_any_clock():
    scenario = Scenario(decision_interval_s=0.01)
    found, score = (
        agents.regret_bound(scenario, episodes=300, seed=5),
        cocomp_bench.evaluate("constant-rate", scenario, episodes=300, seed=5),
    )
    np.testing.assert_array_equal(found.oracle_cost_j, score.oracle_cost_j)
    assert score.minus(found).mean_j == pytest.approx(score.mean_regret_j - found.regret_bound_j)
    assert found.regret_bound_j == agents.regret_bound(episodes=300, seed=5).regret_bound_j
    env = gym.make("CoComp/OneShot-v0", split="validation")
    assert agents.regret_bound(env, episodes=2).split == "validation"


def test_the_command_fits_once_and_agrees_with_python_on_any_threads(cocomp, monkeypatch, tmp_path):
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path / "cache"))
    keys = "--set", "slots=5", "--set", "load_bits=5e4"
    arguments = "bound", "--env", "Fading-v0", *keys, "--episodes", 600, "--effort", 0.005
    first = cocomp(*arguments, "--json", "--threads", 1)
    assert "Fitting" in first.err
    answer = json.loads(first.out)
    assert (answer["scenario"]["slots"], answer["effort"], answer["format_version"]) == (5, 0.005, 1)

    monkeypatch.setattr(fitting, "train_reference", None)
    assert "every causal one, at least" in cocomp(*arguments).out
    for path in (tmp_path / "cache" / "bounds").iterdir():
        path.unlink()
    found = agents.regret_bound(
        NetworkScenario(slots=5, load_bits=5e4), episodes=600, effort=0.005, threads=2
    )
    assert [answer["regret_bound_j"], *answer["regret_bound_ci_j"]] == [
        found.regret_bound_j,
        *found.regret_bound_ci_j,
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--env CoComp/Trace-v0", "a trace has none"),
        ("--set lookahead_s=0.01", "lookahead_s shows some"),
        ("--env CoComp/Network-v0 --set lookahead_s=1 --set forecast_r2=0.9", "known exactly"),
        ("--set unfinished_j_per_bit=None", "must be a number here"),
        ("--split train", "fitted on the train split"),
        ("--episodes 1", "episodes"),
        ("--effort 0", "effort"),
        ("--effort 1e9", "effort may be at most"),
    ],
)
def test_what_cannot_be_bounded_is_refused(cocomp, arguments, words):
    ran = cocomp("bound", *arguments.split())
    assert (ran.code, words in ran.err) == (1, True), ran.err


def test_a_damaged_or_newer_penalty_is_refused(tmp_path):
    penalty, path = random_penalty(SMALL), tmp_path / "penalty.safetensors"
    store.write_penalty(path, penalty, {})
    content = path.read_bytes()
    assert safetensors.numpy.save(
        store.read_penalty(path, penalty.model).tensors()
    ) == safetensors.numpy.save(penalty.tensors())
    for damaged in (content[:50], content[:-1] + bytes([content[-1] ^ 1])):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            store.read_penalty(path, penalty.model)
    store.write_penalty(path, penalty, {"format_version": 2})
    with pytest.raises(ValueError, match="upgrade"):
        store.read_penalty(path, penalty.model)


def test_the_links_bound_pairs_with_a_policy_on_any_clock():
    bound = agents.regret_bound(episodes=50)
    score = cocomp_bench.evaluate("all-out", Scenario(decision_interval_s=0.005), episodes=50)
    assert score.minus(bound).mean_j == pytest.approx(score.mean_regret_j - bound.regret_bound_j)


def test_a_bound_whose_interval_reaches_zero_claims_nothing(cocomp):
    assert "says nothing" in cocomp("bound", "--env", "CoComp/Fading-v0", "--episodes", 2).out
