"""InfluxDB's exports: the annotated CSV of a Flux query, and the line protocol."""

import csv
import re

from cocomp_base.errors import InputError
from cocomp_env.traces._table import Table, from_records
from cocomp_env.traces._tools.snapshots import HEAD_CHARS

_HEADER = re.compile(r'^(?:.{0,400}?\W)??table"?([,;\t])(?=.{0,400}\b_time\b)', re.MULTILINE)
_BOOKKEEPING = {"", "result", "table", "_start", "_stop"}
_POINT = re.compile(
    r"^(?=.*cpu)(?:> )?([^\W\d]\w*)((?:,\w+=(?:\\.|[^\s,\\])++)*+) ((?:\w+=[-+.\w]++,?)++) (\d{10,19})$",
    re.MULTILINE,
)


def read_csv(text: str, notes: list[str]) -> Table | None:
    """Each group of series has a separate header, below lines of annotations."""
    if not (header := _HEADER.search(text, 0, HEAD_CHARS)):
        return None
    names: list[str] = []
    records = []
    try:
        for row in csv.reader(text[header.start() :].split("\n"), delimiter=header[1], skipinitialspace=True):
            if "table" in row and "_time" in row:
                names = row
            elif any(row) and not row[0].startswith("#"):
                records.append({k: v for k, v in zip(names, row, strict=False) if k not in _BOOKKEEPING})
    except csv.Error:
        raise InputError("it is an export of InfluxDB with a quote left open. Export it again.") from None
    return from_records(records)


def read_lines(text: str, notes: list[str]) -> Table | None:
    if not _POINT.search(text, 0, HEAD_CHARS):
        return None
    records = []
    for kind, tags, fields, time in _POINT.findall(text):
        labels = dict(re.findall(r",(\w+)=((?:\\.|[^,])+)", tags))
        for name, value in re.findall(r"(\w+)=([^,iu]+)", fields):
            records.append(labels | {"time": time, "_measurement": kind, "_field": name, "_value": value})
    return from_records(records)
