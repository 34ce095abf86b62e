"""Both trainers read a forecast's means, with dense and with shared weights."""

import gymnasium as gym
import numpy as np
import pytest

import cocomp
from cocomp import NetworkScenario, PathwiseSettings, Settings

BLIND = NetworkScenario(users=2, slots=6, mean_gap_s=0.004)
SEEING = BLIND.replace(lookahead_s=0.006)
BRIEF = {"steps": 64, "n_envs": 8, "validation_episodes": 2}


@pytest.mark.parametrize("architecture", ["dense", "shared"])
@pytest.mark.parametrize("kind", [PathwiseSettings, Settings])
def test_a_stored_agent_reads_each_part_of_the_forecast(kind, architecture, tmp_path):
    more = {"n_steps": 4, "batch_size": 16} if kind is Settings else {}
    cocomp.train(SEEING, kind(architecture=architecture, **BRIEF | more), out=tmp_path)
    agent, env = cocomp.load(tmp_path, SEEING), gym.make("CoComp/Fading-v0", scenario=SEEING).unwrapped
    seen = env.reset(seed=0)[0]
    for name in ("helper0_availability_mean3to3", "user1_arrival_mean1to1", "user0_link0_mean2to2"):
        changed = seen + 0.25 * (np.array(env.observation_names) == name)
        assert not np.array_equal(agent.predict(changed)[0], agent.predict(seen)[0]), name
    cocomp.load(tmp_path, SEEING.replace(forecast_r2=0.5))
    for other in (BLIND, SEEING.replace(lookahead_of="channel"), SEEING.replace(lookahead_s=0.01)):
        with pytest.raises(ValueError, match="does not fit this environment"):
            cocomp.load(tmp_path, other, transfer=True)


def test_shared_weights_without_lookahead_ignore_a_forecast_and_can_learn_to_use_it():
    agent = cocomp.train(BLIND, PathwiseSettings(**BRIEF))
    with pytest.raises(ValueError, match="lookahead_s"):
        agent.for_scenario(SEEING)
    agent.for_scenario(BLIND.replace(lookahead_of="channel", forecast_r2=0.5))  # it shows nothing
    blind, seeing = (
        cocomp.evaluate(agent.for_scenario(each, transfer=True), each, episodes=4) for each in (BLIND, SEEING)
    )
    assert np.array_equal(blind.cost_j, seeing.cost_j)
    further = cocomp.train(SEEING, PathwiseSettings(**BRIEF), start=agent)
    with pytest.raises(ValueError, match="does not fit this environment"):
        further.for_scenario(BLIND, transfer=True)
