"""Finding the keys that a sweep varies, and arranging its results along each of them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from cocomp_bench._formatting import Record, is_number
from cocomp_bench._rows import grouped


def table_name(label: str) -> str:
    """The name of the file's table from which a scenario or a training comes."""
    return label.partition(" (")[0]


def arrange(report: Record, rows: Sequence[Record]) -> dict[tuple[str, str], list[Record]]:
    """The rows for each table and varied key, with the key's ``value`` and its ``text`` as it was written.

    The other keys of the table make up a row's ``panel``.
    """
    found, by_scenario = defaultdict[tuple[str, str], list[Record]](list), grouped(rows, "scenario")
    for label, table, key, place in _scenario_axes({name: report["scenarios"][name] for name in by_scenario}):
        found[table, key] += [{**row, **place} for row in by_scenario[label]]
    for label, table, key, place in _list_axes(report["trainings"]):
        for scenario, group in by_scenario.items():
            if label in grouped(group, "policy"):
                panel = ", ".join(filter(None, [scenario * (len(by_scenario) > 1), place["panel"]]))
                # Every policy that is no variant of this training is a level line, for comparison.
                found[table, key] += [
                    {**row, **place, "panel": panel} | ({"policy": table} if row["policy"] == label else {})
                    for row in group
                    if row["policy"] == label or not row["policy"].startswith(f"{table} (")
                ]
    return {axis: points for axis, points in found.items() if len(grouped(points, "text")) > 1}


def _list_axes(variants: Record) -> Iterator[tuple[str, str, str, Record]]:
    """For each key in each label: the label, its table, the key, and the place along that key.

    Labels read ``table (key=value, key=value)``. Every version's reports have them.
    """
    for label, keys in variants.items():
        if match := re.fullmatch(r"(.*?) \(([\w.]+=.*)\)", label):
            pairs = re.split(r", (?=[\w.]+=)", match[2])
            for pair in pairs:
                key, _, text = pair.partition("=")
                outer, _, inner = key.partition(".")
                value = (keys.get(outer) or {}).get(inner) if inner else keys.get(key)
                panel = ", ".join(other for other in pairs if other != pair)
                yield label, match[1], key, {"value": value, "text": text, "panel": panel}


def _scenario_axes(scenarios: Record) -> Iterator[tuple[str, str, str, Record]]:
    """The axes of the lists, and one across the tables that have no lists."""
    yield from (listed := list(_list_axes(scenarios)))
    in_lists = {label for label, *_ in listed}
    single = {label: keys for label, keys in scenarios.items() if label not in in_lists}
    first: Record = next(iter(single.values()), {})
    differing = {key for keys in single.values() for key in keys | first if keys.get(key) != first.get(key)}
    # If these tables differ in one number, that is the axis. Otherwise their names are.
    key = differing.pop() if len(differing) == 1 else "scenario"
    key = key if all(is_number(keys.get(key)) for keys in single.values()) else "scenario"
    yield from ((label, "", key, {"value": keys.get(key), "text": label}) for label, keys in single.items())
