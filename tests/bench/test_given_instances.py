"""Scoring policies on instances that the user gives."""

import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import cocomp as cc


class Rows:
    def __init__(self, action):
        self.action = action

    def predict(self, observations):
        return np.tile(self.action, (len(observations), 1)), None


def test_given_instances_cost_what_a_hand_calculation_gives():
    # The CPU computes 2e6 bit/s at 5e-8 J/bit, and a late bit costs 5e-7 J.
    given = [
        cc.Instance([0.04, 0.06], [0, 1], [bits, 0], unfinished_j_per_bit=5e-7) for bits in (1e5, 3e5, 0)
    ]
    wrapped = (lambda _: 0, cc.DiscreteActions(gym.make("CoComp/OneShot-v0")))
    for score in cc.compare(["all-local", lambda _: [-1, 1], Rows([-1, 1]), wrapped], instances=given):
        assert score.cost_j == pytest.approx([0.005, 0.01 + 0.05, 0])
        assert score.oracle_cost_j == pytest.approx([cc.solve(instance).cost_j for instance in given])
        assert score.given_instances


@pytest.mark.parametrize("env_id", ["CoComp/Bursty-v0", "CoComp/Trace-v0", "CoComp/Helpers-v0"])
def test_a_list_a_batch_and_files_all_score_as_the_drawn_instances_do(env_id, tmp_path, monkeypatch):
    monkeypatch.setattr("cocomp_bench._running._CHUNK_EPISODES", 3)
    env = gym.make(env_id).unwrapped
    batch, policies = env.scenario.sample(4, 7), ["ppo-regret", Rows(np.zeros(env.action_space.shape))]
    files = [tmp_path / f"{i}.json" for i in range(4)]
    for instance, file in zip(batch, files, strict=True):
        instance.save(file)
    wanted = [score.cost_j for score in cc.compare(policies, env_id, episodes=4, seed=7, transfer=True)]
    for given in (batch, iter(batch), files, tmp_path, f"{tmp_path}/*.json"):
        scores = cc.compare(policies, env_id, instances=given, transfer=True)
        assert np.array([score.cost_j for score in scores]) == pytest.approx(np.array(wanted), rel=1e-6)
    assert cc.evaluate(policies[1], env_id, instances=batch, episodes=2).cost_j == pytest.approx(
        wanted[1][:2]
    )


def test_constants_that_differ_from_the_environments_are_reported_once():
    scenario = cc.NetworkScenario.named("CoComp/Network-v0", slots=5)
    given = [network.replace(delay_j_per_bit_s=0) for network in scenario.sample(3, 0)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = cc.compare(["all-local", Rows(np.zeros(12))], scenario, instances=given)
    assert ["delay_j_per_bit_s" in str(warning.message) for warning in caught] == [True]
    assert not scores[1].delay_j.any()


def test_the_command_takes_a_folder_or_what_a_shell_makes_of_a_pattern(cocomp):
    Path("data").mkdir()
    for i, instance in enumerate(batch := cc.Scenario().sample(3, 5)):
        instance.save(f"data/{i}.json")
    wanted = cc.evaluate("all-out", instances=batch).mean_regret_j
    for given in (["data"], ["data/0.json", "data/1.json", "data/2.json"]):
        (row,) = json.loads(cocomp("evaluate", "all-out", "--instances", *given, "--json").out)
        assert (row["episodes"], row["mean_regret_j"], row["instances"]) == (3, wanted, given)
    assert "3 given instances" in cocomp("evaluate", "all-out", "--instances", "data").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone"], "no instance files at gone"),
        (["0.json"], "at least 2"),
        ([".", "--episodes", 3], "only 2 instances"),
        ([".", "--split", "test"], "belong to no split"),
        ([".", "--env", "Network-v0"], "0.json is of another model"),
    ],
)
def test_instances_that_cannot_be_used_are_refused(cocomp, arguments, message):
    for i, instance in enumerate(cc.Scenario().sample(2, 0)):
        instance.save(f"{i}.json")
    ran = cocomp("evaluate", "all-local", "--instances", *arguments)
    assert (ran.code, message in ran.err) == (1, True)
