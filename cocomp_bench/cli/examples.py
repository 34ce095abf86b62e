"""``cocomp examples``: copy out the files that the manual's commands read."""

from pathlib import Path
from typing import Annotated

import typer

from cocomp_base.text import command_line
from cocomp_bench.cli._options import Overwrite


def _shipped() -> Path:
    """A wheel has the examples inside this package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "_examples" if (package / "_examples").is_dir() else package.parent / "examples"


def examples(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to put them.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Copy out the example files that the manual's commands read."""
    from cocomp_base.files import write_atomic

    source = _shipped()
    paths = [path for path in sorted(source.rglob("*")) if path.is_file() and "__pycache__" not in path.parts]
    files = {folder / path.relative_to(source): path.read_bytes() for path in paths}
    new = {
        path: content for path, content in files.items() if not path.is_file() or path.read_bytes() != content
    }
    if not overwrite and (edited := next((path for path in new if path.exists()), None)):
        raise FileExistsError(
            f"{edited} exists and differs from the example. "
            "Name another folder, or replace it with --overwrite"
        )
    for path, content in new.items():
        write_atomic(path, content)
    print(
        f"The {len(files)} examples are in {folder}. Try: {command_line('solve', folder / 'one-shot.json')}"
    )
