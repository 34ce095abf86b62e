"""The shipped agents score what the docs say, and were made as the docs say."""

import re
from pathlib import Path

import numpy as np
import pytest

import agents
import cocomp_bench
from cocomp_bench.benchmark import _suite
from cocomp_env import Scenario

ROOT = Path(__file__).parents[2]


def row(page, *first_cells):
    start = "| " + " | ".join(first_cells) + " |"
    (line,) = (line for line in (ROOT / page).read_text().splitlines() if line.startswith(start))
    return [cell.strip() for cell in line.removeprefix(start).strip("|").split("|")]


def headlines(env_id):
    name = env_id.removeprefix("CoComp/").removesuffix("-v0")
    return re.search(rf"\| {name} \| (.*) \|", (ROOT / "README.md").read_text())[1].split(" | ")


@pytest.mark.parametrize("name", ["ppo-regret", "ppo"])
@pytest.mark.parametrize("column", range(3))
def test_scores_what_the_docs_say(column, name):
    env_id = _suite.ENV_IDS[column]
    agent = agents.load(name, env_id)
    score = cocomp_bench.evaluate(agent, env_id, episodes=_suite.EPISODES, seed=_suite.SEED)
    regret_mj, seed = 1e3 * score.mean_regret_j, agent.description["seed"]

    shipped = row("docs/benchmark.md", env_id.removeprefix("CoComp/"), f"`{name}`")[seed]
    assert float(re.fullmatch(r"\*\*(.*)\*\*", shipped)[1]) == pytest.approx(regret_mj, abs=1e-3)
    if name == "ppo-regret":
        assert float(headlines(env_id)[3]) == pytest.approx(regret_mj, abs=6e-3)

    reward = "regret" if name == "ppo-regret" else "cost"
    settings = agents.Settings(steps=12_000_000, width=48, reward=reward)
    assert agents.Settings(**agent.description["settings"]).resolved(env_id) == settings.resolved(env_id)
    assert Scenario(**agent.description["scenario"]) == Scenario.named(env_id)


@pytest.mark.parametrize("env_id", [*_suite.ENV_IDS, *_suite.NETWORK.env_ids])
def test_pathwise_is_near_the_best_that_the_readme_gives_and_ahead_of_ppo(env_id):
    episodes = 5000 if env_id in _suite.ENV_IDS else 300
    scores = cocomp_bench.compare(["pathwise", "ppo-regret"], env_id, episodes=episodes, seed=_suite.SEED)
    assert scores[0].minus(scores[1]).ci_j[1] < 0
    for score, headline_mj in zip(scores, headlines(env_id)[2:4], strict=True):
        assert 1e-3 * float(headline_mj) == pytest.approx(score.mean_regret_j, abs=np.ptp(score.regret_ci_j))
