"""Every use of Numba's private interfaces. ``compiler.py`` imports this only for tested versions.

The cache spares later runs all compilation. Each of the other three parts saves one to two seconds
of a first run.
"""

import gc
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.containers import Tuple, UniTuple
from numba.core.types.misc import unliteral
from numba.core.types.scalars import BooleanLiteral, IntegerLiteral

from cocomp_base.cache import entry, read_entry, write_entry


class KernelCache(NullCache):
    """One kernel's machine code, with an entry for each signature and each kind of processor."""

    def __init__(
        self, folder: Path | None, name: str, fingerprint: Callable[[], str], on_miss: Callable[[], None]
    ) -> None:
        self._folder, self._name, self._fingerprint, self._on_miss = folder, name, fingerprint, on_miss

    def _entry(self, signature: object, codegen: Any) -> Path | None:
        software = numba.__version__, llvmlite.__version__, sys.version, numba.config.BOUNDSCHECK
        key = self._fingerprint(), str(signature), codegen.magic_tuple(), software
        return entry(self._folder, self._name, *key)

    def load_overload(self, signature: object, context: Any) -> object:
        content = read_entry(self._entry(signature, context.codegen()))
        if content is None:
            self._on_miss()
            return None
        # Numba's cache calls context.refresh() here, which imports the whole compiler.
        # Finished code needs at most the memory allocator.
        if b"NRT_" in content:
            rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: object, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            write_entry(self._entry(signature, result.codegen), dumps(result._reduce()))


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is only linked into its callers, which optimise their own copy of it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy for callers
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class _Pipeline(Compiler):
    """Generates no machine code for a kernel that only other kernels call."""

    def compile_extra(self, function: Callable[..., object]) -> object:
        if self.state.flags.no_cpython_wrapper:
            self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _with_gc_paused(compile_: Callable[[object], object]) -> Callable[[object], object]:
    """Compiling creates millions of objects, which the garbage collector would scan repeatedly."""

    def compile_paused(signature: object) -> object:
        enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_(signature)
        finally:
            if enabled:
                gc.enable()

    return compile_paused


def _without_literals(call_template: Callable[..., object]) -> Callable[..., object]:
    """Stop Numba from compiling a callee again for each constant argument, which inlining folds anyway."""

    def plain(kind: object) -> object:
        if isinstance(kind, Tuple | UniTuple):
            return Tuple(list(map(plain, kind)))
        return unliteral(kind) if isinstance(kind, IntegerLiteral | BooleanLiteral) else kind

    return lambda arguments, keywords: call_template(tuple(map(plain, arguments)), keywords)


def njit(
    function: Callable[..., object],
    cache: KernelCache,
    allocates: bool,
    python_entry: bool,
    **options: object,
) -> Any:
    """``numba.njit`` with our cache and a shorter compilation."""
    options |= {"_nrt": allocates, "no_cpython_wrapper": not python_entry, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_Pipeline, **options)(function)
    compiled._cache = cache
    compiled.compile = _with_gc_paused(compiled.compile)
    if options.get("forceinline"):
        compiled.get_call_template = _without_literals(compiled.get_call_template)
    return compiled
