"""Reports as single HTML pages that need no other file."""

import base64
import io
import json
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from cocomp_base.files import write_atomic


def _data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _figure_url(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    return _data_url(content.getvalue(), "image/png")


def write_report(folder: Path, template: str, **values: object) -> None:
    """Write ``report.html``. The template may embed figures, and files that are already in the folder."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = pages.get_template(template).render(
        figure_url=_figure_url,
        file_url=lambda name, kind: _data_url((folder / name).read_bytes(), kind),
        dumps=json.dumps,
        **values,
    )
    write_atomic(folder / "report.html", page)
