"""Atomic writes, and files that carry a format version."""

import json
import os
import platform
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from cocomp_base import checks
from cocomp_base.errors import InputError

MAX_FILE_BYTES = 1 << 29


@contextmanager
def open_atomic(path: str | os.PathLike[str], *, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that replaces ``path`` in one step once it is whole. Its folder is created if need be.

    A file that is not ``durable`` is quicker to write, but a power cut may damage it.
    """
    path = Path(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    with open_atomic(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that decide a result."""
    from importlib import metadata

    found = {"python": platform.python_version()}
    for name in ("cocomp", "numpy", "numba", "gymnasium", "stable-baselines3", "torch"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def check_version(path: str | os.PathLike[str], version: object, newest: int) -> None:
    if checks.integer(f"{path}: format_version", version, 1) > newest:
        raise InputError(
            f"{path} has format_version {version}, but this cocomp reads up to {newest}; upgrade it"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for name, value in pairs:
        if name in seen:
            raise InputError(f"{name!r} is given twice; keep one")
        seen[name] = value
    return seen


def read_json_object(path: str | os.PathLike[str], what: str, newest: int) -> dict[str, Any]:
    """The fields of a JSON file, less its ``format_version``, which may be at most ``newest``."""
    path = Path(path)
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"there is no {what} at {path}; check the path")
    with path.open("rb") as file:
        content = b"" if path.stat().st_size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    if max(len(content), path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB for one {what}")
    try:
        fields = json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is no {what}, which is a JSON object: {error}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{path} is no {what}: it must hold a JSON object, {{...}}")
    check_version(path, fields.pop("format_version", 1), newest)
    return fields


def check_outputs(*paths: Path | None, overwrite: bool, folders: bool = False) -> None:
    """Check output paths before the work starts, so that no result is lost to an unwritable one."""
    named = [path for path in paths if path is not None]
    if len({os.path.realpath(path) for path in named}) < len(named):
        raise InputError(f"two outputs name the same file, among {', '.join(map(str, named))}; change one")
    for path in named:
        if path.is_dir() and not folders:
            raise IsADirectoryError(f"{path} is a folder. Name a file")
        if blocking := [parent for parent in path.parents if parent.is_file()]:
            raise NotADirectoryError(f"{path} cannot be written: {blocking[0]} is a file. Name another path")
        if not overwrite and path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise FileExistsError(f"{path} exists. Name another path, or replace it with --overwrite")
