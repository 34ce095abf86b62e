"""Run the tutorials, and write their outputs and the notebook again: python docs/refresh.py [PAGE...]

In a tutorial, a `text` block that directly follows a `python` block shows what that block prints.
A block whose first line is `# Save as NAME` is a file, and an `sh` block is a command of cocomp.
"""

import contextlib
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

TUTORIALS = Path(__file__).resolve().parent / "tutorials"
NOTEBOOK = TUTORIALS / "first-agent.ipynb"
SWEEP_FIGURE = "results/blockage/figures/regret-vs-load_bits-blockage.png"
CELL = re.compile(r"^```(python|toml|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


def run_cocomp(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "cocomp_bench", *arguments], check=True)


def with_outputs(page: Path, run_command: Callable[..., None] = run_cocomp) -> str:
    """The page's text, with what each block prints when it runs in the working folder."""
    names = {"__name__": "__main__"}

    def run(cell: re.Match[str]) -> str:
        language, code, _ = cell.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if file := re.match(r"# Save as (\S+)", code):
                Path(file[1]).write_text(code, encoding="utf-8")
            elif language != "sh":
                exec(compile(code, page.name, "exec"), names)
        if language == "sh":
            run_command(*shlex.split(code.removeprefix("cocomp ")))
        output = re.sub(r" +\n", "\n", printed.getvalue())
        return f"```{language}\n{code}```\n" + (f"\n```text\n{output}```\n" if output else "")

    with mock.patch.object(sys, "path", [str(Path.cwd()), *sys.path]):  # as for a script in that folder
        return CELL.sub(run, page.read_text(encoding="utf-8"))


def notebook(text: str) -> dict:
    """A page as a Jupyter notebook, with the outputs that the page shows."""
    parts, cells = CELL.split(text), []
    for index in range(0, len(parts), 4):
        if prose := parts[index].replace(f" This page is also [a notebook]({NOTEBOOK.name}).", "").strip():
            cells.append({"cell_type": "markdown", "metadata": {}, "source": prose.splitlines(True)})
        if index + 1 < len(parts):
            code, output = parts[index + 2].rstrip(), parts[index + 3] or ""
            stream = {"output_type": "stream", "name": "stdout", "text": output.splitlines(True)}
            cell = {"cell_type": "code", "metadata": {}, "execution_count": index // 4 + 1}
            cells.append(cell | {"source": code.splitlines(True), "outputs": [stream] if output else []})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"nbformat": 4, "nbformat_minor": 4, "metadata": {"kernelspec": kernel}, "cells": cells}


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(TUTORIALS.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page), encoding="utf-8")
            if Path(SWEEP_FIGURE).exists():
                shutil.copyfile(SWEEP_FIGURE, TUTORIALS.parent / "figures" / "blockage.png")
    cells = notebook(NOTEBOOK.with_suffix(".md").read_text(encoding="utf-8"))
    NOTEBOOK.write_text(json.dumps(cells, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
