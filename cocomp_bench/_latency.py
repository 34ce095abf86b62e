"""The statistics of tasks: their latencies, the users' fairness, and the helpers' utilisation."""

from typing import Any

import numpy as np

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError
from cocomp_base.units import in_si
from cocomp_bench._outcomes import Outcomes, ratio_or_zero
from cocomp_bench._summaries import estimate_entries
from cocomp_env._internal import HasFlows, SystemModel

_DEFAULT_DEADLINE_S = 0.02
# A task that ends exactly at its deadline is on time, whatever the rounding.
_ROUNDING = 1e-9
# While a policy runs, a task takes this much. Afterwards each policy keeps two numbers for it.
_TRACKED_BYTES = 100


def seconds(name: str, value: object) -> float:
    return float(checks.number(name, in_si(name, value, "s"), positive=True))


def task_deadline_s(tasks: object) -> float | None:
    """The deadline that the option ``tasks`` names, or ``None`` if latencies are not wanted."""
    if tasks is None or isinstance(tasks, bool | np.bool_):
        return _DEFAULT_DEADLINE_S if tasks else None
    return seconds("the deadline of tasks", tasks)


def check_tasks_fit(model: SystemModel, episodes: int, policies: int) -> None:
    if not isinstance(model, HasFlows):
        raise InputError(
            "tasks are measured only on the built-in models, since a cocomp.Model does not say which of its "
            "states are queues. Leave out tasks, and report a delay among the model's own metrics"
        )
    episode_bytes = (model.tasks_per_episode + 8) * 16 * (policies + 1)
    size_bytes = episodes * episode_bytes + min(episodes, 5000) * model.tasks_per_episode * _TRACKED_BYTES
    checks.check_memory(size_bytes, f"the latencies of {episodes:,} episodes", "ask for fewer")


def by_task(score: Outcomes, name: str) -> Floats:
    return np.concatenate(score.outcomes[name])


def late_tasks(score: Outcomes, deadline_s: float) -> tuple[Floats, Floats]:
    """By episode, how many tasks are late, and how many arrive at least a deadline before the end."""
    episodes = np.repeat(np.arange(score.episodes), list(map(len, score.outcomes["task_latency_s"])))
    counted = by_task(score, "task_time_left_s") >= deadline_s * (1 - _ROUNDING)
    late = counted & (by_task(score, "task_latency_s") > deadline_s * (1 + _ROUNDING))
    late_counts, counts = (
        np.bincount(episodes, each, score.episodes).astype(float) for each in (late, counted)
    )
    return late_counts, counts


def task_statistics(score: Outcomes) -> dict[str, Any]:
    """JSON has no infinity, so a quantile that falls among the unfinished tasks is ``None``."""
    if (deadline_s := score.late_deadline_s) is None:
        return {}
    computed_bits, free_bits = (
        score.outcomes[f"helper_{name}_bits"].sum(axis=0) for name in ("computed", "free")
    )
    found: dict[str, Any] = {"helper_utilisation": ratio_or_zero(computed_bits, free_bits).tolist()}
    if len(latency_s := by_task(score, "task_latency_s")):
        quantiles_s = np.quantile(latency_s, np.arange(101) / 100, method="inverted_cdf").tolist()
        shown_s = [None if each == np.inf else each for each in quantiles_s]
        found |= {
            "median_latency_s": shown_s[50],
            "p95_latency_s": shown_s[95],
            "latency_quantiles_s": shown_s,
        }
    if late_tasks(score, deadline_s)[1].any():
        found |= estimate_entries(
            "late_share", score._estimate_ratio(lambda each: late_tasks(each, deadline_s), 1)
        )
    if getattr(score.scenario, "users", 1) > 1:
        found |= estimate_entries(
            "jain_index", score._estimate(lambda each: each.outcomes["task_fairness"], 1)
        )
    return found
