"""Tables: formatted cells for people to read, and flat rows of values for programs."""

import html
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cocomp_bench import _latex

if TYPE_CHECKING:
    import pandas

_GAP = "  "
_TERMINAL_COLUMNS = 100


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", _one_line(text))


@dataclass(frozen=True, repr=False)
class Table:
    """Columns of text under headings, with a title above and notes below.

    The first column is aligned left and the others right. Every format escapes all the text. Where text or
    LaTeX would be too wide, columns take their ``brief`` form, from the right, and then continue below.
    """

    columns: Mapping[str, Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    brief: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def _rows(self) -> list[Sequence[str]]:
        return [list(self.columns), *zip(*self.columns.values(), strict=True)]

    def _blocks(self, width: float, measure: Callable[[list[str]], float]) -> list[list[list[str]]]:
        """The columns, headings first, in the fewest blocks that fit. Each begins with the first column."""

        def split(brief: list[str]) -> list[list[list[str]]]:
            columns = {**self.columns, **{name: self.brief[name] for name in brief}}
            names, *others = (list(map(_one_line, (name, *cells))) for name, cells in columns.items())
            blocks = [[names]]
            for column in others:
                if len(blocks[-1]) > 1 and sum(map(measure, [*blocks[-1], column])) > width:
                    blocks.append([names])
                blocks[-1].append(column)
            return blocks

        return min((split(list(self.brief)[first:]) for first in range(len(self.brief), -1, -1)), key=len)

    def to_text(self, width: int = _TERMINAL_COLUMNS) -> str:
        """Aligned plain text, at most ``width`` characters wide."""
        from rich.cells import cell_len

        def aligned(place: int, texts: list[str]) -> list[str]:
            size = max(map(cell_len, texts))
            padded = [(" " * (size - cell_len(text)), text) for text in (texts[0], "-" * size, *texts[1:])]
            return [pad + text if place else text + pad for pad, text in padded]

        def wrapped(text: str) -> str:
            return textwrap.fill(_one_line(text), width, break_long_words=False, break_on_hyphens=False)

        blocks = self._blocks(width + len(_GAP), lambda texts: max(map(cell_len, texts)) + len(_GAP))
        rows = (zip(*(aligned(*column) for column in enumerate(block)), strict=True) for block in blocks)
        body = "\n\n".join("\n".join(_GAP.join(row).rstrip() for row in block) for block in rows)
        return "\n".join(filter(None, [wrapped(self.title), body, *map(wrapped, self.notes)]))

    def print(self, end: str = "\n") -> None:
        """Print the text, narrower if the terminal is."""
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _TERMINAL_COLUMNS
        print(self.to_text(min(width, _TERMINAL_COLUMNS)), end=end)

    def to_markdown(self) -> str:
        """A Markdown pipe table."""
        lines = [f"| {' | '.join(map(escape_markdown, row))} |" for row in self._rows]
        lines.insert(1, "|---|" + "--:|" * (len(self.columns) - 1))
        title = [f"**{escape_markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, "\n".join(lines), *map(escape_markdown, self.notes)]) + "\n"

    def to_latex(self, width_pt: float = _latex.COLUMN_PT) -> str:
        """A ``tabular`` for the booktabs package with its title and notes, in a box of this width."""
        blocks = self._blocks(width_pt, _latex.column_pt)
        return _latex.box(_one_line(self.title), blocks, map(_one_line, self.notes), width_pt)

    def to_html(self) -> str:
        """An HTML ``table``, followed by a paragraph for each note."""

        def tagged(tag: str, texts: Iterable[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts if text or tag == "td")

        headings, *rows = self._rows
        body = "\n".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
        return (
            f"<table>{tagged('caption', [self.title])}\n<thead><tr>{tagged('th', headings)}</tr></thead>\n"
            f"<tbody>\n{body}\n</tbody></table>\n{tagged('p', self.notes)}"
        )

    __repr__ = to_text
    _repr_html_ = to_html


def to_latex(tables: Iterable[Table], width_pt: float = _latex.COLUMN_PT) -> str:
    """Several tables, one below the other."""
    return "\\par\\bigskip\n".join(table.to_latex(width_pt) for table in tables)


def _flatten(row: Mapping[str, object]) -> dict[str, object]:
    """Split each interval in two: ``regret_ci_j`` gives ``regret_low_j`` and ``regret_high_j``."""
    flat: dict[str, object] = {}
    for name, value in row.items():
        if match := re.fullmatch(r"(.+)_ci(_[a-z]+)?", name):
            low, high = value if isinstance(value, list | tuple) else (None, None)
            flat |= {match.expand(r"\1_low\2"): low, match.expand(r"\1_high\2"): high}
        else:
            flat[name] = value
    return flat


def as_columns(rows: Iterable[Mapping[str, object]]) -> dict[str, list[object]]:
    """Summaries as the flat columns of a CSV file or a data frame. A value that a row lacks is ``None``."""
    flat = list(map(_flatten, rows))
    names = dict.fromkeys(name for row in flat for name in row)
    return {name: [row.get(name) for row in flat] for name in names}


def to_pandas(rows: Iterable[Mapping[str, object]]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
    return pandas.DataFrame(as_columns(rows))
