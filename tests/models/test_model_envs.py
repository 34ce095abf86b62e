"""The environments of a user's model."""

import copy
import pickle

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from own_models import Upload, example, least_upload_cost, make, play, variant
from stable_baselines3.common import env_checker

import cocomp

DEADLINES = example("deadlines", slots=5, longest=2)
ACTIONS = np.random.default_rng(0).uniform(-1, 0, (5, 4))


@pytest.mark.filterwarnings("error")
def test_the_checkers_pass():
    env = make(Upload(), reward="regret", step_info=True, render_mode="ansi")
    check_env(env, skip_render_check=True)
    env_checker.check_env(env)


def test_an_episode_worked_by_hand():
    env, instance = make(Upload(), step_info=True), {"price": [[1, 2], [3, 4], [5, 6]]}
    observations, rewards, infos = play(env, [[-0.5, 0], [-1, 7], [-0.5, 1]], options={"instance": instance})
    assert rewards == pytest.approx([-1 - 8, -4, -5 - 100])
    assert [info["step_cost"] for info in infos] == pytest.approx([9, 4, 105])
    assert infos[-1]["regret"] == pytest.approx(118 - least_upload_cost(instance))
    assert "cost_j" not in infos[-1]
    seen = cocomp.decode(observations, env.scenario)
    assert seen["slots_left"].tolist() == [3, 2, 1, 0]
    assert seen["queue"] == pytest.approx(np.array([[3, 3], [2, 1], [2, 0], [1, 0]]), rel=1e-6)
    assert seen["price"][:3] == pytest.approx(np.array(instance["price"]), rel=1e-6)


def test_parts_and_metrics_worked_by_hand():
    arrived = np.zeros((5, 4))
    arrived[0, 0], arrived[1, 3], arrived[4, 2] = 10, 6, 4  # dropped in part, dropped, and left at the end
    actions = -np.ones((5, 4))
    actions[0, 2] = 1
    info = play(
        make(DEADLINES), actions, options={"instance": {"arrived": arrived, "noise": np.ones((5, 2))}}
    )[2][-1]
    expected = {
        "part_energy": 0.2,
        "part_drops": 1.2,
        "part_terminal": 0.4,
        "metric_drop_rate": 0.6,
        "cost_j": 1.8e-3,
    }
    assert {name: info[name] for name in expected} == pytest.approx(expected)


def test_all_kinds_of_environment_run_the_same_episodes():
    singles = [play(make(DEADLINES, split="test"), ACTIONS, seed=seed) for seed in (4, 5)]
    envs = gym.make_vec("CoComp/Model-v0", 2, model=DEADLINES, split="test")
    envs.reset(seed=4)
    for k, action in enumerate(ACTIONS):
        observations, rewards, *_, infos = envs.step([action, action])
        assert observations == pytest.approx(np.array([single[0][k + 1] for single in singles]))
        assert rewards == pytest.approx([single[1][k] for single in singles])
    assert infos["oracle_cost"][0] == DEADLINES.solve(DEADLINES.instances(1, seed=4)[0]).cost
    assert not envs.step([action, action])[1].any()  # the next step resets
    assert play(make(DEADLINES), ACTIONS, seed=4)[1] != singles[0][1]  # the training split

    vec_env = cocomp.make_vec_env(DEADLINES, 2, reward="regret", seed=0)
    vec_env.reset()
    last = [vec_env.step(np.array([action, action]))[3][0] for action in ACTIONS][-1]
    assert last["episode"]["r"] == pytest.approx(-last["regret"])


def test_resets_go_through_the_series_and_may_leave_environments_in_different_slots():
    env = make(model := Upload(), split="test")
    for instance, seed in zip(model.instances(3, seed=7), (7, None, None), strict=True):
        env.reset(seed=seed)
        assert (env.instance["price"] == instance["price"]).all()
    envs = gym.make_vec("CoComp/Model-v0", 2, model=model, split="test", reward="regret")
    envs.reset(seed=6)
    envs.step(np.zeros((2, 2)))
    envs.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})
    rewards = [envs.step(np.zeros((2, 2)))[1][1] for _ in range(3)]
    assert rewards == pytest.approx(
        play(make(model, split="test", reward="regret"), np.zeros((3, 2)), seed=7)[1]
    )


