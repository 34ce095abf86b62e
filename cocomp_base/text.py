"""Decoding the text files that users bring, however they were saved, and quoting commands for them."""

import codecs
import os
import re
import shlex
import subprocess
from pathlib import Path

from cocomp_base.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# The code pages that Windows saves in. Given every codec, the detector picks exotic ones for short files.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_PROBE_BYTES = 65_536


def read_text(path: str | os.PathLike[str], *, max_bytes: int, what: str) -> str:
    """Return a file's text, with ``\\n`` line ends and no byte-order mark.

    ``what`` names the file in messages, as in "scenario file". Raises OSError if it cannot be
    opened, and ValueError if it is larger than ``max_bytes`` or is not text.
    """
    return as_text(read_bytes(path, max_bytes=max_bytes, what=what), f"The {what} {path}")


def as_text(data: bytes, subject: str, hole: str | None = None) -> str:
    """Decode a file's bytes as :func:`read_text` does. A message begins with ``subject``.

    A power cut leaves a run of NUL bytes in a file that is being appended to. If ``hole`` is given, it
    replaces each run and the unfinished line before it. Otherwise such a file is refused.
    """
    # A crash leaves zeros at the end of a file, and DOS tools a Ctrl-Z. Joined files keep their marks.
    text = _decode(data).rstrip("\x00\x1a").replace("\ufeff", "")
    if hole and "\x00" in text:
        patched, holes = re.subn(r"(?m)^.*\x00", f"{hole}\n", text)
        text = patched if 2 * holes <= text.count("\n") else text
    if "\x00" in text or _CONTROL.search(text, 0, _PROBE_BYTES):
        raise InputError(f"{subject} is binary or damaged, not text. Unpack or export it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str], *, max_bytes: int, what: str) -> bytes:
    """Return a file's bytes, with the errors of :func:`read_text`."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"The {what} {path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size to ask for, so the read is bounded too.
            data = None if os.fstat(file.fileno()).st_size > max_bytes else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise FileNotFoundError(f"The {what} {path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise type(error)(f"The {what} {path} cannot be read: {error.strerror}.") from None
    if data is None or len(data) > max_bytes:
        raise InputError(
            f"The {what} {path} is larger than the limit of {max_bytes / 1e6:g} MB. "
            "Cut it to the part you need."
        )
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if wide := _wide_encoding(data[:_PROBE_BYTES].replace(bytes(4), b"").rstrip(b"\x00")):
        return data.decode(wide, errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(_code_page(data), errors="replace")


def _wide_encoding(head: bytes) -> str | None:
    """Tell unmarked UTF-16 and UTF-32 by where the zero bytes of their ASCII characters fall."""
    zeros = tuple(2 * head[k::4].count(0) > len(head[k::4]) for k in range(4))
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(zeros)


def _code_page(data: bytes) -> str:
    # Only the lines with other bytes than ASCII say anything, and they may be far into the file.
    start = data.rfind(b"\n", 0, re.search(rb"[\x80-\xff]", data).start()) + 1  # type: ignore[union-attr]
    sample = b"\n".join(
        line for line in data[start : start + _PROBE_BYTES].splitlines() if not line.isascii()
    )
    # Other scripts come in runs of such bytes. A lone µ, ° or é is too little to detect, and is Western.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else "cp1252"


def command_line(*arguments: object) -> str:
    """A cocomp command, quoted so that it can be pasted into this system's shell."""
    words = ["cocomp", *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
