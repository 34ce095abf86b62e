"""Extracting a log from compressed files, archives and workbooks, within a size limit."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from datetime import time, timedelta
from typing import IO, Any

from cocomp_base.errors import InputError

_COMPRESSED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "zstd-compressed. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, rar or tar archive. Unpack it, and name the log in it",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office document. Save it as .xlsx or CSV",
    rb"\x96\xd5.\x21|\xd5\x96\x21": "a binary log of sar. Convert it with sadf -d",
    rb"\xef\xbe\xed\xfe": "a binary log of atop. Convert it with atopsar -c -r",
    rb"\x17\x08\x44tracing": "a binary trace of trace-cmd. Convert it with trace-cmd report",
    rb"PERFILE2": "a binary recording of perf. Convert it with perf script",
    rb"\n[^\0]{0,300}[\0-\x08].*?(linux\.ftrace|perfetto)": "a Perfetto trace. "
    "Convert it with traceconv systrace",
    rb"PAR1\x15": "a Parquet file. Export it as CSV",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"RRD\0": "an RRDtool database. Export it with rrdtool fetch",
}
_ATRACE = re.compile(rb"(?:capturing trace[^\n]*\n)?TRACE:\n(?=x\x9c)")
_MAX_LAYERS = 3


def decompress(data: bytes, max_bytes: int) -> bytes | dict[str, str]:
    """Return a log's uncompressed bytes or, for a workbook, each sheet as CSV."""
    try:
        for _ in range(_MAX_LAYERS):
            if opener := next((v for magic, v in _COMPRESSED.items() if re.match(magic, data)), None):
                data = _bounded(opener(io.BytesIO(data)), max_bytes)  # type: ignore[operator]
            elif header := _ATRACE.match(data):
                data = zlib.decompressobj().decompress(data[header.end() :], max_bytes + 1)
                _check_size(len(data), max_bytes)
            elif data.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                _check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
                if "xl/workbook.xml" in archive.namelist():
                    return _sheets(data, max_bytes)
                data = _bounded(archive.open(_only_member(archive)), max_bytes)
    except InputError:
        raise
    except Exception as error:  # The decoders have many types of error between them.
        raise InputError(
            f"its archive is damaged, cut short or encrypted ({type(error).__name__}). Copy it again, "
            "or unpack what can be saved."
        ) from None
    for magic, advice in _NOT_READ.items():
        if re.match(magic, data[:65_536], re.DOTALL):
            raise InputError(f"it is {advice}.")
    return data


def _bounded(stream: IO[bytes], max_bytes: int) -> bytes:
    with stream:
        data = stream.read(max_bytes + 1)
    _check_size(len(data), max_bytes)
    return data


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"unpacked, it is larger than the limit of {max_bytes / 1e6:g} MB. Cut it to the part you need."
        )


def _only_member(archive: zipfile.ZipFile) -> str:
    files = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
    if "content.xml" in files or "[Content_Types].xml" in files:
        raise InputError("it is an office document, but not an .xlsx workbook. Save it as .xlsx or CSV.")
    if len(files) != 1:
        raise InputError(f"it is a zip archive of {len(files):,} files. Unpack it, and name the log in it.")
    return files[0]


def _sheets(data: bytes, max_bytes: int) -> dict[str, str]:
    # openpyxl streams the rows, so the limit holds however far apart a small file puts its cells.
    from openpyxl import load_workbook

    sheets, size = {}, 0
    with warnings.catch_warnings(action="ignore"):
        for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = []
            for row in sheet.iter_rows():
                rows.append([_cell_text(cell) for cell in row])
                # An empty row costs memory too.
                size += 32 + sum(map(len, rows[-1])) + len(row)
                _check_size(size, max_bytes)
            width = max(map(len, rows), default=0)
            _check_size(width * len(rows), max_bytes)
            text = io.StringIO()
            # A sheet of one column may hold a text log that was pasted into it.
            if width == 1:
                text.writelines(f"{''.join(row)}\n" for row in rows)
            else:
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                writer.writerows(row + [""] * (width - len(row)) for row in rows)
            sheets[sheet.title] = text.getvalue()
    return sheets


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and "%" in cell.number_format:
        # A sign in quotes, or after a backslash, is shown without scaling the number.
        scaled = "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format)
        return f"{value * (100 if scaled else 1):.12g}%"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, time):
        return value.isoformat("milliseconds")
    return "" if value is None else str(value).replace("\n", " ")
