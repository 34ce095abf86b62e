"""Numba compilation with a cache that cannot go stale.

Numba's own cache watches only the file that defines a function, so an edited callee would leave
its callers running old code. Ours is keyed by every file and constant that a kernel reaches.
"""

import functools
import gc
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.containers import Tuple, UniTuple
from numba.core.types.misc import unliteral
from numba.core.types.scalars import BooleanLiteral, IntegerLiteral

from cocomp_base.cache import cache_folder, entry, read_entry, write_entry
from cocomp_base.pipeline import Pipeline
from cocomp_base.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _reached(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The globals that a function names, and those of the modules that it names."""
    names = sorted(set(_names(function.__code__)))
    own = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, value in own:
        if isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] not in ("math", "numpy", "numba"):
                yield from ((inner, vars(value)[inner]) for inner in names if inner in vars(value))
        else:
            yield name, value


def _cache_of(value: Any) -> "_Cache | None":
    return cache if isinstance(cache := getattr(value, "_cache", None), _Cache) else None


def _describe(value: Any) -> str:
    if _cache_of(value):
        return f"{value.__module__}.{value.__qualname__}"
    if callable(value) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__name__}{value._fields}"
    if callable(value) or isinstance(value, ModuleType):
        return getattr(value, "__name__", type(value).__name__)
    return repr((value.dtype, value.tolist()) if hasattr(value, "tolist") else value)


def fingerprint(*things: Any) -> str:
    """A hash of the code of some kernels, with all that they call, and of the source of some modules."""
    parts = [inspect.getsource(t) if isinstance(t, ModuleType) else _describe(t) for t in things]
    parts += [cache.fingerprint for cache in map(_cache_of, things) if cache]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@functools.cache
def _say_compiling() -> None:
    later = "later runs reuse them" if cache_folder() else "set COCOMP_CACHE_DIR to keep them"
    log.warning("Compiling cocomp's kernels, which takes a while; %s.", later)


class _Cache(NullCache):
    """One kernel's machine code: an entry for each signature and each kind of processor."""

    def __init__(self, function: Any, folder: Path | None) -> None:
        self._function, self._folder = function, folder
        # Read now, since the file may be edited while this process runs what it imported.
        self._source = Path(function.__code__.co_filename).read_bytes()

    @functools.cached_property
    def _own(self) -> tuple[bytes, set["_Cache"]]:
        """A hash of this kernel alone, and the kernels that it names."""
        function, reached = self._function, list(_reached(self._function))
        recipe = function.__module__, function.__qualname__, [(name, _describe(v)) for name, v in reached]
        callees = {cache for _, value in reached if (cache := _cache_of(value))}
        return hashlib.sha256(self._source + repr(recipe).encode()).digest(), callees

    @functools.cached_property
    def fingerprint(self) -> str:
        # A field may share a kernel's name, so a kernel can seem to reach itself.
        reached, new = set[_Cache](), {self}
        while new:
            reached |= new
            new = {callee for cache in new for callee in cache._own[1]} - reached
        hashes = [self._own[0], *sorted(cache._own[0] for cache in reached)]
        return hashlib.sha256(_OWN_SOURCE + b"".join(hashes)).hexdigest()

    def _entry(self, signature: Any, codegen: Any) -> Path | None:
        software = numba.__version__, llvmlite.__version__, sys.version, numba.config.BOUNDSCHECK
        recipe = self.fingerprint, str(signature), codegen.magic_tuple(), software
        return entry(self._folder, self._function.__name__, *recipe)

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = read_entry(self._entry(signature, context.codegen()))
        if content is None:
            _say_compiling()
            return None
        # Numba's own cache would first load all that a compiler needs, SciPy included, for half a second.
        # Finished code needs only the allocator, and most kernels not even that.
        if b"NRT_" in content:
            rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            write_entry(self._entry(signature, result.codegen), dumps(result._reduce()))


def _without_collection(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Compiling makes millions of objects, which the garbage collector would search again and again."""

    def compile_quickly(signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_(signature)
        finally:
            if collecting:
                gc.enable()

    return compile_quickly


def _without_literals(call_template: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Numba compiles a callee again for each constant that it is given, which inlining folds in anyway."""

    def plain(kind: Any) -> Any:
        if isinstance(kind, Tuple | UniTuple):
            return Tuple(list(map(plain, kind)))
        return unliteral(kind) if isinstance(kind, IntegerLiteral | BooleanLiteral) else kind

    return lambda arguments, keywords: call_template(tuple(map(plain, arguments)), keywords)


def _refuse_to_interpret(*arguments: Any, **keywords: Any) -> Any:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but cocomp's kernels run only compiled. Unset it, or set it to 0"
    )


class Compiler:
    """The decorators for kernels, which may call kernels of any file."""

    def __init__(self) -> None:
        self._folder = cache_folder("kernels")

    def __call__(self, function: Function) -> Function:
        """Compile a kernel that allocates nothing, and so is spared reference counting."""
        return self._compile(function, _nrt=False)

    def inline(self, function: Function) -> Function:
        """Compile a small step of a hot loop into its callers. Python cannot call it."""
        return self._compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)

    def inner(self, function: Function) -> Function:
        """Compile a step that is too large to inline everywhere. Python cannot call it."""
        return self._compile(function, _nrt=False, no_cpython_wrapper=True)

    def always_inline(self, function: Function) -> Function:
        """Paste a step into its caller, since compiling it apart would compile its callees once more."""
        return self._compile(function, _nrt=False, inline="always")

    def vectorised(self, function: Function) -> Function:
        """Compile a kernel whose sums may be reordered for the processor's vector instructions."""
        return self._compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})

    def fma(self, function: Function) -> Function:
        """Compile a kernel that may fuse a multiplication and an addition, but keeps their order."""
        return self._compile(function, _nrt=False, fastmath={"contract"})

    def allocating(self, function: Function) -> Function:
        """Compile a kernel that creates arrays."""
        return self._compile(function, _nrt=True)

    def _compile(self, function: Function, **options: Any) -> Function:
        if numba.config.DISABLE_JIT:
            return cast(Function, _refuse_to_interpret)
        # Serial and without the GIL: unlike prange, threads around these survive a fork.
        options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        compiled = numba.njit(pipeline_class=Pipeline, **options)(function)
        compiled._cache = _Cache(function, self._folder)
        compiled.compile = _without_collection(compiled.compile)
        if options.get("forceinline"):
            compiled.get_call_template = _without_literals(compiled.get_call_template)
        return compiled


_OWN_SOURCE = Path(__file__).read_bytes() + Path(inspect.getfile(Pipeline)).read_bytes()
kernel = Compiler()
