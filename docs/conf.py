"""The manual as a site. Its pages are the README and the Markdown files here, as they are."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import jaxwall

project, version = "jaxwall", jaxwall.__version__
html_title, html_theme = f"jaxwall {version}", "furo"
html_show_copyright = html_copy_source = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "docs/*.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_math_renderer = "mathml"  # The browser sets it, so the site needs no network.
default_role, html_static_path, html_css_files = "code", ["site.css"], ["site.css"]
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
autodoc_inherit_docstrings, toc_object_entries_show_parents = False, "hide"


def _completed(_: Sphinx, name: str, source: list[str]) -> None:
    """The README's table gives the pages' order, and the reference's lists its entries."""
    if name == "README":
        pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"
    if name == "docs/reference":
        source[0] = re.sub(r"^`\w+`(,\s`\w+`)*$", _entries, source[0], flags=re.MULTILINE)


def _entries(names: re.Match) -> str:
    lines = []
    for name in re.findall(r"\w+", names[0]):
        if isinstance(kind := getattr(jaxwall, name), type):
            # Of a wall, what users call is in `Wall`. The rest is how it does so.
            is_hidden = issubclass(kind, jaxwall.Wall) and kind is not jaxwall.Wall
            hidden = dir(jaxwall.Wall) if is_hidden else ["columns"]
            lines += [f".. autoclass:: jaxwall.{name}", "   :members:"]
            lines += [f"   :exclude-members: {', '.join(hidden)}", ""]
        else:
            lines += [f".. autofunction:: jaxwall.{name}", ""]
    return "\n".join(["```{eval-rst}", *lines, "```"])


def _as_text(*arguments: Any) -> None:
    """In our docstrings |m| is a modulus and E* an energy, and no markup."""
    lines: list[str] = arguments[-1]
    parts = "\n".join(lines).split("`")
    parts[::2] = (re.sub(r"([|*])", r"\\\1", part) for part in parts[::2])
    lines[:] = "`".join(parts).split("\n")


def _without_types(*arguments: Any) -> None:
    """The annotations of fields hold shapes for the reader of the source."""
    lines: list[str] = arguments[-1]
    lines[:] = [line for line in lines if not line.startswith(":vartype")]


def _formula(writer: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _front_page(app: Sphinx, failure: Exception | None) -> None:
    if not failure:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
    app.connect("source-read", _completed)
    app.connect("autodoc-process-docstring", _as_text, priority=100)
    app.connect("autodoc-process-docstring", _without_types, priority=900)
    app.connect("build-finished", _front_page)
