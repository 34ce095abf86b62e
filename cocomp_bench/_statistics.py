"""The statistics of a score. Each function gives some, or none if the score lacks the arrays for them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cocomp_base.statistics import clip_interval, mean_interval
from cocomp_bench import _caveats, _latency, _offloading
from cocomp_bench._outcomes import METRIC, PART, Outcomes
from cocomp_bench._summaries import estimate_entries

Entries = dict[str, Any]


def cost_statistics(score: Outcomes) -> Entries:
    """The statistics that are in the model's unit, under names that state no unit."""
    regret, least = score.regret, 0.0 if score._is_built_in else -math.inf
    median, p95, p99 = np.quantile(regret, [0.5, 0.95, 0.99]).tolist()
    found = {
        **estimate_entries("mean_cost", score._estimate(lambda each: each.cost, least=least)),
        **estimate_entries("oracle_cost", score._estimate(lambda each: each.oracle_cost, least=least)),
        **estimate_entries("mean_regret", score._estimate(lambda each: each.regret)),
        "min_regret": float(regret.min()),
        "median_regret": median,
        "p95_regret": p95,
        "p99_regret": p99,
        "max_regret": float(regret.max()),
    }
    if score._episodes.blocks:
        found["stretch_ci"] = list(clip_interval(mean_interval(regret), found["mean_regret"]))
    return found


def _parts_and_metrics(score: Outcomes) -> Entries:
    def entries(name: str) -> Entries:
        return estimate_entries(name, score._estimate(lambda each: each.outcomes[name], least=-math.inf))

    names = [name for name in score.outcomes if name.startswith((PART, METRIC))]
    return {key: value for name in names for key, value in entries(name).items()}


#: These are reported for the policy, and with the prefix ``oracle_`` for the oracle.
_OF_BOTH: tuple[Callable[[Outcomes], Entries], ...] = (
    _parts_and_metrics,
    _offloading.outcome_statistics,
    _latency.task_statistics,
)
_OF_THE_POLICY: tuple[Callable[[Outcomes], Entries], ...] = (
    _offloading.miss_statistics,
    _offloading.fade_statistics,
    _offloading.user_statistics,
)


def other_statistics(score: Outcomes) -> Entries:
    """All that a summary holds besides the ``cost_statistics``."""
    found = _entries(score, _OF_BOTH + _OF_THE_POLICY)
    if score.oracle:
        found |= {f"oracle_{name}": value for name, value in _entries(score.oracle, _OF_BOTH).items()}
    found["caveats"] = [*score._run_caveats, *_caveats.of(score, found)]
    return found | _about_the_run(score)


def _entries(score: Outcomes, functions: Iterable[Callable[[Outcomes], Entries]]) -> Entries:
    return {name: value for function in functions for name, value in function(score).items()}


def _about_the_run(score: Outcomes) -> Entries:
    episodes = score._episodes
    found: Entries = {"wrappers": list(score.wrappers), "instances_digest": episodes.digest}
    if not score._is_built_in:
        found |= {"unit": score.unit, "oracle_is_exact": score.oracle_is_exact}
    if score.shown:
        found["shown"] = score.shown
    if score.late_deadline_s:
        found["late_deadline_s"] = score.late_deadline_s
    if episodes.distinct:
        found["distinct_instances"] = episodes.distinct
    if episodes.blocks:
        found["blocks"] = min(blocks.number for blocks in episodes.blocks.values())
        found["too_short"] = any(blocks.missing_starts for blocks in episodes.blocks.values())
    return found
