"""Sphinx's settings for the manual. Its source folder is the repository, so links work there and on the site."""

import re
import shutil
from importlib import metadata
from pathlib import Path

from sphinx.application import Sphinx

project = "jvar"
release = metadata.version("jvar")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]

myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jvar {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """List the pages in the sidebar as the README's own lists do. A page that they omit fails a strict build."""
    if page != root_doc:
        return
    for caption, section in re.findall(r"^## (Manual|Notebooks)\n(.*?)(?=^## )", source[0], re.M | re.S):
        pages = "\n".join(re.findall(r"\]\(((?:docs|notebooks)/\S+?)\.\w+\)", section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_index)
