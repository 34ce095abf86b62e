"""Users' own rewards, wrappers on the PettingZoo environment, and scoring behind other libraries."""

import json
import pickle
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import both_rewards
from network.rollouts import VARIANTS

import cocomp as cc

pytest.importorskip("pettingzoo")

ID, COUNT = "CoComp/Network-v0", 5
SMALL = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}


def parallel(**changes):
    return cc.parallel_env(ID, slots=6, **changes)


def by_hand(act, env):
    """The costs of a PettingZoo loop over the first test instances."""
    costs_j = []
    for network in env.unwrapped.scenario.sample(COUNT, 0):
        seen, infos = env.reset(options={"instance": network})
        while env.agents:
            seen, _, _, _, infos = env.step({user: act(seen[user], user) for user in env.agents})
        costs_j.append(infos["user_0"]["cost_j"])
    return pytest.approx(costs_j, rel=1e-5)


def costs_j(policy, env):
    return cc.evaluate(policy, env, episodes=COUNT).cost_j


@both_rewards
@pytest.mark.parametrize("variant", ["network", "odd", "helpers"])
def test_users_rewards_add_up_to_the_teams_in_every_slot(variant, reward):
    env_id, keywords = VARIANTS[variant]
    team, each = (cc.parallel_env(env_id, reward=reward, shared_reward=s, **keywords) for s in (True, False))
    team.reset(seed=2)
    each.reset(seed=2)
    rng = np.random.default_rng(0)
    while team.agents:
        actions = {user: rng.uniform(-1, 0, team.action_space(user).shape) for user in team.agents}
        assert sum(each.step(actions)[1].values()) == pytest.approx(team.step(actions)[1]["user_0"], abs=1e-9)


def test_a_users_cost_reward_is_its_own_energy_and_unfinished_bits():
    env = cc.parallel_env(
        "CoComp/Fading-v0", users=2, slots=1, load_bits=1e4, dvfs=False, shared_reward=False
    )
    env.reset(seed=0)
    rewards = env.step({"user_0": [-1, 1], "user_1": [-1, -1]})[1]
    done_bits = env.scenario.slot_s * 1e9 / 500
    wanted_j = [done_bits * 5e-8 + (1e4 - done_bits) * 5e-7, 1e4 * 5e-7]
    assert list(rewards.values()) == pytest.approx([-cost_j / 0.01 for cost_j in wanted_j])
    with pytest.raises(ValueError, match="shared_reward must be True or False"):
        parallel(shared_reward="no")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrapper", [cc.ScaledActions, cc.DiscreteActions])
def test_the_action_wrappers_pass_pettingzoos_test_and_can_be_copied(wrapper):
    from pettingzoo.test import parallel_api_test

    parallel_api_test(pickle.loads(pickle.dumps(wrapper(parallel(shared_reward=False)))), num_cycles=10)


def test_users_scaled_actions_are_those_of_the_whole_network():
    outputs, whole = [0.3, -0.2, 0.1], cc.ScaledActions(gym.make(ID, slots=6))
    wanted = costs_j((lambda _: outputs * 4, whole), whole)
    assert wanted == by_hand(lambda *_: outputs, env := cc.ScaledActions(parallel()))
    assert wanted == pytest.approx(costs_j((lambda _: outputs, env), env))
    assert wanted != by_hand(lambda *_: outputs, parallel())
    with pytest.raises(ValueError, match="put it inside"):
        cc.ScaledActions(cc.DiscreteActions(parallel()))


def test_each_user_chooses_its_own_discrete_action():
    env = cc.DiscreteActions(parallel())
    for choice, name in enumerate(["all-local", "all-offload"]):
        assert costs_j(name, env) == by_hand(lambda *_, choice=choice: choice, env)
    table = [[-1, -1, 1], [0, -1, 0]]
    team = {f"user_{n}": lambda _, n=n: n % 2 for n in range(4)}
    wanted = by_hand(lambda _, user: table[int(user[-1]) % 2], parallel())
    assert costs_j(team, cc.DiscreteActions(parallel(), table)) == wanted
    with pytest.raises(ValueError, match="rows of 3 numbers"):
        cc.DiscreteActions(parallel(), np.zeros((2, 12)))


def test_a_user_decodes_its_own_observation():
    env = parallel()
    seen, _ = env.reset(seed=0)
    mine, whole = cc.decode(seen["user_2"], env.scenario), cc.decode(env.state(), env.scenario)
    assert (mine.waiting_bits, mine.link_bps.tolist()) == (whole.waiting_bits[2], whole.link_bps[2].tolist())


