"""The single environment as Gymnasium's users meet it."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import (
    VARIANTS,
    both_rewards,
    every_variant,
    make,
    random_actions,
    run_episode,
    same,
    scenario,
)
from gymnasium.utils.env_checker import check_env
from network.rollouts import VARIANTS as NETWORKS

from cocomp_env import ENV_IDS, Scenario
from oracle import Instance

pytestmark = pytest.mark.filterwarnings("error")

RAMP = np.linspace(0, 1, 200)
# For each keyword: the variant and other keywords that it needs, and a value that is not its default.
EFFECTS = {
    "deadline_s": ("one-shot", {}, 0.08),
    "load_bits": ("one-shot", {}, 3e5),
    "mean_idle_s": ("one-shot", {}, 0.01),
    "mean_busy_s": ("one-shot", {}, 0.01),
    "mean_gap_s": ("bursty", {}, 0.03),
    "min_arrival_bits": ("bursty", {}, 1e4),
    "max_arrival_bits": ("bursty", {}, 5e4),
    "buffer_bits": ("trace", {}, 10.0),
    "initial_buffer_bits": ("one-shot", {}, 1e5),
    "channel_gain": ("one-shot", {}, 1e-7),
    "fading": ("one-shot", {}, "none"),
    "bandwidth_hz": ("one-shot", {}, 2e6),
    "noise_w": ("one-shot", {}, 1e-9),
    "helper_hz": ("one-shot", {}, 4e9),
    "user_hz": ("one-shot", {}, 2e9),
    "cycles_per_bit": ("one-shot", {}, 600),
    "joules_per_cycle": ("one-shot", {}, 2e-10),
    "unfinished_j_per_bit": ("one-shot", {}, 1e-6),
    "decision_interval_s": ("one-shot", {}, 0.01),
    "lookahead_s": ("one-shot", {}, 0.01),
    "lookahead_of": ("bursty", {"lookahead_s": 0.05}, "arrivals"),
    "forecast_error": ("one-shot", {"lookahead_s": 0.05}, 0.2),
    "trace": ("trace", {}, RAMP),
    "trace_column": ("trace", {"trace": "two.csv", "trace_column": "cpu_a"}, "cpu_b"),
    "trace_kind": ("trace", {"trace": RAMP}, "idle"),
    "trace_scale": ("trace", {"trace": RAMP}, "percent"),
    "trace_interval_s": ("trace", {"trace": RAMP, "trace_window_s": 8, "trace_interval_s": 1}, 2),
    "trace_time_column": ("trace", {"trace": "hosts.csv", "trace_machine": "a"}, "left_s"),
    "trace_machine": ("trace", {"trace": "hosts.csv", "trace_machine": "a"}, "b"),
    "trace_core": ("trace", {"trace": "hosts.csv", "trace_machine": "a"}, 1),
    "trace_samples": ("trace", {}, 5),
    "trace_window_s": ("trace", {"trace": RAMP, "trace_interval_s": 1}, 4),
    "sampler": ("one-shot", {}, lambda instance, rng: instance.replace(channel_gain=1e-7)),
    "sampler_kwargs": (
        "one-shot",
        {"sampler": lambda instance, rng, gain=1e-7: instance.replace(channel_gain=gain)},
        {"gain": 1e-6},
    ),
    "history_samples": ("device", {}, 4),
    "reward": ("one-shot", {}, "regret"),
    "split": ("one-shot", {}, "validation"),
    "scenario": ("one-shot", {}, Scenario(load_bits=1e5)),
}


def test_the_variants_cover_every_registered_id():
    registered = {name for name in gym.registry if name.startswith("CoComp/")}
    assert registered == {*ENV_IDS, "CoComp/Model-v0"}  # tests/models covers the last
    assert set(ENV_IDS) == {env_id for env_id, _ in (VARIANTS | NETWORKS).values()}


@every_variant
@both_rewards
def test_both_checkers_pass_without_a_warning(variant, reward):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    # Rendering does not depend on the reward, and is slow.
    check_env(make(variant, reward=reward), skip_render_check=reward == "regret")
    check_for_sb3(make(variant, reward=reward))


def test_the_checker_passes_with_a_clock_and_a_forecast():
    env = make("bursty", decision_interval_s=0.01, lookahead_s=0.05, forecast_error=5)
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize(
    "name", [*(field.name for field in dataclasses.fields(Scenario)), "reward", "split", "scenario"]
)
def test_every_keyword_has_an_effect(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.csv").write_text("cpu_a,cpu_b\n" + "".join(f"{i % 90},{i % 70}\n" for i in range(200)))
    rows = (f"{i},{400 - i},{'ab'[i % 2]},{i % 90},{i % 70}\n" for i in range(400))
    (tmp_path / "hosts.csv").write_text("time_s,left_s,host,cpu0,cpu1\n" + "".join(rows))
    variant, others, value = EFFECTS[name]
    default, changed = make(variant, **others), make(variant, **others | {name: value})
    actions = 0.5 * random_actions(0) - 0.5
    assert not all(
        same(*(run_episode(env, actions, seed=seed) for env in (default, changed))) for seed in range(4)
    )


@pytest.mark.parametrize(
    ("variant", "keywords", "message"),
    [
        ("bursty", {"load_bits": 1e5}, "load_bits has no effect"),
        ("one-shot", {"max_arrival_bits": 5e4}, "max_arrival_bits has no effect"),
        ("one-shot", {"trace_samples": 5}, "trace_samples has no effect"),
        ("one-shot", {"trace_kind": "idle"}, "trace_kind has no effect"),
        ("one-shot", {"history_samples": 5}, "history_samples has no effect"),
        ("trace", {"mean_idle_s": 0.01}, "mean_idle_s has no effect"),
        ("trace", {"trace_samples": 5, "trace_window_s": 3}, "trace_samples has no effect"),
        ("trace", {"trace": RAMP, "trace_column": 1}, "trace_column has no effect"),
        ("trace", {"trace": RAMP, "trace_window_s": 3}, "set trace_interval_s"),
        ("trace", {"trace": 100 * RAMP}, "trace_scale"),
        ("one-shot", {"bufer_bits": 1}, "did you mean 'buffer_bits'"),
        ("one-shot", {"load_bits": -1}, "load_bits must be a finite number of at least 0"),
        ("one-shot", {"deadline_s": np.nan}, "deadline_s must be a finite number above 0"),
        ("one-shot", {"user_hz": True}, "user_hz must be"),
        ("one-shot", {"fading": "rice"}, "rayleigh, none"),
        ("one-shot", {"reward": "energy"}, "cost, regret"),
        ("one-shot", {"reward": ""}, "cost, regret"),
        ("one-shot", {"split": "dev"}, "train, validation, test"),
        ("one-shot", {"unfinished_j_per_bit": None}, "unfinished_j_per_bit must be a number"),
        ("small-buffer", {"initial_buffer_bits": 1e5}, "at most buffer_bits"),
        ("bursty", {"min_arrival_bits": 2e5}, "at most max_arrival_bits"),
        ("one-shot", {"mean_idle_s": 1e-12}, "mean_idle_s must be at least 1e-07 s.*1,000,000 epochs"),
        ("one-shot", {"decision_interval_s": 1e-12}, "decision_interval_s must be at least"),
        ("bursty", {"mean_gap_s": 1e-12}, "mean_gap_s must be at least"),
        ("one-shot", {"deadline_s": 1e9}, "1,000,000 epochs"),
        ("trace", {"trace_samples": 10**7}, "trace_samples must be a whole number from 1 to 1,000,000"),
        ("bursty", {"mean_gap_s": 1e-5, "lookahead_s": 0.1}, "a forecast may list 2,000 epochs"),
        ("one-shot", {"lookahead_s": 0.1, "forecast_error": 9}, "forecast_error may be 0 to 5"),
        ("one-shot", {"lookahead_s": 5e-324, "forecast_error": 5}, "lookahead_s must"),
    ],
)
def test_a_useless_wrong_or_excessive_keyword_is_refused_by_name(variant, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(variant, **keywords)


def test_batches_past_the_memory_limit_are_refused():
    with pytest.raises(ValueError, match="over the limit of 4 GiB; draw them in parts"):
        Scenario().sample(10**10, 0)
    with pytest.raises(ValueError, match="environments would take"):
        gym.make_vec("CoComp/OneShot-v0", 10**9)


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.nan], [0], [[0, 0]], "fast", None, [0, None], {}])
def test_a_bad_action_is_refused_and_leaves_the_episode_as_it_was(action):
    env, untouched = make("one-shot"), make("one-shot")
    env.reset(seed=0)
    untouched.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert np.array_equal(env.step([0, 0])[0], untouched.step([0, 0])[0])


def test_a_step_outside_an_episode_asks_for_a_reset():
    env = make("one-shot")
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded):
        _ = env.instance
    run_episode(env, random_actions(0), seed=0)
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step([0, 0])


def test_a_given_instance_runs_with_its_constants_for_one_episode_only():
    env = make("one-shot")
    given = scenario("bursty-buffer", helper_hz=3e9, mean_gap_s=1e-4, max_arrival_bits=100).sample(1, 0)[0]
    with pytest.warns(UserWarning, match="another buffer_bits, helper_hz"):
        run_episode(env, random_actions(0, 2000), instance=given)
    assert env.instance == given
    assert same(
        run_episode(env, random_actions(0), seed=1), run_episode(make("one-shot"), random_actions(0), seed=1)
    )


def test_a_hard_deadline_runs_at_the_environments_price_with_a_warning():
    with pytest.warns(UserWarning, match="price of 1e-06 J/bit"):
        episode = run_episode(
            make("one-shot", unfinished_j_per_bit=1e-6), [(-1, -1)], instance=Instance([0.1], [1], [50])
        )
    assert episode.last["cost_j"] == pytest.approx(5e-5)


def test_wrong_reset_options_are_refused():
    with pytest.raises(ValueError, match="did you mean 'instance'"):
        make("one-shot").reset(options={"instanse": None})
    with pytest.raises(TypeError, match=r"oracle\.Instance; got dict"):
        make("one-shot").reset(options={"instance": {}})


@every_variant
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(variant, clone):
    env = make(variant, reward="regret", decision_interval_s=0.01)
    env.reset(seed=0)
    env.step([0, 0])
    twin = clone(env)
    assert env.step([0.3, 0])[1] == twin.step([0.3, 0])[1]
    assert same(run_episode(env, random_actions(0)), run_episode(twin, random_actions(0)))
