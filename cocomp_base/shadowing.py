"""The check that no file of the user's hides one of our packages."""

from importlib.util import find_spec
from pathlib import Path


def refuse_shadowing(*packages: str) -> None:
    """Python looks beside the user's script first, so their ``agents.py`` is found in place of ours."""
    for name in packages:
        if (
            (spec := find_spec(name))
            and spec.origin
            and not Path(spec.origin).with_name("_internal.py").exists()
        ):
            path = Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)
            raise ImportError(
                f"{path} hides cocomp's package {name!r}. Rename it, for example to my_{path.name}"
            )
