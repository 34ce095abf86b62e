"""The versions that decide a cell's result. Nothing heavy is imported, so any Dask worker can report them."""

import hashlib
from importlib import metadata
from pathlib import Path

Software = dict[str, str]
SOURCE = "cocomp source"
_LIBRARIES = ("cocomp", "numpy", "numba", "gymnasium", "stable-baselines3", "torch", "scipy")
_PACKAGES = ("cocomp_base", "oracle", "cocomp_env", "agents", "cocomp_bench")


def software() -> Software:
    """Versions, and a hash of all of cocomp's source, since a checkout changes while its version stays."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in _PACKAGES:
        for source in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    # The CPU and CUDA builds of torch count as one version.
    versions = {name: metadata.version(name).partition("+")[0] for name in _LIBRARIES}
    return versions | {SOURCE: digest.hexdigest()[:16]}


def differences(wanted: Software, found: Software) -> str:
    """Describe how the software that was found differs from the sweep's. The text is empty if it does not."""
    return ", ".join(
        f"{name} {found[name]} instead of {version}"
        for name, version in wanted.items()
        if found.get(name, version).partition("+")[0] != version
    )
