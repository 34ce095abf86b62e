"""mpc plans on the forecast that observations show, and ForecastMpc on one that it makes from the past."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from sklearn.linear_model import Ridge

import cocomp
from agents._planners import mpc, network_mpc
from cocomp import NetworkScenario, Scenario

PERIODIC = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "periodic.py"))["periodic"]
STREAM = NetworkScenario(slots=16, mean_gap_s=0.008, mean_idle_s=0.008, mean_busy_s=0.008, buffer_bits=5e4)


@pytest.fixture(autouse=True)
def brief_tuning(monkeypatch):
    monkeypatch.setattr(network_mpc, "_TUNING_SIZE", 20_000)
    monkeypatch.setattr("cocomp_env._network.lookahead._EPISODES", (8, 60))
    monkeypatch.setattr("agents._planners.network_forecast._EPISODES", (8, 60))
    for name, value in {"_TRIALS": 0, "_BURSTY_STEPS": 500, "_ONE_SHOT_STEPS": 1000}.items():
        monkeypatch.setattr(mpc, name, value)


@pytest.mark.parametrize("env_id", ["CoComp/Network-v0", "CoComp/SharedBand-v0", "CoComp/Helpers-v0"])
def test_with_the_whole_future_mpc_has_no_regret_and_is_not_causal(env_id):
    score = cocomp.evaluate("mpc", Scenario.named(env_id, slots=10, lookahead_s=1), episodes=3)
    assert np.all(score.regret_j < 1e-5 * score.oracle_cost_j)
    assert not score.causal
    assert score.summary()["shown"] == "18 ms of availability, arrivals and channel"
    assert "18 ms of availability" in " ".join(
        str(cocomp.compare(["all-local"], score.scenario, episodes=2)).split()
    )


def regrets(scenario, episodes, *changes):
    return [
        cocomp.evaluate("mpc", scenario.replace(**each), episodes=episodes).mean_regret_j for each in changes
    ]


def test_the_networks_mpc_gains_from_better_forecasts():
    blind, noisy, exact = regrets(
        STREAM, 60, {}, *({"lookahead_s": 0.012, "forecast_r2": r2} for r2 in (0.8, 1))
    )
    assert exact < 0.8 * noisy < 0.8 * blind


def test_the_links_mpc_is_not_misled_by_a_noisy_or_partial_forecast():
    partial = ({"lookahead_s": 0.1, "lookahead_of": part} for part in ("availability", "arrivals"))
    noisy = {"lookahead_s": 0.04, "forecast_error": 1}
    blind, *others = regrets(Scenario.named("Bursty-v0"), 400, {}, noisy, *partial)
    assert max(others) < 1.05 * blind


def test_a_hidden_part_that_is_not_random_costs_nothing():
    (regret_j,) = regrets(Scenario(), 50, {"lookahead_s": 0.1, "lookahead_of": "availability"})
    assert regret_j < 1e-6
    (regret_j,) = regrets(
        NetworkScenario(slots=8), 3, {"lookahead_s": 1, "lookahead_of": "availability,channel"}
    )
    assert regret_j < 1e-6


def test_a_scikit_learn_forecaster_beats_mpc_on_a_periodic_workload():
    scenario = NetworkScenario(slots=48, fading="none", sampler=PERIODIC, delay_j_per_bit_s=1e-6)
    policy = cocomp.ForecastMpc(scenario, Ridge(), history_slots=16, horizon_slots=12)
    assert isinstance(policy, cocomp.ForecastMpc)
    assert set(policy.forecaster) == {"availability", "arrivals"}  # the channel does not vary
    assert policy.forecast_r2["arrivals"].shape == (12,)
    assert 0.7 < policy.forecast_r2["arrivals"].min() < 1
    ours, plain = cocomp.compare([policy, "mpc"], scenario, episodes=12)
    assert ours.causal
    assert ours.mean_regret_j < 0.6 * plain.mean_regret_j


def test_forecast_mpc_sees_only_the_past_and_reports_a_markov_chains_r2():
    policy = cocomp.ForecastMpc(STREAM, {"availability": "autoregression"})
    # The best forecast of a two-state chain explains its squared autocorrelation.
    assert policy.forecast_r2["availability"][:3] == pytest.approx(np.exp(-np.arange(1, 4)), abs=0.1)
    env, (one, other) = gym.make("CoComp/Fading-v0", scenario=STREAM), STREAM.sample(2, 0)

    def actions(instance):
        observation, state = env.reset(options={"instance": instance})[0], None
        for _ in range(8):
            action, state = policy.predict(observation, state)
            observation = env.step(action)[0]
            yield action.tolist()

    names = "availability", "arrival_bits", "channel_gain"
    spliced = {name: np.concatenate([getattr(one, name)[:8], getattr(other, name)[8:]]) for name in names}
    assert list(actions(one)) == list(actions(one.replace(**spliced)))
    with pytest.raises(ValueError, match="pass back its state"):
        policy.predict(env.step(env.action_space.sample())[0])
    with pytest.raises(ValueError, match="lookahead_s shows some"):
        cocomp.ForecastMpc(STREAM.replace(lookahead_s=0.01))
    with pytest.raises(ValueError, match="did you mean 'arrivals'"):
        cocomp.ForecastMpc(STREAM, {"arrival": "mean"})


def test_on_the_link_it_forecasts_a_samplers_helper():
    def duty_cycle(instance, rng):
        duration_s = np.diff([0, *np.arange(rng.uniform(0.001, 0.015), 0.1, 0.015), 0.1])
        epoch = np.arange(len(duration_s))
        free = (epoch + rng.integers(2)) % 2
        return instance.replace(duration_s=duration_s, availability=free, arrival_bits=4e5 * (epoch == 0))

    scenario = Scenario(sampler=duty_cycle)
    ours, plain = cocomp.compare(["forecast-mpc", "mpc"], scenario, episodes=60)
    assert ours.mean_regret_j < 0.6 * plain.mean_regret_j
