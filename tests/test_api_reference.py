"""Every public function and class is in the API reference, and documented as SciPy's are."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

MODULES = (
    "cocomp",
    "cocomp_bench",
    "agents",
    "cocomp_env",
    "cocomp_env.forecasts",
    "cocomp_env.traces",
    "oracle",
)
EXPORTED = {
    getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if callable(getattr(module, name))
}
PAGES = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
LISTED = {
    name: pkgutil.resolve_name(name)
    for page in sorted(PAGES)
    for name in re.findall(r"^   (\S+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
}


def sections(value):
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def undocumented(parameters, *texts):
    entries = re.findall(r"^([\w*][\w*, \\]*?)(?: :.*)?$", "\n".join(texts), re.MULTILINE)
    documented = set(re.findall(r"\w+", " ".join(entries)))
    return [name for name in parameters if name not in documented and not name.startswith("_")]


def test_the_reference_lists_every_public_name():
    assert set(map(inspect.unwrap, LISTED.values())) == set(map(inspect.unwrap, EXPORTED))


@pytest.mark.parametrize("name", [name for name, value in LISTED.items() if not inspect.isclass(value)])
def test_a_function_has_its_parameters_its_result_and_an_example(name):
    found = sections(LISTED[name])
    assert not undocumented(inspect.signature(LISTED[name]).parameters, found.get("Parameters", ""))
    assert "Returns" in found
    assert ">>> " in found.get("Examples", "")


@pytest.mark.parametrize("name", [name for name, value in LISTED.items() if inspect.isclass(value)])
def test_a_class_has_its_parameters_and_an_example(name):
    kind = LISTED[name]
    found = sections(kind)
    if issubclass(kind, Exception | list):
        assert kind.__doc__
    elif "Attributes" in found and "Parameters" not in found:  # a result, which users do not construct
        fields = [
            field for field, hint in inspect.get_annotations(kind).items() if "ClassVar" not in str(hint)
        ]
        assert not undocumented(fields, found["Attributes"])
    else:
        # A batch's constructor takes the solver's arrays; users call its class method.
        parameters = () if name.endswith("Batch") else inspect.signature(kind).parameters
        assert not undocumented(parameters, found.get("Parameters", ""), found.get("Attributes", ""))
        assert ">>> " in found.get("Examples", "")
