"""The pretrained agents have their published regrets, and were trained as the docs say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import agents
import cocomp_bench
from cocomp_bench.benchmark import _suite
from cocomp_env._internal import BaseScenario

ROOT = Path(__file__).parents[2]
# Published mean regrets on the suites' test episodes, in mJ.
LINK_MJ = {"ppo-regret": (4.177, 3.685, 3.324), "ppo": (4.286, 3.748, 3.582)}
PATHWISE_MJ = {"CoComp/Fading-v0": 3.12, "CoComp/Helpers-v0": 9.48, "CoComp/Network-v0": 6.37}


def test_every_agent_has_the_settings_and_the_seed_of_its_recipe(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    recipes = runpy.run_path(str(ROOT / "benchmarks/recipes.py"))["RECIPES"]
    folders = {f"{path.parent.name}/{path.name}": path for path in ROOT.glob("agents/trained/*/*")}
    assert folders.keys() == {name for name in recipes if not name.endswith("first-stage")}
    for name, folder in folders.items():
        envs, settings, seed, start = recipes[name]
        stored = agents.load(folder, envs[0]).description
        used = {"architecture": "dense"} | stored["settings"]  # the first formats knew no other
        assert type(settings)(**used).resolved(envs) == settings.resolved(envs), name
        assert (stored["seed"], len(stored.get("mixture", ()))) == (seed, len(envs) - 1), name
        assert stored.get("started_from") == (start and f"runs/shipped/{start}-{recipes[start].seed}"), name


@pytest.mark.parametrize("name", LINK_MJ)
@pytest.mark.parametrize("column", range(3))
def test_ppo_has_its_published_regret_on_the_link(column, name):
    env_id = _suite.ENV_IDS[column]
    agent = agents.load(name, env_id)
    score = cocomp_bench.evaluate(agent, env_id, episodes=_suite.EPISODES, seed=_suite.SEED)
    assert 1e3 * score.mean_regret_j == pytest.approx(LINK_MJ[name][column], abs=1e-3)


@pytest.mark.parametrize("env_id", [*_suite.ENV_IDS, *PATHWISE_MJ])
def test_pathwise_is_ahead_of_dense_ppo(env_id):
    episodes = 5000 if env_id in _suite.ENV_IDS else 300
    scores = cocomp_bench.compare(["pathwise", "ppo-regret"], env_id, episodes=episodes, seed=_suite.SEED)
    assert scores[0].minus(scores[1]).ci_j[1] < 0
    if env_id in PATHWISE_MJ:
        assert scores[0].mean_regret_j == pytest.approx(
            1e-3 * PATHWISE_MJ[env_id], abs=np.ptp(scores[0].regret_ci_j)
        )


@pytest.mark.parametrize(
    ("env_id", "ppo_mj"), [("CoComp/Fading-v0", 3.2), ("CoComp/Helpers-v0", 9.9), ("CoComp/Network-v0", 6.8)]
)
def test_the_agents_with_shared_weights_are_close_to_the_dense_pathwise_agent(env_id, ppo_mj):
    episodes = 10_000 if env_id == "CoComp/Fading-v0" else 400  # its margin is small, and its episodes quick
    names = ["pathwise", "pathwise-shared", "ppo-shared"]
    dense, pathwise, ppo = cocomp_bench.compare(names, env_id, episodes=episodes, seed=_suite.SEED)
    assert pathwise.minus(dense).mean_j < 0.03 * dense.mean_regret_j
    # Paired differences are far more exact than the means of so few episodes.
    assert 1e3 * ppo.minus(dense).mean_j < ppo_mj - PATHWISE_MJ[env_id]


@pytest.mark.parametrize("name", ["ppo-shared", "pathwise-shared"])
def test_a_name_loads_the_agent_for_the_size_and_warns_only_far_from_it(name, caplog):
    def trained_users(env_id, **changes):
        agent = agents.load(name, BaseScenario.named(env_id, **changes))
        return agent.description["training_range"]["users"]

    assert trained_users("Network-v0") == [4, 4]
    assert trained_users("Network-v0", users=17, helpers=5, channel_gain=3e-7)[1] >= 20
    assert trained_users("SharedBand-v0", users=40)[1] >= 45
    assert "far outside" not in caplog.text
    trained_users("Network-v0", users=60, channel_gain=3e-7)
    assert "users is 60 here" in caplog.text


@pytest.mark.parametrize("changes", [{}, {"max_arrival_bits": 9e4}], ids=["fine-tuned", "general"])
def test_the_agents_with_shared_weights_beat_lyapunov_on_the_shared_band(changes):
    names = ["lyapunov", "ppo-shared", "pathwise-shared"]
    planner, *trained = cocomp_bench.compare(
        names, BaseScenario.named("SharedBand-v0", **changes), episodes=60
    )
    assert all(score.minus(planner).mean_j < 0 for score in trained)
