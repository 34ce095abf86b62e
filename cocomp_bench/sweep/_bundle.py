"""The user's files that a cell may need: finding them, hashing them, and unpacking them on a worker.

Files are sent, not pickled functions, because a function may import a module or open a file when it is
called. Paths are held as POSIX strings, since a pickled ``Path`` does not load on another operating system.
"""

import hashlib
import importlib.util
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from cocomp_base import checks
from cocomp_base.plugins import Plugin, is_users
from cocomp_base.progress import log

MAX_FILES, MAX_DATA_BYTES = 1000, 20_000_000
# Logs, figures and documents change while a study goes on, and code hardly ever reads them.
_NOT_INPUT = re.compile(r"^\.|^__pycache__$|~$|\.(log|out|err|png|pdf|svg|md|tex|ipynb)$")
_SWEEP_OUTPUTS = {"cells", "agents", "running", "results.json", "summary.csv", "cells.csv", "curves.csv"}


@dataclass(frozen=True)
class Bundle:
    """The contents of the user's files when the sweep began.

    Attributes
    ----------
    folder
        The sweep file's folder.
    digest
        A hash of the code and the ``input_files``, which is part of a cell's key.
    data
        A hash of each other file, by its path from ``folder``. It is stored with a cell's result, so that
        a file which is added later does not outdate the cell.
    """

    folder: str
    working_folder: str
    import_paths: tuple[str, ...]
    files: dict[str, bytes]
    digest: str
    data: dict[str, str]
    machine: str
    #: The folder that stands for the root of the file system, if the files were copied.
    root: str | None = None

    def is_in_place(self) -> bool:
        """Whether this machine has the same files at the same paths. On the sweep's own, data may change."""
        exempt = self.data if self.machine == platform.node() else {}
        names = (name for name in self.files if name.removeprefix(f"{self.folder}/") not in exempt)
        return Path(self.working_folder).is_dir() and all(_read(Path(n)) == self.files[n] for n in names)

    @contextmanager
    def unpacked(self) -> Iterator["Bundle"]:
        """Enter the working folder and the import paths, or a temporary copy of them if files are missing."""
        with tempfile.TemporaryDirectory(prefix="cocomp-") as spare:
            local = self if self.is_in_place() else self._copied_to(Path(spare).resolve().as_posix())
            added = [str(Path(path)) for path in local.import_paths]
            sys.path[:0] = added
            try:
                with chdir(local.working_folder):
                    yield local
            finally:
                forget_modules(added)
                for path in set(added) & set(sys.path):
                    sys.path.remove(path)

    def locate(self, name: str) -> str:
        """Where a file is now, given its absolute path on the machine that bundled it."""
        return name if self.root is None else f"{self.root}/{name.partition('/')[2]}"

    def _copied_to(self, root: str) -> "Bundle":
        moved = replace(self, root=root).locate
        files = {moved(name): content for name, content in self.files.items()}
        folder, working_folder, *paths = map(moved, (self.folder, self.working_folder, *self.import_paths))
        for name in (folder, working_folder, *(file.rpartition("/")[0] for file in files)):
            Path(name).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            Path(name).write_bytes(content)
        return replace(
            self, folder=folder, working_folder=working_folder, import_paths=tuple(paths), root=root
        )


