"""Tables in LaTeX that pdflatex compiles with no package but booktabs."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import partial

#: The widths of IEEEtran's column and page.
COLUMN_PT, PAGE_PT = 252.0, 516.0
_PADDING_PT = 3
# A longer name takes several lines.
_NAME_PT = 64
_CHARACTER_PT = {"[.,:ijl]": 2.4, "[- ()frst]": 3.1, "[0-9a-ln-vx-z/_*]": 4.3, "[ -~±]": 6.8}
_MATHEMATICS = dict(
    zip(
        "αβγδεϵζηθικλμµνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ±×·≤≥≈≠−∞→†",
        r"""\alpha \beta \gamma \delta \varepsilon \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \mu \nu
        \xi \pi \rho \sigma \tau \upsilon \varphi \chi \psi \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma
        \Phi \Psi \Omega \pm \times \cdot \leq \geq \approx \neq - \infty \to \dagger""".split(),  # noqa: SIM905
        strict=True,
    )
) | {"²": "^2", "³": "^3"}
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\, these two would be read as its options
    "*": "{*}",
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{symbol: f"${command}$" for symbol, command in _MATHEMATICS.items()},
}


def _character(character: str) -> str:
    """pdflatex stops at a letter that its fonts lack, so that loses its accent or becomes its code point."""
    if character in _ESCAPES or re.match("[ -~À-ÏÑ-Ýß-ïñ-ýÿ€°–—‘’“”]", character):
        return _ESCAPES.get(character, character)
    base = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return escape(base or f"<U+{ord(character):04X}>")


def escape(text: str) -> str:
    return "".join(map(_character, text))


def _text_pt(text: str) -> float:
    """A little more than a text's width at 8 pt, in Times or Computer Modern."""
    return sum(next((pt for pattern, pt in _CHARACTER_PT.items() if re.match(pattern, c)), 8) for c in text)


def column_pt(texts: list[str]) -> float:
    """The width that a column gets, with its padding. Only names are broken into lines, and no numbers."""
    numeric = all(re.match(r"-?\d|n/a|never|$", text) for text in texts[1:])
    return min(max(map(_text_pt, texts)), math.inf if numeric else _NAME_PT) + 2 * _PADDING_PT


def _cell(text: str, width_pt: float) -> str:
    if _text_pt(text) + 2 * _PADDING_PT <= width_pt:
        return escape(text)
    broken = r"\allowbreak{}".join(map(escape, re.findall(r".{0,12}[-/_=: ]|.{1,12}", text)))
    return rf"\parbox[t]{{{_NAME_PT}pt}}{{\raggedright\hangindent=4pt {broken}\strut}}"


def _tabular(columns: list[list[str]]) -> str:
    cells = (list(map(partial(_cell, width_pt=column_pt(texts)), texts)) for texts in columns)
    headings, *rows = (" & ".join(row) + r" \\" for row in zip(*cells, strict=True))
    begin = rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}"
    return "\n".join([begin, r"\toprule", headings, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"])


def box(title: str, blocks: Iterable[list[list[str]]], notes: Iterable[str], width_pt: float) -> str:
    """A title, a ``tabular`` for each block of columns, and the notes."""
    parts = [escape(title), *map(_tabular, blocks), r"\raggedright " + escape(" ".join(notes))]
    return (
        "% Needs \\usepackage{booktabs}.\n"
        rf"\noindent\begin{{minipage}}{{{width_pt:g}pt}}"
        f"\\footnotesize\\centering\\setlength{{\\tabcolsep}}{{{_PADDING_PT}pt}}\n"
        + "\n\\par\\smallskip\n".join(filter(None, parts))
        + "\n\\end{minipage}%\n"
    )
