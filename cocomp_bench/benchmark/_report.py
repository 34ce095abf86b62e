"""The files of a benchmark: JSON, CSV, tables, figures, and an HTML page that needs no other file."""

import base64
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from cocomp_base.files import versions, write_atomic
from cocomp_bench import _charts, _output, _plot
from cocomp_bench._formatting import Record
from cocomp_bench._latex import PAGE_PT
from cocomp_bench._table import to_latex
from cocomp_bench.benchmark import _devices, _figures, _tables
from cocomp_bench.benchmark._suite import SEED, Suite


def write_benchmark(
    out: Path, suite: Suite, episodes: int, fields: Record, measured: Sequence[Any]
) -> dict[str, Any]:
    """``measured`` has each scenario's results, scores and worst episodes."""
    sections = [
        each | {"worst": [one.save(out) for some in worst for one in some]} for each, _, worst in measured
    ]
    results = _write_json(out / "benchmark.json", suite.name, episodes, **fields, scenarios=sections)
    _write_rows(out / "benchmark.csv", results, lambda section: section["policies"])
    _write_rows(out / "studies.csv", results, lambda section: section["studies"])
    metrics, origin = _tables.metrics_for(sections), _tables.origin(results)
    styles = _plot.styles_for(
        row["policy"] for each in sections for row in each["policies"] + each["studies"]
    )
    tables = [table for each in sections for table in _tables.tables(each, metrics)]
    write_atomic(out / "table.md", "\n".join([*(table.to_markdown() for table in tables), origin, ""]))
    write_atomic(out / "table.tex", f"% {origin}\n" + to_latex(tables, PAGE_PT))
    metadata = results | {"scenarios": [each["scenario"] for each in sections]}
    _output.save_figure(_figures.cost_splits(sections, metrics), out / "costs.png", metadata)
    _output.save_figure(_figures.shortfalls(sections, metrics, styles), out / "shortfalls.png", metadata)
    _write_page(out, "report.html", results, suite=suite, measured=measured, metrics=metrics, styles=styles)
    return results


def write_devices(
    out: Path, episodes: int, sections: Sequence[Record], logs: Sequence[object]
) -> dict[str, Any]:
    results = _write_json(out / "devices.json", "devices", episodes, devices=sections)
    _write_rows(out / "devices.csv", results, lambda section: section["policies"])
    _write_rows(out / "forecasts.csv", results, _devices.forecast_rows)
    write_atomic(out / "table.md", _devices.overview(results).to_markdown())
    _write_page(out, "devices.html", results, logs=logs)
    return results


def _write_json(path: Path, suite: str, episodes: int, **fields: object) -> dict[str, Any]:
    origin = {"format_version": _output.FORMAT_VERSION, "suite": suite, "seed": SEED, "episodes": episodes}
    _output.write_json(path, results := origin | {"versions": versions(), **fields})
    return results


def _write_rows(path: Path, results: Record, entries: Callable[[Record], Iterable[Record]]) -> None:
    """A CSV file with a row for each entry of each scenario or device."""
    name, key = ("device", "devices") if "devices" in results else ("env", "scenarios")
    shared = {each: results[each] for each in ("seed", "suite_version", "format_version") if each in results}
    if rows := [{name: each[name], **entry, **shared} for each in results[key] for entry in entries(each)]:
        _output.write_rows(path, rows)


def _data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _write_page(folder: Path, template: str, results: Record, **values: object) -> None:
    """Write ``report.html``. The template may embed figures, and files that are already in the folder."""
    loader, undefined = jinja2.FileSystemLoader(Path(__file__).parent), jinja2.StrictUndefined
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=undefined, trim_blocks=True)
    pages.globals.update(figures=_figures, charts=_charts, tables=_tables, devices=_devices, dumps=json.dumps)
    pages.globals["figure_url"] = lambda figure: _data_url(
        _output.figure_bytes(figure, "png", dpi=160), "image/png"
    )
    pages.globals["file_url"] = lambda name, kind: _data_url((folder / name).read_bytes(), kind)
    write_atomic(folder / "report.html", pages.get_template(template).render(results=results, **values))
