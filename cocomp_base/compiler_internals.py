"""Every use of Numba's private interfaces. ``compiler.py`` imports this only for tested versions.

The cache spares later runs all compilation. The rest shortens a first run: a callee gets machine code
only as part of its caller, and a kernel that is loaded on demand is not compiled until it is first called.
"""

import gc
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.containers import Tuple, UniTuple
from numba.core.types.misc import VarArg, unliteral
from numba.core.types.scalars import BooleanLiteral, IntegerLiteral
from numba.core.typing.templates import AbstractTemplate, infer_global

from cocomp_base.cache import entry, read_entry, write_entry

_RESULTS = {None: types.none, int: types.int64, float: types.float64}
# For each kernel that is loaded on demand, its dispatcher and the type of its result.
_on_demand: dict[str, tuple[Any, Any]] = {}


@dataclass
class KernelCache(NullCache):
    """One kernel's machine code, with an entry for each signature and each kind of processor."""

    folder: Path | None
    name: str
    fingerprint: Callable[[], str]
    on_miss: Callable[[], None]

    def _entry(self, signature: object, codegen: Any) -> Path | None:
        software = numba.__version__, llvmlite.__version__, sys.version, numba.config.BOUNDSCHECK
        key = self.fingerprint(), str(signature), codegen.magic_tuple(), software
        return entry(self.folder, self.name, *key)

    def load_overload(self, signature: object, context: Any) -> object:
        content = read_entry(self._entry(signature, context.codegen()))
        if content is None:
            self.on_miss()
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

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy for callers
        # No function needs machine code, but Numba will write to the global variables.
        variables = [
            str(each) for each in self._final_module.global_variables if each.linkage.name == "common"
        ]
        self._final_module = llvm.parse_assembly("\n".join(variables))
        self._final_module.triple = llvm.get_process_triple()
        super()._finalize_final_module()


class _LinkOnlyPipeline(Compiler):
    def compile_extra(self, function: Callable[..., object]) -> object:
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
    """Stop Numba from compiling a callee again for each constant argument, which LLVM folds anyway."""

    def plain(kind: object) -> object:
        if isinstance(kind, Tuple | UniTuple):
            return Tuple(list(map(plain, kind)))
        return unliteral(kind) if isinstance(kind, IntegerLiteral | BooleanLiteral) else kind

    return lambda arguments, keywords: call_template(tuple(map(plain, arguments)), keywords)


def _dispatcher(
    function: Callable[..., object], cache: KernelCache, pipeline: type, **options: object
) -> Any:
    compiled = numba.njit(pipeline_class=pipeline, **options | {"no_cfunc_wrapper": True})(function)
    compiled._cache = cache
    compiled.compile = _with_gc_paused(compiled.compile)
    return compiled


def njit(
    function: Callable[..., object],
    cache: KernelCache,
    allocates: bool,
    python_entry: bool,
    **options: object,
) -> Any:
    """``numba.njit`` with our cache and a shorter compilation."""
    options |= {"_nrt": allocates}
    linked_cache = replace(cache, name=f"{cache.name}_linked")
    linked = _dispatcher(function, linked_cache, _LinkOnlyPipeline, no_cpython_wrapper=True, **options)
    linked.get_call_template = _without_literals(linked.get_call_template)
    if not python_entry:
        return linked
    # Only a call from Python needs machine code of its own, and the conversion of its arguments.
    compiled = _dispatcher(function, cache, Compiler, **options)
    compiled.get_call_template, compiled.get_overload = linked.get_call_template, linked.get_overload
    return compiled


def _address(name: str, arguments: tuple[object, ...]) -> int:
    """Compile a kernel of ``_on_demand``, or load it from the cache. Running machine code calls this."""
    dispatcher, result = _on_demand[name]
    dispatcher.compile(result(*arguments))
    compiled = dispatcher.overloads[arguments]
    with global_compiler_lock:
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_by_address(name: str, context: Any, builder: Any, signature: Any, values: object) -> object:
    """Generate a call that asks :func:`_address` the first time, and remembers the answer."""
    convention, result = context.call_conv, signature.return_type
    pointer = convention.get_function_type(result, signature.args).as_pointer()
    address = ir.GlobalVariable(builder.module, pointer, builder.module.get_unique_name("address"))
    address.linkage, address.initializer = "internal", pointer(None)
    with builder.if_then(cgutils.is_null(builder, builder.load(address)), likely=False):
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        ask = python.unserialize(python.serialize_object(partial(_address, name, signature.args)))
        answer = python.call_function_objargs(ask, [])
        python.decref(ask)
        with builder.if_then(cgutils.is_null(builder, answer), likely=False):  # Ctrl-C, for example
            python.gil_release(gil)
            convention.return_exc(builder)
        builder.store(builder.bitcast(python.long_as_voidptr(answer), pointer), address)
        python.decref(answer)
        python.gil_release(gil)
    status, value = convention.call_function(builder, builder.load(address), result, signature.args, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return value


def on_demand(kernel: Any) -> Any:
    """A stand-in for a kernel, which other kernels can call without compiling it in advance."""
    function, cache = kernel.py_func, replace(kernel._cache, name=f"{kernel.__name__}_on_demand")
    name, result = f"{function.__module__}.{function.__name__}", _RESULTS[function.__annotations__["return"]]
    options = kernel.targetoptions | {"no_cpython_wrapper": True}
    del options["nopython"]
    _on_demand[name] = _dispatcher(function, cache, Compiler, **options), result

    @wraps(function)
    def stand_in(*arguments: object) -> object:
        return kernel(*arguments)

    class Template(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: tuple[object, ...], keywords: object) -> object:
            return None if keywords else result(*map(unliteral, arguments))

    infer_global(stand_in, types.Function(Template))
    lower_builtin(stand_in, VarArg(types.Any))(lambda *call: _call_by_address(name, *call))
    return stand_in
