"""Caching results that depend on running episodes, and so on almost all of the package's code."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

from cocomp_base.cache import Arrays, cached_arrays

_PACKAGES = ("cocomp_base", "oracle", "cocomp_env", "agents")


@cache
def _source_digest() -> str:
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cached(kind: str, inputs: object, build: Callable[[], Arrays]) -> Arrays:
    """What ``build`` returns, reused until ``inputs`` or any policy, simulator or solver changes."""
    return cached_arrays(kind, (_source_digest(), inputs), build)
