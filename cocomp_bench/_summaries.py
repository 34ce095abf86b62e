"""Putting scores' summaries together: several policies in one table, and one policy's seeds in one row."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cocomp_base.errors import InputError
from cocomp_base.statistics import Interval, clip_interval, mean_interval, proportion_interval
from cocomp_bench._formatting import Record

# These describe the tails of one run, or its users, and their mean over seeds would mislead.
_NOT_AVERAGED = re.compile(r"(median|p9\d|max)_regret|deep_fade|user_|stretch_")
_COMBINED = {"causal": all, "oracle_is_exact": all, "fade_dominated": any, "too_short": any}
_COPIED = "scenario", "policy", "episodes", "wrappers", "blocks", "unit", "shown", "late_deadline_s"


def different_instances(first: str, second: str, scenario: Record | None) -> InputError:
    """The refusal to compare two policies. ``scenario`` is given if they had the same settings."""
    advice = "Give both the same scenario, seed, split and episodes"
    if source := scenario and (scenario.get("model") or scenario.get("sampler")):
        advice = (
            f"They had the same seed, so {source} does not repeat its instances. It probably draws random "
            "numbers that are not from its argument rng, perhaps when its file is imported, or its data "
            "changed between the runs"
        )
    return InputError(
        f"{first} and {second} ran on different instances, so they cannot be compared. {advice}"
    )


def check_same_instances(summaries: Sequence[Record], scenario: Record) -> None:
    """Refuse summaries with different digests. Those of earlier releases have none."""
    rows = [row for row in summaries if row.get("instances_digest")]
    for row in rows[1:]:
        if row["instances_digest"] != rows[0]["instances_digest"]:
            raise different_instances(rows[0]["policy"], row["policy"], scenario)


def interval_name(name: str) -> str:
    """The key of a statistic's interval in a summary."""
    if name.removeprefix("oracle_").startswith(("part_", "metric_")):
        return f"{name}_ci"
    stem = name.replace("mean_", "").replace("oracle_cost", "oracle")
    return re.sub(r"(_j|_s)?$", r"_ci\1", stem, count=1)


def estimate_entries(name: str, estimate: tuple[float, Interval]) -> dict[str, Any]:
    """A mean and its interval as entries of a summary."""
    return {name: estimate[0], interval_name(name): list(estimate[1])}


def over_seeds(summaries: Sequence[Record]) -> dict[str, Any]:
    """One policy's means over its seeds. With a single seed, their intervals are ``None``."""
    first = summaries[0]
    row = {name: first[name] for name in _COPIED if name in first}
    row["seeds"], intervals = [each["seed"] for each in summaries], set(map(interval_name, first))
    for name in first:
        values: list[Any] = [each.get(name) for each in summaries]
        if name in _COMBINED:
            row[name] = _COMBINED[name](values)
        elif name.endswith("latency_s") and None in values:
            row[name] = None  # infinite
        elif name.startswith("min_regret"):
            row[name] = min(values)
        elif not (name in row or name in intervals or _NOT_AVERAGED.match(name)) and _is_numeric(values):
            mean = np.mean(np.array(values, np.float64), axis=0)  # None is infinite, and becomes NaN here
            row[name] = np.where(np.isnan(mean), np.array(None), mean).tolist()
            if interval_name(name) in first:
                row[interval_name(name)] = _interval(summaries, name)
    caveats = (text for each in summaries for text in each.get("caveats", ()))
    return row | {"caveats": list(dict.fromkeys(caveats))}


def _is_numeric(values: list[Any]) -> bool:
    return any(isinstance(each, float) or (isinstance(each, list) and _is_numeric(each)) for each in values)


def _interval(summaries: Sequence[Record], name: str) -> list[float] | None:
    """Student's interval over the seeds' means, or that of their pooled episodes if that is wider."""
    first, count = summaries[0], len(summaries)
    means = np.array([each[name] for each in summaries], np.float64)
    if count < 2 or np.isnan(means).any() or not all(each[interval_name(name)] for each in summaries):
        return None
    ends = np.array([each[interval_name(name)] for each in summaries], np.float64)
    mean, half = float(means.mean()), float(np.ptp(mean_interval(means))) / 2
    halves = np.abs(ends - means[:, None]).max(axis=1)
    digests = {each.get("instances_digest", each["seed"]) for each in summaries}
    if "blocks" in first or "distinct_instances" in first or len(digests) < count:
        half = math.hypot(half, halves.mean())  # all seeds share the same data, so its error stays
    else:
        half = max(half, math.hypot(np.linalg.norm(halves) / count, half / math.sqrt(first["episodes"])))
    if name == "miss_rate":  # Wilson's intervals do not quite shrink with the root of the episodes
        pooled = proportion_interval(means, count * first["episodes"])
        half = max(half, *(abs(end - mean) for end in pooled))
    built_in = "unit" not in first  # a user's model may have any quantity, and negative costs
    least = 0.0 if built_in or "regret" in name else -math.inf
    most = 1.0 if built_in and name.endswith(("_share", "_rate", "_index")) else math.inf
    return list(clip_interval((mean - half, mean + half), mean, least, most)) if half < math.inf else None
