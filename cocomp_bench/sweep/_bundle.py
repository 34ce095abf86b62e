"""The user's files that a cell needs: finding them, hashing them, and unpacking them on a worker.

Files are sent, not pickled functions, because a function may import a module or open a file when it is
called. Paths are held as POSIX strings, since a pickled ``Path`` does not load on another operating system.
"""

import ast
import hashlib
import importlib.util
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from cocomp_base import checks
from cocomp_base.plugins import Plugin, is_users
from cocomp_bench.sweep._tracking import files_read, forget_modules


@dataclass(frozen=True)
class Bundle:
    """The contents of the user's files when the sweep began.

    ``folder`` holds the sweep file, and ``digest`` is a hash of the contents that ignores their location.
    """

    folder: str
    working_folder: str
    import_paths: tuple[str, ...]
    files: dict[str, bytes]
    digest: str
    #: The folder that stands for the root of the file system, if the files were copied.
    root: str | None = None

    def __add__(self, other: "Bundle") -> "Bundle":
        paths = self.import_paths + other.import_paths
        return replace(
            self, import_paths=paths, files=self.files | other.files, digest=self.digest + other.digest
        )

    def is_in_place(self) -> bool:
        """Whether this machine has the same files at the same paths."""
        same = (_read(Path(name)) == content for name, content in self.files.items())
        return Path(self.working_folder).is_dir() and all(same)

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
        return Bundle(folder, working_folder, tuple(paths), files, self.digest, root)


def bundle_files(folder: Path, paths: Iterable[Path], import_paths: Iterable[Path] = ()) -> Bundle:
    """Bundle some files, and all the files inside those paths that are folders."""
    found = {file.resolve() for path in paths for file in (path, *path.rglob("*")) if file.is_file()}
    size = sum(file.stat().st_size for file in found)
    checks.check_memory(size, "the files of your code, which are sent with its cells,", "load or list fewer")
    files = {file.as_posix(): file.read_bytes() for file in found}
    digest = _digest(*sorted(found, key=lambda file: (file.name, files[file.as_posix()])))
    names = tuple(path.as_posix() for path in import_paths)
    return Bundle(folder.resolve().as_posix(), Path.cwd().as_posix(), names, files, digest)


def bundle_plugin(plugin: Plugin, use: Callable[[], object] = lambda: None) -> Bundle:
    """Bundle a plug-in, the user's modules that it imports, and the files read by loading it or ``use``."""
    on_path = [Path(entry).resolve() for entry in sys.path]
    folders = [path for path in dict.fromkeys([plugin.root, *on_path]) if is_users(path / "_")]
    forget_modules([plugin.root])
    # If the code is broken, its cells fail later and report why.
    with files_read([plugin.root, plugin.folder]) as read, suppress(ValueError, OSError):
        plugin.load(afresh=True)
        use()
    forget_modules([plugin.root])  # the next plug-in's folder may have modules of the same names
    main = [plugin.file] if plugin.file else _module_files(plugin.module, folders)
    files = _with_imports({path for path in (*main, *read) if path.is_file()}, folders)
    used = [folder for folder in folders if any(path.is_relative_to(folder) for path in files)]
    bundle = bundle_files(plugin.folder, files, used)
    # The main file is hashed again, so that two plug-ins which import each other differ.
    name = plugin.text.rpartition(":")[2]
    return replace(bundle, digest=name + _digest(*main or _installed_files(plugin.module)) + bundle.digest)


def _digest(*paths: Path) -> str:
    digest = hashlib.sha256()
    for path in paths:
        content = _read(path) or b""
        content = content.replace(b"\r\n", b"\n") if path.suffix == ".py" else content
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes()
    return None


def _module_files(name: str, folders: list[Path]) -> list[Path]:
    """The user's files that run when a dotted name is imported."""
    parts = name.split(".")
    for folder in folders:
        stems = [folder.joinpath(*parts[: depth + 1]) for depth in range(len(parts))]
        files = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
        if found := [file for file in files if file.is_file() and is_users(file)]:
            return found
    return []


def _with_imports(paths: set[Path], folders: list[Path]) -> set[Path]:
    """Add the user's modules that these files import. Imports inside functions have not run yet."""
    waiting, found = list(paths), set(paths)
    while waiting:
        path = waiting.pop()
        for name, level in _imports(path) if path.suffix == ".py" else ():
            new = (
                set(_module_files(name, list(path.parents)[level - 1 : level] if level else folders)) - found
            )
            found |= new
            waiting += new
    return found


def _imports(path: Path) -> Iterator[tuple[str, int]]:
    """Each dotted name that a source file imports, with the number of its leading dots."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((alias.name, 0) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((f"{node.module or ''}.{a.name}".lstrip("."), node.level) for a in node.names)


def _installed_files(module: str) -> list[Path]:
    """The source of an installed package. It is hashed but not sent, since workers install it too."""
    if (spec := importlib.util.find_spec(module.partition(".")[0])) is None:
        return []
    folders = spec.submodule_search_locations or ()
    return sorted(file for folder in folders for file in Path(folder).rglob("*.py")) or [
        Path(spec.origin or "")
    ]
