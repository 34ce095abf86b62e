import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import every_variant, make, make_vec, scenario
from scipy import stats

import agents
import oracle
from cocomp_bench import compare, evaluate
from cocomp_env import NetworkScenario, Scenario


def rule(observation):
    """Depends on the last entry that any forecast fills, and works on one observation or many."""
    return np.stack([observation[..., 3] - 0.8, observation[..., :14][..., -1] - 0.5], axis=-1)


class Batched:
    def predict(self, observation, deterministic):
        return rule(observation), None


def costs_j(policy, env, episodes):
    """What a user's own loop over the test series of seed 4 finds."""
    found = []
    for episode in range(episodes):
        observation, info = env.reset(seed=None if episode else 4)
        while not info:
            observation, _, _, _, info = env.step(policy(observation))
        found.append((info["cost_j"], info["oracle_cost_j"]))
    return np.transpose(found)


@every_variant
@pytest.mark.parametrize("policy", [rule, Batched()], ids=["function", "batched"])
def test_a_score_is_what_the_environment_gives(variant, policy, monkeypatch):
    monkeypatch.setattr("cocomp_bench._running._CHUNK_EPISODES", 7)
    env = make(variant, split="test", lookahead_s=0.03, forecast_error=0.4, decision_interval_s=0.04)
    score = evaluate(policy, env, episodes=15, seed=4)
    assert np.array([score.cost_j, score.oracle_cost_j]) == pytest.approx(costs_j(rule, env, 15), rel=1e-12)


def test_a_stable_baselines_model_is_scored_and_its_shape_checked():
    from stable_baselines3 import SAC

    env = agents.make_vec_env("Bursty-v0", 4, reward="regret")
    model = SAC("MlpPolicy", env, buffer_size=200, batch_size=8, policy_kwargs={"net_arch": [8]}, seed=0)
    score = evaluate(model.learn(120), env, episodes=10, seed=4)
    looped = costs_j(
        lambda seen: model.predict(seen, deterministic=True)[0], make("bursty", split="test"), 10
    )
    assert (score.policy, score.causal) == ("SAC", True)
    assert score.cost_j == pytest.approx(looped[0], rel=1e-4)
    with pytest.raises(ValueError, match=r"observes shape \(11,\)"):
        evaluate(model, Scenario(lookahead_s=0.01))


def test_policies_with_a_memory_or_without_batches_run_properly():
    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            steps = np.zeros(len(observation)) if state is None else state + 1
            return np.column_stack([0.2 * steps - 1, 0 * steps]), steps

    class Single:
        def predict(self, observation, deterministic):
            return np.zeros(2), None

    steps = 0

    def counting(observation):
        nonlocal steps
        steps = 0 if observation[0] == 1 else steps + 1
        return 0.2 * steps - 1, 0

    scores = compare([Recurrent(), counting, Single(), lambda _: (0, 0)], episodes=30)
    assert np.array_equal(scores[0].cost_j, scores[1].cost_j)
    assert np.array_equal(scores[2].cost_j, scores[3].cost_j)


def test_designs_are_scored_on_the_same_instances_and_marked_non_causal():
    small = scenario("small-buffer")
    scores = compare(
        {"mine": "all-out"} | {name: name for name in oracle.METHODS}, small, episodes=50, seed=2
    )
    assert [(score.policy, score.causal) for score in scores[:2]] == [("mine", True), ("optimal", False)]
    for score in scores[1:]:
        assert score.cost_j == pytest.approx(
            [oracle.solve(i, score.policy).cost_j for i in small.sample(50, 2)]
        )
        assert np.array_equal(score.oracle_cost_j, scores[1].cost_j)


def test_the_summary_of_a_policy_that_does_nothing():
    score = evaluate(lambda _: (-1, -1), episodes=200, seed=1)
    best = oracle.solve_batch(Scenario().sample(200, 1))
    regret_j, summary = 4e5 * 5e-7 - best.cost_j, score.summary()
    assert summary.pop("regret_ci_j") == pytest.approx(
        list(stats.ttest_1samp(regret_j, 0).confidence_interval()), rel=0.01
    )
    expected = {
        "episodes": 200,
        "mean_cost_j": 0.2,
        "oracle_cost_j": best.cost_j.mean(),
        "mean_regret_j": regret_j.mean(),
        "min_regret_j": regret_j.min(),
        "median_regret_j": np.median(regret_j),
        "p99_regret_j": np.percentile(regret_j, 99),
        "mean_energy_j": 0,
        "mean_unfinished_bits": 4e5,
        "miss_rate": 1,
        "unavoidable_miss_rate": 1 - best.feasible.mean(),
        "fade_dominated": False,
    }
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


def test_a_mean_that_a_few_deep_fades_dominate_is_flagged():
    def flagged(fading):
        return evaluate("all-out", Scenario(fading=fading), episodes=5000).summary()["fade_dominated"]

    assert flagged("rayleigh")
    assert not flagged("none")


def test_results_do_not_depend_on_threads(tiny_run):
    policies = ["random", "mpc", tiny_run, "paper"]
    one, three = (compare(policies, episodes=10_100, threads=threads) for threads in (1, 3))
    for first, second in zip(one, three, strict=True):
        assert np.array_equal(first.cost_j, second.cost_j)
    assert len(np.unique(one[0].channel_gain)) == 10_100


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]
)
def test_a_worker_process_finds_what_its_parent_found(method):
    options = {"env": scenario("trace"), "episodes": 5100, "threads": 2}
    here = evaluate("all-out", **options)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        there = pool.submit(evaluate, "all-out", **options).result(timeout=600)
    assert there.summary() == here.summary()


def test_any_form_of_an_environment_names_its_scenario():
    forms = [
        "cocomp_env:CoComp/Bursty-v0",
        gym.make("CoComp/Bursty-v0"),
        make_vec("bursty", 2),
        make_vec("bursty", 2, vectorization_mode="sync"),
    ]
    assert {evaluate("all-out", env, episodes=2).scenario for env in forms} == {Scenario(mean_gap_s=0.02)}


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (lambda _: (np.nan, 0), {}, "action holds NaN"),
        (lambda _: 0.5, {}, r"action must have shape \(2,\)"),
        (3, {}, "a policy is a name"),
        ("allout", {}, "did you mean 'all-out'"),
        (agents.load("mpc", "Bursty-v0"), {"env": "OneShot-v0"}, "made for another scenario"),
        ("all-out", {"episodes": 1}, "episodes must be"),
        ("all-out", {"episodes": 10**12}, "over the limit"),
        ("all-out", {"env": gym.make("CartPole-v1")}, "env must be a CoComp environment"),
    ],
)
def test_bad_arguments_are_refused(policy, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        evaluate(policy, **{"episodes": 5} | options)


def test_an_agent_with_shared_weights_is_scored_on_a_network_of_another_size():
    small = NetworkScenario(users=2, helpers=2, slots=4)
    agent = agents.train(small, agents.PathwiseSettings(steps=32, n_envs=4, validation_episodes=4))
    larger = small.replace(users=3)
    resized = agent.for_scenario(larger, transfer=True)
    given, wanted = compare([agent, resized], larger, episodes=3, transfer=True)
    assert np.array_equal(given.cost_j, wanted.cost_j)
