"""What :class:`Instance` and :class:`Network` have in common: both are immutable values with a file."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from cocomp_base import checks
from cocomp_base.arrays import Floats
from cocomp_base.errors import InputError, error_context
from cocomp_base.files import read_json_object


class Problem:
    """Base of the two frozen dataclasses. Their first three fields have an entry for each epoch or slot."""

    #: What messages call this kind of problem, and what they say its first three fields must be.
    _KIND: ClassVar[str]
    _SERIES: ClassVar[str]
    #: The newest format of its files.
    _FORMAT_VERSION: ClassVar[int]
    __match_args__: ClassVar[tuple[str, ...]]
    duration_s: Floats

    def _assign(self, changes: Mapping[str, Any]) -> None:
        """Check and store some fields. Those already stored are known to be valid."""
        raise NotImplementedError

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        """Build one from a file's fields, with errors for unknown and missing ones."""
        for name in fields:
            checks.choice(f"{cls._KIND} field", name, cls.__match_args__)
        if missing := [name for name in cls.__match_args__[:3] if name not in fields]:
            raise InputError(f"{' and '.join(missing)} must be given, as {cls._SERIES}")
        return cls(**fields)

    @property
    def deadline_s(self) -> float:
        """The deadline in seconds, which is the sum of ``duration_s``."""
        return float(self.duration_s.sum())

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed.

        Parameters
        ----------
        **changes
            New values, with the names and units that the constructor takes.

        Returns
        -------
        Instance or Network
            The changed copy, of the same class.

        Raises
        ------
        ValueError
            If a name is unknown, or a value is not valid.

        Examples
        --------
        >>> import cocomp
        >>> instance = cocomp.Instance([0.1], [1.0], [4e5])
        >>> instance.replace(buffer_bits=1e4).buffer_bits, instance.buffer_bits
        (10000.0, None)
        """
        for name in changes:
            checks.choice(f"{self._KIND} field", name, self.__match_args__)
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        copy._assign(changes)
        return copy

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that ``save`` wrote, or one written by hand.

        Parameters
        ----------
        path : str or path-like
            A JSON object of the constructor's arguments, in UTF-8, UTF-16 or UTF-32.

        Returns
        -------
        Instance or Network
            The problem in the file.

        Raises
        ------
        FileNotFoundError
            If there is no such file.
        ValueError
            If the file is damaged, has a newer format, or holds a field that is not valid.

        Examples
        --------
        >>> import cocomp
        >>> cocomp.Instance([0.1], [1.0], [4e5]).save("instance.json")
        >>> cocomp.Instance.load("instance.json").deadline_s
        0.1
        """
        fields = read_json_object(path, f"{cls._KIND} file", cls._FORMAT_VERSION)
        with error_context(path):
            return cls._from_fields(fields)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), tuple(getattr(self, name) for name in self.__match_args__)
