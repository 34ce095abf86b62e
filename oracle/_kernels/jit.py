"""Numba compilation with a cache that cannot go stale.

Numba checks only the file that defines a function, so an edited callee would leave its callers
running old code. We keep compiled code in a folder named after every source file it may use.
"""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])


def cache_folder(*names: str) -> Path | None:
    """A writable folder in the user's cache, or ``None`` if there can be none."""
    try:
        root = os.environ.get("COCOMP_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cocomp"
        )
        folder = Path(root, *names)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None
    return folder


@functools.cache
def _say_compiling() -> None:
    later = "later runs reuse them" if cache_folder() else "set COCOMP_CACHE_DIR to keep them"
    logging.getLogger("cocomp").warning("Compiling cocomp's kernels, which takes a while; %s.", later)


class _NoCache(NullCache):
    def load_overload(self, *key: Any) -> None:
        _say_compiling()


class _Cache(FunctionCache):
    """Numba's cache, except that a damaged file or a full disk costs only a compilation."""

    def load_overload(self, *key: Any) -> Any:
        try:
            found = super().load_overload(*key)
        except Exception:  # a cut or garbled pickle can raise almost anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _say_compiling()
        return found

    def save_overload(self, *entry: Any) -> None:
        with suppress(OSError):
            super().save_overload(*entry)


class Compiler:
    """The decorator for one folder of kernels, which may call those of the folder ``below``."""

    def __init__(self, package_file: str, below: "Compiler | None" = None) -> None:
        digest = hashlib.sha256((below.digest if below else numba.__version__).encode())
        for source in sorted(Path(package_file).parent.glob("*.py")):
            digest.update(source.read_bytes())
        self.digest: str = digest.hexdigest()[:16]
        self._folder = cache_folder("kernels", self.digest)

    def __call__(self, function: Function) -> Function:
        """Compile a kernel that allocates nothing, and so is spared reference counting."""
        return self._compile(function, _nrt=False)

    def inline(self, function: Function) -> Function:
        """Compile a small step of a hot loop into its callers. Python cannot call it."""
        return self._compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)

    def vectorised(self, function: Function) -> Function:
        """Compile a kernel whose sums may be reordered for the processor's vector instructions."""
        return self._compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})

    def fused(self, function: Function) -> Function:
        """Compile a kernel that may fuse a multiplication and an addition, but keeps their order."""
        return self._compile(function, _nrt=False, fastmath={"contract"})

    def allocating(self, function: Function) -> Function:
        """Compile a kernel that creates arrays."""
        return self._compile(function, _nrt=True)

    def _compile(self, function: Function, **options: Any) -> Function:
        # Serial and without the GIL: unlike prange, threads around these survive a fork.
        compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._folder or "")
        try:
            compiled._cache = _Cache(function) if self._folder else _NoCache()
        finally:
            numba.config.CACHE_DIR = usual
        return compiled
