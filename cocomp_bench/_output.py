"""Files that the commands write. Each is replaced in one step, so none is ever left half written."""

import csv
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oracle._files import open_atomic, versions, write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FORMAT_VERSION", "as_json", "save_figure", "versions", "write_csv"]

FORMAT_VERSION = 1
_FIGURE_FORMATS = ("png", "pdf", "svg")
_CSV_BLOCK_ROWS = 50_000


def as_json(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + "\n"


def figure_format(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FIGURE_FORMATS:
        raise ValueError(f"the name of a picture must end in .png, .pdf or .svg; got {path}")
    return kind


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=figure_format(path), dpi=130)
    write_atomic(path, content.getvalue())


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if formula else cell


def write_csv(path: str | os.PathLike[str], *tables: Mapping[str, Any]) -> None:
    """Write tables of the same columns, which are lists or arrays, one below the other."""
    with open_atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_as_text, tables[0]))
        for table in tables:
            for first in range(0, len(next(iter(table.values()))), _CSV_BLOCK_ROWS):
                parts = [column[first : first + _CSV_BLOCK_ROWS] for column in table.values()]
                cells = [
                    part.tolist()
                    if hasattr(part, "dtype") and part.dtype.kind in "biuf"
                    else map(_as_text, part)
                    for part in parts
                ]
                writer.writerows(zip(*cells, strict=True))
        text.detach()
