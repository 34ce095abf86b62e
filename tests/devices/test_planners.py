"""The planners on a fitted forecast, and other policies on a device."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from devices.made_up import autoregressive, device, periodic, spiky

import agents
import oracle
from cocomp_bench import compare, evaluate
from cocomp_env import decode

SPIKY = spiky(0, 3000)
CONSTANTS = [
    {},
    {"buffer_bits": 2e4, "initial_buffer_bits": 1e4},
    {"load_bits": 7.5e5},
    {"channel_gain": 2e-8},
    {"user_hz": 0},
    {"user_hz": 4e9},
    {"decision_interval_s": 0.007, "deadline_s": 0.3},
]


class Exact:
    """Of the periodic log, from the present sample alone."""

    def fit(self, history, future):
        self.cycle, self.ahead = 1 - periodic(7), 1 + np.arange(future.shape[1])

    def predict(self, history):
        phases = np.abs(history[:, -1:] - self.cycle).argmin(axis=1)
        return self.cycle[(phases[:, None] + self.ahead) % 7]


@pytest.mark.parametrize("changes", CONSTANTS, ids=str)
def test_a_perfect_forecast_leaves_nothing_to_know(changes):
    scenario = device(periodic(200), **changes)
    planners = [agents.ForecastMpc(scenario, Exact), agents.PaperPredicted(scenario, Exact), "paper"]
    replanned, followed, design = compare(planners, scenario, episodes=200)
    assert followed.cost_j == pytest.approx(design.cost_j, rel=1e-4)
    assert replanned.mean_regret_j < 0.02 * replanned.oracle_cost_j.mean()


@pytest.mark.parametrize("changes", [*CONSTANTS, {"mean_gap_s": 0.02, "max_arrival_bits": 1.5e5}], ids=str)
def test_replanning_with_margins_beats_the_rest_but_not_the_oracle(changes):
    scenario = device(SPIKY, **changes)
    others = agents.PaperPredicted(scenario, "autoregression"), "mpc"
    scores = compare([agents.ForecastMpc(scenario, "autoregression"), *others], scenario, episodes=250)
    assert all((score.regret_j >= -1e-8 * score.oracle_cost_j).all() for score in scores)
    assert scores[0].mean_regret_j < min(score.mean_regret_j for score in scores[1:])


@pytest.mark.parametrize("name", ["forecast-mpc", "paper-predicted"])
def test_the_test_split_shapes_no_planner_and_a_row_no_other(name):
    log = autoregressive(0, 500, 0.9, noise=0.1)
    one, other = (agents.load(name, device(np.append(log[:400], rest))) for rest in (log[400:], np.ones(100)))
    observations = gym.make_vec("CoComp/Device-v0", 600, scenario=one.scenario).reset(seed=0)[0]
    assert np.array_equal(actions := one.predict(observations)[0], other.predict(observations)[0])
    assert np.array_equal(actions[-1], one.predict(observations[-1])[0])


def test_a_helper_that_is_nearly_always_busy_is_not_sent_what_the_user_could_compute():
    scenario = device(autoregressive(0, 1000, 0.0, noise=0.08, level=0.9), trace_samples=30, fading="none")
    score = evaluate(agents.ForecastMpc(scenario, "mean"), scenario, episodes=200)
    assert score.mean_regret_j < 0.03 * score.oracle_cost_j.mean()


def test_the_validation_split_chooses_the_forecaster():
    cycling = periodic(1000)
    # After training the level leaves what an autoregression returns to.
    drifted = np.append(autoregressive(0, 600, 0.1, noise=0.002, level=0.1), np.full(400, 0.62))
    assert agents.load("paper-predicted", device(cycling)).forecaster.name != "last-value"
    assert agents.load("paper-predicted", device(drifted)).forecaster.name == "last-value"


def test_paper_predicted_runs_the_papers_plan_for_the_predicted_profile_whatever_happens():
    env = gym.make("CoComp/Device-v0", scenario=device(SPIKY)).unwrapped
    policy, state, actions = agents.PaperPredicted(env, "last-value"), None, []
    observation, _ = env.reset(seed=0)
    predicted = env.instance.replace(availability=[decode(observation, env.scenario).availability] * 10)
    instance = env.instance.replace(availability=[predicted.availability[0], *[0] * 9])
    observation, _ = env.reset(options={"instance": instance})
    for _ in range(10):
        action, state = policy.predict(observation, state)
        actions.append(action)
        earlier, (observation, *_, info) = observation, env.step(action)
    assert np.array(actions) == pytest.approx(agents.non_causal("paper").plan(predicted), abs=1e-5)
    assert info["regret_j"] > 0 < oracle.solve(predicted).offloaded_bits[-1]
    with pytest.raises(ValueError, match="pass back its state"):
        policy.predict(earlier)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"history_samples": 0}, "--env CoComp/Device-v0"),
        ({"lookahead_s": 0.01}, "lookahead_s shows some"),
        ({"trace_samples": 1}, "2 to 1,000 samples"),
    ],
)
def test_a_scenario_with_nothing_to_predict_is_refused(changes, message):
    for kind in (agents.ForecastMpc, agents.PaperPredicted):
        with pytest.raises(ValueError, match=message):
            kind(device(SPIKY, **changes))


def test_what_was_made_for_a_trace_runs_on_a_device_alike():
    seeing, blind = device(SPIKY), device(SPIKY, history_samples=0)
    agent = agents.load("ppo-regret", blind)

    class Foreign:
        observation_space, predict = gym.make("CoComp/Trace-v0").observation_space, agent.predict

    expected = evaluate(agent, blind, episodes=50).cost_j
    for score in compare(["ppo-regret", agent, Foreign(), (Foreign(), blind)], seeing, episodes=50):
        assert np.array_equal(score.cost_j, expected)


def test_ppo_trains_on_several_logs_resumes_elsewhere_and_runs_on_another(
    cocomp, tiny, tmp_path, monkeypatch
):
    for name, seed in (("a", 1), ("b", 2), ("unseen", 3)):
        np.savetxt(f"{name}.csv", 100 * spiky(seed, 300), "%.1f", header="cpu_percent", comments="")
    tuning = [
        f"--ppo={name}={value}" for name, value in dataclasses.asdict(tiny).items() if value is not None
    ]
    logs = ["--env", "Device-v0", "--trace", "a.csv", "--trace", "b.csv"]
    assert cocomp("train", *logs, *tuning, "--out", "run").code == 0
    assert (
        cocomp("evaluate", "run", "--env", "Device-v0", "--trace", "unseen.csv", "--episodes", 20).code == 0
    )
    assert "does not fit" in cocomp("evaluate", "run", "--trace", "unseen.csv").err
    monkeypatch.chdir(tmp_path / "run")
    assert agents.resume(".").scenario == device([tmp_path / "a.csv", tmp_path / "b.csv"], trace_samples=50)


def test_mpc_learns_to_trust_a_load_that_drifts():
    for seed in range(4):
        scenario = device(autoregressive(seed, 3000, 0.98, noise=0.04, level=0.4))
        tuned, fitted = compare(["mpc", "forecast-mpc"], scenario, episodes=500)
        assert tuned.mean_regret_j < 2 * fitted.mean_regret_j + 1e-4
