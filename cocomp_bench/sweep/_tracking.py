"""Finding out which of the user's files and modules their code uses as it runs.

Python's audit events miss files that native code opens, so this is one check among several: a stored cell
of a user's policy is also verified on a few episodes, and a sweep file can list ``input_files``.
"""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cocomp_base.cache import cache_folder
from cocomp_base.plugins import is_users

Folders = Sequence[str | Path]


@cache
def _recorders() -> list[dict[Path, bool]]:
    """A stack of dicts from each opened file to whether it was only read. Audit hooks cannot be removed."""
    recorders: list[dict[Path, bool]] = []

    def record(event: str, arguments: tuple[Any, ...]) -> None:
        if recorders and event == "open" and not isinstance(arguments[0], int):
            path, opened = Path(os.fsdecode(arguments[0])).resolve(), recorders[-1]
            opened[path] = opened.get(path, True) and not arguments[2] & (os.O_WRONLY | os.O_RDWR)

    sys.addaudithook(record)
    return recorders


@contextmanager
def files_read(folders: Folders) -> Iterator[set[Path]]:
    """Collect the files in these folders or the working one that are read or imported, and never written."""
    read: set[Path] = set()
    _recorders().append({})
    try:
        yield read
    finally:
        opened = _recorders().pop()
        # An import may have opened only the bytecode.
        found = {*_modules_in(folders).values(), *(path for path in opened if opened[path])}
        nearby = [Path(folder).resolve() for folder in (*folders, ".")]
        read.update(path for path in found if _is_input(path, nearby) and path.is_file())


def _is_input(path: Path, folders: Iterable[Path]) -> bool:
    """Whether a file is in one of the folders, and is neither hidden, installed nor in a cache."""
    routes = [
        path.relative_to(folder).parts
        for folder in folders
        if path.parent == folder or (path.is_relative_to(folder) and folder != folder.parent)
    ]
    visible = any(not any(part.startswith((".", "__pycache__")) for part in route) for route in routes)
    return (
        visible and is_users(path) and not ((ours := cache_folder()) and path.is_relative_to(ours.resolve()))
    )


def _modules_in(folders: Folders) -> dict[str, Path]:
    """The file of each loaded module that was imported from one of the folders."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        # A plug-in that is named like another module is loaded with trailing underscores.
        starts = tuple(f"{Path(folder)}{os.sep}{name.partition('.')[0].rstrip('_')}" for folder in folders)
        if isinstance(file, str) and file.startswith(starts) and is_users(file):
            found[name] = Path(file)
    return found


def forget_modules(folders: Folders) -> None:
    """Unload the user's modules and packages in these folders, so that the next import runs them again."""
    packages = {name.partition(".")[0] for name in _modules_in(folders)}
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]


def file_digest(path: Path) -> str | None:
    """The hash of a file, or ``None`` if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None
