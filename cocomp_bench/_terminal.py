"""What the tables of scores share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.table import Table

_UNITS = (("J", 1.0), ("mJ", 1e-3), ("µJ", 1e-6))


def energy_format(typical_j: float) -> tuple[str, Callable[[float], str]]:
    """A unit that suits an energy, and a function that writes joules in it."""
    unit, joules = next((pair for pair in _UNITS if typical_j >= pair[1]), ("nJ", 1e-9))
    return unit, lambda value_j: format(value_j / joules, "z.2f" if abs(value_j) < 1e6 * joules else ".2e")


def policy_table(*headings: str) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    table.add_column("policy", overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def marked_name(row: dict[str, Any]) -> str:
    """A policy's name, with * if it knows the future and ! if deep fades dominate its mean."""
    return row["policy"] + ("" if row["causal"] else " *") + (" !" if row["fade_dominated"] else "")
