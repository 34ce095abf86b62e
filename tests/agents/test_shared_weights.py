"""Agents whose weights are shared by all links: the network, training on mixtures, and use at other sizes."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cocomp
from agents._files.checkpoint import read_checkpoint
from agents._learning.bptt import SharedActor, backward_pass, forward_pass
from agents._learning.trainers import new_run
from agents._nn.link_features import LinkFeatures
from agents._nn.link_gnn import LinkGNN
from cocomp_env._internal import NetworkModel

pytestmark = pytest.mark.usefixtures("no_baseline_check")
PPO = cocomp.Settings(steps=512, n_envs=16, n_steps=4, width=6, validation_episodes=4)
PATHWISE = cocomp.PathwiseSettings(steps=600, n_envs=8, width=6, validation_episodes=4)


@pytest.fixture
def no_baseline_check(monkeypatch):
    monkeypatch.setattr("agents._learning.callback.warn_if_beaten", lambda *arguments: None)


def network(users=3, helpers=2, **changes):
    gains = np.geomspace(1e-7, 1e-6, users * helpers).reshape(users, helpers)
    keys = {"users": users, "helpers": helpers, "slots": 8, "channel_gain": gains}
    return cocomp.NetworkScenario.named("CoComp/Network-v0", **keys | changes)


def started(scenario, count):
    simulator = NetworkModel.of(scenario).make_simulator(count, "test", None)
    simulator.begin_series(0, 0)
    return simulator


def features_of(scenario, count=1):
    simulator = started(scenario, count)
    return LinkFeatures(simulator.model).features(simulator.observe(simulator.all_indices))


def random_network(examples):
    made = LinkGNN.initialise(examples, [8, 8, 8, 2], np.random.default_rng(0))
    made.weights[-1] *= 8  # so that the outputs depend noticeably on the observation
    return made


def test_the_network_computes_its_formula_for_each_network_of_a_mixed_batch():
    sizes = [(3, 2), (1, 4), (5, 1)]
    features = [features_of(network(*size)) for size in sizes]
    made = random_network(np.concatenate(features))
    expected = []
    for size, rows in zip(sizes, features, strict=True):
        hidden = ((rows - made.mean) * made.scale).reshape(*size, -1)
        for i, weights in enumerate(made.weights):
            if i in (1, 2):
                means = (hidden.mean(axis, keepdims=True) for axis in (1, 0))
                hidden = np.concatenate(np.broadcast_arrays(hidden, *means), axis=2)
            hidden = hidden @ weights[:, :-1].T + weights[:, -1]
            hidden = np.tanh(hidden) if i < 3 else hidden
        hidden[..., 1] = hidden[..., 1].mean(1, keepdims=True)
        expected.append(hidden.reshape(-1, 2))
    assert made.forward(np.concatenate(features))[0] == pytest.approx(np.concatenate(expected), abs=1e-5)


def test_the_weights_have_the_gradient_of_what_the_saved_agent_costs():
    scenario = network(slots=5)
    simulator, made = started(scenario, 100), random_network(features_of(scenario, 100))
    actor = SharedActor(made, LinkFeatures(simulator.model))
    backward_pass(simulator, actor, forward_pass(simulator, actor))

    def cost_j(layer, move):
        weights = [each + move if i == layer else each for i, each in enumerate(made.weights)]
        description = {"seed": 0, "outputs": "squashed", "settings": {"architecture": "shared"}}
        agent = cocomp.Agent(scenario, LinkGNN(made.mean, made.scale, weights).tensors(), description)
        return cocomp.evaluate(agent, scenario, episodes=100, threads=1).cost_j.sum()

    for layer, gradient in enumerate(made.gradients):
        move = 1e-3 * gradient / np.linalg.norm(gradient)
        rise_j = (cost_j(layer, move) - cost_j(layer, -move)) / 2
        assert rise_j == pytest.approx(np.sum(move * gradient), rel=1e-2)


def test_the_saved_agent_equals_ppos_policy_and_no_action_depends_on_its_batch():
    import torch

    from agents._learning.ppo import make_model

    scenario = network()
    run = new_run(scenario, PPO, 0)
    policy = make_model(run).policy
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
        outputs = policy(torch.from_numpy(features_of(scenario, 200)), deterministic=True)[0].numpy()
    agent, simulator = cocomp.Agent(scenario, policy.actor_tensors(), run.describe()), started(scenario, 200)
    observations, by_user = simulator.observe(simulator.all_indices), outputs.reshape(200, 3, 2, 2)
    in_action_order = np.dstack([by_user[..., 0], by_user[:, :, 1, 1]]).reshape(200, -1).astype(float)
    actions = agent.predict(observations)[0]
    assert actions == pytest.approx(simulator.model.scale_actions(observations, in_action_order), abs=1e-4)
    assert np.array_equal(actions[-5:], [agent.predict(row)[0] for row in observations[-5:]])
    assert not np.array_equal(actions, agent.predict(observations, deterministic=False)[0])


def test_ppo_learns_faster_from_per_user_regret_than_from_the_cost():
    def regrets_j(reward):
        settings = cocomp.Settings(steps=15_000, reward=reward, n_envs=32, n_steps=8, width=12, depth=2)
        settings = dataclasses.replace(settings, learning_rate=0.02, validation_episodes=20)
        curve = cocomp.train(network(6, 2, slots=20), settings).description["curve"]
        return curve[0]["mean_regret_j"], curve[-1]["mean_regret_j"]

    (first, per_user), (_, cost) = regrets_j(None), regrets_j("cost")
    assert per_user < min(0.5 * first, 0.8 * cost)


@pytest.mark.parametrize("settings", [PPO, PATHWISE], ids=["ppo", "pathwise"])
def test_a_mixture_is_resumed_trained_further_and_used_at_other_sizes(settings, tmp_path, caplog):
    def stop(point):
        if point["steps"] > 200:
            raise KeyboardInterrupt

    mixture = [network(2, 1), network(4, 3, max_arrival_bits=2e5)]
    with pytest.raises(KeyboardInterrupt):
        cocomp.train(mixture, settings, out=tmp_path, on_validation=stop)
    assert read_checkpoint(tmp_path).scenarios == mixture
    with pytest.raises(ValueError, match="another mixture"):
        cocomp.resume(tmp_path, env=[mixture[0], network(5, 1)])
    agent = cocomp.resume(tmp_path)
    assert agent.description["training_range"]["users"] == [2, 4]
    assert json.loads((tmp_path / "agent.json").read_text())["format_version"] == 3

    unseen = network(3, 2)
    costs_j = [
        cocomp.evaluate(each, unseen, episodes=3).cost_j for each in (tmp_path, agent.for_scenario(unseen))
    ]
    assert np.array_equal(*costs_j)
    assert "far outside" not in caplog.text
    further = cocomp.train(unseen, dataclasses.replace(settings, learning_rate=1e-9), start=tmp_path)
    assert cocomp.evaluate(further, unseen, episodes=3).cost_j == pytest.approx(costs_j[0], rel=1e-4)

    cocomp.load(tmp_path, network(12, 2))
    assert "users is 12 here and was 2 to 4" in caplog.text
    for changes in ({"bandwidth_hz": 2e6}, {"mean_gap_s": None}):
        with pytest.raises(ValueError, match=f"{next(iter(changes))} is .*--transfer"):
            cocomp.load(tmp_path, network(**changes))


def test_a_shared_agent_runs_without_torch(tmp_path):
    cocomp.train(network(), PPO, out=tmp_path)
    program = (
        "import sys, cocomp; sys.modules['torch'] = None;"
        "scenario = cocomp.NetworkScenario.named('Network-v0', slots=8);"
        f"cocomp.load({str(tmp_path)!r}, scenario).predict([0.5] * 38)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_command_trains_a_mixture_and_its_hint_works(cocomp):
    scenario = ["--env", "CoComp/Network-v0", "--set", "slots=4", "--set", "channel_gain=3e-7"]
    mix = ["--mix", "users=1,3", "--mix", "max_arrival_bits=50 kb,80 kb"]
    ran = cocomp(
        "train", *scenario, *mix, "--steps", 300, "--pathwise", "validation_episodes=4", "--out", "run"
    )
    mixture = read_checkpoint(Path("run")).scenarios
    assert [(each.users, each.max_arrival_bits) for each in mixture] == [
        (1, 5e4),
        (1, 8e4),
        (3, 5e4),
        (3, 8e4),
    ]
    assert cocomp(*ran.out.splitlines()[-1].split()[1:], "--episodes", 2).code == 0


@pytest.mark.parametrize(
    ("env", "changes", "message"),
    [
        ("CoComp/OneShot-v0", {"architecture": "shared"}, "need a network"),
        ("CoComp/OneShot-v0", {"reward": "per-user-regret"}, "need a network"),
        (network(), {"architecture": "dense", "reward": "per-user-regret"}, "architecture=shared"),
        ([network(), network(2)], {"architecture": "dense"}, "needs shared weights"),
        ([network(), network(2)], {"n_envs": 1}, "at least 2"),
        ([network(), network(slots=9)], {}, "differ in slots"),
        ([], {}, "is empty"),
    ],
)
def test_what_cannot_be_trained_is_refused(env, changes, message):
    with pytest.raises(ValueError, match=message):
        cocomp.train(env, dataclasses.replace(PPO, **changes))


def test_default_returns_grow_with_the_budget_unless_they_are_given():
    def returns(**given):
        settings = cocomp.Settings(**given).resolved("CoComp/Network-v0")
        return settings.gamma, settings.gae_lambda, settings.n_steps

    assert returns(steps=1000) == returns() == (0.99, 0.7, 8)
    assert returns(steps=18_000_000) == pytest.approx((1 - 0.01 / 3, 0.9, 24), abs=1e-4)
    assert returns(steps=10**12) == returns(steps=10**9)
    assert returns(steps=18_000_000, gamma=0.9, gae_lambda=0.5, n_steps=4) == (0.9, 0.5, 4)


def ppo_on_a_mixture(**changes):
    from agents._learning.ppo import make_model

    return make_model(new_run(network(2, 1), dataclasses.replace(PPO, **changes), 0, [network(3, 2)]))


def test_paired_environments_differ_only_by_their_actions():
    env = ppo_on_a_mixture(n_envs=10).env
    for _ in range(9):  # until all have begun a new episode, and so forgotten their random actions
        features = env.step(np.zeros((env.num_envs, 2), np.float32))[0]
    assert set(np.unique(features, axis=0, return_counts=True)[1]) == {2}


@pytest.mark.parametrize(("ent_coef", "correlation"), [(0.0, -1.0), (0.01, 0.0)])
def test_partners_explore_in_opposite_directions_unless_the_noise_is_learned(ent_coef, correlation):
    model = ppo_on_a_mixture(n_envs=400, ent_coef=ent_coef, log_std_init=-1.0)
    features = model.rollout_buffer.to_torch(model.env.reset())
    noise = (model.policy(features)[0] - model.policy.actor(features)).detach().numpy()
    assert noise.std() == pytest.approx(np.exp(-1.0), rel=0.1)
    found = np.corrcoef(noise.ravel(), noise[model.env.partners].ravel())[0, 1]
    assert found == pytest.approx(correlation, abs=0.1)


def test_a_mixtures_scenarios_have_rewards_of_one_size():
    from agents._learning.ppo import make_model

    cheap, costly = (network(2, 1, max_arrival_bits=bits) for bits in (2e3, 2e5))
    env = make_model(new_run(cheap, dataclasses.replace(PPO, n_envs=40), 0, [costly])).env
    actions = np.random.default_rng(0).uniform(-1, 1, (50, env.num_envs, 2))
    rewards = np.array([env.step(each)[1] for each in actions])
    of_cheap, of_costly = (np.abs(half).mean() for half in np.hsplit(rewards, 2))
    assert of_cheap == pytest.approx(of_costly, rel=0.2)


def test_ppo_learns_from_differences_within_pairs():
    model = ppo_on_a_mixture(n_envs=4, batch_size=4)
    model.learn(1)
    buffer = model.rollout_buffer
    buffer.rewards[:], buffer.episode_starts[:] = np.arange(16), 1.0
    buffer.compute_returns_and_advantage(buffer.to_torch(np.zeros(16)), np.ones(16))
    # The networks have 2 and 6 rows, so a partner's rewards are that much higher.
    assert buffer.returns[0] == pytest.approx([-2] * 2 + [2] * 2 + [-6] * 6 + [6] * 6, abs=1e-4)
    for batch in buffer.get():
        values = model.policy.evaluate_actions(batch.observations, batch.actions)[0].detach().numpy()
        for firsts, partners in (np.split(each, 2) for each in (batch.returns.numpy(), values)):
            assert firsts.any()
            assert firsts == pytest.approx(-partners)


@pytest.mark.parametrize("changes", [{"n_envs": 9}, {"n_envs": 2}, {"n_envs": 6, "batch_size": 3}])
def test_ppo_does_without_pairs_that_do_not_come_out_even(changes):
    model = ppo_on_a_mixture(**changes)
    model.learn(1)
    assert model.env.partners is None
    assert len(model.env.network_rows) == changes["n_envs"]


def test_the_fast_tanh_agrees_with_numpy():
    from agents._nn.link_gnn import _tanh

    sums = np.r_[np.linspace(-12, 12, 100_001), -np.inf, np.inf, np.nan].astype(np.float32)
    np.testing.assert_allclose(_tanh(sums.copy()), np.tanh(sums, dtype=np.float64), rtol=0, atol=3e-7)


def test_an_entropy_bonus_widens_the_noise_which_otherwise_follows_its_schedule():
    def log_std(ent_coef):
        settings = dataclasses.replace(PPO, log_std_init=-1.0, log_std_fall=0.5, ent_coef=ent_coef)
        return cocomp.train(network(), dataclasses.replace(settings, learning_rate=0.1))._tensors["log_std"]

    assert log_std(0.0) == pytest.approx(-1.5)
    assert (log_std(1.0) > np.maximum(log_std(-1.0) + 0.1, -1.5)).all()