@pytest.fixture(scope="module")
def supersuit():
    return pytest.importorskip("supersuit")


def vectorised(supersuit, env, copies=2, base_class="stable_baselines3"):
    return supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(env), copies, base_class=base_class
    )


@pytest.mark.filterwarnings("ignore:The `render_mode` attribute")
def test_a_model_is_scored_behind_supersuits_wrappers_and_vec_normalize(supersuit, tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

    def wrapped():
        env = cc.ScaledActions(parallel(reward="regret", shared_reward=False))
        return supersuit.frame_stack_v1(supersuit.agent_indicator_v0(env), 2)

    venv = VecNormalize(VecMonitor(vectorised(supersuit, wrapped())))
    model = PPO("MlpPolicy", venv, **SMALL).learn(128)
    count, score = venv.obs_rms.count, cc.evaluate(model, venv, episodes=COUNT)
    assert score.cost_j == by_hand(
        lambda seen, _: model.predict(venv.normalize_obs(seen), deterministic=True)[0], wrapped()
    )
    assert (score.causal, venv.obs_rms.count, venv.training) == (True, count, True)
    assert score.cost_j == pytest.approx(costs_j((model, venv), None))
    model.learn(64, reset_num_timesteps=False).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained on normalised observations"):
        costs_j(PPO.load(tmp_path / "model.zip"), wrapped())
    for env, message in [
        (wrapped(), "trained behind VecNormalize"),
        (parallel(), "a wrapper is missing"),
        (ID, r"\(17,\) for one user"),
    ]:
        with pytest.raises(ValueError, match=message):
            costs_j(model, env)


def test_every_layer_of_supersuit_gives_the_same_score_to_a_policy_with_memory(supersuit):
    class Remembering:
        def predict(self, observations, state=None, episode_start=None):
            total = (
                np.where(episode_start, 0, 0 if state is None else state)
                + observations[:, -4:].argmax(axis=1)
                + 1
            )
            return np.outer(0.02 * total, [1, 2, 3]) - 1, total

    def wrapped():
        return supersuit.agent_indicator_v0(parallel())

    def act(seen, user):
        slot = round(6 * (1 - seen[0])) + 1
        return 0.02 * slot * (int(user[-1]) + 1) * np.array([1, 2, 3]) - 1

    wanted = by_hand(act, wrapped())
    for env in (
        wrapped(),
        vectorised(supersuit, wrapped(), 3),
        vectorised(supersuit, wrapped(), 2, "gymnasium"),
    ):
        assert costs_j(Remembering(), env) == wanted
        assert costs_j({f"user_{n}": Remembering() for n in range(4)}, env) == wanted


def test_supersuits_copies_run_identical_episodes_only_if_it_was_reset(supersuit):
    def copies_agree(env):
        first, second = vectorised(supersuit, env).reset().reshape(2, -1)
        return np.array_equal(first, second)

    env = parallel()
    assert not copies_agree(env)
    env.reset(seed=0)
    assert copies_agree(env)


def test_a_saved_model_of_one_user_is_recognised_at_the_command_line(cocomp):
    from stable_baselines3 import PPO

    env, one_user = parallel(), gym.Env()
    one_user.observation_space, one_user.action_space = (
        env.observation_space("user_0"),
        env.action_space("user_0"),
    )
    (model := PPO("MlpPolicy", one_user, **SMALL)).save("user.zip")
    options = "--env", ID, "--set", "slots=6", "--episodes", COUNT, "--unpickle", "--json"
    Path("pair.py").write_text(
        "import cocomp, stable_baselines3\n"
        f"both = stable_baselines3.PPO.load('user.zip'), cocomp.parallel_env('{ID}', slots=6)\n"
    )
    wanted = by_hand(lambda seen, _: model.predict(seen, deterministic=True)[0], env).expected
    for row in json.loads(cocomp("evaluate", "user.zip", "pair.py:both", *options).out):
        assert row["mean_cost_j"] == pytest.approx(np.mean(wanted), rel=1e-5)


@pytest.mark.filterwarnings("ignore:The `render_mode` attribute")
def test_the_example_ends_in_a_table(supersuit, capsys):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "multi_agent_ppo.py"))["main"]
    theirs, ours = main(steps=1, copies=2, episodes=2, baselines=["pathwise"])
    assert theirs.causal
    assert theirs.mean_regret_j > ours.mean_regret_j > 0
    assert "shared PPO" in capsys.readouterr().out
