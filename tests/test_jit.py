"""The cache of compiled kernels, tried on two tiny folders of them."""

import importlib
import os
import subprocess
import sys
import time

import numba
import pytest

from cocomp_base import cache, compiler

SOURCES = {
    "tiny_low/__init__.py": "from cocomp_base.compiler import Compiler\nkernel = Compiler()",
    "tiny_low/base.py": "from tiny_low import kernel\n@kernel\ndef base():\n    return 1",
    "tiny_low/constants.py": "ZERO = 1 - 1",
    "tiny_high/__init__.py": "",
    "tiny_high/tens.py": "from tiny_low import kernel\n@kernel.inline\ndef tens():\n    return 10",
    "tiny_high/total.py": (
        "from tiny_low import base, constants, kernel\nfrom tiny_high.tens import tens\n"
        "@kernel\ndef total():\n    return tens() + base.base() + constants.ZERO"
    ),
}


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Import the kernels afresh, as a new process does. Returns their answer and what was said."""
    for name, source in SOURCES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path / "cache"))

    def start():
        caplog.clear()
        monkeypatch.setattr(compiler, "_say_compiling", compiler._Notice())
        try:
            answer = importlib.import_module("tiny_high.total").total()
        finally:
            for name in [name for name in sys.modules if name.startswith(("tiny_low", "tiny_high"))]:
                del sys.modules[name]
        return answer, caplog.text

    return start


def test_the_first_run_says_that_it_compiles_and_the_next_reuses_the_code(start, tmp_path):
    answer, said = start()
    assert answer == 11
    assert "Compiling cocomp's kernels, which takes a while; later runs reuse them" in said
    assert start() == (11, "")
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("total-*")} == {"cache"}


@pytest.mark.parametrize(
    ("callee", "answer"), [("tiny_high/tens.py", 21), ("tiny_low/base.py", 12), ("tiny_low/constants.py", 12)]
)
def test_a_caller_is_not_stale_after_an_edit_to_its_callee(start, tmp_path, callee, answer):
    assert start()[0] == 11
    (tmp_path / callee).write_text(SOURCES[callee].replace(" 1", " 2", 1))
    assert start()[0] == answer


def test_kernels_run_without_a_writable_cache(start, tmp_path):
    (tmp_path / "cache").touch()  # unlike permissions, a file in the way also stops the superuser
    answer, said = start()
    assert answer == 11
    assert "set COCOMP_CACHE_DIR to keep them" in said
    assert not list(tmp_path.rglob("total-*"))


@pytest.mark.parametrize("damage", [lambda code: b"", lambda code: code[:1500] + bytes(512) + code[2012:]])
def test_a_damaged_cache_is_compiled_again(start, tmp_path, damage):
    start()
    for path in tmp_path.glob("cache/kernels/*"):
        path.write_bytes(damage(path.read_bytes()))  # what a power cut leaves
    answer, said = start()
    assert answer == 11
    assert "Compiling" in said
    assert start() == (11, "")


def test_another_kind_of_processor_gets_separate_entries(start, tmp_path, monkeypatch):
    start()
    monkeypatch.setattr("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda self: ("x86_64", "other", ""))
    assert "Compiling" in start()[1]
    assert len(list(tmp_path.rglob("total-*"))) == 2


def test_entries_that_go_unused_or_over_the_limit_are_removed(tmp_path, monkeypatch):
    def aged(path, days):
        os.utime(path, (time.time() - days * 86_400,) * 2)
        return path

    def written(name, days):
        cache.write_entry(path := cache.entry(tmp_path, name), bytes(968))
        return aged(path, days)

    used, _, recent, older = written("used", 40), written("unused", 40), written("a", 2), written("b", 3)
    (tmp_path / "0123456789abcdef").mkdir()
    (tmp_path / "notes.txt").touch()
    aged(tmp_path / "0123456789abcdef", 40)
    foreign = aged(tmp_path / "notes.txt", 400)
    cache.read_entry(used)
    cache._prune.cache_clear()
    new = written("new", 0)
    assert set(tmp_path.iterdir()) == {used, recent, older, new, foreign}
    monkeypatch.setattr(cache, "_MAX_BYTES", 3000)
    cache._prune.cache_clear()
    written("new", 0)
    assert set(tmp_path.iterdir()) == {used, recent, new, foreign}


def test_cached_code_runs_without_loading_the_compiler(tmp_path):
    (tmp_path / "lone.py").write_text(
        "import sys, numpy as np\nfrom cocomp_base.compiler import kernel\n"
        "@kernel.allocating\ndef ones(count):\n    return np.ones(count)\n"
        "print(ones(3).sum(), 'numba.np.arraymath' in sys.modules)"
    )
    settings = os.environ | {"COCOMP_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, tmp_path / "lone.py"], env=settings) for _ in range(2)]
    assert [run.split() for run in runs] == [[b"3.0", b"True"], [b"3.0", b"False"]]


def test_an_untested_numba_is_used_through_its_public_interface_alone(start, tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "UNTESTED_NUMBA", (0, 1))
    monkeypatch.setitem(sys.modules, "cocomp_base.compiler_internals", None)  # importing it would fail
    answer, said = start()
    assert answer == 11
    assert 'pip install "numba<0.1"' in said
    assert not list(tmp_path.glob("cache/kernels/*"))
    (tmp_path / "tiny_high/tens.py").write_text(SOURCES["tiny_high/tens.py"].replace("10", "20"))
    assert start()[0] == 21


def test_switching_the_compiler_off_is_refused_by_name(start, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
        start()


def test_a_full_disk_costs_only_the_cache(start):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        answer, _ = start()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert answer == 11


def test_the_notice_is_repeated_while_compiling_goes_on_and_is_not_used_up_in_silence(caplog, monkeypatch):
    notice = compiler._Notice()
    for now_s, level in ((0, "ERROR"), (1, "WARNING"), (5, "WARNING"), (600, "WARNING")):
        monkeypatch.setattr(compiler, "monotonic", lambda now_s=now_s: now_s)
        with caplog.at_level(level, "cocomp"):
            notice()
    assert [message.split()[1] for message in caplog.messages] == ["cocomp's", "more"]


ON_DEMAND = """
from tiny_low import kernel
@kernel.on_demand
@kernel
def needed(x) -> int:
    return x + 1
@kernel.on_demand
@kernel
def unneeded(x) -> int:
    return x.no_such_attribute
@kernel
def choose(x):
    return needed(x) if x > 0 else unneeded(x)
def total():
    return choose(20) + choose(30)
"""


def test_a_kernel_on_demand_is_compiled_only_when_it_is_called(start, tmp_path):
    (file := tmp_path / "tiny_high/total.py").write_text(ON_DEMAND)
    assert start()[0] == 52
    assert start() == (52, "")
    file.write_text(ON_DEMAND.replace("choose(30)", "choose(0)"))
    with pytest.raises(numba.TypingError, match="no_such_attribute"):
        start()
