"""Each policy's shortfall as a range: from its distance to the best known policy, to that to the bound."""

import dataclasses
from typing import Any

import agents
from cocomp_bench._score import Difference, Score
from cocomp_bench.benchmark import _suite
from cocomp_env._internal import BaseScenario

GUIDE = "the bound's guide"


def _bound(scenario: BaseScenario, episodes: int, threads: int) -> agents.Bound:
    """A scenario that is not the suite's fits its own penalty, with less effort for a shorter run."""
    suite, effort = _suite.suite_of(scenario), None
    any_clock = scenario.replace(decision_interval_s=None) if suite is _suite.LINK else scenario
    if any_clock not in map(BaseScenario.named, suite.env_ids):
        effort = min(episodes / suite.episodes, 1.0)
    return agents.regret_bound(scenario, episodes=episodes, seed=_suite.SEED, effort=effort, threads=threads)


class Bracket:
    """What encloses the best causal policy, on the instances that some policies played."""

    def __init__(self, scores: list[Score], threads: int) -> None:
        scenario, self._oracle_j = scores[0].scenario, scores[0].oracle_cost_j
        self._bound = self._floor = None
        known: dict[str, Score | agents.Bound] = {score.policy: score for score in scores if score.causal}
        try:
            self._bound = bound = _bound(scenario, len(self._oracle_j), threads)
        except ValueError as error:
            self._why_none = str(error).partition(". ")[0]
        else:
            # The oracle is a bound too, and a short fit may not beat it.
            self._floor = bound if bound.regret_bound_j > 0 else None
            self._why_none = "the fitted bound is no higher. Its fit grows with --episodes"
            if _suite.suite_of(scenario) is _suite.NETWORK:  # the link's guide decides on another clock
                known[GUIDE] = dataclasses.replace(bound, cost_j=bound.guide_cost_j)
        self._name, self._best = min(known.items(), key=lambda item: item[1].cost_j.mean())

    @property
    def notes(self) -> list[str]:
        return [] if self._floor else [f"Shortfalls range up to the oracle itself, since {self._why_none}."]

    def summary(self) -> dict[str, Any]:
        return {
            "best_known_policy": self._name,
            "best_known_regret_j": float((self._best.cost_j - self._oracle_j).mean()),
            "bound": self._bound.summary() if self._bound else None,
        }

    def distances(self, score: Score) -> dict[str, Any]:
        """With paired intervals. A design that knows the future has none."""
        regret = Difference(score.mean_regret_j, score.regret_ci_j)
        ends = {"least": score.minus(self._best), "most": score.minus(self._floor) if self._floor else regret}
        row: dict[str, Any] = {}
        for end, distance in ends.items():
            row[f"{end}_shortfall_j"] = distance.mean_j if score.causal else None
            row[f"{end}_shortfall_ci_j"] = list(distance.ci_j) if score.causal else None
        return row
