"""The shipped agents score what the docs say, and were made as the docs say."""

import re
from pathlib import Path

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


@pytest.mark.parametrize("name", ["ppo-regret", "ppo"])
@pytest.mark.parametrize("column", range(3))
def test_scores_what_the_docs_say(column, name):
    env_id = _suite.ENV_IDS[column]
    agent = agents.load(name, env_id)
    score = cocomp_bench.evaluate(agent, env_id, episodes=_suite.EPISODES, seed=_suite.SEED)
    regret_mj, seed = 1e3 * score.mean_regret_j, agent.description["seed"]

    shipped = row("docs/benchmark.md", env_id.removeprefix("CoComp/"), f"`{name}`")[seed]
    assert float(re.fullmatch(r"\*\*(.*)\*\*", shipped)[1]) == pytest.approx(regret_mj, abs=1e-3)
    headline_mj, missed = re.findall(r"[\d.]+", row("README.md", f"`{name}`")[1 + column])
    assert float(headline_mj) == pytest.approx(regret_mj, abs=6e-3)
    assert float(missed) == pytest.approx(100 * score.summary()["miss_rate"], abs=0.06)

    reward = "regret" if name == "ppo-regret" else "cost"
    settings = agents.Settings(steps=12_000_000, width=48, reward=reward)
    assert agents.Settings(**agent.description["settings"]) == settings
    assert Scenario(**agent.description["scenario"]) == Scenario.named(env_id)
