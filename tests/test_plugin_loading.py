"""Loading users' files and modules by name."""

import subprocess
import sys

import pytest

from cocomp_base.plugins import Plugin


@pytest.fixture(autouse=True)
def _restored_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def load(folder, name, **files):
    folder.mkdir(exist_ok=True)
    for module, source in files.items():
        (folder / f"{module}.py").write_text(source)
    return Plugin.parse(name, folder).load()


def test_an_edit_to_an_imported_module_is_seen(tmp_path):
    assert load(tmp_path, "entry.py:value", entry="from sibling import value", sibling="value = 1") == 1
    assert load(tmp_path, "entry.py:value", sibling="value = 2") == 2


def test_two_folders_may_have_modules_of_the_same_name(tmp_path):
    for folder, value in (("a", 1), ("b", 2), ("a", 1)):
        files = {"entry": "from sibling import value", "sibling": f"value = {value}"}
        assert load(tmp_path / folder, "entry:value", **files) == value


def test_a_function_may_import_its_sibling_after_another_plug_in_was_loaded(tmp_path):
    source = "def get():\n    import late_sibling\n    return late_sibling.value"
    get = load(tmp_path / "a", "first.py:get", first=source, late_sibling="value = 3")
    assert load(tmp_path / "b", "second.py:value", second="value = 4") == 4
    assert get() == 3


@pytest.mark.skipif(sys.platform == "win32" or sys.prefix == sys.base_prefix, reason="needs a linked venv")
def test_libraries_are_recognised_in_an_environment_behind_a_symbolic_link(tmp_path):
    (tmp_path / "link").symlink_to(sys.prefix)
    code = (
        "import os, pytest; from cocomp_base.plugins import is_users; file = pytest.__file__;"
        "print('link' in file, is_users(file), is_users(os.path.realpath(file)))"
    )
    printed = subprocess.check_output([tmp_path / "link/bin/python", "-c", code], text=True)
    assert printed.split() == ["True", "False", "False"]
