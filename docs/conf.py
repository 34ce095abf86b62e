"""Sphinx's settings. The site builds, and shows its equations, without a network."""

import inspect
import pkgutil
import re

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import cocomp

project = html_title = "cocomp"
release = cocomp.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
source_suffix = ".md"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a page that was opened as a file may not fetch others


class ApiDirective(SphinxDirective):
    """Document the public names that it lists: a table of summaries, and then each docstring."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        names = " ".join(self.content).split()
        lines = [".. autosummary::", "   :signatures: none", "", *(f"   {name}" for name in names)]
        for name in names:
            value = pkgutil.resolve_name(name)
            if inspect.isclass(value):
                # Methods of a private base class are ours to document; those of other libraries are not.
                foreign = [base.__name__ for base in value.__mro__[1:] if "._" not in base.__module__]
                options = ["   :members:", f"   :inherited-members: {', '.join(foreign)}"]
                lines += ["", f".. autoclass:: {name}", *options]
            else:
                lines += ["", f".. autofunction:: {name}"]
        section = nodes.container()
        self.state.nested_parse(StringList(lines, source=self.get_source_info()[0]), 0, section)
        return section.children


def link_readme(app: Sphinx, page: str, source: list[str]) -> None:
    """On the site, the README is the front page."""
    source[0] = re.sub(r"\]\(((?:\.\./)*)\.\./README\.md", r"](\1index.md", source[0])


def skip_aliases(app: Sphinx, what: str, name: str, member: object, skip: bool, options: object) -> bool:
    """`Score.summary` describes its keys, so the attributes that repeat them need no entries."""
    return skip or (member.__doc__ or "").startswith("``summary()[")


def setup(app: Sphinx) -> None:
    app.add_directive("api", ApiDirective)
    app.connect("autodoc-skip-member", skip_aliases)
    app.connect("source-read", link_readme)
