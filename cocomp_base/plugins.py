"""Loading plug-ins: users' functions and objects, named as ``module:name`` or ``file.py:name``."""

import importlib
import importlib.util
import inspect
import os
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from cocomp_base.errors import InputError

DEBUG_HINT = ". COCOMP_DEBUG=1 shows the traceback"
_FORM = re.compile(r"(.+\.py|[^\W\d][\w.]*):([^\W\d][\w.]*)")
_OURS = ("cocomp", "cocomp_base", "oracle", "cocomp_env", "agents", "cocomp_bench")
_LIBRARIES = [
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(Path(__file__).parents[1] / package) for package in _OURS),
]
# A virtual environment may be reached through a symbolic link, so both forms of each path count.
_NOT_THE_USERS = tuple(form + os.sep for path in _LIBRARIES for form in (path, os.path.realpath(path)))
# The folders that were added to sys.path, latest last.
_roots: list[Path] = []
# The modules imported from the latest folder, each with its file and the source that was run.
_loaded: dict[str, tuple[Path, bytes]] = {}


def is_users(file: str | Path) -> bool:
    """Whether a file is the user's code, rather than part of Python, a library or cocomp."""
    return not str(file).startswith(("<", *_NOT_THE_USERS))


def source_location(thing: Any) -> str:
    """Where a function is defined, as " (file, line n)", if that is in the user's code."""
    with suppress(AttributeError, TypeError, ValueError):
        code = inspect.unwrap(thing if inspect.isroutine(thing) else thing.__call__).__code__
        if is_users(code.co_filename):
            return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})"
    return ""


class PluginError(InputError):
    """The user's code failed; the message says where."""


@contextmanager
def wrap_user_errors(name: str) -> Iterator[None]:
    """Turn what the user's code raises into one message, with the last line of theirs that ran."""
    try:
        yield
    except (PluginError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        lines = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename:
            lines, text = [*lines, (error.filename, error.lineno)], error.msg
        where = next((f" at {Path(file).name}, line {n}" for file, n in lines[::-1] if is_users(file)), "")
        raise PluginError(f"{name} failed{where}: {type(error).__name__}: {text}{DEBUG_HINT}") from error


class Plugin(NamedTuple):
    """The name of an object in the user's code, and the folder in which to look for its file."""

    text: str
    folder: Path

    @classmethod
    def parse(cls, text: object, folder: Path = Path()) -> "Plugin | None":
        """Return ``None`` unless the text has the form of a plug-in and is not an existing path."""
        if isinstance(text, str) and text.endswith(".py"):
            raise InputError(f"{text} names no function or object in that file; write {text}:NAME")
        if isinstance(text, str) and _FORM.fullmatch(text) and not (folder / text).exists():
            return cls(text, folder.absolute())
        return None

    @property
    def module(self) -> str:
        return self.text.rpartition(":")[0]

    @property
    def file(self) -> Path | None:
        """The file to run, or ``None`` if the module is in a package or is installed."""
        if self.module.endswith(".py"):
            return (self.folder / Path(self.module.replace("\\", "/")).expanduser()).resolve()
        return (found := self._find(f"{self.module}.py")) and found.resolve()

    @property
    def root(self) -> Path:
        """The folder whose modules the user's code may import."""
        return (self.file or self._find(self.module.partition(".")[0]) or self.folder / "_").parent.resolve()

    def _find(self, name: str) -> Path | None:
        return next((path for folder in (self.folder, Path.cwd()) if (path := folder / name).exists()), None)

    def load(self, *, afresh: bool = False) -> Any:
        """Return the named object. Its files run again if they have been edited, or if ``afresh``."""
        if (file := self.file) and not file.is_file():
            raise PluginError(f"{self.text} cannot be loaded: there is no file {file}; check the path")
        with _importing_from(self.root, afresh), wrap_user_errors(f"importing {self.text}"):
            found: object = _run(file) if file else importlib.import_module(self.module)
        for name in self.text.rpartition(":")[2].split("."):
            if not hasattr(found, name):
                defined = ", ".join(key for key, value in vars(found).items() if _defines(found, key, value))
                raise PluginError(
                    f"{self.text}: {self.module} has no {name!r}; it has {defined or 'nothing'}"
                )
            found = getattr(found, name)
        return found


def _defines(module: object, name: str, value: object) -> bool:
    imported = isinstance(value, ModuleType) or (callable(value) and inspect.getmodule(value) is not module)
    return not name.startswith("_") and not imported


@contextmanager
def _importing_from(root: Path, afresh: bool) -> Iterator[None]:
    """Put a folder first on ``sys.path``, unload outdated modules, and record those that are imported."""
    edited = (not path.is_file() or path.read_bytes() != source for path, source in _loaded.values())
    if afresh or _roots[-1:] != [root] or any(edited):
        while _loaded:
            sys.modules.pop(_loaded.popitem()[0], None)
        # Other plug-ins' folders stay unless ``afresh``, since their functions may import when called.
        for earlier in [folder for folder in _roots if afresh or folder == root]:
            _roots.remove(earlier)
            with suppress(ValueError):
                sys.path.remove(str(earlier))
        _roots.append(root)
        sys.path.insert(0, str(root))
        importlib.invalidate_caches()
    # After an edit within the same second, Python would take a file's old bytecode to be current.
    known, no_bytecode, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = no_bytecode
        for name in sys.modules.keys() - known:
            file = Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "")
            if file.is_relative_to(root) and is_users(file) and file.is_file():
                _loaded[name] = file, file.read_bytes()


def _run(file: Path) -> ModuleType:
    """Import a file as a module, unless it has been imported."""
    name = file.stem
    # A file may be named like a module that we, or a library, have already imported.
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(file):
        name += "_"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None, "its name ends in .py"
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
