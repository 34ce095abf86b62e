"""What ``cocomp evaluate`` prints."""

from collections.abc import Sequence

from cocomp_bench._formatting import Record
from cocomp_bench._metrics import cost_unit
from cocomp_bench._rows import tidy
from cocomp_bench._score_table import difference_table, score_table


def print_scores(summaries: Sequence[Record], title: str) -> None:
    score_table(summaries, title).print()
    if paired := tidy(summaries[1:]):
        print()
        difference_table(paired, cost_unit(summaries)).print()
