"""The network as Gymnasium's and Stable-Baselines3's users meet it."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import both_rewards, run_episode, same
from env.test_vector import assert_same
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from matplotlib.figure import Figure
from network.rollouts import every_variant, make, make_vec, random_actions, scenario

import agents
import oracle
from cocomp_env import NetworkScenario, decode, load_scenario, wrappers
from cocomp_env._internal import SystemModel

pytestmark = pytest.mark.filterwarnings("error")

COUNT, RAMP = 3, np.linspace(0, 1, 200)
# For each key, a value that is not its default, and the other keywords that it needs.
STREAM = {"mean_gap_s": 0.01}
EFFECTS = {
    "users": (2, {}),
    "helpers": (2, {}),
    "slots": (9, {}),
    "slot_s": ("3 ms", {}),
    "load_bits": ("0.3 Mb", {}),
    "mean_gap_s": ("4 ms", {}),
    "min_arrival_bits": ("10 kb", STREAM),
    "max_arrival_bits": ("50 kb", STREAM),
    "mean_idle_s": ("2 ms", {}),
    "mean_busy_s": ("2 ms", {}),
    "buffer_bits": ("1 kb", {}),
    "initial_buffer_bits": ("1 kb", {}),
    "channel_gain": ("-70 dB", {}),
    "fading": ("none", {}),
    "doppler_hz": ("10 Hz", {}),
    "max_power_w": ("20 dBm", {}),
    "bandwidth_hz": ("2 MHz", {}),
    "noise_w": ("-60 dBm", {}),
    "helper_hz": ("4 GHz", {}),
    "user_hz": ("2 GHz", {}),
    "dvfs": ("false", {}),
    "cycles_per_bit": (600, {}),
    "joules_per_cycle": ("200 pJ", {}),
    "delay_j_per_bit_s": (1e-6, {}),
    "unfinished_j_per_bit": ("100 nJ/bit", {}),
    "sampler": (lambda network, rng: network.replace(arrival_bits=2 * network.arrival_bits), {}),
    "sampler_kwargs": ({"k": 2}, {"sampler": lambda n, rng, k=1: n.replace(arrival_bits=k * n.arrival_bits)}),
    "lookahead_s": ("4 ms", {}),
    "lookahead_of": ("channel", {"lookahead_s": "4 ms"}),
    "forecast_r2": (0.5, {"lookahead_s": "4 ms"}),
    "shared_band": (True, {"users": 2}),
    "distance_m": ([10, 30], {}),
    "trace": (RAMP, {}),
    "trace_samples": (3, {"trace": RAMP}),
    "trace_kind": ("idle", {"trace": RAMP}),
}


@every_variant
@both_rewards
def test_both_checkers_pass_without_a_warning(variant, reward):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    # Rendering is slow, and depends on no reward.
    check_env(make(variant, reward=reward), skip_render_check=(variant, reward) != ("fading", "cost"))
    check_for_sb3(make(variant, reward=reward))


def test_every_key_has_an_effect():
    # The keys that only say how to read a log are the link's, and are tested there.
    keys = {field.name for field in dataclasses.fields(NetworkScenario)}
    assert {key for key in keys if not key.startswith("trace_")} <= set(EFFECTS)
    for name, (value, others) in EFFECTS.items():
        default, changed = (
            make("fading", **{"slots": 8} | others | change) for change in ({}, {name: value})
        )
        episodes = (
            [run_episode(e, random_actions(e, 0), seed=seed) for e in (default, changed)] for seed in range(4)
        )
        assert not all(same(*pair) for pair in episodes), name


@pytest.mark.parametrize(
    ("variant", "keywords", "message"),
    [
        ("network", {"users": 3}, "channel_gain does not fit users=3 and helpers=2.*Set it to one value"),
        ("helpers", {"buffer_bits": [1, 2]}, "buffer_bits does not fit.*a list of 3, one for each helper"),
        ("network", {"channel_gain": [[1e-6, 1e-6], [1e-6]]}, "channel_gain does not fit"),
        ("network", {"user_hz": [1e9, 1e9, -1, 1e9]}, r"user_hz\[2\] must be"),
        ("fading", {"channel_gain": "[1e-6,"}, "channel_gain must be a list as in"),
        ("fading", {"deadline_s": 0.2}, "deadline_s is a key of CoComp/OneShot-v0.* only. Leave it out"),
        ("fading", {"forecast_error": 0.1}, "forecast_error is a key of"),
        ("fading", {"users": 0}, "users must be a whole number from 1"),
        ("fading", {"users": 10**5}, "users must be a whole number from 1 to 10,000"),
        ("fading", {"dvfs": 1}, "dvfs must be true or false"),
        ("fading", {"fading": "none", "doppler_hz": 5}, "doppler_hz has no effect"),
        ("fading", {"unfinished_j_per_bit": None}, "unfinished_j_per_bit must be a number"),
        ("network", {"load_bits": 1e5}, "load_bits has no effect"),
        ("network", {"mean_gap_s": 1e-3}, "slot_s.*at most mean_gap_s"),
        ("logs", {"mean_busy_s": 0.1}, "mean_busy_s has no effect"),
    ],
)
def test_a_useless_wrong_or_excessive_keyword_is_refused_by_name(variant, keywords, message):
    with pytest.raises(ValueError, match=message):
        make(variant, **keywords)


def test_a_networks_key_on_a_link_names_an_id_that_has_it():
    with pytest.raises(ValueError, match=r"users.*CoComp/Fading-v0"):
        gym.make("CoComp/OneShot-v0", users=2)


def test_a_file_may_give_lists_with_units_and_a_recorded_scenario_is_the_same(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'env = "CoComp/Helpers-v0"\nbuffer_bits = ["50 kb", "unlimited", 0]\nslot_s = "1 ms"\n'
    )
    found = load_scenario(path)
    assert found == scenario("helpers", buffer_bits=[5e4, None, 0], slot_s=1e-3)
    assert SystemModel.stored(found.to_dict()).scenario == found


def test_a_bad_action_or_instance_is_refused_and_leaves_the_episode_as_it_was():
    env, untouched = make("odd"), make("odd")
    env.reset(seed=0)
    untouched.reset(seed=0)
    for action in ([0] * 5 + [np.nan], [0, 0], np.zeros((2, 3)), None):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    with pytest.raises(ValueError, match="make one with users=1, helpers=3"):
        env.reset(options={"instance": scenario("helpers").sample(1, 0)[0]})
    with pytest.raises(TypeError, match=r"oracle\.Network; got Instance"):
        env.reset(options={"instance": oracle.Instance([1], [1], [50])})
    assert_same(env.step(np.zeros(6)), untouched.step(np.zeros(6)))


def test_a_given_network_runs_with_its_constants_for_one_episode_only():
    env, given = make("fading"), scenario("fading", slots=7, helper_hz=3e9, dvfs=False).sample(1, 0)[0]
    actions = random_actions(env, 0)
    with pytest.warns(UserWarning, match="another .*helper_hz"):
        assert len(run_episode(env, actions, instance=given).rewards) == 7
    assert env.instance == given
    assert same(run_episode(env, actions, seed=1), run_episode(make("fading"), actions, seed=1))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(clone):
    env = make("odd", reward="regret")
    actions = random_actions(env, 0)
    env.reset(seed=0)
    env.step(actions[0])
    twin = clone(env)
    assert env.step(actions[1])[1] == twin.step(actions[1])[1]
    assert same(run_episode(env, actions), run_episode(twin, actions))


@every_variant
@both_rewards
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_equals_single_ones(variant, reward, mode):
    ours = make_vec(variant, COUNT, autoreset_mode=mode, reward=reward, slots=10)
    theirs = SyncVectorEnv([lambda: make(variant, reward=reward, slots=10)] * COUNT, autoreset_mode=mode)
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    for step, actions in enumerate(random_actions(ours, 0)[:16]):
        found = ours.step(actions)
        assert_same(found, theirs.step(actions))
        mask = np.arange(COUNT) == 1 if step == 3 else found[2] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            assert_same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (ours, theirs)))


@both_rewards
def test_the_sb3_adapter_equals_single_environments(reward):
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = agents.make_vec_env(scenario("odd"), COUNT, reward=reward, seed=3)
    theirs = DummyVecEnv([lambda: make("odd", reward=reward)] * COUNT)
    for env, generator in zip(theirs.envs, np.random.default_rng(3).spawn(COUNT), strict=True):
        env.np_random = generator
    assert_same(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (24, COUNT, 6)):
        (*found, infos), (*wanted, their_infos) = (envs.step(actions) for envs in (ours, theirs))
        assert_same(found, wanted)
    assert [info.pop("episode")["l"] for info in infos] == [12] * COUNT
    assert_same(infos, their_infos)


def test_without_the_oracle_nothing_is_solved_and_the_rest_is_the_same(monkeypatch):
    actions = random_actions(make("odd"), 0)
    default = run_episode(make("odd"), actions, seed=0)
    monkeypatch.delattr("oracle._internal.NetworkArrays.solve")
    lean = run_episode(make("odd", oracle=False), actions, seed=0)
    assert np.array_equal(lean.rewards, default.rewards)
    assert set(default.last) - set(lean.last) == {"oracle_cost_j", "oracle_feasible", "regret_j"}


def test_discrete_actions_begin_with_all_local_and_all_offload():
    env = wrappers.DiscreteActions(make("network"))
    assert len(np.unique(env.actions, axis=0)) == env.action_space.n == 4 + 7 * 3 * 4
    assert env.actions[:2].tolist() == [[-1, -1, 1] * 4, [1, 1, -1] * 4]
    choices = np.random.default_rng(0).integers(env.action_space.n, size=30)
    assert same(run_episode(env, choices, seed=0), run_episode(make("network"), env.actions[choices], seed=0))


def test_the_picture_shows_both_trajectories_so_far():
    env = make("helpers", render_mode="ansi")
    env.reset(seed=0)
    states = [decode(env.step(action)[0], env.scenario) for action in random_actions(env, 0)[:5]]
    SystemModel.of(env).render_figure(figure := Figure(), env.instance, env._simulator.paths[0], "mine")
    _, busy, waiting, buffered, *_ = figure.axes
    assert np.array_equal(busy.collections[0].get_array(), 1 - env.instance.availability.T)
    (best, mine), solution = waiting.lines, oracle.solve(env.instance)
    assert mine.get_ydata()[1:] == pytest.approx([state.waiting_bits.sum() / 1e6 for state in states])
    assert buffered.lines[1].get_ydata()[-1] == pytest.approx(states[-1].buffer_bits.sum() / 1e6)
    moved_bits = solution.offloaded_bits.sum(axis=(1, 2)) + solution.local_bits.sum(axis=1)
    assert best.get_ydata()[1:] == pytest.approx(1 - moved_bits.cumsum() / 1e6, abs=1e-6)
    assert env.render().startswith("slot 5 of 50")


def test_rendering_changes_nothing_and_needs_no_work():
    env, plain = make("odd", render_mode="ansi"), make("odd")
    assert_same(env.reset(seed=0), plain.reset(seed=0))
    for action in random_actions(env, 0)[:12]:
        assert "oracle sent" in env.render()
        assert_same(env.step(action), plain.step(action))
    idle = make("fading", render_mode="rgb_array", load_bits=0, channel_gain=0, slots=1)
    run_episode(idle, [[0, 0]], seed=0)
    assert idle.render().shape == (720, 640, 3)
