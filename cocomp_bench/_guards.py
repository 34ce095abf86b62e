"""Checks on where output may go, made before the work is done."""

import os
from pathlib import Path


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Refuse a file, or a folder with something in it, unless the user asked to replace it."""
    if not overwrite and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(f"{path} exists. Name another place, or replace it with --overwrite")


def check_output_files(paths: list[Path], overwrite: bool) -> None:
    """Refuse, before the work is done, files that could not or may not be written after it."""
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise ValueError(f"two outputs name the same file, among {', '.join(map(str, paths))}; change one")
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file")
        if blocking := [parent for parent in path.parents if parent.is_file()]:
            raise NotADirectoryError(f"{path} cannot be written: {blocking[0]} is a file. Name another place")
        refuse_existing(path, overwrite)
