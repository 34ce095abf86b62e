"""Users' code, named as ``module:name`` or ``file.py:name``."""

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
# The folder of the last plug-in, and the modules loaded from it with their source at the time.
_folder: list[Path] = []
_loaded: dict[str, tuple[Path, bytes]] = {}


def is_users(file: str | Path) -> bool:
    """Whether a file is the user's code, rather than part of Python, a library or cocomp."""
    return not str(file).startswith(("<", *_NOT_THE_USERS))


def source_location(thing: Any) -> str:
    """Where a function is defined, as " (file, line n)", if that is in the user's own code."""
    with suppress(AttributeError, TypeError, ValueError):
        code = inspect.unwrap(thing if inspect.isroutine(thing) else thing.__call__).__code__
        if is_users(code.co_filename):
            return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})"
    return ""


class PluginError(ValueError):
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
        own = [f" at {Path(file).name}, line {line}" for file, line in lines if is_users(file)]
        raise PluginError(
            f"{name} failed{own[-1] if own else ''}: {type(error).__name__}: {text}{DEBUG_HINT}"
        ) from error


class Plugin(NamedTuple):
    """A name in the user's code. A file, or a module that is not installed, is sought in ``folder``."""

    text: str
    folder: Path
    held: Any = None

    @classmethod
    def holding(cls, text: str, thing: Any) -> "Plugin":
        """What a plug-in has returned, so that its errors are told under the same name."""
        return cls(text, Path(), thing)

    @classmethod
    def parse(cls, text: Any, folder: Path = Path()) -> "Plugin | None":
        """``None`` for what is no such name. A path that exists is none."""
        if not isinstance(text, str):
            return None
        if text.endswith(".py"):
            raise ValueError(f"{text} names no function or object in that file; write {text}:NAME")
        return (
            cls(text, folder.absolute()) if _FORM.fullmatch(text) and not (folder / text).exists() else None
        )

    @property
    def module(self) -> str:
        return self.text.rpartition(":")[0]

    @property
    def file(self) -> Path | None:
        """The file that is run, unless it lies in a package or is installed."""
        if self.module.endswith(".py"):
            return (self.folder / Path(self.module.replace("\\", "/")).expanduser()).resolve()
        return next((path.resolve() for path in self._folders(f"{self.module}.py")), None)

    def _folders(self, name: str) -> Iterator[Path]:
        return (path for folder in (self.folder, Path.cwd()) if (path := folder / name).exists())

    @property
    def root(self) -> Path:
        """The folder whose modules the user's code may import."""
        package = next(self._folders(self.module.partition(".")[0]), None)
        return (self.file or package or self.folder / "_").parent.resolve()

    def load(self, *, afresh: bool = False) -> Any:
        """The named object. Files are run again if they have been edited, or ``afresh``."""
        if self.held is not None:
            return self.held
        if (file := self.file) and not file.is_file():
            raise PluginError(f"{self.text} cannot be loaded: there is no file {file}; check the path")
        _enter(self.root, afresh)
        # Python would take a file's bytecode for fresh after an edit in the same second.
        writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        known = set(sys.modules)
        try:
            with wrap_user_errors(f"importing {self.text}"):
                found: Any = _run(file) if file else importlib.import_module(self.module)
        finally:
            sys.dont_write_bytecode = writing
            remember(set(sys.modules) - known)
        for name in self.text.rpartition(":")[2].split("."):
            if not hasattr(found, name):
                own = [key for key, value in vars(found).items() if _defines(found, key, value)]
                raise PluginError(
                    f"{self.text}: {self.module} has no {name!r}; it has {', '.join(own) or 'nothing'}"
                )
            found = getattr(found, name)
        return found


def _defines(module: Any, name: str, value: Any) -> bool:
    imported = isinstance(value, ModuleType) or (callable(value) and inspect.getmodule(value) is not module)
    return not name.startswith("_") and not imported


def _enter(root: Path, afresh: bool) -> None:
    """Make a folder importable in place of the last one, and forget modules that are out of date."""
    edited = (not path.is_file() or path.read_bytes() != source for path, source in _loaded.values())
    if afresh or _folder != [root] or any(edited):
        for name in _loaded:
            sys.modules.pop(name, None)
        _loaded.clear()
        for earlier in _folder:
            with suppress(ValueError):
                sys.path.remove(str(earlier))
        _folder[:] = [root]
        sys.path.insert(0, str(root))
        importlib.invalidate_caches()


def remember(names: set[str]) -> list[Path]:
    """Note which of these modules are the last plug-in's, to be run again with it. Return all their files."""
    for name in names:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        if file and is_users(file) and any(map(Path(file).is_relative_to, _folder)) and Path(file).is_file():
            _loaded[name] = Path(file), Path(file).read_bytes()
    return [path for path, _ in _loaded.values()]


def _run(file: Path) -> ModuleType:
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
