"""The user's cache. An entry is checked before it is used, and losing one costs only time."""

import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from cocomp_base.files import open_atomic

Arrays = dict[str, NDArray[Any]]
_CHECKSUM_BYTES = 32
_DAY_S = 86_400
_KEPT_S = 30 * _DAY_S
_MAX_BYTES = 1_000_000_000
# Entries, partly written entries, and the first release's tables and folders of kernels.
_OURS = re.compile(r"\.?\w+-[0-9a-f]{24}(\.\w+\.partial)?|[0-9a-f]{24}\.safetensors|[0-9a-f]{16}")


def cache_folder(*names: str) -> Path | None:
    """A writable folder in the user's cache, or ``None`` if there can be none."""
    try:
        root = os.environ.get("COCOMP_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cocomp"
        )
        folder = Path(root, *names)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None
    return folder


def entry(folder: Path | None, name: str, *key: object) -> Path | None:
    """The path of a cache entry. ``key`` must include everything that decides its content."""
    return folder and folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def read_entry(path: Path | None) -> bytes | None:
    """An entry's content, if it is there and intact."""
    if path is not None:
        with suppress(OSError), path.open("rb") as file:
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
            if checksum == hashlib.sha256(content).digest():
                _mark_used(path)
                return content
    return None


def write_entry(path: Path | None, content: bytes) -> None:
    if path is not None:
        with suppress(OSError), open_atomic(path, durable=False) as file:
            file.writelines((hashlib.sha256(content).digest(), content))
        _prune(path.parent, int(time.time() // 60))


def _mark_used(path: Path) -> None:
    # The modification time stands in for the access time, which many file systems do not keep.
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY_S:
            os.utime(path)


@cache
def _prune(folder: Path, minute: int) -> None:
    """Remove long-unused entries, and the oldest beyond the size limit. Runs once for each ``minute``."""
    found = []
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):  # Another process may be pruning too.
                if _OURS.fullmatch(path.name):
                    found.append((path.lstat(), path))
    total_bytes = 0
    for status, path in sorted(found, key=lambda pair: -pair[0].st_mtime):
        total_bytes += status.st_size
        if time.time() - status.st_mtime > _KEPT_S or total_bytes > _MAX_BYTES:
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def cached_arrays(kind: str, key: object, build: Callable[[], Arrays]) -> Arrays:
    """Return the arrays cached under ``key`` in the folder ``kind``, calling ``build`` if there are none."""
    import safetensors.numpy

    path = entry(cache_folder(kind), "arrays", key)
    if (content := read_entry(path)) is not None:
        return safetensors.numpy.load(content)
    arrays = build()
    write_entry(path, safetensors.numpy.save(arrays))
    return arrays
