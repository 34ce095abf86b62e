"""What one cell holds, and columns of cells as numbers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Literal

import numpy as np

from cocomp_base.arrays import Floats
from cocomp_env.traces._timestamps import is_stamp

Content = Literal["number", "stamp", "blank", "text"]

_NUMBER = re.compile(
    r"%?([-+]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d{3})+\.\d+|\d{1,3}(?:\.\d{3})+,\d+"
    r"|\d{1,3}(?:,\d{3}){2,}|\d{1,3}(?:\.\d{3}){2,}|\d+(?:\.\d*|,\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    r" ?(?:%|ms|s|sec)?",
    re.IGNORECASE,
)
_BLANK = re.compile(r"|-+|\?|nan|-?inf(inity)?|n/?a|null|none|nil|#[a-z/0]+[!?]|#n/[av]", re.IGNORECASE)
# psutil's list of the cores' percentages, which stands for their mean.
_CORES = re.compile(r"\[\d{1,3}\.\d+(?:, ?\d{1,3}\.\d+)+\]")
_LONGEST = 64


def content(cell: str) -> Content:
    """Classify a cell. The common marks for a missing value count as blank."""
    cell = _plain(cell)
    if len(cell) > _LONGEST or cell.startswith("["):
        return "number" if _CORES.fullmatch(cell) else "stamp" if is_stamp(cell[: _LONGEST + 1]) else "text"
    if _NUMBER.fullmatch(cell):
        return "number"
    if _BLANK.fullmatch(cell):
        return "blank"
    return "stamp" if is_stamp(cell) else "text"


def commonest_content(cells: Iterable[str]) -> Content:
    """What most of a column's filled cells hold."""
    counts = Counter(map(content, cells))
    del counts["blank"]
    return max(("number", "stamp", "text"), key=counts.__getitem__) if counts else "blank"


def numbers(cells: Sequence[str]) -> Floats:
    """Read a column of numbers, with NaN for each cell that is not a finite one."""
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        values = np.fromiter(map(_number, cells), np.float64, len(cells))
    values[np.isinf(values)] = np.nan
    return values


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").removesuffix("%"))
    except ValueError:
        cell = _plain(cell)
    if _CORES.fullmatch(cell):
        return fmean(map(float, cell[1:-1].split(",")))
    if len(cell) > _LONGEST or not (match := _NUMBER.fullmatch(cell)):
        return math.nan
    digits = match[1].replace(" ", "").replace("'", "")
    # The last mark is the decimal one, unless it occurs twice.
    marks = re.findall("[.,]", digits)
    grouping = marks if len(marks) > 1 and marks[-1] == marks[-2] else marks[:-1]
    return float((digits.replace(grouping[0], "") if grouping else digits).replace(",", "."))


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    return cell.strip()
