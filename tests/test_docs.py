"""Every example in the README and the docs runs, and every link leads somewhere."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from cocomp_bench.sweep._file import read_sweep
from cocomp_env import Scenario, load_scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
NUMBER = re.compile(r"-?\d+\.\d+")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return [block for block in BLOCK.findall(read(page)) if block[0] in ("python", "sh", "toml")]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, cocomp):
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            (path := Path("shown.toml")).write_text(text)
            assert read_sweep(path, {}).scenarios if "policies" in text else load_scenario(path) != Scenario()
        else:
            for line in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "cocomp", line
                ran = cocomp(*arguments)
                assert ran.code == 0, f"{line}\n{ran.err}"


def words_and_numbers(line):
    return re.sub(r"-{2,}", "-", NUMBER.sub("#", line)).split(), NUMBER.findall(line)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_shows_what_it_prints(page, cocomp):
    def run_command(*arguments):
        ran = cocomp(*arguments)
        assert ran.code == 0, ran.err

    printed = REFRESH["with_outputs"](page, run_command)
    for name in re.findall(r"`(results/\S+)`", printed):
        assert Path(name).exists()
    for shown_line, line in zip(read(page).splitlines(), printed.splitlines(), strict=True):
        (shown_words, shown_numbers), (words, numbers) = map(words_and_numbers, (shown_line, line))
        assert words == shown_words, "run python docs/refresh.py"
        # Training amplifies rounding, which differs between processors.
        share = 0.3 if page.stem == "first-agent" and line.startswith("mine") else 0.0
        for shown, number in zip(shown_numbers, numbers, strict=True):
            last_digit = 10.0 ** -len(shown.partition(".")[2])
            assert float(number) == pytest.approx(float(shown), rel=share, abs=1.5 * last_digit), line


def test_the_notebook_is_the_first_tutorial():
    path = REFRESH["NOTEBOOK"]
    assert json.loads(read(path)) == REFRESH["notebook"](read(path.with_suffix(".md")))


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", read(page))):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], target


def test_the_readme_quotes_the_results_page():
    quoted, results = (
        re.findall(r"\| (\d+\.\d+) ", read(ROOT / name)) for name in ("README.md", "docs/results.md")
    )
    assert quoted
    assert set(quoted) <= set(results)
