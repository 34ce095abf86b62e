"""What a newcomer meets: the examples, the hints, and the Makefile's refusals."""

import ast
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import typer

from cocomp_bench import cli

ROOT = Path(__file__).parents[1]


def test_the_examples_are_copied_out_and_edits_are_kept(cocomp):
    assert "cocomp examples" in cocomp("solve", "examples/one-shot.json").err
    hint = cocomp("examples").out.partition("Try: ")[2]
    assert {path.name for path in Path("examples").iterdir()} >= {
        path.name for path in ROOT.glob("examples/*.*")
    }
    assert cocomp(*shlex.split(hint)[1:]).code == cocomp("examples").code == 0
    (edited := Path("examples/sweep.toml")).write_text("mine")
    assert "--overwrite" in cocomp("examples").err
    assert edited.read_text() == "mine"
    assert cocomp("examples", "--overwrite").code == 0
    assert edited.read_text() != "mine"


def test_messages_name_only_commands_and_options_that_exist():
    commands = typer.main.get_command(cli._app()).commands
    flags = {
        name: {flag for option in command.params for flag in option.opts}
        for name, command in commands.items()
    }
    known = {"--version", "--help"}.union(*flags.values())
    for path in (
        path for package in ("cocomp_*", "oracle", "agents") for path in ROOT.glob(f"{package}/**/*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            text = node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) <= known, (path, text)
            for name, flag in re.findall(r"cocomp ([a-z]+) (--[a-z-]+)", text):
                assert flag in flags[name], (path, text)


def test_a_logs_refusal_names_an_option_of_the_command_that_was_run(cocomp):
    Path("cpu.csv").write_text("a,b\n" + "10,30\n20,40\n" * 50)
    arguments = ["evaluate", "all-out", "--trace", "cpu.csv", "--episodes", 5]
    assert "Choose one with --set trace_column=" in cocomp(*arguments).err
    assert "add --set trace_kind=idle." in cocomp(*arguments, "--set", "trace_column=b").err


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_an_old_python_gets_one_line_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.delenv("MAKEFLAGS", raising=False)  # those of the make that runs the tests
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "old.py").write_text("import sys; sys.version_info = (3, 10); exec(sys.argv[2])")
    ran = subprocess.run(
        ["make", "-s", "demo", "PYTHON=python3 old.py"], cwd=tmp_path, capture_output=True, text=True
    )
    (line,) = ran.stderr.splitlines()
    assert "needs Python 3.11 or newer" in line
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize("command", [[], ["evaluate"]])
def test_the_help_shows_no_value_after_a_flag(cocomp, command):
    assert re.search(r"--help +Show this", cocomp(*command, "--help").out)


def test_a_mistyped_key_gets_the_nearest_keys_and_an_unknown_one_gets_all_on_short_lines(cocomp):
    mistyped, unknown = (cocomp("evaluate", "mpc", "--set", f"{key}=1").err for key in ("bufer_bits", "zzz"))
    assert "did you mean 'buffer_bits'?" in mistyped
    assert "deadline_s" not in mistyped
    assert "deadline_s" in unknown
    assert max(map(len, unknown.splitlines())) <= 80
