"""The errors that cocomp raises on purpose. Their messages are meant for the user; any other is a bug."""

from collections.abc import Iterator
from contextlib import contextmanager


class CocompError(Exception):
    """The base of our errors. Each is also the built-in exception that a caller would expect."""


class InputError(CocompError, ValueError):
    """A value that the user gave cannot be used."""


class InputTypeError(CocompError, TypeError):
    """An argument is of the wrong kind."""


class NumericalError(CocompError, OverflowError):
    """The user's constants or settings lead to numbers that are not finite."""


@contextmanager
def error_context(
    where: object, kinds: type[Exception] | tuple[type[Exception], ...] = ValueError
) -> Iterator[None]:
    """Prefix the message of an error of these kinds with the file, or the part of it, that caused it."""
    try:
        yield
    except kinds as error:
        raise InputError(f"{where}: {error}") from None
