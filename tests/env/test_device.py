"""A log's recent past in the observation, and several logs in one scenario."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import make, random_actions, run_episode, same

import oracle
from cocomp_env import REWARD_UNIT_J, Scenario, decode, load_scenario
from cocomp_env._internal import SystemModel
from cocomp_env.traces import Trace

IDLE = itertools.repeat((-1, -1))
# Each availability tells which sample it is.
RAMP = 1 - np.arange(1000) / 1000
NOISE = np.random.default_rng(0).random(1000)


def numbers(availability):
    return np.rint(1000 * np.asarray(availability)).astype(int)


def test_a_device_is_a_trace_of_fifty_samples_with_sixteen_more_numbers():
    device, trace = gym.make("CoComp/Device-v0").unwrapped, make("trace", trace_samples=50)
    assert device.observation_names == (*trace.observation_names, *(f"history_{15 - i}" for i in range(16)))
    for seed in range(3):
        one, other = (
            run_episode(env, 0.2 * random_actions(seed) - 0.7, seed=seed) for env in (device, trace)
        )
        assert same(one._replace(observations=one.observations[:, :-16]), other)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"decision_interval_s": 0.003},
        {"mean_gap_s": 0.004},
        {"lookahead_s": 0.02},
        {"history_samples": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("split", ["train", "test"])
def test_the_history_is_the_last_samples_and_crosses_no_gap(split, changes):
    runs = np.array([0, *range(30, 1000, 25)])
    env = make("device", trace=Trace(RAMP, 1.0, runs), split=split, **changes)
    for seed in range(8):
        state = decode(run_episode(env, IDLE, seed=seed).observations[:-1], env.scenario)
        present = numbers(state.availability)[:, None]
        expected = np.maximum(
            present - np.arange(env.scenario.history_samples)[::-1], runs[runs <= present[0]][-1]
        )
        assert np.array_equal(numbers(state.history), expected)


def test_a_scored_sample_has_the_past_of_its_drawn_episodes():
    scenario = Scenario.named("CoComp/Device-v0", trace=RAMP)
    simulator = SystemModel.of(scenario).make_simulator(20, "test", None)
    simulator.begin_sample(scenario.sample(20, 3, first=7), 3, 7)
    assert (np.diff(numbers(decode(simulator.observe(simulator.all_indices), scenario).history)) == 1).all()


def test_a_given_instance_has_no_past_but_its_first_sample():
    env = make("device", trace=RAMP, trace_samples=4, history_samples=3)
    instance = oracle.Instance([0.025, 0.035, 0.04], [0.1, 0.2, 0.3], [1e5, 0, 0], unfinished_j_per_bit=5e-7)
    history = decode(run_episode(env, IDLE, instance=instance).observations, env.scenario).history
    assert history == pytest.approx(np.array([[0.1, 0.1, 0.1], [0.1, 0.1, 0.2], [0.1, 0.2, 0.2], [0, 0, 0]]))


def test_changing_a_logs_future_changes_no_earlier_observation():
    env, marked = make("device", trace=NOISE, split="test"), make("device", trace=RAMP, split="test")
    for seed in range(6):
        start = numbers(decode(marked.reset(seed=seed)[0], marked.scenario).availability)
        changed = make("device", trace=np.where(np.arange(1000) > start + 5, 1 - NOISE, NOISE), split="test")
        one, other = (run_episode(each, IDLE, seed=seed).observations for each in (env, changed))
        assert one[:6].tobytes() == other[:6].tobytes()
        assert one[6, -1] != other[6, -1]


@pytest.mark.parametrize("changes", [{}, {"decision_interval_s": 0.003}, {"mean_gap_s": 0.02}], ids=str)
def test_a_fork_keeps_the_history_and_knows_nothing_of_the_logs_future(changes):
    def after_four_steps(trace):
        env = make("device", trace=trace, split="test", reward="regret", **changes)
        env.reset(seed=0)
        return env, [env.step([-0.8, -1])[0] for _ in range(4)][-1]

    marked, seen = after_four_steps(RAMP)
    present = numbers(decode(seen, marked.scenario).availability)
    env, seen = after_four_steps(NOISE)
    other, _ = after_four_steps(np.where(np.arange(1000) > present, 1 - NOISE, NOISE))
    fork = env.fork(1)
    assert fork.instance == other.fork(1).instance != env.instance

    history, ended = list(seen[-16:]), False
    while not ended:
        seen, reward, ended, _, _ = fork.step(fork.oracle_action())
        assert abs(reward) * REWARD_UNIT_J < 1e-7
        if not ended and seen[-1] != history[-1]:
            history.append(seen[fork.observation_names.index("availability")])
        assert ended or list(seen[-16:]) == history[-16:]
    assert len(history) > 20


def test_the_oracles_actions_have_no_regret():
    env = gym.make("CoComp/Device-v0").unwrapped
    for seed in range(5):
        last = run_episode(env, (env.oracle_action() for _ in range(50)), seed=seed).last
        assert abs(last["regret_j"]) < 1e-6 * last["oracle_cost_j"]


def test_a_window_in_seconds_replaces_the_fifty_samples():
    timed = {"trace": RAMP, "trace_interval_s": 2, "trace_window_s": 14}
    for scenario in (Scenario.named("Device-v0", **timed), Scenario.named("Device-v0").replace(**timed)):
        assert len(scenario.sample(1, 0)[0].duration_s) == 7


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_an_episode_of_several_logs_is_an_episode_of_one_of_them(split):
    def episodes(trace):
        env = make("device", trace=trace, split=split)
        observations = gym.make_vec("CoComp/Device-v0", 2000, scenario=env.scenario, split=split).reset(
            seed=0
        )[0]
        return {row[[1, *range(11, 27)]].tobytes() for row in observations}  # the load and the history

    idle, busy = 0.3 * NOISE[:100], 0.5 + 0.5 * NOISE[100:180]
    assert episodes([idle, busy]) == episodes(idle) | episodes(busy)


def test_several_logs_are_recorded_and_found_beside_a_scenario_file(tmp_path):
    for name, values in (("a.csv", NOISE[:300]), ("b.csv", NOISE[300:330])):
        (tmp_path / name).write_text("cpu_percent\n" + "".join(f"{100 * value:.1f}\n" for value in values))
    (tmp_path / "both.toml").write_text('env = "CoComp/Device-v0"\ntrace = ["a.csv", "b.csv"]\n')
    both = load_scenario(tmp_path / "both.toml")
    with pytest.raises(ValueError, match=r"b\.csv is too short"):
        both.sample(1, 0)
    for scenario in (
        both,
        both.replace(trace=[NOISE, Trace(RAMP, 1.0, np.array([0, 9])), tmp_path / "a.csv"]),
    ):
        assert SystemModel.stored(json.loads(json.dumps(scenario.to_dict()))).scenario == scenario
    assert both.replace(trace=[NOISE[:500], NOISE[500:]]) != both.replace(
        trace=Trace(NOISE, None, np.array([0, 500]))
    )
    with pytest.raises(ValueError, match="different intervals"):
        both.replace(trace=[Trace(NOISE, step, np.array([0])) for step in (1.0, 2.0)], trace_window_s=20)
