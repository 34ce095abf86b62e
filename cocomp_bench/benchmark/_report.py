"""Reports as single HTML pages that need no other file."""

import base64
import json
from pathlib import Path

import jinja2

from cocomp_base.files import write_atomic
from cocomp_bench._charts import regret_overview
from cocomp_bench._output import figure_bytes
from cocomp_bench.benchmark import _figures


def _data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def write_report(folder: Path, template: str, **values: object) -> None:
    """Write ``report.html``. The template may embed figures, and files that are already in the folder."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = pages.get_template(template).render(
        figure_url=lambda figure: _data_url(figure_bytes(figure, "png", dpi=160), "image/png"),
        file_url=lambda name, kind: _data_url((folder / name).read_bytes(), kind),
        dumps=json.dumps,
        figures=_figures,
        regret_overview=regret_overview,
        **values,
    )
    write_atomic(folder / "report.html", page)
