"""The ``@kernel`` decorators: Numba compilation with a cache that cannot go stale.

Numba's cache watches only the file that defines a function, so after an edit to a callee its callers
would run old code. It also has no checksum. Ours is keyed by every file and constant that a kernel uses.
It needs Numba's private interfaces, so under an untested Numba the kernels are compiled in every run.
"""

import functools
import hashlib
import inspect
import logging
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from time import monotonic
from types import CodeType, FunctionType, ModuleType
from typing import Any, NoReturn, TypeVar, cast

import numba

from cocomp_base.cache import cache_folder
from cocomp_base.errors import InputError
from cocomp_base.progress import log

Function = TypeVar("Function", bound=Callable[..., object])
#: The first version of Numba on which ``compiler_internals.py`` has not been tested.
UNTESTED_NUMBA = (0, 69)
_REPEAT_NOTICE_S = 10.0
_COMPILER_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("compiler*.py")))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _globals_used(function: FunctionType) -> Iterator[tuple[str, object]]:
    """The globals that a function names, and the attributes that it may read from modules among them."""
    names = sorted(set(_names(function.__code__)))
    for name in filter(function.__globals__.__contains__, names):
        value = function.__globals__[name]
        if not isinstance(value, ModuleType):
            yield name, value
        elif value.__name__.partition(".")[0] not in ("math", "numpy", "numba"):
            yield from ((inner, vars(value)[inner]) for inner in names if inner in vars(value))


class _Source:
    """The source code and constants that decide a kernel's machine code."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        # Read now, since the file may be edited while this process runs what it imported.
        self._file_content = Path(function.__code__.co_filename).read_bytes()

    @staticmethod
    def of(value: object) -> "_Source | None":
        """``None`` unless the value is a kernel."""
        return source if isinstance(source := getattr(value, "cocomp_source", None), _Source) else None

    @functools.cached_property
    def _hash_and_callees(self) -> tuple[bytes, set["_Source"]]:
        function, used = self._function, list(_globals_used(self._function))
        key = function.__module__, function.__qualname__, [(name, _describe(value)) for name, value in used]
        callees = {source for _, value in used if (source := _Source.of(value))}
        return hashlib.sha256(self._file_content + repr(key).encode()).digest(), callees

    def fingerprint(self) -> str:
        """A hash of the kernel and of all kernels that it calls, directly or not."""
        # A field may share a kernel's name, so a kernel can seem to call itself.
        reached, new = set[_Source](), {self}
        while new:
            reached |= new
            new = {callee for source in new for callee in source._hash_and_callees[1]} - reached
        hashes = [self._hash_and_callees[0], *sorted(source._hash_and_callees[0] for source in reached)]
        return hashlib.sha256(_COMPILER_SOURCE + b"".join(hashes)).hexdigest()


def _describe(value: Any) -> str:
    if _Source.of(value):
        return f"{value.__module__}.{value.__qualname__}"
    if callable(value) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__name__}{value._fields}"
    if callable(value) or isinstance(value, ModuleType):
        return getattr(value, "__name__", type(value).__name__)
    return repr((value.dtype, value.tolist()) if hasattr(value, "tolist") else value)


def fingerprint(*things: object) -> str:
    """A hash of some kernels, with all that they call, and of the source of some modules."""
    parts = [inspect.getsource(t) if isinstance(t, ModuleType) else _describe(t) for t in things]
    parts += [source.fingerprint() for source in map(_Source.of, things) if source]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


class _Notice:
    """Says that kernels are being compiled, and repeats it so that no long wait goes unexplained."""

    said_s = -math.inf

    def __call__(self) -> None:
        if monotonic() - self.said_s < _REPEAT_NOTICE_S or not log.isEnabledFor(logging.WARNING):
            return
        which = "cocomp's" if self.said_s == -math.inf else "more"
        later = "later runs reuse them" if cache_folder() else "set COCOMP_CACHE_DIR to keep them"
        log.warning("Compiling %s kernels, which takes a while; %s.", which, later)
        self.said_s = monotonic()


_say_compiling = _Notice()


def _refuse_to_interpret(*arguments: object, **keywords: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but cocomp's kernels run only compiled. Unset it, or set it to 0"
    )


class Compiler:
    """The decorators for kernels, which may call kernels of any file."""

    def __init__(self) -> None:
        self._folder = cache_folder("kernels")
        self._is_tested = tuple(numba.version_info.short) < UNTESTED_NUMBA
        if not self._is_tested:
            log.warning(
                "cocomp is not tested with Numba %s, so it compiles its kernels again in every run. "
                'To cache them, upgrade cocomp or run pip install "numba<%d.%d".',
                numba.__version__,
                *UNTESTED_NUMBA,
            )

    def __call__(self, function: Function) -> Function:
        """Compile a kernel that creates no arrays, and so needs no reference counting."""
        return self._compile(function)

    def inline(self, function: Function) -> Function:
        """Compile a small step of a hot loop into its callers. Python cannot call it."""
        return self._compile(function, python_entry=False, forceinline=True)

    def inner(self, function: Function) -> Function:
        """Compile a step that is too large to inline everywhere. Python cannot call it."""
        return self._compile(function, python_entry=False)

    def vectorised(self, function: Function) -> Function:
        """Compile a kernel whose sums may be reordered for the processor's vector instructions."""
        return self._compile(function, fastmath={"reassoc", "contract", "nsz"})

    def fma(self, function: Function) -> Function:
        """Compile a kernel that may fuse a multiplication and an addition, but keeps their order."""
        return self._compile(function, fastmath={"contract"})

    def allocating(self, function: Function) -> Function:
        """Compile a kernel that creates arrays."""
        return self._compile(function, allocates=True)

    def on_demand(self, compiled: Function) -> Function:
        """Put off compiling a kernel until it is called, for one that many instances never need.

        Put this above another decorator. The kernel's result must be annotated as float, int or ``None``.
        """
        if numba.config.DISABLE_JIT or not self._is_tested:
            return compiled
        from cocomp_base.compiler_internals import on_demand

        stand_in = on_demand(compiled)
        stand_in.cocomp_source = _Source.of(compiled)
        return cast(Function, stand_in)

    def _compile(
        self, function: Function, allocates: bool = False, python_entry: bool = True, **options: object
    ) -> Function:
        if numba.config.DISABLE_JIT:
            return cast(Function, _refuse_to_interpret)
        # Serial and without the GIL: unlike prange, threads around these survive a fork.
        options |= {"nogil": True, "error_model": "numpy"}
        source = _Source(cast(FunctionType, function))
        if self._is_tested:
            from cocomp_base.compiler_internals import KernelCache, njit

            cache = KernelCache(self._folder, function.__name__, source.fingerprint, _say_compiling)
            compiled = njit(function, cache, allocates, python_entry, **options)
        else:
            compiled = numba.njit(**options)(function)
        compiled.cocomp_source = source
        return cast(Function, compiled)


kernel = Compiler()
