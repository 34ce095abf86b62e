"""Tidy rows, from which every table and figure is built: one policy's statistics at one point."""

from collections.abc import Iterable, Sequence
from typing import Any

from cocomp_bench._formatting import Record

ORACLE_NAMES = ("optimal", "oracle")


def tidy(summaries: Iterable[Record], **place: object) -> list[Record]:
    """Summaries with their costs under the names that every model has: ``mean_cost`` for ``mean_cost_j``.

    ``place`` says where the rows belong, such as in which scenario.
    """
    rows: list[Record] = []
    for row in summaries:
        unit = row.get("unit", "J")
        plain = {key.removesuffix("_j"): row[key] for key in row} if unit == "J" else row
        rows.append({**plain, "unit": unit, **place})
    return rows


def grouped(rows: Iterable[Record], key: str) -> dict[Any, list[Record]]:
    """The rows for each value of a key, in the order in which the values first appear."""
    groups: dict[Any, list[Record]] = {}
    for row in rows:
        groups.setdefault(row.get(key, ""), []).append(row)
    return groups


def oracle_is_exact(rows: Iterable[Record]) -> bool:
    return all(row.get("oracle_is_exact", True) for row in rows)


def with_oracle(rows: Sequence[Record]) -> list[Record]:
    """The rows, and the oracle's for each scenario in which it is not already one of the policies."""
    found, exact = list(rows), oracle_is_exact(rows)
    for group in grouped(rows, "scenario").values():
        if not (exact and any(row["policy"] in ORACLE_NAMES and not row["causal"] for row in group)):
            row = max(group, key=lambda row: len(row.get("seeds", ())))
            found.append(
                {key: row[key] for key in ("unit", "scenario")}
                | {key.removeprefix("oracle_"): row[key] for key in row if key.startswith("oracle_")}
                | {"mean_cost": row["oracle_cost"], "cost_ci": row.get("oracle_ci")}
                | {key: 0.0 for key in ("mean_regret", "median_regret") if key in row}
                | {"policy": "oracle" if exact else "lower bound", "causal": False, "is_oracle": True}
            )
    return found


def marked_name(row: Record) -> str:
    """A policy's name, with * if it knows the future and ! if deep fades dominate its mean."""
    return row["policy"] + " *" * (not row.get("causal", True)) + " !" * row.get("fade_dominated", False)


def caveats_of(rows: Iterable[Record]) -> list[str]:
    """The caveats of some rows, each once."""
    return list(dict.fromkeys(text for row in rows for text in row.get("caveats", ())))
