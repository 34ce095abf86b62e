"""The planners and schedulers of networks, and how all planners are tuned."""

import math

import gymnasium as gym
import numpy as np
import pytest

import cocomp
from agents import _cache
from agents._planners import lyapunov, network_mpc, tuning
from agents._planners.link_means import LinkMeans
from agents._planners.network_forecast import NetworkForecast
from cocomp import NetworkScenario, Scenario
from cocomp_env._internal import LinkModel, NetworkModel

SHORT = NetworkScenario(slots=8, load_bits=6e4)
# A queue of 100 kb has a price of 1e-8 J/bit, and buffers cost next to nothing.
WEIGHTS = (1e13, 1e-9, 1e-9, 1e-9, 1e-9)


@pytest.fixture(autouse=True)
def real_tuning(tmp_path, monkeypatch):
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(network_mpc, "_TUNING_SIZE", 50_000)
    monkeypatch.setattr(lyapunov, "_TUNING_SIZE", 2_000_000)


def first_flows(kind, slot=0, **keys):
    """The bits on each link and CPU that a policy asks for, in a slot whose queues are still full."""
    scenario = NetworkScenario(users=3, fading="none", mean_busy_s=0, **{"load_bits": 1e5} | keys)
    env = gym.make("CoComp/Fading-v0", scenario=scenario, oracle=False)
    observation, _ = env.reset(seed=0)
    for _ in range(slot):
        observation, *_ = env.step(-np.ones(6))
    shares = (kind(scenario, WEIGHTS).predict(observation)[0].reshape(3, 2) + 1) / 2
    return shares[:, 0] * cocomp.decode(observation, scenario).link_bps[:, 0] * 0.002, shares[:, 1] * 4000


def water_filling_bits(price, gain):
    return 2000 * math.log2(price * gain * 1e6 / (1e-10 * math.log(2)))


def test_lyapunov_works_until_a_bit_costs_its_price():
    gains = (1e-7, 1e-6, 1e-9)
    sent, local = first_flows(lyapunov.Lyapunov, channel_gain=np.c_[list(gains)])
    assert sent == pytest.approx(
        [*(water_filling_bits(1e-8, gain) for gain in gains[:2]), 0], rel=1e-3, abs=1e-6
    )
    assert local == pytest.approx([4000 * math.sqrt(1e-8 / 1.5e-7)] * 3, rel=1e-4)


def test_lyapunov_fills_a_small_buffer_through_its_best_links():
    sent, _ = first_flows(lyapunov.Lyapunov, channel_gain=[[1e-6], [1e-6], [1e-8]], buffer_bits=0)
    assert sent == pytest.approx([1e4, 1e4, 0], rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "slot", "user"),
    [
        (lyapunov.BestChannel, 0, 1),
        (lyapunov.Lyapunov, 0, 2),  # its longer queue outweighs a slightly worse channel
        *((lyapunov.RoundRobin, slot, slot % 3) for slot in range(4)),
    ],
)
def test_a_shared_band_goes_to_one_user(kind, slot, user):
    gains, loads = (1e-7, 1e-6, 8e-7), (1e5, 1e5, 2e5)
    sent, _ = first_flows(kind, slot, channel_gain=np.c_[list(gains)], load_bits=loads, shared_band=True)
    expected = water_filling_bits(loads[user] / 1e13, gains[user]) * np.eye(3)[user]
    assert sent == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("kind", [lyapunov.RoundRobin, lyapunov.BestChannel])
def test_a_scheduler_skips_a_user_without_data(kind):
    sent, _ = first_flows(kind, channel_gain=[[1e-5], [1e-6], [1e-7]], load_bits=(0, 1e5, 1e5))
    assert (sent > 1e-6).tolist() == [False, True, False]


def test_the_forecast_finds_the_scenarios_means_and_autocorrelations():
    scenario = NetworkScenario(users=4, mean_gap_s=0.01, mean_idle_s=0.03, mean_busy_s=0.01, doppler_hz=40)
    forecast = NetworkForecast.fit(NetworkModel.of(scenario))
    arrival_bits, helper_r, link_r = forecast.by_stage(0, np.array([0, 1, 2, 50]))
    assert forecast.availability == pytest.approx([0.75], abs=0.03)
    assert forecast.gain == pytest.approx(1e-6, rel=0.1)
    assert arrival_bits[2] == pytest.approx([48 * 1e4] * 4, rel=0.06)
    assert helper_r[:2, 0] == pytest.approx([1, math.exp(-0.002 / 0.03 - 0.002 / 0.01)], abs=0.02)
    assert link_r[:2, 0] == pytest.approx([1, 0.9378**2], abs=0.02)  # J₀(2π × 40 Hz × 2 ms)


def test_mpc_has_no_regret_where_the_future_is_certain():
    score = cocomp.evaluate("mpc", NetworkScenario(fading="none", mean_busy_s=0), episodes=3)
    assert score.mean_regret_j < 0.01 * score.oracle_cost_j.mean()


@pytest.mark.parametrize(
    "scenario",
    [
        NetworkScenario.named("CoComp/Helpers-v0", trace="cocomp:example"),
        NetworkScenario(users=12, helpers=2, slots=15, load_bits=None),
    ],
    ids=["a log", "many users"],
)
def test_tuned_planners_are_far_better_than_random(scenario):
    random, *planners = cocomp.compare(["random", "mpc", "lyapunov"], scenario, episodes=60)
    assert max(score.mean_regret_j for score in planners) < 0.3 * random.mean_regret_j


