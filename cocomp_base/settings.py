"""Tables of settings as users write them: TOML files, and ``key=value`` on a command line."""

import ast
import os
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from cocomp_base.errors import InputError
from cocomp_base.files import check_version
from cocomp_base.text import read_text

_MAX_FILE_BYTES = 10_000_000


def read_toml(path: str | os.PathLike[str], what: str, newest: int) -> dict[str, Any]:
    """The keys of a TOML file in any common encoding, less its ``format_version``."""
    text = read_text(path, max_bytes=_MAX_FILE_BYTES, what=what)
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is no valid TOML: {error}. Put a number with a unit in straight quotes, as "100 ms", '
            "and a Windows path in single quotes"
        ) from None
    check_version(path, table.pop("format_version", 1), newest)
    return table


def literal(text: Any) -> Any:
    """The value that a text spells in TOML or in Python, or else the text itself."""
    with suppress(ValueError, TypeError):
        return tomllib.loads("value = " + text)["value"]
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    return text


def split_assignments(assignments: Iterable[str], option: str) -> dict[str, str]:
    """``key=value`` texts as a table of texts."""
    table: dict[str, str] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(
                f"{option} takes key=value, with quotes if it has a space; got {assignment!r:.60}"
            )
        if name in table:
            raise InputError(f"{option} {name} is given twice; keep one")
        table[name] = text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text
    return table
