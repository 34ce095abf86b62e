"""``step_info=True``: the parts of each step, in every kind of environment."""

import gymnasium as gym
import numpy as np
import pytest
from env.test_vector import assert_same
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import cocomp
from cocomp_env._internal import SystemModel, vec_env

both_models = pytest.mark.parametrize(
    ("env_id", "keys"), [("CoComp/Bursty-v0", {}), ("CoComp/Network-v0", {"slots": 5})]
)


@both_models
def test_the_parts_give_each_reward_and_add_up_to_the_episodes_totals(env_id, keys):
    env, infos, terminated = gym.make(env_id, step_info=True, **keys), [], False
    env.reset(seed=0)
    while not terminated:
        _, reward, terminated, _, info = env.step(np.full(env.action_space.shape, -0.7))
        parts_j = info["step_energy_j"] + info["step_unfinished_j"] + info.get("step_delay_j", 0)
        assert [parts_j, info["step_cost_j"]] == pytest.approx([-0.01 * reward] * 2)
        assert np.sum(info.get("step_user_energy_j", info["step_energy_j"])) == pytest.approx(
            info["step_energy_j"]
        )
        infos.append(info)
    assert sum(each["step_energy_j"] for each in infos) == pytest.approx(info["energy_j"])
    assert sum(each["step_duration_s"] for each in infos) == pytest.approx(env.unwrapped.instance.deadline_s)
    check_env(env.unwrapped, skip_render_check=True)
    uniform = cocomp.UniformInfo(env)
    assert uniform.reset()[1].keys() == uniform.step(uniform.action_space.sample())[4].keys() == info.keys()


@both_models
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_vector_environment_gives_the_parts_of_single_ones_also_while_its_scenario_changes(
    env_id, keys, mode
):
    ours = gym.make_vec(env_id, 3, step_info=True, autoreset_mode=mode, **keys)
    theirs = SyncVectorEnv(
        [lambda: gym.make(env_id, step_info=True, **keys).unwrapped] * 3, autoreset_mode=mode
    )
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    ours.scenario = slower = ours.scenario.replace(user_hz=5e8)
    theirs.set_attr("scenario", slower)
    for actions in np.random.default_rng(0).uniform(-1, 0, (30, *ours.action_space.shape)):
        assert_same(ours.step(actions), theirs.step(actions))


def test_stable_baselines_and_pettingzoo_get_the_parts_too():
    envs = vec_env(SystemModel.of("CoComp/Network-v0"), 2, None, None, step_info=True)
    envs.reset()
    _, rewards, _, infos = envs.step(np.zeros((2, 12)))
    assert [info["step_cost_j"] for info in infos] == pytest.approx(-0.01 * rewards)
    pytest.importorskip("pettingzoo")
    env = cocomp.parallel_env(step_info=True)
    env.reset(seed=0)
    infos = env.step({user: [-1, -1, 1 if user == "user_1" else -1] for user in env.agents})[4]
    assert (infos["user_0"]["step_user_energy_j"] > 0).tolist() == [False, True, False, False]


def test_the_parts_are_off_by_default_and_the_option_is_a_flag():
    env = gym.make("CoComp/Network-v0")
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[4] == {}
    with pytest.raises(ValueError, match="step_info must be True or False"):
        gym.make("CoComp/Network-v0", step_info="yes")
