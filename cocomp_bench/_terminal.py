"""What the tables of scores share."""

from typing import TYPE_CHECKING

from cocomp_bench._score_table import caveats_of, marked_name, shortfall_range  # noqa: F401

if TYPE_CHECKING:
    from rich.table import Table


def policy_table(*headings: str) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    table.add_column("policy")
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def print_table(table: "Table") -> None:
    """Print each row on one line however narrow the terminal, so that no name or figure is broken."""
    from rich.console import Console

    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)