def test_lyapunov_computes_locally_what_a_helper_that_turned_busy_will_not_finish():
    """In tuning the helper is free enough, and the local CPU is never needed."""
    log = np.concatenate([np.repeat([0.0, 0.1] * 4, 100), np.ones(200)])
    scenario = NetworkScenario(
        trace=log, slots=10, trace_samples=10, load_bits=3e4, fading="none", buffer_bits=0
    )
    score = cocomp.evaluate("lyapunov", scenario, episodes=5)
    assert score.unfinished_bits.mean() < 0.05 * 3e4


@pytest.mark.parametrize("name", ["mpc", "lyapunov"])
def test_planners_take_their_means_from_a_samplers_instances(name):
    """The keys say 400 kb and a weak channel, so a planner that used them would fail."""

    def sampler(network, rng):
        return network.replace(
            arrival_bits=0.15 * network.arrival_bits, channel_gain=1e3 * network.channel_gain
        )

    by_keys = cocomp.evaluate(name, SHORT, episodes=100)
    sampled = cocomp.evaluate(
        name, NetworkScenario(slots=8, channel_gain=1e-9, sampler=sampler), episodes=100
    )
    assert sampled.mean_regret_j == pytest.approx(by_keys.mean_regret_j, rel=0.02)


def test_the_links_means_come_from_a_samplers_instances():
    def sampler(instance, rng):
        return instance.replace(
            duration_s=[0.03, 0.02, 0.05], availability=[1, 0, 1], arrival_bits=[9e4, 0, 2e4]
        )

    means = LinkMeans.of(LinkModel.of(Scenario(sampler=sampler)))
    assert means == pytest.approx((0.08, 0.02, 0.8, 2e5, 3))


@pytest.mark.parametrize(
    ("name", "scenario"), [("mpc", Scenario(mean_idle_s=0.01)), ("mpc", SHORT), ("lyapunov", SHORT)]
)
def test_tuning_is_cached_until_the_code_or_the_instances_change(name, scenario, monkeypatch, tmp_path):
    factor = 1.0

    class Edited(type(scenario)):
        def sample(self, count, seed, *, split="test", first=0):
            batch = scenario.sample(count, seed, split=split, first=first)
            return type(batch).from_instances(
                each.replace(arrival_bits=factor * each.arrival_bits) if i == 8 else each
                for i, each in enumerate(batch, first)
            )

    def entries_after_loading():
        cocomp.load(name, Edited(**scenario.to_dict()))
        return len(list((tmp_path / "tuning").iterdir()))

    monkeypatch.setattr(lyapunov, "_TUNING_SIZE", 50_000)
    monkeypatch.setattr(network_mpc, "_TUNING_SIZE", 8000)
    assert entries_after_loading() == 1
    with monkeypatch.context() as patch:
        patch.setattr(tuning, "rollout", None)
        assert entries_after_loading() == 1
    factor = 0.5  # the scenario's digest reads only 8 episodes, so it stays the same
    assert entries_after_loading() == 2
    monkeypatch.setattr(_cache, "_source_digest", lambda: "another release")
    assert entries_after_loading() == 3


def test_the_source_digest_covers_forecasts_and_dynamics(monkeypatch):
    before, read = _cache._source_digest(), _cache.Path.read_bytes
    for name in ("nominal_forecast.py", "dynamics.py", "interior_point.py"):
        monkeypatch.setattr(
            _cache.Path, "read_bytes", lambda path, name=name: read(path) + b"#" * (path.name == name)
        )
        assert _cache._source_digest.__wrapped__() != before


def test_what_needs_the_distribution_refuses_a_sampler():
    scenario = Scenario(sampler=lambda instance, rng: instance)
    with pytest.raises(ValueError, match="the bound needs the probability distribution"):
        cocomp.regret_bound(scenario)
    with pytest.raises(ValueError, match=r"causal-optimal is not defined here.*a sampler's is unknown"):
        cocomp.load("causal-optimal", scenario)


def test_the_bound_refuses_a_wrapper_that_changes_the_episodes():
    class Tripled(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            self.env.reset(seed=seed)
            instance = self.unwrapped.instance
            return self.env.reset(
                options={"instance": instance.replace(arrival_bits=3 * instance.arrival_bits)}
            )

    with pytest.raises(ValueError, match="a wrapper chooses or changes the instances"):
        cocomp.regret_bound(Tripled(gym.make("CoComp/OneShot-v0")), episodes=2)


def test_mpc_expects_later_data_at_an_always_free_helper():
    scenario = Scenario(mean_busy_s=0, mean_gap_s=0.02)
    planner, rule = cocomp.compare(["mpc", "constant-rate"], scenario, episodes=200)
    assert planner.mean_regret_j < 0.25 * rule.mean_regret_j


def test_an_always_free_helper_leaves_nothing_to_foresee():
    scenario = Scenario(mean_busy_s=0, fading="none")
    policies = ["mpc", cocomp.CausalOptimum(scenario, 0.3)]
    for score in cocomp.compare(policies, scenario, episodes=3):
        assert score.mean_regret_j < 0.01 * score.oracle_cost_j.mean()
