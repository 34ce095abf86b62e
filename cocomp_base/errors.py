"""The errors that cocomp raises on purpose. Their messages are meant for the user; any other is a bug."""


class CocompError(Exception):
    """The base of our errors. Each is also the built-in exception that a caller would expect."""


class InputError(CocompError, ValueError):
    """A value that the user gave cannot be used."""


class InputTypeError(CocompError, TypeError):
    """An argument is of the wrong kind."""


class NumericalError(CocompError, OverflowError):
    """The user's constants or settings lead to numbers that are not finite."""
