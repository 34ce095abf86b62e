"""The benchmark as one HTML page that needs no other file."""

import base64
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from cocomp_bench._charts import regret_overview
from cocomp_bench._formatting import energy_text
from cocomp_bench._score import Score
from cocomp_bench.benchmark import _figures, _tables
from cocomp_bench.benchmark._worst import Episode


class Section(NamedTuple):
    """One scenario: its part of ``benchmark.json``, and what its pictures are drawn from."""

    results: dict[str, Any]
    scores: list[Score]
    worst: list[list[Episode]]


def _address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _picture(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    return _address(content.getvalue(), "image/png")


def page(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return pages.get_template(template).render(
        energy_text=energy_text, picture=_picture, dumps=json.dumps, **values
    )


def html(results: dict[str, Any], sections: list[Section], folder: Path) -> str:
    """The page, with copies of the files that the benchmark has written to its folder."""
    return page(
        "report.html",
        results=results,
        sections=sections,
        tables=_tables,
        figures=_figures,
        regret_overview=regret_overview,
        file=lambda name, kind: _address((folder / name).read_bytes(), kind),
    )