def test_no_observation_or_planner_sees_the_future():
    first, other = DEADLINES.instances(2)
    second = {name: np.vstack([first[name][:3], other[name][3:]]) for name in first}
    env = make(DEADLINES, reward="regret")
    ours, theirs = (play(env, ACTIONS, options={"instance": each})[0] for each in (first, second))
    assert (ours[:3] == theirs[:3]).all()
    assert (ours[3] != theirs[3]).any()
    mpc = cocomp.load("mpc", DEADLINES)
    assert (mpc.predict(ours)[0][:3] == mpc.predict(theirs[::-1])[0][::-1][:3]).all()


def test_the_oracles_action_and_copies_work_in_the_middle_of_an_episode():
    env = make(Upload())
    env.reset(options={"instance": {"price": [[1, 1], [1, 1], [3, 3]]}})
    env.step([-0.5, -0.5])
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        each.step(each.oracle_action())
        assert each.step(each.oracle_action())[4]["cost"] == pytest.approx(2 * (1 + 3), rel=1e-4)
    env.reset()
    with pytest.raises(ValueError, match="fork needs the probability distribution"):
        env.fork()


def test_without_project_the_solver_finds_the_nearest_feasible_decision():
    actions = np.random.default_rng(1).uniform(-1, 1, (3, 2))
    solved, clipped = (
        play(make(model), actions, seed=0) for model in (variant(project=cocomp.Model.project), Upload())
    )
    assert solved[1] == pytest.approx(clipped[1], abs=1e-3)


@pytest.mark.parametrize("budget", [0.0, 1.0])
def test_without_project_a_budget_may_stay_empty(budget):
    def step(self, state, decision, inputs):
        money = state["money"] - cp.multiply(inputs["price"], decision["sent"])
        cost = 1 + cp.sum(0.01 * cp.square(decision["sent"]) - decision["sent"], axis=1)
        return cost, {"money": money}, [money >= 0]

    members = {"terminal_cost": cocomp.Model.terminal_cost, "project": cocomp.Model.project}
    model = variant(initial_state=lambda self: {"money": [budget] * 2}, step=step, **members).replace(slots=9)
    # The first request passes the budget by a rounding error, and the others ask for more.
    actions = [np.full(2, (budget + 2e-7) / 2 - 1), *np.ones((8, 2))]
    infos = play(make(model), actions, options={"instance": {"price": np.ones((9, 2))}})[2]
    assert infos[-1]["cost"] == pytest.approx(9 + 2 * (0.01 * budget**2 - budget), abs=1e-5)


def test_project_need_not_be_defined_in_states_that_no_episode_reaches():
    def project(self, state, decision, inputs):
        return {"sent": np.where(state["queue"] == 3, 0, np.nan) + np.minimum(decision["sent"], 3)}

    env = make(variant(project=project).replace(slots=1))
    assert play(env, [np.ones(2)], options={"instance": {"price": np.ones((1, 2))}})[2][-1]["cost"] == 18


def test_a_model_may_have_no_state_and_a_negative_cost():
    model = variant(
        initial_state=cocomp.Model.initial_state,
        terminal_cost=cocomp.Model.terminal_cost,
        project=cocomp.Model.project,
        step=lambda self, state, decision, inputs: (
            -cp.sum(cp.multiply(inputs["price"], decision["sent"]), axis=1),
            {},
            [],
        ),
    )
    random, greedy = cocomp.compare(["random", "greedy"], model, episodes=2)
    assert greedy.cost == pytest.approx([-4 * each["price"].sum() for each in model.instances(2)], rel=1e-5)
    assert random.summary()["cost_ci"][0] < random.cost.mean() < 0 < random.regret.min()


def test_nothing_outlives_an_edit_to_a_constant_that_the_model_uses():
    constants = {"cap": 50.0}  # too high to show at first sight

    def cost(self, state, decision, inputs):
        return Upload.cost(self, state, decision, {"price": cp.minimum(inputs["price"], constants["cap"])})

    model, instance = variant(cost=cost), {"price": np.full((3, 2), 99.0)}
    env, digest = make(model), model._digest()
    assert model.solve(instance).cost > 240
    constants["cap"] = 10.0
    assert model.solve(instance).cost == pytest.approx(60, rel=1e-6)
    assert model._digest() != digest
    env.reset()
    with pytest.raises(ValueError, match="After an edit, make that again"):
        env.step([0, 0]), env.oracle_action()


def test_the_picture_has_a_panel_for_each_state_and_decision():
    env = make(DEADLINES, render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    env.step(ACTIONS[0])
    assert (env.render() != empty).any()
    env = make(DEADLINES, render_mode="ansi")
    play(env, ACTIONS, seed=0)
    titles = [line.split()[0] for line in env.render().splitlines()[::3]]
    assert titles == ["queue", "sent", "local", "served", "cost"]
