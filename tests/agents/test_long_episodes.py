"""Training on episodes of more than a few hundred steps."""

import numpy as np
import pytest

import cocomp
from agents._learning.bptt import backward_pass, forward_pass
from agents._learning.simulators import stagger
from agents._nn.mlp import MLP
from cocomp_env._internal import NetworkModel


def stream(slots):
    keys = {"users": 1, "helpers": 1, "channel_gain": 3e-7, "slots": slots}
    return cocomp.NetworkScenario.named("CoComp/Network-v0", **keys)


def started(scenario, count):
    simulator = NetworkModel.of(scenario).make_simulator(count, "train", None)
    simulator.begin_series(0, 0)
    return simulator


@pytest.mark.parametrize("slots", [1000, 10_000])
def test_the_defaults_leave_hundreds_of_updates_and_a_short_validation(slots):
    for scenario in (stream(slots), cocomp.NetworkScenario(slots=slots)):
        pathwise, ppo = cocomp.PathwiseSettings().resolved(scenario), cocomp.Settings().resolved(scenario)
        assert pathwise.steps / (pathwise.n_envs * (pathwise.horizon or slots)) >= 400
        assert (ppo.gamma == 1) == (scenario.mean_gap_s is None)  # discounting would hide a deadline
        assert 21 * slots * max(pathwise.validation_episodes, ppo.validation_episodes) < ppo.steps / 3


def test_staggered_episodes_cover_all_times_evenly():
    simulator = started(stream(300), 10)
    stagger(simulator, np.random.default_rng(0))
    assert (simulator.state["slot"] // 30).tolist() == list(range(10))


def test_a_truncated_pass_with_the_true_costate_gives_the_whole_episodes_gradient():
    whole, cut = started(stream(12), 5), started(stream(12), 5)
    first, second = (
        MLP.initialise(whole.observe(whole.all_indices), [6, 2], np.random.default_rng(0)) for _ in range(2)
    )
    backward_pass(whole, first, forward_pass(whole, first))
    early = forward_pass(cut, second, 7)
    costate = backward_pass(cut, second, forward_pass(cut, second))
    cut.state["ended"] = False  # as it was at the cut
    backward_pass(cut, second, early, costate)
    for expected, gradient in zip(first.gradients, second.gradients, strict=True):
        assert gradient == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        cocomp.PathwiseSettings(steps=4000, n_envs=8, horizon=20, learning_rate=0.3, validation_episodes=2),
        cocomp.Settings(steps=1280, n_envs=8, learning_rate=0.1, width=8, validation_episodes=2),
    ],
    ids=["pathwise", "ppo"],
)
def test_the_best_validated_weights_are_kept_also_after_resuming(settings, tmp_path):
    scenario = stream(210)
    trained = cocomp.train(scenario, settings, out=tmp_path)
    regrets_j = [point["mean_regret_j"] for point in trained.description["curve"]]
    assert min(regrets_j) < regrets_j[-1]  # the learning rate is too high on purpose
    assert trained.description["best_steps"] == trained.description["curve"][np.argmin(regrets_j)]["steps"]
    for agent in (trained, cocomp.resume(tmp_path)):
        score = cocomp.evaluate(agent, scenario, episodes=2, split="validation")
        assert score.mean_regret_j == pytest.approx(min(regrets_j))
