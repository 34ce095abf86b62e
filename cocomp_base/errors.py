"""Telling a refusal of the user's input from a bug, although both may be a ``ValueError``."""

import dis
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PACKAGES = ("cocomp", "cocomp_base", "oracle", "cocomp_env", "agents", "cocomp_bench")


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in _PACKAGES


def is_refusal(error: BaseException) -> bool:
    """Whether this project raised the error on purpose, so that its message is meant for the user.

    That holds for our own exception classes, and for any error that began at a ``raise`` statement of
    ours. It does not hold for one that NumPy, another library or a Python operation raised.
    """
    if _is_ours(type(error).__module__):
        return True
    if (origin := error.__traceback__) is None:
        return False
    while origin.tb_next is not None:
        origin = origin.tb_next
    operation = dis.opname[origin.tb_frame.f_code.co_code[origin.tb_lasti]]
    return operation == "RAISE_VARARGS" and _is_ours(origin.tb_frame.f_globals.get("__name__", ""))


@contextmanager
def on_refusal(handle: Callable[[ValueError], object]) -> Iterator[None]:
    """Pass a refusal to ``handle`` and go on after the block. Any other ``ValueError`` propagates."""
    try:
        yield
    except ValueError as error:
        if not is_refusal(error):
            raise
        handle(error)
