"""Splitting regret into the price of causality, which no causal policy avoids, and a policy's shortfall."""

import dataclasses

import agents
from cocomp_base import statistics
from cocomp_base.errors import InputError
from cocomp_bench._formatting import Record
from cocomp_bench._joules import Difference
from cocomp_bench._score import Score
from cocomp_bench.benchmark._suite import OPTIMUM, SEED, Suite
from cocomp_env._internal import SystemModel

REFERENCE_POLICY = "the bound's guide"
_PARTS = ("causality_j", "causality_ci_j", "shortfall_j", "shortfall_ci_j", "ratio", "ratio_ci")


def _is_online(score: Score) -> bool:
    """Whether a policy knows only what it observes, which may include the scenario's look-ahead."""
    return score.causal or score.shown is not None


def why_unconverged(optimum: Score, scores: list[Score]) -> str | None:
    """Evidence that the causal optimum's regret lies well above the price of causality, if there is any."""
    rounding_j = 1e-6 * optimum.mean_oracle_cost_j
    better = (score for score in scores if _is_online(score) and score.minus(optimum).ci_j[1] < -rounding_j)
    return next((f"{score.policy} costs less than {OPTIMUM}" for score in better), None)


def split_regret(score: Score, optimum: Score | None) -> Record:
    """The two parts of a score's regret, with paired intervals. Both are ``None`` without an optimum."""
    parts: dict[str, object] = dict.fromkeys(_PARTS)
    if not _is_online(score):
        parts |= {"causality_j": 0.0, "causality_ci_j": [0.0, 0.0]}
        parts |= {"shortfall_j": score.mean_regret_j, "shortfall_ci_j": list(score.regret_ci_j)}
    elif optimum is not None:
        shortfall = score.minus(optimum)
        parts |= {"causality_j": optimum.mean_regret_j, "causality_ci_j": list(optimum.regret_ci_j)}
        parts |= {"shortfall_j": shortfall.mean_j, "shortfall_ci_j": list(shortfall.ci_j)}
        if optimum.regret_ci_j[0] > 0:
            ratio = score.mean_regret_j / optimum.mean_regret_j
            ends = statistics.skewed_mean_interval(
                statistics.linearised_ratio(score.regret_j, optimum.regret_j)
            )
            parts |= {"ratio": ratio, "ratio_ci": list(statistics.clip_interval(ends, ratio))}
    return parts


class ShortfallBounds:
    """The best known policy and the lower bound, between which the best causal policy lies."""

    def __init__(self, suite: Suite, scores: list[Score], threads: int) -> None:
        self.notes: list[str] = []
        self._oracle_j, self._bound, self._floor = scores[0].oracle_cost_j, None, None
        scenario, episodes = scores[0].scenario, scores[0].episodes
        known: dict[str, Score | agents.Bound] = {
            score.policy: score for score in scores if _is_online(score)
        }
        # A scenario without a shipped penalty fits one, with less effort for a shorter run.
        shipped = SystemModel.of(scenario).settings.keys() <= {"env", "decision_interval_s"}
        effort = None if shipped else min(episodes / suite.episodes, 1.0)
        try:
            bound = agents.regret_bound(
                scenario, episodes=episodes, seed=SEED, effort=effort, threads=threads
            )
        except InputError as error:
            self._note_no_bound(error)
        else:
            self._bound = bound
            if bound.regret_bound_j > 0:
                self._floor = bound
            else:
                self._note_no_bound("the fitted bound is no higher. Its fit grows with --episodes")
            if suite.scores_reference_policy:
                known[REFERENCE_POLICY] = dataclasses.replace(bound, cost_j=bound.guide_cost_j)
        self._name, self._best = min(known.items(), key=lambda item: item[1].cost_j.mean())

    def _note_no_bound(self, reason: object) -> None:
        self.notes.append(f"Shortfalls range up to the oracle itself, since {reason}.")

    def summary(self) -> Record:
        return {
            "best_known_policy": self._name,
            "best_known_regret_j": float((self._best.cost_j - self._oracle_j).mean()),
            "bound": self._bound.summary() if self._bound else None,
        }

    def distances(self, score: Score) -> Record:
        """A score's distances to both, with paired intervals. A non-causal design has none."""
        regret = Difference(score.mean_regret_j, score.regret_ci_j)
        ends = {"least": score.minus(self._best), "most": score.minus(self._floor) if self._floor else regret}
        row: dict[str, object] = {}
        for end, (mean_j, ci_j) in ends.items():
            row[f"{end}_shortfall_j"] = mean_j if _is_online(score) else None
            row[f"{end}_shortfall_ci_j"] = (
                list(statistics.clip_interval(ci_j, mean_j)) if _is_online(score) else None
            )
        return row
