"""Finding the keys that a sweep varies, and arranging its results along each of them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cocomp_bench.sweep._cell import Record
from cocomp_bench.sweep._report import rows_to_show


class Point(NamedTuple):
    """A row of the summary at one value of the varied key. ``text`` is that value as the user wrote it."""

    text: str
    value: object
    row: Record


#: For each panel's title, the points of each policy's line.
Panels = dict[str, dict[str, list[Point]]]


def arrange(report: Record) -> dict[tuple[str, str], Panels]:
    """The panels for each table and varied key. There is a panel for each combination of the other keys."""
    found: dict[tuple[str, str], Panels] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    by_scenario = defaultdict(list)
    for row in rows_to_show(report):
        by_scenario[row["scenario"]].append(row)
    for label, table, key, text, others in _scenario_axes(report["scenarios"]):
        for row in by_scenario[label]:
            found[table, key][others][row["policy"]].append(
                Point(text, report["scenarios"][label].get(key), row)
            )
    for label, table, key, text, others in _list_axes(report["trainings"]):
        for scenario, rows in by_scenario.items():
            if any(row["policy"] == label for row in rows):
                title = ", ".join(filter(None, [scenario if len(by_scenario) > 1 else "", others]))
                # Policies that are not variants of a training are drawn as level lines, for comparison.
                for row in rows:
                    if row["policy"] == label or row["policy"] not in report["trainings"]:
                        line = found[table, key][title][table if row["policy"] == label else row["policy"]]
                        line.append(Point(text, report["trainings"][label].get(key), row))
    return {
        axis: panels
        for axis, panels in found.items()
        if any(len(line) > 1 for lines in panels.values() for line in lines.values())
    }


def _list_axes(variants: Record) -> Iterator[tuple[str, str, str, str, str]]:
    """For each key in each label: the label, its table, the key, its value, and the label's other keys.

    Labels read ``table (key=value, key=value)``. Every version's reports have them.
    """
    for label in variants:
        if match := re.fullmatch(r"(.*?) \((\w+=.*)\)", label):
            pairs = re.split(r", (?=\w+=)", match[2])
            for pair in pairs:
                key, _, text = pair.partition("=")
                yield label, match[1], key, text, ", ".join(other for other in pairs if other != pair)


def _scenario_axes(scenarios: Record) -> Iterator[tuple[str, str, str, str, str]]:
    """The axes of the lists, and one across the tables that have no lists."""
    listed = list(_list_axes(scenarios))
    yield from listed
    in_lists = {label for label, *_ in listed}
    single = {label: keys for label, keys in scenarios.items() if label not in in_lists}
    first: Record = next(iter(single.values()), {})
    differing = {key for keys in single.values() for key in keys | first if keys.get(key) != first.get(key)}
    # If these tables differ in one number, that is the axis. Otherwise their names are.
    key = differing.pop() if len(differing) == 1 else "scenario"
    numeric = all(is_number(keys.get(key)) for keys in single.values())
    yield from ((label, "", key if numeric else "scenario", label, "") for label in single)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
