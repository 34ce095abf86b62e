"""Tables: formatted cells for people to read, and flat rows of values for programs."""

import html
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas

_GAP = "  "
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "[": "{[}",  # after \\, these two would be read as its options
    "*": "{*}",
} | {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", _one_line(text))


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


@dataclass(frozen=True, repr=False)
class Table:
    """Columns of text under headings, with a title above and notes below.

    The first column is aligned left and the others right. Every format escapes all the text.
    """

    columns: Mapping[str, Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()

    @property
    def _rows(self) -> list[Sequence[str]]:
        return [list(self.columns), *zip(*self.columns.values(), strict=True)]

    def to_text(self, width: int = sys.maxsize) -> str:
        """Aligned plain text. Columns that do not fit the width continue below, so that no row wraps."""
        from rich.cells import cell_len

        def aligned(heading: str, cells: Sequence[str], left: bool) -> list[str]:
            texts = [_one_line(text) for text in (heading, *cells)]
            size = max(map(cell_len, texts))
            texts.insert(1, "-" * size)
            padding = [" " * (size - cell_len(text)) for text in texts]
            return [text + pad if left else pad + text for text, pad in zip(texts, padding, strict=True)]

        names, *others = (aligned(*column, i == 0) for i, column in enumerate(self.columns.items()))
        blocks = [names]
        for column in others:
            if blocks[-1] is not names and len(blocks[-1][1] + _GAP + column[1]) > width:
                blocks.append(names)
            blocks[-1] = [line + _GAP + cell for line, cell in zip(blocks[-1], column, strict=True)]
        body = "\n\n".join("\n".join(map(str.rstrip, block)) for block in blocks)
        return "\n".join(filter(None, [_one_line(self.title), body, *map(_one_line, self.notes)]))

    def print(self) -> None:
        """Print the text, fitted to the terminal if there is one."""
        print(self.to_text(shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize))

    def to_markdown(self) -> str:
        """A Markdown pipe table."""
        lines = [f"| {' | '.join(map(escape_markdown, row))} |" for row in self._rows]
        lines.insert(1, "|---|" + "--:|" * (len(self.columns) - 1))
        title = [f"**{escape_markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, "\n".join(lines), *map(escape_markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        """A LaTeX ``tabular`` for the booktabs package. The notes are comments, for use in a caption."""
        headings, *rows = (" & ".join(map(escape_latex, row)) + r" \\" for row in self._rows)
        comments = [f"% {escape_latex(note)}" for note in self.notes]
        title = [rf"\multicolumn{{{len(self.columns)}}}{{l}}{{{escape_latex(self.title)}}} \\"] * bool(
            self.title
        )
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.columns) - 1)}}}"
        body = [begin, *title, r"\toprule", headings, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"% Needs \usepackage{booktabs}.", *comments, *body, ""])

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


def flatten(row: Mapping[str, object]) -> dict[str, object]:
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
    flat = list(map(flatten, rows))
    names = dict.fromkeys(name for row in flat for name in row)
    return {name: [row.get(name) for row in flat] for name in names}


def to_pandas(rows: Iterable[Mapping[str, object]]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
    return pandas.DataFrame(as_columns(rows))
