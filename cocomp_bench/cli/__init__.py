"""The ``cocomp`` command. Each command imports what it needs only when it runs."""

import codecs
import errno
import io
import logging
import os
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from cocomp_base.errors import CocompError

_COMMANDS = (
    "train",
    "evaluate",
    "solve",
    "bound",
    "benchmark",
    "paper",
    "sweep",
    "trace",
    "record",
    "examples",
)
_HINTS = {
    errno.ENOSPC: "Free some space and run it again; what was saved before is intact",
    errno.EFBIG: "Lift the limit on file size and run it again; what was saved before is intact",
    errno.EACCES: "Choose a path that you have permission to use",
    errno.EROFS: "Choose a folder that you can write to",
    errno.ENOTDIR: "Part of that path is a file; choose another",
    errno.EEXIST: "Part of that path is a file; choose another",
    errno.EISDIR: "Name a file",
}
_IN_ASCII = {"µ": "u", "±": "+/-", "×": "x", "−": "-", "…": "...", "²": "2", "≤": "<=", "≥": ">="}


def _ascii_fallback(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(char) or ascii(char)[1:-1] for char in lacking), error.end


def _allow_any_console() -> None:
    """Spell in ASCII what a console such as cp1252 or GBK lacks, instead of dying half way."""
    codecs.register_error("cocomp.ascii_fallback", _ascii_fallback)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cocomp.ascii_fallback")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cocomp {version('cocomp')}")
        raise typer.Exit


def _with_plain_flags(base: type[Any]) -> type[Any]:
    """Typer's help shows ``<bool>`` after a flag, as if it took a value."""

    def get_params(command: Any, context: Any) -> Any:
        for option in (options := base.get_params(command, context)):
            option.metavar = "" if getattr(option, "is_flag", False) else option.metavar
        return options

    return type(base.__name__, (base,), {"get_params": get_params})


def _app() -> typer.Typer:
    group, command = _with_plain_flags(TyperGroup), _with_plain_flags(TyperCommand)
    app = typer.Typer(cls=group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def cocomp(
        version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
    ) -> None:
        """Train offloading agents and measure them against an exact oracle."""

    for name in _COMMANDS:
        app.command(name, cls=command)(getattr(import_module(f"{__name__}.{name}"), name))
    return app


def _explain(error: Exception) -> str:
    if (
        isinstance(error, FileNotFoundError)
        and re.search(r"[ ']examples[/\\]", str(error))
        and not Path("examples").exists()
    ):
        return "there is no folder examples here. Copy it out first with: cocomp examples"
    if isinstance(error, MemoryError):
        return "out of memory. Ask for fewer episodes, environments or epochs"
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. {_HINTS.get(error.errno or 0, '')}".strip()
    return str(error)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and exit code 1, and a bug with its traceback."""
    _allow_any_console()
    notices = logging.getLogger("cocomp")
    notices.setLevel(logging.INFO)
    notices.handlers, notices.propagate = [logging.StreamHandler()], False
    try:
        with warnings.catch_warnings():
            if not os.environ.get("COCOMP_DEBUG"):  # a source path and line mean nothing to a command's user
                warnings.showwarning = lambda message, *_, **__: notices.warning("%s", message)
            _app()(arguments, prog_name="cocomp")
    except (ValueError, OSError, ArithmeticError, MemoryError) as error:
        if os.environ.get("COCOMP_DEBUG"):
            raise
        if not isinstance(error, CocompError | OSError | MemoryError):
            error.add_note("This is not a refusal of your input, but a bug in the code shown above.")
            raise
        print(f"Error: {_explain(error)}", file=sys.stderr)
        sys.exit(1)
