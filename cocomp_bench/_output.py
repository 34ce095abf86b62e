"""Files that the commands write. Each is replaced in one step, so none is ever left half written."""

import csv
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cocomp_base.errors import InputError
from cocomp_base.files import open_atomic, versions, write_atomic
from cocomp_bench._table import as_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cocomp_env._internal import BaseScenario

FORMAT_VERSION = 1
_FIGURE_FORMATS = ("png", "pdf", "svg")
_CSV_BLOCK_ROWS = 50_000


def as_json(value: object) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + "\n"


def write_json(path: str | os.PathLike[str], value: object) -> None:
    write_atomic(path, as_json(value))


def provenance(env_id: str, scenario: "BaseScenario", seed: int) -> dict[str, object]:
    """The fields that every result records, so that it can be reproduced."""
    return {
        "format_version": FORMAT_VERSION,
        "env": env_id,
        "scenario": scenario.to_dict(),
        "seed": seed,
        "versions": versions(),
    }


def figure_format(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FIGURE_FORMATS:
        raise InputError(f"the name of a figure must end in .png, .pdf or .svg; got {path}")
    return kind


def figure_bytes(
    figure: "Figure", kind: str, origin: Mapping[str, object] | None = None, dpi: int = 300
) -> bytes:
    """A figure's file, with its provenance as JSON in its metadata. A PDF has no date, so that it repeats."""
    from cocomp_bench._plot import style

    content, text = io.BytesIO(), json.dumps(origin) if origin else None
    metadata = {"Subject": text, "CreationDate": None} if kind == "pdf" else {"Description": text}
    with style():
        figure.savefig(content, format=kind, dpi=dpi, metadata=metadata)
    figure.set_layout_engine("none")  # another format reuses the layout, which takes most of the time
    return content.getvalue()


def save_figure(
    figure: "Figure", path: str | os.PathLike[str], origin: Mapping[str, object] | None = None
) -> None:
    write_atomic(path, figure_bytes(figure, figure_format(path), origin))


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if formula else cell


def write_rows(path: str | os.PathLike[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write summaries as CSV, with two columns for an interval and a list's items joined by spaces."""
    columns = {
        name: [" ".join(map(str, cell)) if isinstance(cell, list | tuple) else cell for cell in cells]
        for name, cells in as_columns(rows).items()
    }
    write_csv(path, columns)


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


@contextmanager
def stdout_to_stderr(wanted: bool) -> Iterator[None]:
    """Send what users' code prints to standard error, in child processes too, so that JSON stays valid."""
    if not wanted:
        yield
        return
    kept = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
