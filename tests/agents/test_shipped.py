"""The pretrained agents have their published regrets, and were trained as the docs say."""

import numpy as np
import pytest

import agents
import cocomp_bench
from cocomp_bench.benchmark import _suite
from cocomp_env import Scenario

# Published mean regrets on the suites' test episodes, in mJ.
LINK_MJ = {"ppo-regret": (4.177, 3.685, 3.324), "ppo": (4.286, 3.748, 3.582)}
PATHWISE_MJ = {"CoComp/Fading-v0": 3.12, "CoComp/Helpers-v0": 9.48, "CoComp/Network-v0": 6.37}


@pytest.mark.parametrize("name", LINK_MJ)
@pytest.mark.parametrize("column", range(3))
def test_ppo_has_its_published_regret_on_the_link(column, name):
    env_id = _suite.ENV_IDS[column]
    agent = agents.load(name, env_id)
    score = cocomp_bench.evaluate(agent, env_id, episodes=_suite.EPISODES, seed=_suite.SEED)
    assert 1e3 * score.mean_regret_j == pytest.approx(LINK_MJ[name][column], abs=1e-3)

    reward = "regret" if name == "ppo-regret" else "cost"
    settings = agents.Settings(steps=12_000_000, width=48, reward=reward)
    assert agents.Settings(**agent.description["settings"]).resolved(env_id) == settings.resolved(env_id)
    assert Scenario(**agent.description["scenario"]) == Scenario.named(env_id)


@pytest.mark.parametrize("env_id", [*_suite.ENV_IDS, *PATHWISE_MJ])
def test_pathwise_is_ahead_of_dense_ppo(env_id):
    episodes = 5000 if env_id in _suite.ENV_IDS else 300
    scores = cocomp_bench.compare(["pathwise", "ppo-regret"], env_id, episodes=episodes, seed=_suite.SEED)
    assert scores[0].minus(scores[1]).ci_j[1] < 0
    if env_id in PATHWISE_MJ:
        assert scores[0].mean_regret_j == pytest.approx(
            1e-3 * PATHWISE_MJ[env_id], abs=np.ptp(scores[0].regret_ci_j)
        )