def make_bundle(sweep_file: Path, plugins: Sequence[Plugin], inputs: Iterable[Path]) -> Bundle:
    """Bundle ``inputs`` and, for plug-ins, the sweep's folder, their own, and the code on ``PYTHONPATH``."""
    folder, roots = sweep_file.parent.resolve(), [plugin.root for plugin in plugins]
    libraries = [Path(entry).resolve() for entry in os.getenv("PYTHONPATH", "").split(os.pathsep) if entry]
    nearby = _files_in([folder, *roots] if plugins else []) - {folder / sweep_file.name}
    code = {path for path in nearby | _files_in(libraries if plugins else []) if path.suffix == ".py"}
    code |= {plugin.file for plugin in plugins if plugin.file and plugin.file.is_file()}
    listed = {file.resolve() for path in inputs for file in (path, *path.rglob("*")) if file.is_file()}
    size = sum(file.stat().st_size for file in listed)
    checks.check_memory(size, "the input_files, which are sent with each cell,", "list fewer")

    def name(path: Path) -> str:
        return path.as_posix().removeprefix(f"{folder.as_posix()}/")  # so that the folder can move

    files, data, room = {path: _read(path) or b"" for path in code | listed}, {}, MAX_DATA_BYTES
    hashed = sorted(_digest(content, path) + name(path) for path, content in files.items())
    hashed += [name(plugin.root / "_") + Path(plugin.text).name + _installed(plugin) for plugin in plugins]
    for size, path in sorted((path.stat().st_size, path) for path in nearby - files.keys()):
        if (room := room - size) < 0:
            data[name(path)] = f"{size} bytes at {path.stat().st_mtime_ns}"
        elif size:  # a file that collects the sweep's own output is empty now
            files[path] = _read(path) or b""
            data[name(path)] = _digest(files[path])
    return Bundle(
        folder.as_posix(),
        Path.cwd().as_posix(),
        tuple(path.as_posix() for path in dict.fromkeys(roots + libraries)),
        {path.as_posix(): content for path, content in files.items()},
        _digest(" ".join(hashed).encode()),
        data,
        platform.node(),
    )


def _files_in(folders: list[Path]) -> set[Path]:
    found = set[Path]()
    for folder in dict.fromkeys(folders):
        found.update(islice(files := _walk(folder), MAX_FILES))
        if next(files, None):
            log.warning(
                "Only the first %d files in %s are checked for changes and sent to workers. Give the sweep "
                "and its code a folder of their own, or list what they read in input_files.",
                *(MAX_FILES, folder),
            )
    return found


def _walk(root: Path) -> Iterator[Path]:
    """The files that may be inputs, nearest first. Python environments and sweeps' results are left out."""
    folders = [root]
    for folder in folders:
        with suppress(OSError):
            names = {path.name for path in folder.iterdir()}
            if folder != root and names & {"pyvenv.cfg", "conda-meta"}:
                continue
            if "cells" in names and names & {"running", "results.json"}:
                names -= _SWEEP_OUTPUTS
            for path in sorted(folder / name for name in names if not _NOT_INPUT.search(name)):
                if path.is_file() and is_users(path):
                    yield path
                elif path.is_dir() and not folder.resolve().is_relative_to(path.resolve()):  # not a link back
                    folders.append(path)


def _installed(plugin: Plugin) -> str:
    """A hash of a plug-in's package, if it is installed. It is not sent, since workers install it too."""
    package = plugin.module.partition(".")[0]
    if plugin.file or (plugin.root / package).exists() or not (spec := importlib.util.find_spec(package)):
        return ""
    files = [file for folder in spec.submodule_search_locations or () for file in Path(folder).rglob("*.py")]
    return "".join(_digest(_read(file) or b"", file) for file in sorted(files) or [Path(spec.origin or "")])


def _digest(content: bytes, path: Path = Path()) -> str:
    content = content.replace(b"\r\n", b"\n") if path.suffix == ".py" else content
    return hashlib.sha256(content).hexdigest()[:20]


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


def forget_modules(folders: Sequence[str]) -> None:
    """Unload the user's modules and packages in these folders, so that the next import runs them again."""
    packages = set()
    for name, module in list(sys.modules.items()):
        file, package = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
        # A plug-in that is named like another module is loaded with trailing underscores.
        starts = tuple(f"{Path(folder)}{os.sep}{package.rstrip('_')}" for folder in folders)
        if isinstance(file, str) and file.startswith(starts) and is_users(file):
            packages.add(package)
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
