"""JSON: records in a list or one a line, columns, and the series that monitoring services return."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from cocomp_base.errors import InputError
from cocomp_env.traces import _column_names as names
from cocomp_env.traces._options import counted
from cocomp_env.traces._table import Table, from_records
from cocomp_env.traces._timestamps import is_stamp

_SIGNATURE = re.compile(
    r"""\s*(?:\[\s*)*\{\s*["']|\s*(?:\[\s*)+(?:"[^"\n]*"|[-+.\deE]+)\s*,[^]]*\]\s*(?:[],[]|$)"""
)
_BETWEEN = re.compile(r"[\s,\]]*")
# Where CloudWatch, Prometheus, Graphite, Azure Monitor and Google Cloud put the name of a series.
_METRIC = {"Label", "__name__", "target", "name.value", "metric.type"}
_MAX_RECORDS = 5_000_000

Record = dict[str, str]


def read(text: str, notes: list[str]) -> Table | None:
    if not _SIGNATURE.match(text):
        return None
    by_path: dict[tuple[str, ...], list[Record]] = defaultdict(list)
    try:
        documents = _documents(text, notes)
        root = documents[0] if len(documents) == 1 else documents
        for count, (path, record) in enumerate(_records(root, (), {}, listed=False)):
            if count == _MAX_RECORDS:
                raise InputError(f"it has more than {_MAX_RECORDS:,} records. Cut it to the part you need.")
            by_path[path].append(record)
    except RecursionError:
        raise InputError("it is JSON that is nested too deeply. Save one flat record a sample.") from None

    def score(path: tuple[str, ...]) -> tuple[bool, bool, int, int]:
        """A machine's records come before those of the processes or disks inside them."""
        records = by_path[path]
        fields = records[0] | records[-1] if len(records) > 1 else {}
        named = any(map(names.match_cpu, fields))
        return any(map(names.is_time, fields)), named, -len(path) * named, len(records)

    best = max(by_path, key=score, default=())
    records = by_path[best]
    # Lists of the same form, side by side, are keyed by a metric or else by a machine.
    alike = {
        ".".join(path): others
        for path, others in by_path.items()
        if records and len(path) == len(best) and others[0].keys() == records[0].keys()
    }
    alike = {key: others for key, others in alike.items() if names.match_cpu(key)} or alike
    if len(alike) > 1:
        records = [{"machine": key} | record for key, others in alike.items() for record in others]
    table = from_records(next(iter(alike.values())) if len(alike) == 1 else records)
    return replace(table, names=tuple("" if name.isdecimal() else name for name in table.names))


def _documents(text: str, notes: list[str]) -> list[Any]:
    """Decode one document or many. A logger that was killed leaves its list open, or its last line cut."""
    if re.match(r"[\s[]*\{\s*'", text):
        # Python's print of a dictionary.
        text = re.sub(r"\b(None|True|False|nan)\b", "null", text.replace("'", '"'))
    # Numbers stay as they were written, like the cells of any other table.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    documents: list[Any] = []
    damaged: list[int] = []
    at = start = len(text) - len(text.lstrip())
    while at < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
        except json.JSONDecodeError as error:
            if at == start and text[at] == "[":
                at += 1
            else:
                damaged.append(error.lineno)
                documents.append({})
                # The next record begins as this one did, with the same indent.
                indent = text[text.rfind("\n", 0, at) + 1 : at]
                at = text.find(f"\n{indent if indent.isspace() else ''}{{", at) % (len(text) + 1)
        if len(damaged) > 100:
            break
        at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
    if len(damaged) > min(100, len(documents) // 2):
        raise InputError(f"it is JSON that is damaged or cut short, at line {damaged[0]}. Export it again.")
    if damaged:
        notes.append(f"Left out {counted(len(damaged), 'damaged record')}, from line {damaged[0]}.")
    return documents


def _records(
    node: Any, path: tuple[str, ...], labels: Record, *, listed: bool
) -> Iterator[tuple[tuple[str, ...], Record]]:
    """Yield every object with the path of its list, and with the labels of the objects around it."""
    node = _as_list(node, "value")
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict) or (
                isinstance(item, list) and any(isinstance(cell, dict | list) for cell in item)
            ):
                yield from _records(item, path, labels, listed=True)
            elif not isinstance(item, list):
                yield path, labels | {"value": _text(item)}
            elif path and len(item) == 2:
                # Prometheus writes [time, value], and Graphite [value, time].
                time, value = item[::-1] if path[-1] == "datapoints" else item
                yield path, {"metric": ""} | labels | {"time": _text(time), "value": _text(value)}
            else:
                yield path, labels | {str(k): _text(cell) for k, cell in enumerate(item)}
    if not isinstance(node, dict):
        return
    fields, lists = _flattened(node, "")
    if "schema.fields" in lists:
        # Grafana's data frames hold the columns' names apart from the columns.
        framed = zip(lists["schema.fields"], lists.get("data.values", ()), strict=False)
        lists = {_frame_name(k): v for k, v in framed if isinstance(k, dict) and isinstance(v, list)}
    elif "metric" in node and len(lists.get("value", ())) == 2:
        # Prometheus answers an instant query with one pair.
        lists = {"values": [lists["value"]]}
    # Numbers are measurements, which the records further in do not inherit.
    inherited = labels | {k: v for k, v in fields.items() if _is_label(k, v)}
    flat = {k: v for k, v in lists.items() if not any(isinstance(item, dict | list) for item in v)}
    nested = {k: v for k, v in lists.items() if k not in flat}
    if header := flat.pop("columns", None) or ("data" in nested and flat.pop("labels", None)):
        # InfluxDB 1, pandas with orient="split", and Netdata.
        nested = {
            k: [dict(zip(map(_text, header), row, strict=False)) for row in v if isinstance(row, list)]
            for k, v in nested.items()
        }
    elif flat and (not listed or any(map(names.is_time, flat))):
        length = max(map(len, flat.values()))
        columns = {k: v for k, v in flat.items() if 2 * len(v) > length}
        for row in zip_longest(*columns.values()):
            yield (*path, ""), inherited | dict(zip(columns, map(_text, row), strict=True))
    else:
        for name, cores in flat.items():
            # The list of psutil's cpu_times has the parts of the time, not the cores.
            if (names.match_cpu(name) or "per core" in names.words(name)) and "times" not in name:
                fields |= {f"{name} core {k}": _text(load) for k, load in enumerate(cores)}
    yield path, labels | fields
    for name, items in nested.items():
        yield from _records(items, (*path, name), inherited, listed=True)


def _frame_name(field: dict[str, Any]) -> str:
    labels = field["labels"] if isinstance(field.get("labels"), dict) else {}
    inside = ", ".join(f'{key}="{value}"' for key, value in labels.items())
    name = re.sub("^Value$", "" if inside else "value", _text(field.get("name")))
    return f"{name}{{{inside}}}" if inside else name


def _flattened(node: dict[str, Any], prefix: str) -> tuple[Record, dict[str, list[Any]]]:
    """Return an object's plain fields and its lists, with those of the objects inside it by dotted names."""
    fields: Record = {}
    lists: dict[str, list[Any]] = {}
    for key, value in node.items():
        label = prefix.endswith(("metric.", "tags.", "labels.")) and prefix + key not in _METRIC
        name = key if label or prefix == "fields." or names.is_time(key) else prefix + key
        # A label called cpu is a core's number, and must not pass for its use.
        name = "core" if label and key == "cpu" else name
        value = _as_list(value, "value" if name == "dps" else name)  # OpenTSDB's data points
        if isinstance(value, dict):
            inner_fields, inner_lists = _flattened(value, f"{name}.")
            fields |= inner_fields
            lists |= inner_lists
        elif isinstance(value, list):
            lists |= {name: value} if value else {}
        else:
            fields["metric" if name in _METRIC else name] = _text(value)
    return fields, lists


def _as_list(node: Any, name: str) -> Any:
    """Turn an object that is keyed by times, or by 0, 1, 2 as pandas writes it, into a list."""
    if not isinstance(node, dict) or len(node) < 2:
        return node
    if all(key == str(k) for k, key in enumerate(node)):
        return list(node.values())
    if all(key[:1].isdecimal() and (re.fullmatch(r"\d{10}[\d.]*", key) or is_stamp(key)) for key in node):
        return [{"time": k} | (v if isinstance(v, dict) else {name: v}) for k, v in node.items()]
    return node


def _is_label(name: str, value: str) -> bool:
    if re.fullmatch(r"[-+.\deE]*%?", value):
        return names.is_time(name) or names.is_source(name) or (name in ("cpu", "core") and value.isdecimal())
    # mpstat gives the day on which it began, which the clock may outlast.
    return ":" in value or not is_stamp(value)


def _text(value: Any) -> str:
    return "" if value is None else str(value).replace("\n", " ")
